/* Duplicates, copies and conversions of a MATFMM: each is the same matrix, and is independent of its original. */
#include "support/clouds.h"

static const Cloud square = {.dim = 2, CUBE, 3000, PETSC_DECIDE, MAT_FMM_LAPLACE};

static PetscErrorCode ExpectSum(const Cloud *cloud, Mat A, double tol)
{
  double error = 0;

  PetscFunctionBeginUser;
  PetscCall(CloudError(cloud, A, &error));
  Expect(error <= tol, "The error is %g at a tolerance of %g", error, tol);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* B x = factor A x, to within `tol` of A x. */
static PetscErrorCode ExpectMultiple(Mat A, Mat B, PetscScalar factor, double tol)
{
  PetscReal norm = 0, difference = 0;
  Vec       x, y, z;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, &x, &y));
  PetscCall(VecDuplicate(y, &z));
  PetscCall(VecSetRandom(x, NULL));
  PetscCall(MatMult(A, x, y));
  PetscCall(MatMult(B, x, z));
  PetscCall(VecAXPY(z, -factor, y));
  PetscCall(VecNorm(y, NORM_2, &norm));
  PetscCall(VecNorm(z, NORM_2, &difference));
  Expect(norm > 0 && difference <= tol * norm, "Products of norm %g differ by %g", (double)norm, (double)difference);
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Either of the two survives the other, whether or not the original had been used. */
static PetscErrorCode CheckLifetimes(const Cloud *cloud)
{
  PetscFunctionBeginUser;
  for (int way = 0; way < 4; way++) {
    Mat A[2];

    PetscCall(CloudCreateMat(cloud, &A[0]));
    if (way / 2) PetscCall(ExpectSum(cloud, A[0], 1e-6));
    PetscCall(MatDuplicate(A[0], MAT_COPY_VALUES, &A[1]));
    PetscCall(MatDestroy(&A[way % 2]));
    PetscCall(ExpectSum(cloud, A[1 - way % 2], 1e-6));
    PetscCall(MatDestroy(&A[1 - way % 2]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. A block of columns gets the scalings and shifts that each column gets alone. */
static PetscErrorCode ExpectBlock(Mat A)
{
  PetscInt  rows;
  PetscReal norm = 0, difference = 0;
  Mat       B, C;
  Vec       x, y, z;

  PetscFunctionBeginUser;
  PetscCall(MatGetLocalSize(A, NULL, &rows));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DETERMINE, 18, NULL, &B));
  PetscCall(MatCreateVecs(A, &x, &y));
  PetscCall(VecDuplicate(y, &z));
  for (int reuse = 0; reuse < 2; reuse++) {
    PetscCall(MatSetRandom(B, NULL));
    PetscCall(MatMatMult(A, B, reuse ? MAT_REUSE_MATRIX : MAT_INITIAL_MATRIX, PETSC_DEFAULT, &C));
    PetscCall(MatGetColumnVector(B, x, 15 + reuse));
    PetscCall(MatGetColumnVector(C, z, 15 + reuse));
    PetscCall(MatMult(A, x, y));
    PetscCall(VecAXPY(z, -1, y));
    PetscCall(VecNorm(y, NORM_2, &norm));
    PetscCall(VecNorm(z, NORM_2, &difference));
    Expect(difference <= 2e-6 * norm, "A column of norm %g differs in a block by %g", (double)norm, (double)difference);
  }
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&z));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&C));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckScaled(void)
{
  Mat A, B;
  Vec diagonal;

  PetscFunctionBeginUser;
  PetscCall(CloudCreateMat(&square, &A));
  PetscCall(MatCreateVecs(A, &diagonal, NULL));
  PetscCall(VecSetRandom(diagonal, NULL));
  PetscCall(MatScale(A, -3));
  PetscCall(MatShift(A, 40));
  PetscCall(ExpectBlock(A));
  PetscCall(MatDiagonalSet(A, diagonal, ADD_VALUES));
  PetscCall(MatDiagonalScale(A, diagonal, diagonal));
  PetscCall(ExpectBlock(A));
  PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &B));
  PetscCall(ExpectMultiple(A, B, 1, 0));
  PetscCall(MatScale(B, 2));
  PetscCall(ExpectMultiple(A, B, 2, 1e-15));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDuplicate(A, MAT_DO_NOT_COPY_VALUES, &B));
  PetscCall(ExpectMultiple(A, B, 0, 0));
  PetscCall(MatCopy(A, B, SAME_NONZERO_PATTERN));
  PetscCall(ExpectMultiple(A, B, 1, 0));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As a shell does, and as TS expects of a Jacobian that it shifts and scales after each assembly. */
static PetscErrorCode CheckAssemblyDropsScalings(void)
{
  Mat A;

  PetscFunctionBeginUser;
  PetscCall(CloudCreateMat(&square, &A));
  PetscCall(MatScale(A, -1));
  PetscCall(MatShift(A, 10));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(ExpectSum(&square, A, 1e-6));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A copy replaces the points, the kernel and the scaling that were there, and its settings are then its own. */
static PetscErrorCode CheckCopy(void)
{
  const Cloud other = {.dim = 3, SPHERE, square.sources, PETSC_DECIDE, MAT_FMM_SCREENED, .k = 2};
  PetscReal   tol   = 0;
  Mat         A, B;

  PetscFunctionBeginUser;
  PetscCall(CloudCreateMat(&square, &A));
  PetscCall(MatFMMSetTolerance(A, 1e-2));
  PetscCall(CloudCreateMat(&other, &B));
  PetscCall(ExpectSum(&other, B, 1e-6));
  PetscCall(MatShift(B, 7));
  PetscCall(MatCopy(A, B, DIFFERENT_NONZERO_PATTERN));
  PetscCall(ExpectMultiple(A, B, 1, 0));
  PetscCall(MatFMMSetTolerance(B, 1e-11));
  PetscCall(ExpectSum(&square, B, 1e-11));
  PetscCall(MatFMMGetTolerance(A, &tol));
  Expect(tol == 1e-2, "The tolerance of a copy has changed that of its original");
  PetscCall(MatAXPY(A, 2, B, DIFFERENT_NONZERO_PATTERN));
  PetscCall(ExpectMultiple(B, A, 3, 1e-2));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Gaussian(PetscReal r, PetscScalar *value, void *context)
{
  Expect(*(const PetscBool *)context, "The kernel was called after the set-up");
  *value = exp(-r * r);
  return PETSC_SUCCESS;
}

/* Neither a copy nor a tighter plan, which a crystal needs, calls the user's function again. */
static PetscErrorCode CheckKernelIsKept(void)
{
  const Cloud crystal = {.dim = 2, CRYSTAL, 4096, PETSC_DECIDE, MAT_FMM_USER};
  PetscBool   alive   = PETSC_TRUE;
  double      ignored = 0;
  Mat         A, B;

  PetscFunctionBeginUser;
  PetscCall(CloudCreateMat(&crystal, &A));
  PetscCall(MatFMMSetKernelFunction(A, Gaussian, &alive));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  alive = PETSC_FALSE;
  PetscCall(CloudError(&crystal, A, &ignored));
  PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &B));
  PetscCall(ExpectMultiple(A, B, 1, 0));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckConversions(void)
{
  const Cloud   small   = {.dim = 3, CUBE, 40, 25, MAT_FMM_STOKES};
  const MatType types[] = {MATSAME, MATFMM, MATSHELL, MATDENSE, MATAIJ};
  Mat           A, B;

  PetscFunctionBeginUser;
  for (PetscInt t = 0; t < LENGTH(types); t++) {
    PetscCall(CloudCreateMat(&small, &A));
    PetscCall(MatConvert(A, types[t], MAT_INITIAL_MATRIX, &B));
    if (t >= 2) ExpectError(MatCopy(A, B, DIFFERENT_NONZERO_PATTERN), "only into another");
    PetscCall(MatDestroy(&A));
    PetscCall(MatSetBlockSizes(B, 3, 3));
    PetscCall(ExpectSum(&small, B, 1e-14));
    PetscCall(MatDestroy(&B));
  }
  PetscCall(CloudCreateMat(&small, &A));
  PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &B));
  PetscCall(MatConvert(B, MATDENSE, MAT_INPLACE_MATRIX, &B));
  PetscCall(ExpectMultiple(A, B, 1, 1e-14));
  PetscCall(MatSetType(B, MATFMM));
  PetscCall(MatSetUp(B));
  ExpectError(MatAssemblyEnd(B, MAT_FINAL_ASSEMBLY), "has no points");
  PetscCall(MatCopy(A, B, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatSetType(A, MATAIJ));
  ExpectError(MatFMMSetTolerance(A, 1e-3), "not a MATFMM");
  PetscCall(ExpectSum(&small, B, 1e-14));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscFunctionBeginUser;
  PetscCall(CheckLifetimes(&square));
  PetscCall(CheckLifetimes(&(Cloud){.dim = 2, SPHERE, 2000, 1500, MAT_FMM_USER, .output = MAT_FMM_GRADIENTS, .emptyRank = PETSC_TRUE}));
  PetscCall(CheckScaled());
  PetscCall(CheckAssemblyDropsScalings());
  PetscCall(CheckCopy());
  PetscCall(CheckKernelIsKept());
  PetscCall(CheckConversions());
  PetscFunctionReturn(PETSC_SUCCESS);
}
