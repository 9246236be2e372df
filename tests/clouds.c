/* MATFMM on awkward points and bad input: each gives the right sum, or an error on every rank that names the cause. */
#include "support/clouds.h"
#include "fmm/util/threads.h"

#define SAME PETSC_DECIDE

/* With the default acceptance, and with one that forces a deep tree. */
static PetscErrorCode CheckSum(const Cloud *cloud)
{
  PetscFunctionBeginUser;
  for (int deep = 0; deep < 2; deep++) {
    double error = 0;
    Mat    A;

    PetscCall(CloudCreateMat(cloud, &A));
    PetscCall(MatFMMSetTolerance(A, 1e-4));
    if (deep) PetscCall(MatFMMSetAcceptance(A, 200));
    PetscCall(MatFMMSetThreads(A, 1 + deep * FMM_HAVE_THREADS));
    PetscCall(CloudError(cloud, A, &error));
    Expect(error <= 1e-4, "Shape %d in %" PetscInt_FMT "D with %" PetscInt_FMT " sources has an error of %g", (int)cloud->shape, cloud->dim,
           cloud->sources, error);
    PetscCall(MatDestroy(&A));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckAwkwardPoints(PetscInt dim)
{
  const Cloud clouds[] = {
      {.dim = dim, CUBE, 0, SAME},
      {.dim = dim, CUBE, 1, SAME},
      {.dim = dim, CUBE, 0, 50},
      {.dim = dim, CUBE, 50, 0},
      {.dim = dim, CUBE, 1, 1},
      {.dim = dim, CUBE, 5, 60000},
      {.dim = dim, CUBE, 9000, 3},
      {.dim = dim, LINE, 4000, SAME},
      {.dim = dim, CUBE, 3000, 3000, .apart = 2},
      {.dim = dim, CUBE, 1500, 1500, MAT_FMM_SCREENED, .k = 10, .apart = 1.5},
      {.dim = dim, CUBE, 1500, 1500, MAT_FMM_SCREENED, .k = 100, .apart = 2},
      {.dim = dim, CUBE, 2000, SAME, .halves = 1e12},
      {.dim = dim, CUBE, 1001, SAME, MAT_FMM_SCREENED, .k = 3, MAT_FMM_VALUES_AND_GRADIENTS, .offset = 1e6},
      {.dim = dim, CUBE, 2000, SAME, .speck = 1e-11},
      {.dim = dim, ONE_PLACE, 300, SAME},
      {.dim = dim, ONE_PLACE, 300, 2, MAT_FMM_USER},
      {.dim = dim, SPHERE, 3000, 2000, .output = MAT_FMM_GRADIENTS, .emptyRank = PETSC_TRUE},
  };

  PetscFunctionBeginUser;
  for (PetscInt c = 0; c < LENGTH(clouds); c++) PetscCall(CheckSum(&clouds[c]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRefusedAtAssembly(const Cloud *cloud, MatFMMKernelFunction *function, const char cause[])
{
  Mat A;

  PetscFunctionBeginUser;
  PetscCall(CloudCreateMat(cloud, &A));
  if (cloud->kernel == MAT_FMM_USER) PetscCall(MatFMMSetKernelFunction(A, function, NULL));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  ExpectError(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY), cause);
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Step(PetscReal r, PetscScalar *value, PETSC_UNUSED void *context)
{
  *value = r < 0.3;
  return PETSC_SUCCESS;
}

static PetscErrorCode Undefined(PetscReal r, PetscScalar *value, PETSC_UNUSED void *context)
{
  *value = r < 0.3 ? 1 : NAN;
  return PETSC_SUCCESS;
}

static PetscErrorCode CheckBadInput(void)
{
  MPI_Comm    comm = PETSC_COMM_WORLD;
  PetscReal   x[3] = {0, 1, 2}, tol = 0;
  PetscMPIInt rank;
  Mat         A;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  ExpectError(MatCreateFMM(comm, 4, 0, x, SAME, NULL, MAT_FMM_LAPLACE, 0, MAT_FMM_VALUES, &A), "2 or 3");
  ExpectError(MatCreateFMM(comm, 3, rank ? 1 : -5, x, SAME, NULL, MAT_FMM_LAPLACE, 0, MAT_FMM_VALUES, &A), "negative");
  ExpectError(MatCreateFMM(comm, 3, 1, x, SAME, NULL, MAT_FMM_SCREENED, -2, MAT_FMM_VALUES, &A), "is negative");
#if defined(PETSC_USE_COMPLEX)
  ExpectError(MatCreateFMM(comm, 3, 1, x, SAME, NULL, MAT_FMM_HELMHOLTZ, 2 - PETSC_i, MAT_FMM_VALUES, &A), "would grow");
  PetscCall(CheckRefusedAtAssembly(&(Cloud){.dim = 3, CUBE, 100000, SAME, MAT_FMM_HELMHOLTZ, .k = 1e4}, NULL, "wavelengths across"));
  PetscCall(CheckRefusedAtAssembly(&(Cloud){.dim = 2, CUBE, 100000, SAME, MAT_FMM_HELMHOLTZ, .k = 1e6}, NULL, "wavelengths across"));
  PetscCall(CheckRefusedAtAssembly(&(Cloud){.dim = 2, CUBE, 100, SAME, MAT_FMM_HELMHOLTZ, .k = 1e17}, NULL, "rounding"));
#else
  ExpectError(MatCreateFMM(comm, 3, 1, x, SAME, NULL, MAT_FMM_HELMHOLTZ, 2, MAT_FMM_VALUES, &A), "complex scalars");
#endif
  PetscCall(MatCreateFMM(comm, 3, 1, x, SAME, NULL, MAT_FMM_LAPLACE, 0, MAT_FMM_VALUES, &A));
  ExpectError(MatFMMSetTolerance(A, 0), "-mat_fmm_tol");
  ExpectError(MatFMMSetAcceptance(A, 0), "-mat_fmm_acceptance");
  ExpectError(MatFMMSetThreads(A, 0), "threads");
  PetscCall(MatFMMGetTolerance(A, &tol));
  Expect(tol == 1e-6, "A refused tolerance changed the matrix");
  PetscCall(MatDestroy(&A));
  if (!rank) x[1] = NAN;
  ExpectError(MatCreateFMM(comm, 3, 1, x, SAME, NULL, MAT_FMM_LAPLACE, 0, MAT_FMM_VALUES, &A), "NaN");
  PetscCall(CheckRefusedAtAssembly(&(Cloud){.dim = 3, ONE_PLACE, 100000, SAME}, NULL, "in one place"));
  PetscCall(CheckRefusedAtAssembly(&(Cloud){.dim = 2, CUBE, 100, SAME, MAT_FMM_USER}, NULL, "MatFMMSetKernelFunction"));
  PetscCall(CheckRefusedAtAssembly(&(Cloud){.dim = 2, CUBE, 100, SAME, MAT_FMM_USER}, Step, "too rough"));
  PetscCall(CheckRefusedAtAssembly(&(Cloud){.dim = 2, CUBE, 100, SAME, MAT_FMM_USER}, Undefined, "NaN or Inf"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A PETSc with debugging refuses different tolerances itself. */
static PetscErrorCode CheckRanksThatDiffer(void)
{
  MPI_Comm        comm  = PETSC_COMM_WORLD;
  const PetscReal x[3]  = {0, 1, 2};
  const int       other = PetscGlobalRank > 0;
  Mat             A;

  PetscFunctionBeginUser;
  ExpectError(MatCreateFMM(comm, 2 + other, 1, x, SAME, NULL, MAT_FMM_LAPLACE, 0, MAT_FMM_VALUES, &A), "between ranks");
  ExpectError(MatCreateFMM(comm, 3, 1, x, SAME, NULL, MAT_FMM_SCREENED, other ? NAN : 1, MAT_FMM_VALUES, &A), "between ranks");
  ExpectError(MatCreateFMM(comm, 3, 1, x, SAME, NULL, MAT_FMM_LAPLACE, 0, (MatFMMOutput)other, &A), "between ranks");
  if (PetscDefined(USE_DEBUG)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateFMM(comm, 3, 1, x, SAME, NULL, MAT_FMM_LAPLACE, 0, MAT_FMM_VALUES, &A));
  PetscCall(MatFMMSetTolerance(A, other ? 1e-3 : 1e-9));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  ExpectError(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY), "between ranks");
  PetscCall(MatFMMSetTolerance(A, 1e-3));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscFunctionBeginUser;
  for (PetscInt dim = 2; dim <= 3; dim++) PetscCall(CheckAwkwardPoints(dim));
  PetscCall(CheckBadInput());
  if (PetscGlobalSize > 1) PetscCall(CheckRanksThatDiffer());
  PetscFunctionReturn(PETSC_SUCCESS);
}
