/* Periodic sums of MATFMM: against Ewald's and other classical sums, against published lattice constants, and against the same system in
   a box of twice the length. -first <n> and -last <n> pick cases, and -print lists the errors over their tolerances. */
#include "support/ewald.h"

#define SAMPLES 6
#define PLAIN   MAT_FMM_CHARGES, MAT_FMM_VALUES

typedef struct {
  Kernel   kernel;
  double   period[3], tol;
  PetscInt points;
} Case;

/* Those with only values of charges are compared with a sum, and the rest with a longer box. */
static const Case cases[] = {
    {{3, MAT_FMM_LAPLACE, 0, PLAIN}, {1, 1, 1}, 1e-10, 600},
    {{3, MAT_FMM_LAPLACE, 0, PLAIN}, {30, 43, 110}, 1e-6, 600},
    {{3, MAT_FMM_LAPLACE, 0, PLAIN}, {0.4, 0, 0}, 1e-7, 600},
    {{3, MAT_FMM_STOKES, 0, PLAIN}, {2, 2, 2}, 1e-10, 300},
    {{3, MAT_FMM_STOKES, 0, PLAIN}, {1, 1.3, 0.8}, 1e-3, 600},
    {{3, MAT_FMM_STOKES, 0, PLAIN}, {0.7, 0, 0}, 1e-6, 600},
    {{3, MAT_FMM_SCREENED, 7, PLAIN}, {1, 1, 1}, 1e-10, 100},
    {{3, MAT_FMM_SCREENED, 2, PLAIN}, {0, 1.5, 0.9}, 1e-5, 600},
    {{3, MAT_FMM_SCREENED, 16, PLAIN}, {1, 1.1, 1.2}, 1e-4, 6},
    {{2, MAT_FMM_LAPLACE, 0, PLAIN}, {3, 41, 0}, 1e-11, 900},
    {{2, MAT_FMM_LAPLACE, 0, PLAIN}, {0.2, 0, 0}, 1e-11, 900},
    {{2, MAT_FMM_STOKES, 0, PLAIN}, {0.01, 0.017, 0}, 1e-10, 900},
    {{3, MAT_FMM_LAPLACE, 0, MAT_FMM_CHARGES_AND_DIPOLES, MAT_FMM_VALUES_AND_GRADIENTS}, {1, 1.2, 1.4}, 1e-6, 150},
    {{3, MAT_FMM_STOKES, 0, MAT_FMM_CHARGES_AND_DIPOLES, MAT_FMM_VALUES_GRADIENTS_AND_PRESSURE}, {1, 1, 1}, 1e-5, 50},
    {{3, MAT_FMM_STOKES, 0, MAT_FMM_CHARGES, MAT_FMM_VALUES_AND_PRESSURE}, {1, 0, 1}, 1e-6, 300},
    {{2, MAT_FMM_NAVIER, 0.3, MAT_FMM_CHARGES_AND_DIPOLES, MAT_FMM_VALUES_GRADIENTS_AND_PRESSURE}, {1, 0.6, 0}, 1e-9, 500},
    {{2, MAT_FMM_STOKES, 0, MAT_FMM_DIPOLES, MAT_FMM_VALUES}, {0.5, 0, 0}, 1e-8, 500},
    {{2, MAT_FMM_SCREENED, 0.5, MAT_FMM_CHARGES, MAT_FMM_VALUES_AND_GRADIENTS}, {1, 1.5, 0}, 1e-9, 500},
};

static PetscBool print = PETSC_FALSE;

static PetscErrorCode Judge(const char what[], double error, double tol)
{
  PetscFunctionBeginUser;
  if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s: %.3f\n", what, error / tol));
  else Expect(error <= tol, "Against %s there is an error of %g at a tolerance of %g", what, error, tol);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The points lie over three periods. Point i + points is a copy of point i, one period further along x. */
static void Position(const Case *c, PetscInt i, double x[3])
{
  for (int a = 0; a < 3; a++)
    x[a] = a >= c->kernel.dim ? 0
           : c->period[a] > 0 ? (3 * Uniform(5, 3 * (i % c->points) + a) - 1) * c->period[a]
                              : Uniform(5, 3 * (i % c->points) + a);
  if (i >= c->points) x[0] += c->period[0];
}

/* There is a net charge. */
static PetscScalar Charge(PetscInt i)
{
  return RandomScalar(6, i) + 0.1;
}

static PetscErrorCode ExpectTree(Mat A, PetscBool tree)
{
  PetscBool found;

  PetscFunctionBeginUser;
  PetscCall(ViewHolds((PetscObject)A, "M2L", &found));
  Expect(found == tree, "The sum was meant to have %s", tree ? "a tree" : "no tree");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The product for one or two copies of the points, all of it on every rank. */
static PetscErrorCode Multiply(const Case *c, PetscBool tree, PetscInt copies, PetscInt *outputs, Vec *all)
{
  const Kernel *k     = &c->kernel;
  PetscInt      total = copies * c->points, count = PETSC_DECIDE, first, inputs;
  PetscReal    *x;
  VecScatter    scatter;
  Mat           A;
  Vec           q, y;

  PetscFunctionBeginUser;
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &count, &total));
  PetscCallMPI(MPI_Scan(&count, &first, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  first -= count;
  PetscCall(PetscMalloc1(3 * count + 3, &x));
  for (PetscInt i = 0; i < count; i++) Position(c, first + i, x + i * k->dim);
  PetscCall(MatCreateFMMWithInput(PETSC_COMM_WORLD, k->dim, count, x, PETSC_DECIDE, NULL, k->kernel, k->k, k->input, k->output, &A));
  PetscCall(MatFMMSetPeriodic(A, (PetscReal[]){(double)copies * c->period[0], c->period[1], c->period[2]}));
  PetscCall(MatFMMSetTolerance(A, c->tol));
  PetscCall(MatFMMSetAcceptance(A, !tree ? 1e9 : c->points < 100 ? 1 : c->tol < 1e-9 && k->dim == 3 ? 1000 : 100));
  PetscCall(MatGetBlockSizes(A, outputs, &inputs));
  PetscCall(MatCreateVecs(A, &q, &y));
  for (PetscInt i = first * inputs; i < (first + count) * inputs; i++)
    PetscCall(VecSetValue(q, i, Charge(i % (c->points * inputs)), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(q));
  PetscCall(VecAssemblyEnd(q));
  PetscCall(MatMult(A, q, y));
  PetscCall(ExpectTree(A, tree));
  PetscCall(VecScatterCreateToAll(y, &scatter, all));
  PetscCall(VecScatterBegin(scatter, y, *all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(scatter, y, *all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterDestroy(&scatter));
  PetscCall(VecDestroy(&q));
  PetscCall(VecDestroy(&y));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFree(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double ErrorFromSum(const Case *c, PetscInt width, const PetscScalar result[])
{
  double error2 = 0, norm2 = 0, x[3], y[3], K[3][3];

  for (PetscInt t = 0; t < SAMPLES; t++) {
    PetscScalar sum[3] = {0, 0, 0};

    Position(c, t, x);
    for (PetscInt j = 0; j < c->points; j++) {
      Position(c, j, y);
      PeriodicKernel(&c->kernel, c->period, (double[]){x[0] - y[0], x[1] - y[1], x[2] - y[2]}, K);
      for (PetscInt e = 0; e < width * width; e++) sum[e / width] += K[e / width][e % width] * Charge(j * width + e % width);
    }
    for (PetscInt o = 0; o < PetscMin(width, 3); o++) error2 += PetscSqr(PetscAbsScalar(result[t * width + o] - sum[o]));
  }
  for (PetscInt i = 0; i < c->points * width; i++) norm2 += PetscSqr(PetscAbsScalar(result[i])) * SAMPLES / (double)c->points;
  return sqrt(error2 / norm2);
}

/* The largest relative difference of any one output. */
static double Difference(PetscInt points, PetscInt width, const PetscScalar x[], const PetscScalar y[])
{
  double worst = 0;

  for (PetscInt o = 0; o < width; o++) {
    double error2 = 0, norm2 = 0;

    for (PetscInt i = o; i < points * width; i += width) {
      error2 += PetscSqr(PetscAbsScalar(x[i] - y[i]));
      norm2 += PetscSqr(PetscAbsScalar(x[i]));
    }
    worst = isnan(error2) ? HUGE_VAL : fmax(worst, sqrt(error2 / norm2));
  }
  return worst;
}

static PetscErrorCode Check(const Case *c, PetscBool tree)
{
  const PetscInt     runs      = c->kernel.input == MAT_FMM_CHARGES && c->kernel.output == MAT_FMM_VALUES ? 1 : 2;
  const PetscScalar *result[2] = {NULL, NULL};
  PetscInt           width     = 1;
  Vec                y[2];

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < runs; i++) {
    PetscCall(Multiply(c, tree, 1 + i, &width, &y[i]));
    PetscCall(VecGetArrayRead(y[i], &result[i]));
  }
  if (runs == 1) PetscCall(Judge("the sum", ErrorFromSum(c, width, result[0]), c->tol));
  else PetscCall(Judge("a longer box", Difference(c->points, width, result[0], result[1]), c->tol));
  for (PetscInt i = 0; i < runs; i++) {
    PetscCall(VecRestoreArrayRead(y[i], &result[i]));
    PetscCall(VecDestroy(&y[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A crystal of alternating charges at unit distances, on the first rank. */
static PetscErrorCode CreateCrystal(const PetscReal period[3], double k, MatFMMOutput output, Mat *A, Vec *q)
{
  const PetscInt n[3]  = {(PetscInt)period[0], PetscMax((PetscInt)period[1], 1), PetscMax((PetscInt)period[2], 1)},
                 count = PetscGlobalRank ? 0 : n[0] * n[1] * n[2];
  PetscReal   *x;
  PetscScalar *sign;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(3 * count, &x));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, count, PETSC_DETERMINE, q));
  PetscCall(VecGetArrayWrite(*q, &sign));
  for (PetscInt i = 0; i < count; i++) {
    sign[i] = 1;
    for (PetscInt a = 0, rest = i; a < 3; rest /= n[a++]) {
      x[3 * i + a] = (PetscReal)(rest % n[a]);
      sign[i] *= rest % n[a] % 2 ? -1 : 1;
    }
  }
  PetscCall(VecRestoreArrayWrite(*q, &sign));
  PetscCall(MatCreateFMM(PETSC_COMM_WORLD, 3, count, x, PETSC_DECIDE, NULL, MAT_FMM_SCREENED, k, output, A));
  PetscCall(MatFMMSetPeriodic(*A, period));
  PetscCall(PetscFree(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each ion feels its charge times -constant / 4 pi. */
static PetscErrorCode CheckMadelung(const PetscReal period[3], double k, double constant)
{
  const double tol   = k > 0 ? 1e-5 : 1e-10;
  PetscReal    error = 0, size = 0;
  Mat          A;
  Vec          q, y;

  PetscFunctionBeginUser;
  PetscCall(CreateCrystal(period, k, MAT_FMM_VALUES, &A, &q));
  PetscCall(MatFMMSetTolerance(A, tol));
  PetscCall(VecDuplicate(q, &y));
  PetscCall(MatMult(A, q, y));
  PetscCall(VecAYPX(y, 4 * M_PI / constant, q));
  PetscCall(VecNorm(y, NORM_2, &error));
  PetscCall(VecNorm(q, NORM_2, &size));
  PetscCall(Judge("Madelung's constant", error / size, tol));
  PetscCall(VecDestroy(&q));
  PetscCall(VecDestroy(&y));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No ion of rock salt feels a force. With random signs it would feel the root of the lattice's sum of 1 / r^4, 16.53, over 4 pi. */
static PetscErrorCode CheckBalancedForces(PetscBool tree)
{
  PetscReal force = 0;
  PetscBool tightest;
  Mat       A;
  Vec       q, y;

  PetscFunctionBeginUser;
  PetscCall(CreateCrystal((PetscReal[]){12, 12, 12}, 0, MAT_FMM_GRADIENTS, &A, &q));
  PetscCall(MatFMMSetTolerance(A, 1e-3));
  PetscCall(MatFMMSetAcceptance(A, tree ? 300 : 1e9));
  PetscCall(MatCreateVecs(A, NULL, &y));
  PetscCall(MatMult(A, q, y));
  PetscCall(ExpectTree(A, tree));
  PetscCall(VecNorm(y, NORM_2, &force));
  PetscCall(Judge("the balance of forces", force * 4 * M_PI / sqrt(16.53 * 12 * 12 * 12), 1e-5));
  PetscCall(ViewHolds((PetscObject)A, "tightened 1e+04", &tightest));
  Expect(!tightest, "A sum that vanishes was tightened in vain");
  PetscCall(VecDestroy(&q));
  PetscCall(VecDestroy(&y));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The diagonal is what a point feels of its own images. In a cubic box that is Hasimoto's correction to the mobility of a sphere. */
static PetscErrorCode CheckDiagonal(void)
{
  PetscScalar sum;
  PetscInt    rows;
  Mat         A;
  Vec         diagonal;

  PetscFunctionBeginUser;
  PetscCall(MatCreateFMM(PETSC_COMM_WORLD, 3, 1, (PetscReal[]){0.1, PetscGlobalRank, 0.3}, PETSC_DECIDE, NULL, MAT_FMM_STOKES, 0,
                         MAT_FMM_VALUES, &A));
  PetscCall(PushOptions("-mat_fmm_periodic 10 -mat_fmm_tol 1e-4"));
  PetscCall(MatSetFromOptions(A));
  PetscCall(PopOptions());
  PetscCall(MatCreateVecs(A, &diagonal, NULL));
  PetscCall(MatGetDiagonal(A, diagonal));
  PetscCall(VecSum(diagonal, &sum));
  PetscCall(VecGetSize(diagonal, &rows));
  PetscCall(Judge("Hasimoto's constant", PetscAbsScalar(sum / (double)rows * 60 * M_PI / 2.837297479 + 1), 1e-5));
  PetscCall(VecDestroy(&diagonal));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRefusals(void)
{
  const PetscReal x[3] = {0, 1, 2};
  PetscReal       period[3];
  Mat             A;

  PetscFunctionBeginUser;
  PetscCall(MatCreateFMM(PETSC_COMM_WORLD, 3, 1, x, PETSC_DECIDE, NULL, MAT_FMM_USER, 0, MAT_FMM_VALUES, &A));
  ExpectError(MatFMMSetPeriodic(A, x), "the user's kernel");
  PetscCall(MatDestroy(&A));
  PetscCall(MatCreateFMM(PETSC_COMM_WORLD, 3, 1, x, PETSC_DECIDE, NULL, MAT_FMM_LAPLACE, 0, MAT_FMM_VALUES, &A));
  PetscCall(MatFMMSetPeriodic(A, x));
  ExpectError(MatFMMSetPeriodic(A, (PetscReal[]){1, -1, 1}), "period along y");
  ExpectError(MatFMMSetPeriodic(A, (PetscReal[]){1, 1, PetscGlobalRank ? 1 : NAN}), "period along z");
  PetscCall(MatFMMGetPeriodic(A, period));
  Expect(period[0] == 0 && period[1] == 1 && period[2] == 2, "A refused period changed the matrix");
  PetscCall(MatFMMSetPeriodic(A, (PetscReal[]){1, 1, 1e5}));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  ExpectError(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY), "shortest period");
  PetscCall(MatDestroy(&A));
  PetscCall(MatCreateFMM(PETSC_COMM_WORLD, 2, 1, x, 1, (PetscReal[]){0, 3}, MAT_FMM_SCREENED, 30, MAT_FMM_VALUES, &A));
  PetscCall(MatFMMSetPeriodic(A, (PetscReal[]){1, 0}));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  ExpectError(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY), "lost in rounding");
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The images of one source, whose field at its own place is zero by symmetry. Each of the nearest would give about 0.1. */
static PetscErrorCode CheckLoneSource(const Case *c, double bound)
{
  const Kernel *k = &c->kernel;
  PetscReal     field;
  Mat           A;
  Vec           x, y;

  PetscFunctionBeginUser;
  PetscCall(MatCreateFMMWithInput(PETSC_COMM_WORLD, k->dim, !PetscGlobalRank, (PetscReal[]){0.1, 0.2, 0.3}, PETSC_DECIDE, NULL, k->kernel,
                                  0, k->input, k->output, &A));
  PetscCall(MatFMMSetPeriodic(A, c->period));
  PetscCall(MatFMMSetTolerance(A, c->tol));
  PetscCall(MatCreateVecs(A, &x, &y));
  PetscCall(VecSet(x, 1));
  PetscCall(MatMult(A, x, y));
  PetscCall(VecNorm(y, NORM_2, &field));
  PetscCall(ExpectTree(A, PETSC_FALSE));
  PetscCall(Judge("the zero of a lone source", field, bound));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt first = 0, last = 0;

  PetscFunctionBeginUser;
  PetscCall(ChooseCases(LENGTH(cases), &first, &last));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  for (PetscInt c = first; c <= last; c++)
    for (int tree = 0; tree < 2; tree++) PetscCall(Check(&cases[c], (PetscBool)tree));
  /* Rock salt, its square layer, and a chain; and rock salt with very weak screening. */
  if (!first) PetscCall(CheckMadelung((PetscReal[]){12, 12, 12}, 0, 1.747564594633182));
  if (!first) PetscCall(CheckMadelung((PetscReal[]){4, 4, 0}, 0, 1.615542626712825));
  if (!first) PetscCall(CheckMadelung((PetscReal[]){2, 0, 0}, 0, 2 * M_LN2));
  PetscCall(CheckMadelung((PetscReal[]){2, 2, 2}, 1e-9, 1.747564594633182));
  for (int tree = 0; tree < 2; tree++) PetscCall(CheckBalancedForces((PetscBool)tree));
  PetscCall(CheckLoneSource(&(Case){{3, MAT_FMM_LAPLACE, 0, MAT_FMM_DIPOLES, MAT_FMM_VALUES}, {1, 1.3, 1}, 1e-9, 1}, 1e-12));
  for (PetscInt dim = 2; dim <= 3; dim++)
    PetscCall(
        CheckLoneSource(&(Case){{dim, MAT_FMM_STOKES, 0, MAT_FMM_CHARGES, MAT_FMM_GRADIENTS}, {1, (double)dim - 2, 0}, 1e-10, 1}, 1e-10));
  PetscCall(CheckDiagonal());
  PetscCall(CheckRefusals());
  PetscFunctionReturn(PETSC_SUCCESS);
}
