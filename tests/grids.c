/* Sums on grids with no walls: against Watson's constant, a padded FFT and the equation itself; their operations; and their refusals. -seed
   and -count choose the random cases, and -print lists their errors over their tolerances. */
#include "../benchmarks/padded.h"
#include "support/check.h"
#include "support/dice.h"
#include <petscdmda.h>
#include <petscfmm.h>

/* The expected visits of a random walk on the cubic lattice to its origin (Watson, 1939). */
#define WATSON 1.516386059151978

typedef enum { NOISE, CLOUD, NEUTRAL, POINT, PACKET, SOURCES } Source;

typedef struct {
  int          n[3];
  double       h[3], tol;
  MatFMMKernel kernel;
  PetscScalar  k;
  PetscInt     fields, seed;
  Source       source;
} Case;

typedef struct {
  DM  da;
  Mat G;
  Vec f, u;
} Sum;

static PetscErrorCode CreateDMDA(const int n[3], PetscInt fields, DMBoundaryType side, DM *da)
{
  PetscFunctionBeginUser;
  PetscCall(DMDACreate(PETSC_COMM_WORLD, da));
  PetscCall(DMSetDimension(*da, n[2] > 1 ? 3 : 2));
  PetscCall(DMDASetSizes(*da, n[0], n[1], n[2]));
  PetscCall(DMDASetDof(*da, fields));
  PetscCall(DMDASetStencilWidth(*da, 1));
  PetscCall(DMDASetBoundaryType(*da, DM_BOUNDARY_NONE, side, DM_BOUNDARY_NONE));
  PetscCall(DMSetUp(*da));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At a row of the natural ordering. Each field has the next kind of source. */
static PetscScalar SourceAt(const Case *c, PetscInt row)
{
  const PetscInt node = row / c->fields, x[3] = {node % c->n[0], node / c->n[0] % c->n[1], node / c->n[0] / c->n[1]};
  double         squares = 0, phase = 0;
  int            apart = 0;

  for (int a = 0; a < 3; a++) {
    squares += c->n[a] > 1 ? 60 * PetscSqr((double)x[a] / c->n[a] - 0.3 - 0.4 * Uniform(c->seed, a)) : 0;
    phase += (double)x[a] * Uniform(c->seed, 3 + a);
    apart |= x[a] != (PetscInt)(c->n[a] * Uniform(c->seed, 6 + a));
  }
  const PetscScalar value[] = {RandomScalar(c->seed, row), exp(-squares), ((c->n[2] > 1 ? 3 : 2) - 2 * squares) * exp(-squares), !apart,
                               sin(phase) * exp(-squares / 4)};

  return value[(c->source + row % c->fields) % SOURCES];
}

static PetscErrorCode SumSetUp(const Case *c, Sum *sum)
{
  PetscInt first, end;
  Vec      natural;

  PetscFunctionBeginUser;
  PetscCall(CreateDMDA(c->n, c->fields, DM_BOUNDARY_NONE, &sum->da));
  PetscCall(DMDASetUniformCoordinates(sum->da, -c->h[0], c->h[0] * (c->n[0] - 2), 0, c->h[1] * (c->n[1] - 1), 0, c->h[2] * (c->n[2] - 1)));
  PetscCall(MatCreateFMMGrid(sum->da, c->kernel, c->k, &sum->G));
  PetscCall(MatFMMSetTolerance(sum->G, c->tol));
  PetscCall(MatCreateVecs(sum->G, &sum->f, &sum->u));
  PetscCall(DMDACreateNaturalVector(sum->da, &natural));
  PetscCall(VecGetOwnershipRange(natural, &first, &end));
  for (PetscInt row = first; row < end; row++) PetscCall(VecSetValue(natural, row, SourceAt(c, row), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(natural));
  PetscCall(VecAssemblyEnd(natural));
  PetscCall(DMDANaturalToGlobalBegin(sum->da, natural, INSERT_VALUES, sum->f));
  PetscCall(DMDANaturalToGlobalEnd(sum->da, natural, INSERT_VALUES, sum->f));
  PetscCall(VecDestroy(&natural));
  PetscCall(MatMult(sum->G, sum->f, sum->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SumReset(Sum *sum)
{
  PetscFunctionBeginUser;
  PetscCall(VecDestroy(&sum->f));
  PetscCall(VecDestroy(&sum->u));
  PetscCall(MatDestroy(&sum->G));
  PetscCall(DMDestroy(&sum->da));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every rank gets the whole potential in the natural ordering, and frees it. */
static PetscErrorCode Solve(const Case *c, PetscScalar **u)
{
  const PetscInt     rows = (PetscInt)c->n[0] * c->n[1] * c->n[2] * c->fields;
  const PetscScalar *entry;
  VecScatter         scatter;
  Vec                natural, all;
  Sum                sum;

  PetscFunctionBeginUser;
  PetscCall(SumSetUp(c, &sum));
  PetscCall(DMDACreateNaturalVector(sum.da, &natural));
  PetscCall(DMDAGlobalToNaturalBegin(sum.da, sum.u, INSERT_VALUES, natural));
  PetscCall(DMDAGlobalToNaturalEnd(sum.da, sum.u, INSERT_VALUES, natural));
  PetscCall(VecScatterCreateToAll(natural, &scatter, &all));
  PetscCall(VecScatterBegin(scatter, natural, all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(scatter, natural, all, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(PetscMalloc1(rows, u));
  PetscCall(VecGetArrayRead(all, &entry));
  PetscCall(PetscArraycpy(*u, entry, rows));
  PetscCall(VecRestoreArrayRead(all, &entry));
  PetscCall(VecScatterDestroy(&scatter));
  PetscCall(VecDestroy(&all));
  PetscCall(VecDestroy(&natural));
  PetscCall(SumReset(&sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckPadded(const Case *c, PetscBool print)
{
  const PetscInt rows = (PetscInt)c->n[0] * c->n[1] * c->n[2] * c->fields, planes = c->fields * (PetscDefined(USE_COMPLEX) ? 2 : 1);
  PetscScalar   *u          = NULL, *exact;
  double         squares[2] = {0, 0};
  Padded         padded;

  PetscFunctionBeginUser;
  PetscCall(Solve(c, &u));
  PetscCall(PetscMalloc1(rows, &exact));
  for (PetscInt row = 0; row < rows; row++) exact[row] = SourceAt(c, row);
  PetscCall(PaddedSetUp(c->n, c->h, PetscRealPart(c->k), FFTW_ESTIMATE, &padded));
  for (PetscInt p = 0; p < planes; p++) PaddedConvolve(&padded, planes, (double *)exact + p, (double *)exact + p);
  PetscCall(PaddedReset(&padded));
  for (PetscInt i = 0; i < 2 * rows; i++) squares[i % 2] += PetscSqr(PetscAbsScalar(exact[i / 2] - (i % 2 ? 0 : u[i / 2])));
  const double ratio = sqrt(squares[0] / squares[1]) / c->tol;

  if (print)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD,
                          "%.2f seed %d: %d x %d x %d, spacings %.2g %.2g %.2g, k %.2g, tolerance %.1e, source %d of %d\n", ratio,
                          (int)c->seed, c->n[0], c->n[1], c->n[2], c->h[0], c->h[1], c->h[2], (double)PetscRealPart(c->k), c->tol,
                          (int)c->source, (int)c->fields));
  Expect(print || ratio <= 1, "Seed %d errs by %g times its tolerance", (int)c->seed, ratio);
  PetscCall(PetscFree(exact));
  PetscCall(PetscFree(u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Case RollCase(PetscInt seed)
{
  Dice         dice = {seed, 0};
  const int    dim  = Roll(&dice, 3) ? 2 : 3;
  const double unit = LogUniform(&dice, 1e-4, 1e2), unequal = Roll(&dice, 2) ? 1 : 3;
  Case         c = {{1, 1, 1}, .tol = LogUniform(&dice, dim == 2 ? 1e-10 : 1e-7, 1e-2), .seed = seed};

  for (int a = 0; a < dim; a++) c.n[a] = 3 + (int)Roll(&dice, dim == 2 ? 200 : 45);
  for (int a = 0; a < 3; a++) c.h[a] = unit * LogUniform(&dice, 1 / unequal, unequal);
  c.kernel = Roll(&dice, 3) ? MAT_FMM_LAPLACE : MAT_FMM_SCREENED;
  c.k      = c.kernel == MAT_FMM_SCREENED ? LogUniform(&dice, 1e-3, 3) / unit : 0;
  c.fields = Roll(&dice, 5) ? 1 : 3;
  c.source = (Source)Roll(&dice, SOURCES);
  return c;
}

/* G at the origin is a sixth of Watson's constant, and the diagonal says so too. */
static PetscErrorCode CheckWatson(double tol)
{
  PetscScalar self;
  PetscReal   diagonal;
  Sum         sum;

  PetscFunctionBeginUser;
  PetscCall(SumSetUp(&(Case){{17, 20, 18}, {2, 2, 2}, tol, .fields = 1, .source = POINT}, &sum));
  PetscCall(VecDot(sum.u, sum.f, &self));
  PetscCall(MatGetDiagonal(sum.G, sum.u));
  PetscCall(VecMin(sum.u, NULL, &diagonal));
  Expect(PetscAbsScalar(self / 4 - WATSON / 6) < tol / 10 && fabs(diagonal / 4 - WATSON / 6) < tol / 10, "G(0) is %.12g and %.12g",
         (double)PetscRealPart(self / 4), (double)diagonal / 4);
  PetscCall(SumReset(&sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The potential of a point satisfies the equation, and its source gives off energy, as that of an outgoing wave does. */
PETSC_UNUSED static PetscErrorCode CheckWave(const Case *c)
{
  const PetscInt dim = c->n[2] > 1 ? 3 : 2, step[3] = {1, c->n[0], (PetscInt)c->n[0] * c->n[1]}, rows = step[2] * c->n[2];
  PetscScalar   *u     = NULL;
  double         worst = 0, largest = 0, flux = 0;

  PetscFunctionBeginUser;
  PetscCall(Solve(c, &u));
  for (PetscInt row = 0; row < rows; row++) {
    PetscScalar residual = -c->k * c->k * u[row] - SourceAt(c, row);
    int         inside   = 1;

    for (PetscInt a = 0; a < dim; a++) inside &= row / step[a] % c->n[a] > 0 && row / step[a] % c->n[a] < c->n[a] - 1;
    for (PetscInt a = 0; a < dim && inside; a++) residual += (2 * u[row] - u[row - step[a]] - u[row + step[a]]) / (c->h[a] * c->h[a]);
    worst   = fmax(worst, inside ? PetscAbsScalar(residual) : 0);
    largest = fmax(largest, PetscAbsScalar(u[row]) / (c->h[0] * c->h[0]));
    flux += PetscImaginaryPart(PetscConj(SourceAt(c, row)) * u[row]);
  }
  Expect(worst < 10 * c->tol * largest && flux * PetscRealPart(c->k) > 0, "The residual is %g of the potential, and the source radiates %g",
         worst / largest, flux);
  PetscCall(PetscFree(u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExpectEqual(Vec v, PetscScalar factor, Vec u, const char what[])
{
  PetscReal size, error;

  PetscFunctionBeginUser;
  PetscCall(VecNorm(v, NORM_2, &size));
  PetscCall(VecAXPY(v, -factor, u));
  PetscCall(VecNorm(v, NORM_2, &error));
  Expect(error <= 1e-7 * size, "%s errs by %g", what, (double)(error / size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The copy outlives its original. */
static PetscErrorCode CheckOperations(void)
{
  PetscInt rows;
  Mat      copy, F, U;
  Vec      v, column;
  Sum      sum;

  PetscFunctionBeginUser;
  PetscCall(SumSetUp(&(Case){{70, 41, 1}, {0.1, 0.2, 1}, 1e-8, .fields = 2, .source = CLOUD}, &sum));
  PetscCall(VecDuplicate(sum.u, &v));
  PetscCall(MatMultTranspose(sum.G, sum.f, v));
  PetscCall(ExpectEqual(v, 1, sum.u, "The transpose"));
  PetscCall(MatScale(sum.G, 3));
  PetscCall(MatDuplicate(sum.G, MAT_COPY_VALUES, &copy));
  PetscCall(MatDestroy(&sum.G));
  PetscCall(VecGetLocalSize(v, &rows));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DETERMINE, 9, NULL, &F));
  PetscCall(MatDenseGetColumnVec(F, 8, &column));
  PetscCall(VecCopy(sum.f, column));
  PetscCall(MatDenseRestoreColumnVec(F, 8, &column));
  PetscCall(MatMatMult(copy, F, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &U));
  PetscCall(MatGetColumnVector(U, v, 8));
  PetscCall(ExpectEqual(v, 3, sum.u, "A block of a copy"));
  ExpectError(MatFMMSetPoints(copy, NULL, NULL), "cannot move");
  ExpectError(MatFMMSetPeriodic(copy, (PetscReal[]){7, 0}), "cannot be periodic");
  PetscCall(MatFMMSetTolerance(copy, 1e-12));
  ExpectError(MatAssemblyEnd(copy, MAT_FINAL_ASSEMBLY), "give at least 1e-10");
  sum.G = copy;
  PetscCall(MatDestroy(&F));
  PetscCall(MatDestroy(&U));
  PetscCall(VecDestroy(&v));
  PetscCall(SumReset(&sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRefusals(void)
{
  const int n[3] = {12, 9, 1};
  Vec       coordinates;
  Mat       G;
  DM        da;

  PetscFunctionBeginUser;
  PetscCall(CreateDMDA(n, 1, DM_BOUNDARY_PERIODIC, &da));
  ExpectError(MatCreateFMMGrid(da, MAT_FMM_LAPLACE, 0, &G), "periodic along y");
  PetscCall(DMDestroy(&da));
  PetscCall(CreateDMDA(n, 1, DM_BOUNDARY_NONE, &da));
  ExpectError(MatCreateFMMGrid(da, MAT_FMM_STOKES, 0, &G), "no such kernel");
  ExpectError(MatCreateFMMGrid(da, MAT_FMM_HELMHOLTZ, 2, &G), PetscDefined(USE_COMPLEX) ? "too coarse" : "complex scalars");
  PetscCall(DMDASetUniformCoordinates(da, 1, 2, 1, 1e5, 0, 1));
  ExpectError(MatCreateFMMGrid(da, MAT_FMM_LAPLACE, 0, &G), "too unequal");
  PetscCall(DMGetCoordinates(da, &coordinates));
  PetscCall(VecLog(coordinates));
  ExpectError(MatCreateFMMGrid(da, MAT_FMM_LAPLACE, 0, &G), "stretched or not finite along x");
  PetscCall(DMDestroy(&da));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckWaves(void)
{
  PetscFunctionBeginUser;
#if defined(PETSC_USE_COMPLEX)
  const Case waves[] = {{{90, 71, 1}, {0.1, 0.13, 1}, 1e-8, MAT_FMM_HELMHOLTZ, 6, 1, 1, POINT},
                        {{300, 40, 1}, {1, 1, 1}, 1e-6, MAT_FMM_HELMHOLTZ, -0.4 + 0.01 * PETSC_i, 1, 2, POINT},
                        {{21, 26, 19}, {1, 1, 1.2}, 1e-5, MAT_FMM_HELMHOLTZ, 0.7, 1, 3, POINT}};

  for (PetscInt w = 0; w < LENGTH(waves); w++) PetscCall(CheckWave(&waves[w]));
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt  first = 0, count = 12;
  PetscBool print = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-count", &count, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  for (PetscInt seed = first; seed < first + count; seed++) {
    const Case c = RollCase(seed);

    PetscCall(CheckPadded(&c, print));
  }
  PetscCall(CheckWatson(first ? 1e-8 : 1e-5));
  if (first) PetscCall(CheckPadded(&(Case){{36, 30, 33}, {1, 1, 1}, 1e-8, .fields = 1, .source = NEUTRAL}, print));
  PetscCall(CheckWaves());
  PetscCall(CheckOperations());
  PetscCall(CheckRefusals());
  PetscFunctionReturn(PETSC_SUCCESS);
}
