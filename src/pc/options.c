/* The options of PCFMM, and their setters and getters. As in PETSc, a setter ignores a PC of another type and a getter refuses it. */
#include "pc/pcfmm.h"
#include "fmm/simd/routines.h"

/* The range that -pc_fmm_tol accepts. */
#define MIN_TOLERANCE 1e-12
#define MAX_TOLERANCE 0.1

const char *const PCFMMKernels[]    = {"auto", "lattice", "continuum", "separable", "PCFMMKernel", "PC_FMM_KERNEL_", NULL};
const char *const PCFMMPrecisions[] = {"auto", "single", "double", "PCFMMPrecision", "PC_FMM_PRECISION_", NULL};
const char *const PCFMMSIMDs[]      = {"auto", "portable", "avx2", "avx512", "PCFMMSIMD", "PC_FMM_SIMD_", NULL};

static const char *const saddleForms[] = {"auto", "diagonal", "triangular", "PCFMMSaddleForm", "PC_FMM_SADDLE_", NULL};

PetscErrorCode PCFMMData(PC pc, const PC_FMM **fmm)
{
  PetscBool isFMM;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCFMM, &isFMM));
  PetscCheck(isFMM, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_WRONG, "This PC is not a PCFMM; call PCSetType(pc, PCFMM) first");
  *fmm = (const PC_FMM *)pc->data;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCFMMSetTolerance_FMM(PC pc, PetscReal tol)
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  if (tol == (PetscReal)PETSC_DEFAULT) tol = PETSC_DECIDE;
  PetscCheck(tol == (PetscReal)PETSC_DECIDE || (!PetscIsNanReal(tol) && tol >= MIN_TOLERANCE && tol <= MAX_TOLERANCE),
             PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "The tolerance of PCFMM (-pc_fmm_tol) is %g; give one from %g to %g, or PETSC_DECIDE", (double)tol, MIN_TOLERANCE,
             MAX_TOLERANCE);
  if (tol != fmm->settings.tol) fmm->plain.ready = PETSC_FALSE;
  fmm->settings.tol = tol;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMSetTolerance - Sets the relative accuracy of the fast multipole sums

  Logically Collective

  Input Parameters:
+ pc  - the preconditioner
- tol - from 1e-12 to 0.1, or `PETSC_DECIDE` (the default) to choose from the grid and the coefficients

  Options Database Key:
. -pc_fmm_tol <tol> - the tolerance

  Level: intermediate

  Note:
  A lower tolerance gives fewer and dearer iterations. It does not limit the accuracy that the `KSP` can reach. The Green's
  function is good to about 1e-10 in 2D and 1e-8 in 3D, and lower tolerances act as these.

.seealso: `PCFMM`, `PCFMMGetTolerance()`
@*/
PetscErrorCode PCFMMSetTolerance(PC pc, PetscReal tol)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscValidLogicalCollectiveReal(pc, tol, 2);
  PetscTryMethod(pc, "PCFMMSetTolerance_C", (PC, PetscReal), (pc, tol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMGetTolerance - Gets the tolerance given to `PCFMMSetTolerance()`, or `PETSC_DECIDE`; `PCView()` shows the one in use

  Not Collective

  Level: intermediate
@*/
PetscErrorCode PCFMMGetTolerance(PC pc, PetscReal *tol)
{
  const PC_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(tol, 2);
  PetscCall(PCFMMData(pc, &fmm));
  *tol = fmm->settings.tol;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCFMMSetKernel_FMM(PC pc, PCFMMKernel kernel)
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  PetscCheck((unsigned)kernel <= PC_FMM_KERNEL_SEPARABLE, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "%d is no PCFMMKernel; give PC_FMM_KERNEL_AUTO, _LATTICE, _CONTINUUM or _SEPARABLE", (int)kernel);
  if (kernel != fmm->settings.kernel) fmm->plain.ready = PETSC_FALSE;
  fmm->settings.kernel = kernel;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMSetKernel - Sets the Green's function

  Logically Collective

  Input Parameters:
+ pc     - the preconditioner
- kernel - `PC_FMM_KERNEL_LATTICE` for that of a constant stencil, `PC_FMM_KERNEL_SEPARABLE` for that of a grid that is stretched or
           has a varying coefficient, `PC_FMM_KERNEL_CONTINUUM` for that of the differential operator on a mesh, or `PC_FMM_KERNEL_AUTO`
           (the default) to choose from the matrix

  Options Database Key:
. -pc_fmm_kernel <auto,lattice,continuum,separable> - the kernel

  Level: advanced

.seealso: `PCFMM`, `PCFMMGetKernel()`, `PCSetCoordinates()`
@*/
PetscErrorCode PCFMMSetKernel(PC pc, PCFMMKernel kernel)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscValidLogicalCollectiveEnum(pc, kernel, 2);
  PetscTryMethod(pc, "PCFMMSetKernel_C", (PC, PCFMMKernel), (pc, kernel));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMGetKernel - Gets the choice given to `PCFMMSetKernel()`

  Not Collective

  Level: advanced
@*/
PetscErrorCode PCFMMGetKernel(PC pc, PCFMMKernel *kernel)
{
  const PC_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(kernel, 2);
  PetscCall(PCFMMData(pc, &fmm));
  *kernel = fmm->settings.kernel;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCFMMSetPrecision_FMM(PC pc, PCFMMPrecision precision)
{
  PetscFunctionBegin;
  PetscCheck((unsigned)precision <= PC_FMM_PRECISION_DOUBLE, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "%d is no PCFMMPrecision; give PC_FMM_PRECISION_AUTO, _SINGLE or _DOUBLE", (int)precision);
  ((PC_FMM *)pc->data)->settings.precision = precision;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMSetPrecision - Sets the arithmetic inside the fast multipole sums

  Logically Collective

  Input Parameters:
+ pc        - the preconditioner
- precision - `PC_FMM_PRECISION_AUTO` (the default), `PC_FMM_PRECISION_SINGLE` or `PC_FMM_PRECISION_DOUBLE`

  Options Database Key:
. -pc_fmm_precision <auto,single,double> - the precision

  Level: advanced

  Note:
    Single precision is up to twice as fast. It is used only where the `KSP` cannot be misled by its rounding: under `KSPCG`, `KSPFCG`,
  `KSPFGMRES` and `KSPGCR`, and for an exact model of one field under `KSPGMRES`, `KSPBCGS`, `KSPMINRES` and their like. There the default
  takes it on a grid if the condition number allows, and `PC_FMM_PRECISION_SINGLE` does whatever the condition number.

.seealso: `PCFMM`, `PCFMMGetPrecision()`
@*/
PetscErrorCode PCFMMSetPrecision(PC pc, PCFMMPrecision precision)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscValidLogicalCollectiveEnum(pc, precision, 2);
  PetscTryMethod(pc, "PCFMMSetPrecision_C", (PC, PCFMMPrecision), (pc, precision));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMGetPrecision - Gets the choice given to `PCFMMSetPrecision()`

  Not Collective

  Level: advanced
@*/
PetscErrorCode PCFMMGetPrecision(PC pc, PCFMMPrecision *precision)
{
  const PC_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(precision, 2);
  PetscCall(PCFMMData(pc, &fmm));
  *precision = fmm->settings.precision;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCFMMSetSaddleForm_FMM(PC pc, PCFMMSaddleForm form)
{
  PetscFunctionBegin;
  PetscCheck((unsigned)form <= PC_FMM_SADDLE_TRIANGULAR, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "%d is no PCFMMSaddleForm; give PC_FMM_SADDLE_AUTO, _DIAGONAL or _TRIANGULAR", (int)form);
  ((PC_FMM *)pc->data)->settings.saddle = form;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMSetSaddleForm - Sets how the velocity and the pressure of a saddle point are joined

  Logically Collective

  Input Parameters:
+ pc   - the preconditioner
- form - `PC_FMM_SADDLE_DIAGONAL`, `PC_FMM_SADDLE_TRIANGULAR`, or `PC_FMM_SADDLE_AUTO` (the default) for the triangular form under
         `KSPGMRES`, `KSPBCGS` and their like

  Options Database Key:
. -pc_fmm_saddle_form <auto,diagonal,triangular> - the form

  Level: intermediate

  Note:
  A `KSP` that needs symmetry, such as `KSPMINRES`, always gets the diagonal form. `KSPPREONLY` and a plain `PCApply()` get the triangular
  one only if it is asked for.

.seealso: `PCFMM`, `PCFMMGetSaddleForm()`, `PCFMMSetPressureMass()`
@*/
PetscErrorCode PCFMMSetSaddleForm(PC pc, PCFMMSaddleForm form)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscValidLogicalCollectiveEnum(pc, form, 2);
  PetscTryMethod(pc, "PCFMMSetSaddleForm_C", (PC, PCFMMSaddleForm), (pc, form));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMGetSaddleForm - Gets the choice given to `PCFMMSetSaddleForm()`

  Not Collective

  Level: intermediate
@*/
PetscErrorCode PCFMMGetSaddleForm(PC pc, PCFMMSaddleForm *form)
{
  const PC_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(form, 2);
  PetscCall(PCFMMData(pc, &fmm));
  *form = fmm->settings.saddle;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCFMMSetSIMD_FMM(PC pc, PCFMMSIMD simd)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)pc);
  int      supported;

  PetscFunctionBegin;
  PetscCheck((unsigned)simd <= PC_FMM_SIMD_AVX512, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "%d is no PCFMMSIMD; give PC_FMM_SIMD_AUTO, _PORTABLE, _AVX2 or _AVX512", (int)simd);
  supported = FMMRoutinesFind((FMMSimd)simd, PETSC_FALSE) != NULL;
  PetscCall(FMMAllreduce(&supported, 1, MPI_INT, MPI_MIN, comm));
  PetscCheck(supported, comm, PETSC_ERR_SUP, "Not every processor can run the %s routines; use -pc_fmm_simd auto", PCFMMSIMDs[simd]);
  ((PC_FMM *)pc->data)->settings.simd = simd;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMSetSIMD - Sets the instruction set of the vector routines

  Collective

  Input Parameters:
+ pc   - the preconditioner
- simd - `PC_FMM_SIMD_AUTO` (the default: the widest on each rank), `PC_FMM_SIMD_PORTABLE`, `PC_FMM_SIMD_AVX2` or `PC_FMM_SIMD_AVX512`

  Options Database Key:
. -pc_fmm_simd <auto,portable,avx2,avx512> - the instruction set

  Level: advanced

.seealso: `PCFMM`, `PCFMMGetSIMD()`
@*/
PetscErrorCode PCFMMSetSIMD(PC pc, PCFMMSIMD simd)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscValidLogicalCollectiveEnum(pc, simd, 2);
  PetscTryMethod(pc, "PCFMMSetSIMD_C", (PC, PCFMMSIMD), (pc, simd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMGetSIMD - Gets the choice given to `PCFMMSetSIMD()`

  Not Collective

  Level: advanced
@*/
PetscErrorCode PCFMMGetSIMD(PC pc, PCFMMSIMD *simd)
{
  const PC_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(simd, 2);
  PetscCall(PCFMMData(pc, &fmm));
  *simd = fmm->settings.simd;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCFMMSetThreads_FMM(PC pc, PetscInt threads)
{
  PetscFunctionBegin;
  PetscCall(FMMCheckThreads(PetscObjectComm((PetscObject)pc), threads));
  ((PC_FMM *)pc->data)->settings.threads = threads;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMSetThreads - Sets the number of OpenMP threads that each rank uses in an apply

  Logically Collective

  Input Parameters:
+ pc      - the preconditioner
- threads - 1 (the default) or more; the result does not depend on it

  Options Database Key:
. -pc_fmm_threads <n> - the number

  Level: advanced

.seealso: `PCFMM`, `PCFMMGetThreads()`
@*/
PetscErrorCode PCFMMSetThreads(PC pc, PetscInt threads)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscValidLogicalCollectiveInt(pc, threads, 2);
  PetscTryMethod(pc, "PCFMMSetThreads_C", (PC, PetscInt), (pc, threads));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMGetThreads - Gets the number given to `PCFMMSetThreads()`

  Not Collective

  Level: advanced
@*/
PetscErrorCode PCFMMGetThreads(PC pc, PetscInt *threads)
{
  const PC_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(threads, 2);
  PetscCall(PCFMMData(pc, &fmm));
  *threads = fmm->settings.threads;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCFMMComposeOptions(PC pc, PetscBool present)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFMMSetTolerance_C", (present ? PCFMMSetTolerance_FMM : NULL)));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFMMSetPrecision_C", (present ? PCFMMSetPrecision_FMM : NULL)));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFMMSetSaddleForm_C", (present ? PCFMMSetSaddleForm_FMM : NULL)));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFMMSetSIMD_C", (present ? PCFMMSetSIMD_FMM : NULL)));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFMMSetKernel_C", (present ? PCFMMSetKernel_FMM : NULL)));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFMMSetThreads_C", (present ? PCFMMSetThreads_FMM : NULL)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCSetFromOptions_FMM(PC pc, FMMOptionItems PetscOptionsObject)
{
  const PC_FMM *fmm       = (const PC_FMM *)pc->data;
  PetscInt      extent[3] = {1, 1, 1}, axes = 3, threads;
  PetscReal     tol;
  PetscEnum     choice;
  PetscBool     set;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "FMM options");
  PetscCall(PetscOptionsReal("-pc_fmm_tol", "Relative accuracy of the FMM, or -1 to choose it", "PCFMMSetTolerance", fmm->settings.tol,
                             &tol, &set));
  if (set) PetscCall(PCFMMSetTolerance(pc, tol));
  PetscCall(PetscOptionsEnum("-pc_fmm_kernel", "Green's function", "PCFMMSetKernel", PCFMMKernels, (PetscEnum)fmm->settings.kernel, &choice,
                             &set));
  if (set) PetscCall(PCFMMSetKernel(pc, (PCFMMKernel)choice));
  PetscCall(PetscOptionsEnum("-pc_fmm_precision", "Arithmetic inside the FMM", "PCFMMSetPrecision", PCFMMPrecisions,
                             (PetscEnum)fmm->settings.precision, &choice, &set));
  if (set) PetscCall(PCFMMSetPrecision(pc, (PCFMMPrecision)choice));
  PetscCall(PetscOptionsEnum("-pc_fmm_simd", "Instruction set of the vector routines", "PCFMMSetSIMD", PCFMMSIMDs,
                             (PetscEnum)fmm->settings.simd, &choice, &set));
  if (set) PetscCall(PCFMMSetSIMD(pc, (PCFMMSIMD)choice));
  PetscCall(PetscOptionsEnum("-pc_fmm_saddle_form", "Blocks of a saddle point", "PCFMMSetSaddleForm", saddleForms,
                             (PetscEnum)fmm->settings.saddle, &choice, &set));
  if (set) PetscCall(PCFMMSetSaddleForm(pc, (PCFMMSaddleForm)choice));
  PetscCall(PetscOptionsInt("-pc_fmm_threads", "OpenMP threads in each rank", "PCFMMSetThreads", fmm->settings.threads, &threads, &set));
  if (set) PetscCall(PCFMMSetThreads(pc, threads));
  PetscCall(PetscOptionsIntArray("-pc_fmm_grid", "Nodes along each axis, for a matrix with no DMDA", "PCFMMSetGrid", extent, &axes, &set));
  if (set && axes) PetscCall(PCFMMSetGrid(pc, extent[0], extent[1], extent[2]));
  PetscCall(FallbackSetFromOptions(pc, PetscOptionsObject));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}
