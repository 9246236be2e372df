static const char help[] = "Solves -Laplacian(u) = f on [-1,1]^d with Dirichlet data, by CG with PCFMM or any other preconditioner.\n\
  -problem 1     f = 1, u = 0 on the boundary\n\
  -problem 2     u = 2 (1 + y) / ((3 + x)^2 + (1 + y)^2)\n\
  -problem 3     u = x^2 + y^2 (+ z^2)\n\
  -keep_columns  leave the columns of Dirichlet nodes in the matrix\n\
  -again         time a second solve\n\
  -vtk u.vts     write the solution\n\n";

#include "grid.h"
#include "report.h"
#include <petscfmm.h>

typedef struct {
  Grid      grid;
  PetscInt  number;
  PetscBool keepColumns;
} Problem;

/* The boundary data, which for problems 2 and 3 is the solution everywhere. */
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
    value[e] = Stiffness(grid, row, column[e]);
    *rhs += fixed ? value[e] * Data(problem, row) : Mass(grid, row, column[e]) * Source(problem);
    if (fixed || problem->keepColumns || !GridOnBoundary(grid, column[e])) continue;
    *rhs -= value[e] * Data(problem, column[e]);
    value[e] = 0;
  }
  PetscCall(MatSetValuesStencil(A, 1, &row, count, column, value, INSERT_VALUES));
  PetscFunctionReturn(0);
}

static PetscErrorCode Assemble(const Problem *problem, Mat A, Vec b, Vec exact)
{
  PetscScalar *rhs, *data;

  PetscFunctionBeginUser;
  PetscCall(VecGetArrayWrite(b, &rhs));
  PetscCall(VecGetArrayWrite(exact, &data));
  for (PetscInt i = 0; i < GridLocalNodes(&problem->grid); i++) {
    PetscCall(AssembleRow(problem, GridNode(&problem->grid, i), A, &rhs[i]));
    data[i] = Data(problem, GridNode(&problem->grid, i));
  }
  PetscCall(VecRestoreArrayWrite(exact, &data));
  PetscCall(VecRestoreArrayWrite(b, &rhs));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

/* CG to a true residual of 1e-6, unless options say otherwise. PCFMM does not need the DM, but PCMG does. */
static PetscErrorCode CreateSolver(DM dm, Mat A, KSP *ksp)
{
  PC pc;

  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));

  PetscCall(KSPSetOperators(*ksp, A, A));
  PetscCall(KSPSetType(*ksp, KSPCG));
  PetscCall(KSPSetNormType(*ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(*ksp, 1e-6, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetDM(pc, dm));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Problem problem = {.number = 1};
  DM      dm;
  Mat     A;
  Vec     b, u, exact;
  KSP     ksp;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscFMMInitializePackage());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-problem", &problem.number, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-keep_columns", &problem.keepColumns, NULL));
  PetscCheck(problem.number >= 1 && problem.number <= 3, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-problem must be 1, 2 or 3");

  PetscCall(GridCreate(-1, 1, &problem.grid, &dm));
  PetscCall(DMCreateMatrix(dm, &A));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(VecDuplicate(u, &b));
  PetscCall(VecDuplicate(u, &exact));
  PetscCall(Assemble(&problem, A, b, exact));

  PetscCall(CreateSolver(dm, A, &ksp));
  PetscCall(SolveAndReport(ksp, b, u));
  if (problem.number > 1) PetscCall(ReportError(u, exact));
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
