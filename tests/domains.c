/* The contract of a volume potential: its nodes, its copies, its use in a KSP and its refusals. */
#include "support/densities.h"
#include "support/kernels.h"

#include "fmm/util/threads.h"

#include <petscksp.h>

static const Density charge = {2, MAT_FMM_LAPLACE, 0, CHARGE, 0.07, .centre = {0.03, -0.02}};
static const Density flow   = {2, MAT_FMM_STOKES, 0, BUMPS, 0.07, .centre = {0.03, -0.02}};

static PetscErrorCode Create(const Density *density, double tol, Mat *A, Vec *f)
{
  PetscFunctionBeginUser;
  PetscCall(DensityCreateMat(density, tol, A));
  PetscCall(MatCreateVecs(*A, f, NULL));
  PetscCall(MatFMMSample(*A, DensitySource, (void *)density, *f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExpectClose(Vec x, Vec y, double bound, const char what[])
{
  PetscReal difference, size;

  PetscFunctionBeginUser;
  PetscCall(VecNorm(y, NORM_INFINITY, &size));
  PetscCall(VecAXPY(x, -1, y));
  PetscCall(VecNorm(x, NORM_INFINITY, &difference));
  Expect(difference <= bound * size, "%s differs by %g", what, difference / size);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A force that is not free of divergence, so that its field reaches far. */
static PetscErrorCode Push(const PetscReal x[], PetscScalar f[], void *context)
{
  const Density *d = (const Density *)context;
  const double   g = exp(-fmin((PetscSqr(x[0] - 0.1) + PetscSqr(x[1]) + (d->dim == 3 ? PetscSqr(x[2]) : 0)) / 0.01, 200));

  for (int c = 0; c < DensityComponents(d); c++) f[c] = g * (1 + c + 5 * x[c]);
  return PETSC_SUCCESS;
}

/* The nodes and their weights give a direct sum, for a point outside the box and one inside that is far from the source. */
static PetscErrorCode CheckAgainstNodes(Density d, double tol)
{
  const int          components = DensityComponents(&d), width = components * (1 + (int)d.dim) + (components > 1);
  const MatFMMOutput output      = components > 1 ? MAT_FMM_VALUES_GRADIENTS_AND_PRESSURE : MAT_FMM_VALUES_AND_GRADIENTS;
  const PetscReal    point[2][3] = {{0.9, -1.3, 0.4}, {-0.47, 0.49, -0.45}};
  const PetscScalar *value;
  PetscReal         *x, *weight;
  PetscInt           n;
  Mat                A;
  Vec                f;

  PetscFunctionBeginUser;
  PetscCall(MatCreateFMMVolume(PETSC_COMM_WORLD, d.dim, (PetscReal[]){-0.5, -0.5, -0.5}, (PetscReal[]){0.7, 0.5, 0.5}, d.kernel, d.k, Push,
                               &d, &A));
  PetscCall(MatFMMSetTolerance(A, tol));
  PetscCall(MatCreateVecs(A, &f, NULL));
  PetscCall(MatFMMSample(A, Push, &d, f));
  PetscCall(VecGetLocalSize(f, &n));
  PetscCall(PetscMalloc2(n / components * d.dim, &x, n / components, &weight));
  PetscCall(MatFMMGetNodes(A, x, weight));
  PetscCall(VecGetArrayRead(f, &value));
  for (int p = 0; p < 2; p++) {
    double complex block[13][12], sum[13] = {0};
    PetscScalar    jet[13];
    double         size = 0;

    for (PetscInt i = 0; i < n; i++) {
      double r[3] = {0, 0, 0};

      for (PetscInt a = 0; a < d.dim; a++) r[a] = point[p][a] - x[i / components * d.dim + a];
      if (i % components == 0) KernelBlock(&(Kernel){d.dim, d.kernel, d.k, MAT_FMM_CHARGES, output}, r, block);
      for (int e = 0; e < width; e++) sum[e] += block[e][i % components] * weight[i / components] * value[i];
    }
    PetscCall(FMMAllreduce(sum, 2 * width, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
    PetscCall(MatFMMEvaluate(A, f, 1, point[p], output, jet));
    for (int e = 0; e < width; e++) size = fmax(size, cabs(sum[e]));
    for (int e = 0; e < width; e++)
      Expect(cabs(jet[e] - sum[e]) <= (p ? 20 : 1) * tol * size, "Entry %d at point %d errs by %g for %g", e, p,
             cabs(jet[e] - sum[e]) / size, tol);
  }
  PetscCall(VecRestoreArrayRead(f, &value));
  PetscCall(PetscFree2(x, weight));
  PetscCall(VecDestroy(&f));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A copy outlives its original, and neither threads nor a block of columns change a product. */
static PetscErrorCode CheckCopies(void)
{
  Mat A, copy, columns, product;
  Vec f, u, v, column;

  PetscFunctionBeginUser;
  PetscCall(Create(&flow, 1e-6, &A, &f));
  PetscCall(MatCreateVecs(A, &u, &v));
  PetscCall(MatMult(A, f, u));
  PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &copy));
  PetscCall(MatDestroy(&A));
  if (FMM_HAVE_THREADS) PetscCall(MatFMMSetThreads(copy, 3));
  PetscCall(MatMult(copy, f, v));
  PetscCall(ExpectClose(v, u, 0, "A copy"));
  PetscCall(MatShift(copy, 2));
  PetscCall(VecAXPY(u, 2, f));
  PetscInt n;

  PetscCall(VecGetLocalSize(f, &n));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, n, PETSC_DECIDE, PETSC_DETERMINE, 8, NULL, &columns));
  PetscCall(MatDenseGetColumnVec(columns, 5, &column));
  PetscCall(VecCopy(f, column));
  PetscCall(MatDenseRestoreColumnVec(columns, 5, &column));
  PetscCall(MatAssemblyBegin(columns, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(columns, MAT_FINAL_ASSEMBLY));
  PetscCall(MatMatMult(copy, columns, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &product));
  PetscCall(MatGetColumnVector(product, v, 5));
  PetscCall(ExpectClose(v, u, 1e-15, "A column of a block"));
  PetscCall(MatDestroy(&product));
  PetscCall(MatDestroy(&columns));
  PetscCall(MatDestroy(&copy));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With Laplace's potential V, (1 + k^2 V) u = V f is the screened equation. */
static PetscErrorCode CheckIntegralEquation(void)
{
  const Density screened = {2, MAT_FMM_SCREENED, 6, BUMPS, 0.07, .centre = {0.03, -0.02}};
  Density       laplace  = screened;
  Mat           V;
  Vec           f, u, b;
  KSP           ksp;

  PetscFunctionBeginUser;
  laplace.kernel = MAT_FMM_LAPLACE;
  PetscCall(Create(&laplace, 1e-9, &V, &f));
  PetscCall(MatCreateVecs(V, &u, &b));
  PetscCall(MatFMMSample(V, DensitySource, (void *)&screened, f));
  PetscCall(MatMult(V, f, b));
  PetscCall(MatScale(V, 36));
  PetscCall(MatShift(V, 1));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, V, V));
  PetscCall(KSPSetTolerances(ksp, 1e-11, PETSC_DEFAULT, PETSC_DEFAULT, 14));
  PetscCall(KSPSolve(ksp, b, u));
  PetscCall(MatFMMSample(V, DensityPotential, (void *)&screened, f));
  PetscCall(ExpectClose(u, f, 1e-9, "The solution"));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&V));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum { ZERO, NOT_A_NUMBER, FAILING, NOISE, SINGULAR } Fault;

static PetscErrorCode Faulty(const PetscReal x[], PetscScalar f[], void *context)
{
  const Fault  fault = *(const Fault *)context;
  const double s     = PetscSqr(x[0] - 0.3) + PetscSqr(x[1] - 0.7);

  f[0] = fault == NOT_A_NUMBER && s < 2e-3 ? NAN
         : fault == NOISE && s < 0.01      ? Uniform((PetscInt64)(1e15 * x[0]), (PetscInt64)(1e15 * x[1]))
         : fault == SINGULAR               ? pow(s, -1.5)
                                           : 0;
  return fault == FAILING && s < 2e-3 ? PETSC_ERR_USER : PETSC_SUCCESS;
}

/* After each failure the same matrix can be set up for a function that is mended. */
static PetscErrorCode CheckBadFunctions(void)
{
  const PetscReal low[2] = {0, 0}, high[2] = {1, 1};
  Fault           fault = NOT_A_NUMBER;
  PetscReal       norm;
  Mat             A;
  Vec             f, u;

  PetscFunctionBeginUser;
  PetscCall(MatCreateFMMVolume(PETSC_COMM_WORLD, 2, low, high, MAT_FMM_LAPLACE, 0, Faulty, &fault, &A));
  PetscCall(MatFMMSetLeafLimits(A, PETSC_DECIDE, 3000));
  ExpectError(MatSetUp(A), "NaN or Inf at (0.");
  fault = FAILING;
  ExpectError(MatSetUp(A), "returned an error at (0.");
  fault = NOISE;
  ExpectError(MatSetUp(A), "limit of 3000 leaves. The worst is at (0.");
  fault = SINGULAR;
  ExpectError(MatSetUp(A), "not resolved at (0.3, 0.7) by the smallest leaves");
  ExpectError(MatFMMGetNodes(A, NULL, NULL), "call MatSetUp()");
  PetscCall(MatFMMSetLeafLimits(A, 5000, 3000));
  ExpectError(MatSetUp(A), "lower -mat_fmm_min_leaves");
  PetscCall(MatFMMSetLeafLimits(A, 1, PETSC_DEFAULT));
  fault = ZERO;
  PetscCall(MatCreateVecs(A, &f, &u));
  PetscCall(VecSet(f, 1));
  PetscCall(VecSet(u, 1));
  ExpectError(MatFMMSample(A, Faulty, &(Fault){NOT_A_NUMBER}, f), "NaN or Inf");
  PetscCall(ExpectClose(u, f, 0, "The vector of a failed sample"));
  PetscCall(MatMult(A, u, f));
  PetscCall(VecNorm(f, NORM_INFINITY, &norm));
  Expect(norm == 0, "Zero has the potential %g", norm);
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckBadBoxes(void)
{
  const PetscReal low[2] = {0, 0};
  Fault           zero   = ZERO;
  Mat             A      = NULL;

  PetscFunctionBeginUser;
  ExpectError(MatCreateFMMVolume(PETSC_COMM_WORLD, 2, low, (PetscReal[]){1, 0}, MAT_FMM_LAPLACE, 0, Faulty, &zero, &A), "The box is empty");
  ExpectError(MatCreateFMMVolume(PETSC_COMM_WORLD, 2, low, (PetscReal[]){1, NAN}, MAT_FMM_LAPLACE, 0, Faulty, &zero, &A), "not finite");
  ExpectError(MatCreateFMMVolume(PETSC_COMM_WORLD, 2, low, (PetscReal[]){1, 1}, MAT_FMM_LAPLACE, 0, NULL, NULL, &A), "is NULL");
  ExpectError(MatCreateFMMVolume(PETSC_COMM_WORLD, 2, low, (PetscReal[]){1, 1}, MAT_FMM_USER, 0, Faulty, &zero, &A), "a user's kernel");
  PetscCall(MatCreateFMMVolume(PETSC_COMM_WORLD, 2, low, (PetscReal[]){1, 1e-3}, MAT_FMM_LAPLACE, 0, Faulty, &zero, &A));
  ExpectError(MatSetUp(A), "make that side longer");
  PetscCall(MatFMMSetPeriodic(A, (PetscReal[]){2, 0}));
  ExpectError(MatSetUp(A), "make them equal");
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tolerances that rounding would defeat. The last shows only in the slope of the potential. */
static PetscErrorCode CheckRounding(void)
{
  const Density far   = {2, MAT_FMM_LAPLACE, 0, CHARGE, 0.07, {1e8 + 0.5, 0.5}, {1e8, 0}, .high = {1e8 + 1, 1}};
  const Density steep = {2, MAT_FMM_LAPLACE, 0, BUMPS, 0.02, {1e4 + 0.5, 0.5}, {1e4, 0}, .high = {1e4 + 1, 1}};
  Mat           A;

  PetscFunctionBeginUser;
  PetscCall(DensityCreateMat(&flow, 1e-12, &A));
  ExpectError(MatSetUp(A), "a vector kernel to 1e-11");
  PetscCall(MatDestroy(&A));
  for (int i = 0; i < 2; i++) {
    PetscCall(DensityCreateMat(i ? &steep : &far, 2e-11, &A));
    ExpectError(MatSetUp(A), "move the origin");
    PetscCall(MatDestroy(&A));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A bump, and a faint source that ends at the sides of the box. */
static PetscErrorCode Faint(const PetscReal x[], PetscScalar f[], PETSC_UNUSED void *context)
{
  f[0] = 0.02 + exp(-100 * (x[0] * x[0] + x[1] * x[1]));
  return PETSC_SUCCESS;
}

/* Under strong screening, k^2 u rises from half the source at a side, as 1 - exp(-k d) / 2 at the distance d. */
static PetscErrorCode CheckLayer(void)
{
  const double k = 5e3, tol = 1e-3;
  PetscScalar  u;
  Mat          A;
  Vec          f;

  PetscFunctionBeginUser;
  PetscCall(
      MatCreateFMMVolume(PETSC_COMM_WORLD, 2, (PetscReal[]){-0.5, -0.5}, (PetscReal[]){0.5, 0.5}, MAT_FMM_SCREENED, k, Faint, NULL, &A));
  PetscCall(MatFMMSetTolerance(A, tol));
  PetscCall(MatCreateVecs(A, &f, NULL));
  PetscCall(MatFMMSample(A, Faint, NULL, f));
  for (int d = 0; d < 2; d++) {
    PetscCall(MatFMMEvaluate(A, f, 1, (PetscReal[]){0.1, 0.5 - d / k}, MAT_FMM_VALUES, &u));
    Expect(PetscAbsScalar(k * k * u - 0.02 * (1 - exp(-d) / 2)) <= tol, "The layer has %g at %d ranges", PetscRealPart(k * k * u), d);
  }
  PetscCall(VecDestroy(&f));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckBadUses(void)
{
  Density     strip = charge;
  PetscScalar jet[13];
  Mat         A;
  Vec         f, u;

  PetscFunctionBeginUser;
  strip.periodic = 1;
  PetscCall(Create(&strip, 1e-3, &A, &f));
  PetscCall(VecDuplicate(f, &u));
  ExpectError(MatFMMSetTolerance(A, 1e-5), "before MatSetUp()");
  ExpectError(MatFMMSetPeriodic(A, (PetscReal[]){0, 0}), "before MatSetUp()");
  ExpectError(MatFMMSetLeafLimits(A, 0, 5), "give positive ones");
  ExpectError(MatFMMSetPoints(A, NULL, NULL), "cannot move");
  ExpectError(MatMultTranspose(A, f, u), "no transpose");
  ExpectError(MatGetDiagonal(A, u), "no diagonal");
  ExpectError(MatFMMEvaluate(A, f, 1, (PetscReal[]){0, 2}, MAT_FMM_VALUES, jet), "beyond a free side");
  ExpectError(MatFMMEvaluate(A, f, 1, (PetscReal[]){0, 0}, MAT_FMM_VALUES, NULL), "result is NULL");
  ExpectError(MatFMMEvaluate(A, f, 1, (PetscReal[]){0, NAN}, MAT_FMM_VALUES, jet), "NaN or Inf");
  ExpectError(MatFMMEvaluate(A, f, 1, (PetscReal[]){0, 0}, MAT_FMM_VALUES_AND_PRESSURE, jet), "no pressure");
  PetscCall(MatMult(A, f, u));
  PetscCall(VecDestroy(&u));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, 7, PETSC_DETERMINE, &u));
  ExpectError(MatFMMSample(A, DensitySource, &strip, u), "does not fit");
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&f));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscFunctionBeginUser;
  PetscCall(CheckAgainstNodes(flow, 1e-9));
  PetscCall(CheckAgainstNodes((Density){2, MAT_FMM_NAVIER, .k = 0.2}, 1e-6));
  PetscCall(CheckAgainstNodes((Density){3, MAT_FMM_STOKES, .k = 0}, 1e-2));
  PetscCall(CheckAgainstNodes((Density){3, MAT_FMM_SCREENED, .k = 1.5}, 1e-3));
#if defined(PETSC_USE_COMPLEX)
  PetscCall(CheckAgainstNodes((Density){2, MAT_FMM_HELMHOLTZ, .k = 25}, 1e-8));
  PetscCall(CheckAgainstNodes((Density){3, MAT_FMM_HELMHOLTZ, .k = 8}, 1e-3));
#endif
  PetscCall(CheckCopies());
  PetscCall(CheckIntegralEquation());
  PetscCall(CheckLayer());
  PetscCall(CheckBadFunctions());
  PetscCall(CheckBadBoxes());
  PetscCall(CheckRounding());
  PetscCall(CheckBadUses());
  PetscFunctionReturn(PETSC_SUCCESS);
}
