static const char help[] = "Solves -Laplacian(u) = f on [-1,1]^d with Dirichlet data, by CG with PCFMM or any other preconditioner.\n\
  -problem 1     f = 1, u = 0 on the boundary\n\
  -problem 2     u = 2 (1 + y) / ((3 + x)^2 + (1 + y)^2)\n\
  -problem 3     u = x^2 + y^2 (+ z^2)\n\
  -keep_columns  leave the columns of Dirichlet nodes in the matrix\n\
  -obstacles 4   the pressure of a channel flow past 4^d solid balls: Neumann walls, and u = 0 at the outlet\n\
  -mu 0.25       a diffusivity of 1 + mu sin(m pi x) sin(n pi y) in problem 1, with -mu_m and -mu_n\n\
  -again         time a second solve\n\
  -vtk u.vts     write the solution\n\n";

#include "grid.h"
#include "report.h"

typedef struct {
  Grid      grid;
  PetscInt  number, obstacles;
  PetscBool keepColumns;
  PetscReal mu, m, n;
} Problem;

/* The boundary data. For problems 2 and 3, with no obstacles and a diffusivity of 1, it is the solution everywhere. */
static PetscReal Data(const Problem *problem, MatStencil node)
{
  PetscReal x[3];

  GridPosition(&problem->grid, node, x);
  if (problem->number == 2) return 2 * (1 + x[1]) / (PetscSqr(3 + x[0]) + PetscSqr(1 + x[1]));
  return problem->number == 3 ? x[0] * x[0] + x[1] * x[1] + x[2] * x[2] : 0;
}

static PetscReal Source(const Problem *problem)
{
  return problem->number == 1 ? 1 : problem->number == 2 ? 0 : -2 * (PetscReal)problem->grid.dim;
}

/* A link takes the diffusivity at its middle, and the diagonal balances the links. */
static PetscReal VariableStiffness(const Problem *problem, MatStencil row, MatStencil column)
{
  MatStencil     other[27] = {column};
  const PetscInt links     = SameNode(row, column) ? GridNeighbours(&problem->grid, row, other) : 1;
  PetscReal      sum       = 0, x[3], y[3];

  GridPosition(&problem->grid, row, x);
  for (PetscInt e = 0; e < links; e++) {
    GridPosition(&problem->grid, other[e], y);
    if (!SameNode(row, other[e]))
      sum += Stiffness(&problem->grid, row, other[e]) * (1 + problem->mu * PetscSinReal(problem->m * PETSC_PI * (x[0] + y[0]) / 2) *
                                                                 PetscSinReal(problem->n * PETSC_PI * (x[1] + y[1]) / 2));
  }
  return SameNode(row, column) ? -sum : sum;
}

/* A Dirichlet row keeps its diagonal, so that all rows have one scale. */
static PetscErrorCode AssembleRow(const Problem *problem, MatStencil row, Mat A, PetscScalar *rhs)
{
  const Grid     *grid       = &problem->grid;
  const PetscBool fixed      = GridOnBoundary(grid, row);
  MatStencil      column[27] = {row};
  PetscScalar     value[27];
  const PetscInt  count = fixed ? 1 : GridNeighbours(grid, row, column);

  PetscFunctionBeginUser;
  *rhs = 0;
  for (PetscInt e = 0; e < count; e++) {
    value[e] = fixed || problem->mu == 0 ? Stiffness(grid, row, column[e]) : VariableStiffness(problem, row, column[e]);
    *rhs += fixed ? value[e] * Data(problem, row) : Mass(grid, row, column[e]) * Source(problem);
    if (fixed || problem->keepColumns || !GridOnBoundary(grid, column[e])) continue;
    *rhs -= value[e] * Data(problem, column[e]);
    value[e] = 0;
  }
  PetscCall(MatSetValuesStencil(A, 1, &row, count, column, value, INSERT_VALUES));
  PetscFunctionReturn(0);
}

static PetscBool IsSolid(const Problem *problem, MatStencil node)
{
  PetscReal distance2 = 0;

  for (PetscInt a = 0; a < problem->grid.dim; a++)
    distance2 += PetscSqr(PetscFmodReal((PetscReal)(problem->obstacles * Along(node, a)) / (PetscReal)(problem->grid.n[a] - 1), 1) - 0.5);
  return (PetscBool)(distance2 < 0.0625);
}

/* Solid nodes and the outlet keep identity rows. Links to solid nodes are cut. */
static PetscErrorCode AssembleChannelRow(const Problem *problem, MatStencil row, Mat A, PetscScalar *rhs)
{
  const Grid     *grid   = &problem->grid;
  const PetscInt  outlet = grid->n[0] - 1;
  const PetscBool fixed  = (PetscBool)(IsSolid(problem, row) || row.i == outlet);
  MatStencil      column[27];
  PetscScalar     diagonal = fixed ? 1 : 0;

  PetscFunctionBeginUser;
  for (PetscInt e = fixed ? -1 : GridNeighbours(grid, row, column) - 1; e >= 0; e--) {
    const PetscScalar value = Stiffness(grid, row, column[e]);

    if (SameNode(row, column[e]) || IsSolid(problem, column[e])) continue;
    diagonal -= value;
    if (column[e].i != outlet) PetscCall(MatSetValuesStencil(A, 1, &row, 1, &column[e], &value, INSERT_VALUES));
  }
  PetscCall(MatSetValuesStencil(A, 1, &row, 1, &row, &diagonal, INSERT_VALUES));
  *rhs = fixed ? 0 : Mass(grid, row, row);
  PetscFunctionReturn(0);
}

static PetscErrorCode Assemble(const Problem *problem, Mat A, Vec b, Vec exact)
{
  PetscScalar *rhs, *data;

  PetscFunctionBeginUser;
  PetscCall(VecGetArrayWrite(b, &rhs));
  PetscCall(VecGetArrayWrite(exact, &data));
  for (PetscInt i = 0; i < GridLocalNodes(&problem->grid); i++) {
    PetscCall((problem->obstacles ? AssembleChannelRow : AssembleRow)(problem, GridNode(&problem->grid, i), A, &rhs[i]));
    data[i] = Data(problem, GridNode(&problem->grid, i));
  }
  PetscCall(VecRestoreArrayWrite(exact, &data));
  PetscCall(VecRestoreArrayWrite(b, &rhs));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Problem problem = {.number = 1, .m = 1, .n = 1};
  DM      dm;
  Mat     A;
  Vec     b, u, exact;
  KSP     ksp;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscFMMInitializePackage());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-problem", &problem.number, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-obstacles", &problem.obstacles, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-mu", &problem.mu, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-mu_m", &problem.m, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-mu_n", &problem.n, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-keep_columns", &problem.keepColumns, NULL));
  PetscCheck(problem.number >= 1 && problem.number <= 3, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-problem must be 1, 2 or 3");
  PetscCheck(problem.obstacles >= 0, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-obstacles must be 0 or more");

  PetscCall(GridCreate(-1, PETSC_FALSE, &problem.grid, &dm));
  PetscCall(DMCreateMatrix(dm, &A));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(VecDuplicate(u, &b));
  PetscCall(VecDuplicate(u, &exact));
  PetscCall(Assemble(&problem, A, b, exact));

  PetscCall(CreateSolver(dm, A, A, KSPCG, &ksp));
  PetscCall(SolveAndReport(ksp, b, u));
  if (problem.number > 1 && !problem.obstacles && problem.mu == 0) PetscCall(ReportError(u, exact));
  PetscCall(WriteOnRequest(u));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&dm));
  PetscCall(PetscFinalize());
  return 0;
}
