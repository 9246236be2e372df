/* Registration with PETSc, by a call or by its loader. */
#include "ksp/polynomial.h"
#include "ksp/recycler.h"
#include "fmm/util/log.h"
#include "mat/matfmm.h"
#include "pc/pcfmm.h"

static PetscBool initialized;

static PetscErrorCode FinalizePackage(void)
{
  initialized = PETSC_FALSE;
  return KeptCoordinatesFinalize();
}

/* Checks that the running PETSc has the indices, scalars and version that this library was built for, which PETSc's loader does not.
   Until the check has passed, no call may depend on the size of a PETSc type. */
static PetscErrorCode CheckSamePetsc(void)
{
  const PetscBool isComplex = (PetscBool)(sizeof(PetscScalar) > sizeof(PetscReal));
  char            version[256], expected[32];
  size_t          index;
  PetscDataType   scalar;
  PetscBool       found;

  PetscFunctionBegin;
  PetscCall(PetscDataTypeGetSize(PETSC_INT, &index));
  PetscCheck(
      index == sizeof(PetscInt), PETSC_COMM_WORLD, PETSC_ERR_ARG_INCOMP,
      "libpetscfmm was built for %d-bit indices and this PETSc has %d-bit indices; rebuild it with this PETSc's PETSC_DIR and PETSC_ARCH",
      8 * (int)sizeof(PetscInt), 8 * (int)index);
  PetscCall(PetscDataTypeFromString("scalar", &scalar, &found));
  PetscCheck(scalar == PETSC_SCALAR, PETSC_COMM_WORLD, PETSC_ERR_ARG_INCOMP,
             "libpetscfmm was built for %s scalars and this PETSc has %s ones; rebuild it with this PETSc's PETSC_DIR and PETSC_ARCH",
             isComplex ? "complex" : "real", scalar == PETSC_COMPLEX ? "complex" : "real");
  PetscCall(PetscGetVersion(version, sizeof(version)));
  PetscCall(PetscSNPrintf(expected, sizeof(expected), "%d.%d.", PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR));
  PetscCheck(!PETSC_VERSION_RELEASE || strstr(version, expected), PETSC_COMM_WORLD, PETSC_ERR_ARG_INCOMP,
             "libpetscfmm was built for PETSc version %sx and this is %s; rebuild it with this PETSc's PETSC_DIR and PETSC_ARCH", expected,
             version);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PetscFMMInitializePackage - Registers `PCFMM` and `MATFMM` with PETSc

  Not Collective

  Level: beginner

  Note:
  A program linked with `-lpetscfmm` calls this once after `PetscInitialize()`; further calls do nothing. The option
  `-dll_append libpetscfmm.so` does the same for a program that is not.

.seealso: `PCFMM`
@*/
PetscErrorCode PetscFMMInitializePackage(void)
{
  PetscFunctionBegin;
  if (initialized) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CheckSamePetsc());
  PetscCall(KeptCoordinatesInitialize());
  PetscCall(PCRegister(PCFMM, PCCreate_FMM));
  PetscCall(MatRegister(MATFMM, MatCreate_FMM));
  PetscCall(FMMLogRegister(PC_CLASSID));
  PetscCall(FMMPolynomialRegister());
  PetscCall(FMMRecyclerRegister());
  PetscCall(PetscRegisterFinalize(FinalizePackage));
  initialized = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's loader derives this name from that of the file. */
PETSC_EXTERN PetscErrorCode PetscDLLibraryRegister_petscfmm(void);

PetscErrorCode PetscDLLibraryRegister_petscfmm(void)
{
  return PetscFMMInitializePackage();
}
