static const char help[] = "Solves the leaky lid-driven cavity on [-1,1]^d by MINRES, with PCFMM on the whole saddle-point matrix.\n\
  -equal_order         stabilised Q1-Q1 in place of stabilised Q1-P0\n\
  -symmetric_gradient  the stress form of the viscous term\n\
  -mass pmat           the pressure mass diagonal is in a block-diagonal Pmat\n\
  -mass call           it is given to PCFMMSetPressureMass()\n\
  -mass none           PCFMM estimates it\n\n";

#include "grid.h"
#include "report.h"

typedef enum { IN_PMAT, BY_CALL, NOT_GIVEN } MassSource;

/* The last field is the pressure. With P0, a node holds that of the element above it, and the upper faces hold unused ones. */
typedef struct {
  Grid      grid;
  PetscBool equalOrder, symmetricGradient;
} Problem;

static PetscBool IsFixed(const Problem *problem, MatStencil unknown)
{
  const Grid *grid = &problem->grid;

  if (unknown.c < grid->dim) return GridOnBoundary(grid, unknown);
  for (PetscInt a = 0; a < grid->dim && !problem->equalOrder; a++)
    if (Along(unknown, a) == grid->n[a] - 1) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* The lid, corners included, moves along x. */
static PetscReal Data(const Problem *problem, MatStencil unknown)
{
  return unknown.c == 0 && unknown.j == problem->grid.n[1] - 1;
}

/* The integral of one hat function times the derivative of another. */
static PetscReal Derivative1D(const Grid *grid, MatStencil of, MatStencil times, PetscInt axis)
{
  const PetscInt step = Along(of, axis) - Along(times, axis);

  return step ? 0.5 * (PetscReal)step : !GridOnFace(grid, of, axis) ? 0 : Along(of, axis) ? 0.5 : -0.5;
}

static PetscReal Viscous(const Problem *problem, MatStencil row, MatStencil column)
{
  const Grid    *grid = &problem->grid;
  const PetscInt a = row.c, b = column.c;

  if (!problem->symmetricGradient) return a == b ? Stiffness(grid, row, column) : 0;
  if (a == b) return Stiffness(grid, row, column) + Stiffness1D(grid, row, column, a) * MassAcross(grid, row, column, a);
  return Derivative1D(grid, row, column, b) * Derivative1D(grid, column, row, a) * Mass1D(grid, row, column, 3 - a - b);
}

static PetscReal Divergence(const Problem *problem, MatStencil pressure, MatStencil velocity)
{
  const Grid *grid    = &problem->grid;
  PetscReal   product = -1;

  if (problem->equalOrder) return -Derivative1D(grid, velocity, pressure, velocity.c) * MassAcross(grid, pressure, velocity, velocity.c);
  for (PetscInt a = 0; a < grid->dim; a++) {
    const PetscInt step = Along(velocity, a) - Along(pressure, a);

    product *= step < 0 ? 0 : a == velocity.c ? (PetscReal)(2 * step - 1) : grid->h[a] / 2;
  }
  return product;
}

static PetscReal PressureMass(const Problem *problem, MatStencil unknown)
{
  const Grid *grid = &problem->grid;

  return problem->equalOrder ? Mass(grid, unknown, unknown) : grid->h[0] * grid->h[1] * (grid->dim == 3 ? grid->h[2] : 1);
}

/* Q1-Q1 penalises the pressure's departure from its mean in each element; Q1-P0 its jumps within macroelements of 2^d. */
static PetscReal Stabilisation(const Problem *problem, MatStencil row, MatStencil column)
{
  const Grid *grid      = &problem->grid;
  PetscReal   projected = 1;
  PetscInt    apart     = 0;

  for (PetscInt a = 0; a < grid->dim; a++) {
    projected *= grid->h[a] / (Along(row, a) == Along(column, a) && !GridOnFace(grid, row, a) ? 2 : 4);
    apart += Along(row, a) / 2 != Along(column, a) / 2 ? 2 : Along(row, a) != Along(column, a);
  }
  if (problem->equalOrder) return Mass(grid, row, column) - projected;
  return PressureMass(problem, row) / 4 * (apart == 0 ? (PetscReal)grid->dim : apart == 1 ? -1 : 0);
}

static PetscReal Entry(const Problem *problem, MatStencil row, MatStencil column)
{
  const PetscInt pressure = problem->grid.dim;

  if (row.c == pressure) return column.c == pressure ? -Stabilisation(problem, row, column) : Divergence(problem, row, column);
  return column.c == pressure ? Divergence(problem, column, row) : Viscous(problem, row, column);
}

/* P is A without the coupling of velocity and pressure, and with the mass diagonal. */
static PetscErrorCode AssembleRow(const Problem *problem, MatStencil row, Mat A, Mat P, PetscScalar *rhs)
{
  const PetscInt    pressure = problem->grid.dim;
  const PetscBool   fixed    = IsFixed(problem, row);
  const PetscScalar diagonal = row.c == pressure ? PressureMass(problem, row) : Viscous(problem, row, row);
  MatStencil        node[27];

  PetscFunctionBeginUser;
  *rhs = fixed ? diagonal * Data(problem, row) : 0;
  PetscCall(MatSetValuesStencil(P, 1, &row, 1, &row, &diagonal, INSERT_VALUES));
  if (fixed) PetscCall(MatSetValuesStencil(A, 1, &row, 1, &row, &diagonal, INSERT_VALUES));
  for (PetscInt e = fixed ? -1 : GridNeighbours(&problem->grid, row, node) - 1; e >= 0; e--) {
    for (MatStencil column = node[e]; column.c <= pressure; column.c++) {
      const PetscScalar value = Entry(problem, row, column);

      if (IsFixed(problem, column)) *rhs -= value * Data(problem, column);
      if (IsFixed(problem, column) || value == 0) continue;
      PetscCall(MatSetValuesStencil(A, 1, &row, 1, &column, &value, INSERT_VALUES));
      if (row.c < pressure && column.c < pressure) PetscCall(MatSetValuesStencil(P, 1, &row, 1, &column, &value, INSERT_VALUES));
    }
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode Assemble(const Problem *problem, DM dm, Mat *A, Mat *P, Vec b)
{
  const PetscInt fields = problem->grid.dim + 1;
  PetscScalar   *rhs;

  PetscFunctionBeginUser;
  /* No explicit zeros, which would slow every solver. */
  PetscCall(DMSetMatrixPreallocateOnly(dm, PETSC_TRUE));
  PetscCall(DMCreateMatrix(dm, A));
  PetscCall(DMCreateMatrix(dm, P));
  PetscCall(MatSetOption(*A, MAT_SORTED_FULL, PETSC_FALSE));
  PetscCall(MatSetOption(*P, MAT_SORTED_FULL, PETSC_FALSE));
  PetscCall(VecGetArrayWrite(b, &rhs));
  for (PetscInt r = 0; r < GridLocalNodes(&problem->grid) * fields; r++) {
    MatStencil row = GridNode(&problem->grid, r / fields);

    row.c = r % fields;
    PetscCall(AssembleRow(problem, row, *A, *P, &rhs[r]));
  }
  PetscCall(VecRestoreArrayWrite(b, &rhs));
  for (int m = 0; m < 2; m++) {
    PetscCall(MatAssemblyBegin(m ? *P : *A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(m ? *P : *A, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode GiveMass(KSP ksp, Mat P)
{
  Vec diagonal;
  PC  pc;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(P, &diagonal, NULL));
  PetscCall(MatGetDiagonal(P, diagonal));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCFMMSetPressureMass(pc, diagonal));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const char *const sources[] = {"pmat", "call", "none"};
  PetscInt          source    = IN_PMAT;
  Problem           problem   = {.equalOrder = PETSC_FALSE};
  DM                dm;
  Mat               A, P;
  Vec               b, x;
  KSP               ksp;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscFMMInitializePackage());
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-equal_order", &problem.equalOrder, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-symmetric_gradient", &problem.symmetricGradient, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-mass", sources, 3, &source, NULL));
  PetscCall(GridCreate(-1, PETSC_TRUE, &problem.grid, &dm));
  PetscCheck(!problem.grid.fd, PETSC_COMM_WORLD, PETSC_ERR_SUP, "This tutorial has finite elements only");
  PetscCheck(problem.equalOrder || problem.grid.n[0] * problem.grid.n[1] * problem.grid.n[2] % 2, PETSC_COMM_WORLD, PETSC_ERR_ARG_SIZ,
             "The macroelements of Q1-P0 need an odd number of nodes along each axis");

  PetscCall(DMCreateGlobalVector(dm, &x));
  PetscCall(VecDuplicate(x, &b));
  PetscCall(Assemble(&problem, dm, &A, &P, b));

  PetscCall(CreateSolver(dm, A, source == IN_PMAT ? P : A, KSPMINRES, &ksp));
  if (source == BY_CALL) PetscCall(GiveMass(ksp, P));
  PetscCall(SolveAndReport(ksp, b, x));
  PetscCall(WriteOnRequest(x));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&P));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&dm));
  PetscCall(PetscFinalize());
  return 0;
}
