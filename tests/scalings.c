/* Matrices whose rows or columns have been scaled, and boundary rows that reach two nodes inward. */
#include "support/problem.h"
#include "fmm/util/grid.h"

typedef enum { COLUMNS, BOTH_BY_AXES, UNIT_DIAGONAL, ONE_SIDED } Change;

typedef struct {
  Change   change;
  PetscInt most; /* iterations */
  Operator op;
} Case;

static const Case cases[] = {
    {COLUMNS, 4, {.name = "columns", "EN", CELL_CENTRED}},
    {COLUMNS, 5, {.name = "columns, stretched", "DN", VERTEX_CENTRED, .stretch = 2, .keepColumns = PETSC_TRUE}},
    {BOTH_BY_AXES, 5, {.name = "both sides", "E", CELL_CENTRED, .stretch = 2}},
    {UNIT_DIAGONAL, 8, {.name = "unit diagonal", "E", CELL_CENTRED, .coefficient = Hills, .parameter = {7, 2}}},
    {ONE_SIDED, 8, {.name = "one-sided", "GGHH", CELL_CENTRED, .stretch = 1.5}},
};

static PetscErrorCode Scale(const Problem *problem, Change change, const System *system)
{
  PetscScalar *factor;
  PetscInt     rows, x[3];

  PetscFunctionBeginUser;
  PetscCall(MatGetDiagonal(system->A, system->x));
  PetscCall(VecGetLocalSize(system->x, &rows));
  PetscCall(VecGetArray(system->x, &factor));
  for (PetscInt r = 0; r < rows; r++) {
    PetscCall(ProblemLocate(problem, system->dm, system->A, r, x));
    const double u = sin((double)x[0] / 11), v = sin((double)x[1] / 7);

    factor[r] = change == COLUMNS ? pow(30, u * v / 2) : change == BOTH_BY_AXES ? (2 + u) * (3 + v) : 1 / PetscSqrtScalar(factor[r]);
  }
  PetscCall(VecRestoreArray(system->x, &factor));
  PetscCall(MatDiagonalScale(system->A, change == COLUMNS ? NULL : system->x, system->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* u0 - u1 becomes 3 u0 - 4 u1 + u2 on the faces along y. The rows are in the natural ordering. */
static PetscErrorCode ReachInward(const Problem *problem, const System *system)
{
  const PetscScalar value[3] = {3, -4, 1};
  PetscInt          first, end, x[3];

  PetscFunctionBeginUser;
  PetscCall(MatSetOption(system->A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRange(system->A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    FMMUnravel(problem->n, row, x);
    const PetscInt step = x[1] ? -problem->n[0] : problem->n[0], column[3] = {row, row + step, row + 2 * step};

    if (x[1] % (problem->n[1] - 1) == 0 && x[0] % (problem->n[0] - 1) != 0)
      PetscCall(MatSetValues(system->A, 1, &row, 3, column, value, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(system->A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt first, last;

  PetscFunctionBeginUser;
  PetscCall(ChooseCases(LENGTH(cases), &first, &last));
  for (const Case *c = cases + first; c <= cases + last; c++) {
    const Problem problem = {.n = {64, 64, 1}, 1, &c->op, NO_DM};
    System        system;
    PetscInt      iterations = 0;
    PetscReal     error      = 0;

    PetscCall(SystemCreate(&problem, 1, &system));
    PetscCall(c->change == ONE_SIDED ? ReachInward(&problem, &system) : Scale(&problem, c->change, &system));
    if (c->change == COLUMNS) PetscCall(KSPSetType(system.ksp, KSPGMRES));
    PetscCall(SystemSolve(&system, &iterations));
    PetscCall(SystemCompareWithLU(&system, &error));
    Expect(iterations <= c->most && error < 1e-4, "%s: %" PetscInt_FMT " iterations, %g from LU", c->op.name, iterations, (double)error);
    PetscCall(SystemDestroy(&system));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
