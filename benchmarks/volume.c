/* The volume potentials of tables 7 to 9 of Malhotra and Biros (2015), and that of a ball. It prints the leaves, the largest error at the
   nodes and in the corners of leaves, relative to the largest potential, and the times of the set-up and of a product (a median).

   volume [-problem poisson|stokes|helmholtz|ball] [-products n] [-mat_fmm_tol tol] [-mat_fmm_min_leaves n] */
#include "mat/matfmm.h"

#define ALPHA      160.0
#define L          125.0
#define WAVENUMBER (20 * M_PI)
#define RADIUS     0.3

typedef enum { POISSON, STOKES, HELMHOLTZ, BALL } Problem;

static PetscErrorCode Source(const PetscReal x[], PetscScalar f[], void *context)
{
  const Problem problem = *(const Problem *)context;
  const double  s       = x[0] * x[0] + x[1] * x[1] + x[2] * x[2];

  if (problem == BALL) f[0] = s < RADIUS * RADIUS;
  else if (problem == STOKES) {
    const double swirl = 4 * L * L * (5 - 2 * L * s) * exp(-L * s);

    f[1] = swirl * x[2];
    f[2] = -swirl * x[1];
  } else f[0] = (6 * ALPHA - 4 * ALPHA * ALPHA * s - (problem == HELMHOLTZ ? WAVENUMBER * WAVENUMBER : 0)) * exp(-ALPHA * s);
  return PETSC_SUCCESS;
}

static PetscErrorCode Solution(const PetscReal x[], PetscScalar u[], void *context)
{
  const Problem problem = *(const Problem *)context;
  const double  s       = x[0] * x[0] + x[1] * x[1] + x[2] * x[2];

  if (problem == BALL) u[0] = s < RADIUS * RADIUS ? RADIUS * RADIUS / 2 - s / 6 : pow(RADIUS, 3) / (3 * sqrt(s));
  else if (problem == STOKES) {
    u[1] = 2 * L * exp(-L * s) * x[2];
    u[2] = -2 * L * exp(-L * s) * x[1];
  } else u[0] = exp(-ALPHA * s);
  return PETSC_SUCCESS;
}

/* Collective. The median time of some products. */
static PetscErrorCode TimeProducts(Mat A, Vec f, Vec u, PetscInt products, double *median)
{
  PetscReal *seconds;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(products, &seconds));
  for (PetscInt i = 0; i < products; i++) {
    PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
    seconds[i] = -MPI_Wtime();
    PetscCall(MatMult(A, f, u));
    PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
    seconds[i] += MPI_Wtime();
  }
  PetscCall(PetscSortReal(products, seconds));
  *median = seconds[products / 2];
  PetscCall(PetscFree(seconds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The largest error at the corners of the leaves, where polynomials err most. */
static PetscErrorCode CompareAtCorners(Mat A, const Volume *volume, Vec f, Problem problem, PetscReal *error)
{
  const PetscInt n = 8 * volume->layout.own.count, components = problem == STOKES ? 3 : 1;
  PetscReal     *x;
  PetscScalar   *u, exact[3] = {0, 0, 0};

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(3 * n, &x, components * n, &u));
  for (PetscInt i = 0; i < 3 * n; i++)
    x[i] = VolumePlace(volume, VolumeLeaf(volume, i / 24), (int)(i % 3), FMMHasAxis(i / 3, i % 3) ? 0.998 : -0.998);
  PetscCall(MatFMMEvaluate(A, f, n, x, MAT_FMM_VALUES, u));
  *error = 0;
  for (PetscInt i = 0; i < n; i++) {
    PetscCall(Solution(x + 3 * i, exact, &problem));
    for (PetscInt c = 0; c < components; c++) *error = fmax(*error, PetscAbsScalar(u[i * components + c] - exact[c]));
  }
  PetscCall(FMMAllreduce(error, 1, MPIU_REAL, MPI_MAX, PETSC_COMM_WORLD));
  PetscCall(PetscFree2(x, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  const char *const  names[]   = {"poisson", "stokes", "helmholtz", "ball"};
  const MatFMMKernel kernels[] = {MAT_FMM_LAPLACE, MAT_FMM_STOKES, MAT_FMM_HELMHOLTZ, MAT_FMM_LAPLACE};
  PetscInt           choice = 0, products = 5;
  PetscReal          error, corners       = 0, largest;
  double             setUp, product       = 0;
  Mat_FMM           *fmm = NULL;
  Mat                A;
  Vec                f, u;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-problem", names, 4, &choice, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-products", &products, NULL));
  Problem problem = (Problem)choice;

  setUp = -MPI_Wtime();
  PetscCall(MatCreateFMMVolume(PETSC_COMM_WORLD, 3, (PetscReal[]){-0.5, -0.5, -0.5}, (PetscReal[]){0.5, 0.5, 0.5}, kernels[problem],
                               problem == HELMHOLTZ ? WAVENUMBER : 0, Source, &problem, &A));
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatCreateVecs(A, &f, &u));
  PetscCall(MatFMMSample(A, Source, &problem, f));
  setUp += MPI_Wtime();
  PetscCall(TimeProducts(A, f, u, PetscMax(products, 1), &product));
  PetscCall(MatViewFromOptions(A, NULL, "-mat_view"));
  PetscCall(MatFMMData(A, &fmm));
  PetscCall(CompareAtCorners(A, fmm->volume, f, problem, &corners));
  PetscCall(MatFMMSample(A, Solution, &problem, f));
  PetscCall(VecAXPY(u, -1, f));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  PetscCall(VecNorm(f, NORM_INFINITY, &largest));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "leaves %d\ndegree %d\nerror %.2e\nset-up %.4f\nproduct %.5f\n", fmm->volume->tree.leaves,
                        2 * fmm->volume->set.half - 1, fmax(error, corners) / largest, setUp, product));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}
