static const char help[] = "Solves Laplace's or Stokes' equations outside a closed surface, by a boundary integral equation on MATFMM.\n\
  -shape ellipsoid|sphere|torus the surface; by default an ellipsoid for Laplace and a sphere for Stokes\n\
  -stokes                       the drag of a body that moves along x, and not the capacitance\n\
  -source                       the field of a point source inside the body instead, as always for the torus\n\
  -cuts 1,2,3,4                 the panels along a side of a chart, for each row of the table\n\
  -order 4                      the nodes along a side of a panel; 6 for a source\n\
  -tol 1e-9                     the accuracy of the quadrature, the FMM and GMRES\n\n";

/* The solution is sought as the sum of a single and a double layer of one density, u = S q + D q. It takes the values f on the surface if

     q / 2 + D q + S q = f,

   an equation of the second kind, so GMRES needs no more iterations on a finer surface. The single layer removes the null space that
   q / 2 + D q has, and carries the whole charge or force, which is the integral of q. With p x p Gauss nodes on panels of width h, that
   integral and the field away from the surface err by about h^2p, until they meet the tolerance.

   The plan is that of the solver of Ying, Biros and Zorin: Nystrom's method, with the kernel-independent FMM for the smooth part of the
   integrals and polar coordinates for the singular part. They isolate the singularity by a partition of unity; here panels do. */
#include "nystrom.h"
#include "report.h"

#define MAX_ROWS 16
#define PROBES   64

typedef enum { ELLIPSOID, SPHERE, TORUS } Shape;

typedef struct {
  Surface   surface;
  PetscInt  components;
  PetscBool source;
  PetscReal tolerance;
  PetscInt  rows, cuts[MAX_ROWS];
} Problem;

typedef struct {
  PetscInt       unknowns, iterations;
  PetscReal      entries, total, error;
  PetscLogDouble setUp, solve;
} Row;

/* The integral of ds / ((a^2 + s)^power sqrt((a^2 + s) (b^2 + s) (c^2 + s))) over s > 0. With s = exp(t) it is analytic in a strip and
   decays at both ends, so the trapezoidal rule is exact to rounding. */
static PetscReal EllipticIntegral(const PetscReal axes[3], PetscInt power)
{
  const PetscReal step = 0.25;
  PetscReal       sum  = 0;

  for (PetscInt i = -320; i <= 320; i++) {
    const PetscReal s = PetscExpReal(step * (PetscReal)i), first = PetscSqr(axes[0]) + s;

    sum += step * s / (PetscPowRealInt(first, power) * PetscSqrtReal(first * (PetscSqr(axes[1]) + s) * (PetscSqr(axes[2]) + s)));
  }
  return sum;
}

/* An ellipsoid's capacitance, or its drag by Oberbeck's formula. They are 4 pi and 6 pi for the unit sphere. */
static PetscReal ExactTotal(const Problem *problem)
{
  const PetscReal *axes = problem->surface.axes;

  if (problem->components == 1) return 8 * PETSC_PI / EllipticIntegral(axes, 0);
  return 16 * PETSC_PI / (EllipticIntegral(axes, 0) + PetscSqr(axes[0]) * EllipticIntegral(axes, 1));
}

/* The field of a unit charge, or of a unit force along x, that lies inside the body and off its planes of symmetry. */
static void SourceField(const Problem *problem, const PetscReal x[3], PetscScalar field[])
{
  const PetscReal r[3] = {x[0] - problem->surface.ring - 0.05, x[1] - 0.1, x[2] - 0.03}, length = PetscSqrtReal(Dot(r, r));

  if (problem->components == 1) field[0] = 1 / (4 * PETSC_PI * length);
  else
    for (PetscInt c = 0; c < 3; c++) field[c] = ((c == 0) + r[c] * r[0] / PetscSqr(length)) / (8 * PETSC_PI * length);
}

/* The source's field at some points, or else a unit potential or velocity. */
static PetscErrorCode SetValues(const Problem *problem, PetscInt count, const PetscReal x[], Vec values)
{
  PetscScalar *value;

  PetscFunctionBeginUser;
  PetscCall(VecSet(values, 0));
  PetscCall(VecGetArray(values, &value));
  for (PetscInt i = 0; i < count; i++) {
    if (problem->source) SourceField(problem, x + 3 * i, value + problem->components * i);
    else value[problem->components * i] = 1;
  }
  PetscCall(VecRestoreArray(values, &value));
  PetscFunctionReturn(0);
}

/* The whole charge, or the force along x. */
static PetscErrorCode IntegrateDensity(const Layer *layer, Vec density, PetscReal *total)
{
  const PetscScalar *q;

  PetscFunctionBeginUser;
  *total = 0;
  PetscCall(VecGetArrayRead(density, &q));
  for (PetscInt n = 0; n < layer->count; n++) {
    const Node node = SurfaceNode(layer->surface, layer->first + n);

    *total += node.weight * node.point.area * PetscRealPart(q[layer->components * n]);
  }
  PetscCall(VecRestoreArrayRead(density, &q));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, total, 1, MPIU_REAL, MPIU_SUM, PETSC_COMM_WORLD));
  PetscFunctionReturn(0);
}

/* A golden-angle spiral on a sphere that is far enough from the body to need no corrections. */
static void PlaceProbes(PetscReal x[3 * PROBES])
{
  const PetscReal radius = 2.5;

  for (PetscInt i = 0; i < PROBES; i++) {
    const PetscReal z = (2 * (PetscReal)i + 1) / PROBES - 1, angle = (PetscReal)i * PETSC_PI * (3 - PetscSqrtReal(5));

    x[3 * i]     = radius * PetscSqrtReal(1 - z * z) * PetscCosReal(angle);
    x[3 * i + 1] = radius * PetscSqrtReal(1 - z * z) * PetscSinReal(angle);
    x[3 * i + 2] = radius * z;
  }
}

/* The largest error at the probes, over the largest value. The first rank holds them. */
static PetscErrorCode CompareWithSource(const Problem *problem, const Layer *layer, Vec density, PetscReal *error)
{
  const PetscInt probes = PetscGlobalRank ? 0 : PROBES;
  PetscReal      x[3 * PROBES], largest;
  Mat            sum;
  Vec            field, exact;

  PetscFunctionBeginUser;
  PlaceProbes(x);
  PetscCall(LayerCreateSum(layer, probes, x, &sum));
  PetscCall(MatCreateVecs(sum, NULL, &field));
  PetscCall(VecDuplicate(field, &exact));
  PetscCall(MatMult(sum, density, field));
  PetscCall(SetValues(problem, probes, x, exact));
  PetscCall(VecAXPY(field, -1, exact));
  PetscCall(VecNorm(field, NORM_INFINITY, error));
  PetscCall(VecNorm(exact, NORM_INFINITY, &largest));
  *error /= largest;
  PetscCall(VecDestroy(&field));
  PetscCall(VecDestroy(&exact));
  PetscCall(MatDestroy(&sum));
  PetscFunctionReturn(0);
}

static PetscErrorCode SolveByGMRES(Mat A, PetscReal tolerance, Vec values, Vec density, PetscInt *iterations)
{
  KSP ksp;
  PC  pc;

  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPGMRES));
  PetscCall(KSPGMRESSetRestart(ksp, 100));
  PetscCall(KSPSetTolerances(ksp, tolerance, PETSC_DEFAULT, PETSC_DEFAULT, 300));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCNONE));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, values, density));
  PetscCall(KSPGetIterationNumber(ksp, iterations));
  PetscCall(KSPDestroy(&ksp));
  PetscFunctionReturn(0);
}

static PetscErrorCode SolveOnSurface(const Problem *problem, Row *row)
{
  PetscLogDouble time[3] = {0};
  Layer          layer;
  Mat            A;
  Vec            values, density;

  PetscFunctionBeginUser;
  PetscCall(Now(PETSC_COMM_WORLD, &time[0]));
  PetscCall(LayerSetUp(&problem->surface, problem->components, problem->tolerance, &layer));
  PetscCall(LayerCreateOperator(&layer, &A, &row->entries));
  PetscCall(MatCreateVecs(A, &density, &values));
  PetscCall(SetValues(problem, layer.count, layer.x, values));
  PetscCall(Now(PETSC_COMM_WORLD, &time[1]));
  PetscCall(SolveByGMRES(A, problem->tolerance, values, density, &row->iterations));
  PetscCall(Now(PETSC_COMM_WORLD, &time[2]));
  PetscCall(MatDestroy(&A));
  row->setUp = time[1] - time[0];
  row->solve = time[2] - time[1];
  PetscCall(VecGetSize(density, &row->unknowns));
  PetscCall(IntegrateDensity(&layer, density, &row->total));
  if (problem->source) PetscCall(CompareWithSource(problem, &layer, density, &row->error));
  else row->error = PetscAbsReal(row->total / ExactTotal(problem) - 1);
  PetscCall(VecDestroy(&values));
  PetscCall(VecDestroy(&density));
  PetscCall(LayerDestroy(&layer));
  PetscFunctionReturn(0);
}

/* The observed order is the power of the panels' width at which the error fell from the row above. */
static PetscErrorCode PrintRow(const Row *row, const Row *above)
{
  char order[16] = "-";

  PetscFunctionBeginUser;
  if (above) {
    const PetscReal refinement = PetscSqrtReal((PetscReal)row->unknowns / (PetscReal)above->unknowns);

    PetscCall(PetscSNPrintf(order, sizeof(order), "%.1f", (double)(PetscLogReal(above->error / row->error) / PetscLogReal(refinement))));
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%8" PetscInt_FMT " %11" PetscInt_FMT " %15.11f %9.2e %6s %12.0f %7.2f %7.2f\n", row->unknowns,
                        row->iterations, (double)row->total, (double)row->error, order, (double)row->entries, row->setUp, row->solve));
  PetscFunctionReturn(0);
}

static PetscErrorCode PrintConvergence(Problem *problem)
{
  const char *const totals[2][2] = {{"capacitance", "drag"}, {"charge", "force"}};
  Row               row[MAX_ROWS];

  PetscFunctionBeginUser;
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "unknowns  iterations %15s     error  order  corrections  set-up   solve\n",
                        totals[problem->source][problem->components > 1]));
  for (PetscInt r = 0; r < problem->rows; r++) {
    problem->surface.cuts = problem->cuts[r];
    PetscCall(SolveOnSurface(problem, &row[r]));
    PetscCall(PrintRow(&row[r], r ? &row[r - 1] : NULL));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode ReadSurface(PetscInt shape, Problem *problem)
{
  const char *const names[]    = {"ellipsoid", "sphere", "torus"};
  const Surface     surfaces[] = {{.axes = {1, 0.75, 0.5}}, {.axes = {1, 1, 1}}, {.torus = PETSC_TRUE, .ring = 1, .tube = 0.5}};
  PetscInt          order;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-shape", names, 3, &shape, NULL));
  problem->surface = surfaces[shape];
  if (shape == TORUS) problem->source = PETSC_TRUE;
  order = problem->source ? 6 : 4;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-order", &order, NULL));
  PetscCheck(order >= 2 && order <= MAX_NODES, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-order must be from 2 to %d", MAX_NODES);
  PetscCall(GaussRuleSetUp(order, &problem->surface.rule));
  PetscFunctionReturn(0);
}

static PetscErrorCode ReadProblem(Problem *problem)
{
  PetscBool stokes = PETSC_FALSE, set;
  PetscInt  rows   = MAX_ROWS;

  PetscFunctionBeginUser;
  *problem = (Problem){.tolerance = 1e-9, .rows = 4, .cuts = {1, 2, 3, 4}};
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-stokes", &stokes, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-source", &problem->source, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-tol", &problem->tolerance, NULL));
  PetscCall(PetscOptionsGetIntArray(NULL, NULL, "-cuts", problem->cuts, &rows, &set));
  PetscCall(ReadSurface(stokes ? SPHERE : ELLIPSOID, problem));
  if (set) problem->rows = rows;
  problem->components = stokes ? 3 : 1;
  PetscCheck(problem->tolerance >= 1e-13 && problem->tolerance <= 0.1, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE,
             "-tol must be from 1e-13 to 0.1");
  for (PetscInt r = 0; r < problem->rows; r++)
    PetscCheck(problem->cuts[r] > (r ? problem->cuts[r - 1] : 0), PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE,
               "-cuts must be positive and increase");
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Problem problem;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(ReadProblem(&problem));
  PetscCall(PrintConvergence(&problem));
  PetscCall(PetscFinalize());
  return 0;
}
