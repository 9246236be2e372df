/* Lagrange elements and their saddle points against LU: named cases with their counts, and then random ones. -seed and -count choose those,
   and -print describes each. */
#include "../tutorials/lagrange.h"
#include "support/composite.h"
#include "support/dice.h"
#include <petscfmm.h>

#define CG     "-ksp_type cg -ksp_norm_type unpreconditioned"
#define MINRES "-ksp_type minres"

typedef struct {
  Lagrange    problem;
  const char *options;
  PetscInt    most; /* iterations */
  PetscBool   coordinates;
  PetscScalar scale;                                /* of the matrix, unless zero */
  PetscErrorCode (*change)(LagrangeSystem *system); /* or NULL */
} Case;

/* Replaces the matrices by copies whose rows and columns have these global numbers, with or without the zeros. */
static PetscErrorCode Rebuild(const PetscInt number[], PetscBool zeros, LagrangeSystem *system)
{
  PetscInt rows, first, end, length;

  PetscFunctionBeginUser;
  PetscCall(MatGetLocalSize(system->A, &rows, NULL));
  PetscCall(MatGetOwnershipRange(system->A, &first, &end));
  for (int m = 0; m < 2; m++) {
    Mat               *mat = m ? &system->P : &system->A, copy;
    const PetscInt    *column;
    const PetscScalar *value;

    PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, 60, NULL, 60, NULL, &copy));
    for (PetscInt row = first; row < end; row++) {
      PetscCall(MatGetRow(*mat, row, &length, &column, &value));
      for (PetscInt e = 0; e < length; e++)
        if (zeros || column[e] == row || PetscAbsScalar(value[e]) > 1e-14)
          PetscCall(MatSetValue(copy, number ? number[row] : row, number ? number[column[e]] : column[e], value[e], INSERT_VALUES));
      PetscCall(MatRestoreRow(*mat, row, &length, &column, &value));
    }
    PetscCall(MatAssemblyBegin(copy, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(copy, MAT_FINAL_ASSEMBLY));
    PetscCall(MatDestroy(mat));
    *mat = copy;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Amat alone is left. */
static PetscErrorCode DropZeros(LagrangeSystem *system)
{
  PetscFunctionBeginUser;
  PetscCall(Rebuild(NULL, PETSC_FALSE, system));
  PetscCall(MatDestroy(&system->P));
  PetscCall(PetscObjectReference((PetscObject)(system->P = system->A)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each rank gets its first components, then its second ones, and then its pressures. The load is left as it is, and so is another. */
static PetscErrorCode StackFields(LagrangeSystem *system)
{
  const PetscScalar *diagonal;
  PetscInt           first, end, rows, *number, next[3] = {0, 0, 0};
  Vec                v;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(system->b, &v));
  PetscCall(MatGetDiagonal(system->A, v));
  PetscCall(VecGetOwnershipRange(v, &first, &end));
  PetscCall(VecGetSize(v, &rows));
  PetscCall(PetscCalloc1(rows, &number));
  PetscCall(VecGetArrayRead(v, &diagonal));
  for (PetscInt i = 0; i < end - first; i++) next[2] += diagonal[i] != 0;
  next[1] = next[2] / 2;
  for (PetscInt i = 0, velocities = 0; i < end - first; i++) number[first + i] = first + next[diagonal[i] == 0 ? 2 : velocities++ % 2]++;
  PetscCall(VecRestoreArrayRead(v, &diagonal));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, number, (PetscMPIInt)rows, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(Rebuild(number, PETSC_TRUE, system));
  PetscCall(PetscFree(number));
  PetscCall(VecDestroy(&v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the natural order the first pressure follows the two velocities of the first node. */
static PetscErrorCode PinPressure(LagrangeSystem *system)
{
  PetscFunctionBeginUser;
  PetscCall(MatZeroRowsColumns(system->A, 1, (PetscInt[]){2}, 1, NULL, NULL));
  PetscCall(MatZeroRowsColumns(system->P, 1, (PetscInt[]){2}, 1, NULL, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The pin is the row next to the first rank's velocities. */
static PetscErrorCode StackAndPin(LagrangeSystem *system)
{
  PetscInt first;
  IS       pressures;

  PetscFunctionBeginUser;
  PetscCall(StackFields(system));
  PetscCall(MatFindZeroDiagonals(system->A, &pressures));
  PetscCall(ISGetMinMax(pressures, &first, NULL));
  PetscCall(ISDestroy(&pressures));
  PetscCallMPI(MPI_Bcast(&first, 1, MPIU_INT, 0, PETSC_COMM_WORLD));
  PetscCall(MatZeroRowsColumns(system->A, 1, &first, 1, NULL, NULL));
  PetscCall(MatZeroRowsColumns(system->P, 1, &first, 1, NULL, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const Case cases[] = {
    {{2, 2, {24, 19}, .numbering = DMDA_ORDER}, CG, .most = 5},
    {{2, 2, {24, 19}, "DNNN", .numbering = SHUFFLED_ORDER, .removed = PETSC_TRUE}, "", .most = 3},
    {{2, 2, {24, 19}, .shift = 3000}, MINRES, 6, .scale = -2},
    {{2, 2, {24, 19}, "DNDN", .simplices = PETSC_TRUE, .stretch = 5, .block = EMPTY_BLOCK, .numbering = SHUFFLED_ORDER}, CG, .most = 8},
    {{2, 2, {48, 6}, .numbering = NATURAL_ORDER}, CG " -pc_fmm_grid 97,13", .most = 5},
    {{2, 3, {17, 14}, .block = OTHER_MATERIAL, .contrast = 1e4, .numbering = SHUFFLED_ORDER}, CG, .most = 9},
    {{2, 3, {17, 14}, .equispaced = PETSC_TRUE, .numbering = DMDA_ORDER}, CG, .most = 11},
    {{2, 4, {13, 11}, .numbering = SHUFFLED_ORDER}, CG, .most = 6},
    {{2, 4, {13, 11}, "DNDN", .stretch = 10, .block = HELD_BLOCK, .numbering = SHUFFLED_ORDER}, CG, 14, .coordinates = PETSC_TRUE},
    {{2, 5, {11, 9}, .block = EMPTY_BLOCK, .removed = PETSC_TRUE}, CG, .most = 10},
    {{2, 6, {9, 8}, "NDND", .numbering = DMDA_ORDER}, CG, .most = 7},
    {{2, 6, {8, 6}, .stretch = 1.3, .shift = 1600, .numbering = DMDA_ORDER}, CG, .most = 8},
    {{2, 6, {7, 8}, "DNND", .block = HELD_BLOCK, .numbering = DMDA_ORDER}, CG, .most = 8},
    {{3, 2, {6, 5, 7}, "DNNNNN", .numbering = SHUFFLED_ORDER}, CG, .most = 7},
    {{3, 2, {6, 6, 7}, .simplices = PETSC_TRUE}, CG, .most = 9},
    {{3, 3, {4, 4, 4}, .stretch = 1, .numbering = DMDA_ORDER}, CG, .most = 10},
    {{3, 4, {3, 4, 3}, .numbering = NATURAL_ORDER}, CG, .most = 8},
    {{2, 2, {14, 12}, "DNDD", .pressure = CONTINUOUS, .numbering = DMDA_ORDER}, MINRES, .most = 49},
    {{2, 2, {14, 12}, "DNDD", .pressure = CONTINUOUS, .numbering = SHUFFLED_ORDER}, "", .most = 28},
    {{2, 2, {14, 12}, "DNDD", .pressure = CONTINUOUS, .removed = PETSC_TRUE}, "-ksp_type fgmres", 23, .scale = -1},
    {{2, 2, {14, 12}, "DNDD", .pressure = DISCONTINUOUS}, "", .most = 18},
    {{2, 2, {14, 12}, "DNDD", .simplices = PETSC_TRUE, .pressure = CONTINUOUS}, "", .most = 28},
    {{2, 2, {14, 12}, .pressure = CONTINUOUS}, "", 28, .change = PinPressure},
    {{2, 2, {14, 12}, "DNDD", .pressure = CONTINUOUS, .stretch = 0.5}, "", 30, .change = DropZeros},
    {{2, 2, {15, 13}, "DNDD", .pressure = CONTINUOUS, .removed = PETSC_TRUE}, "", 30, .change = StackFields},
    {{2, 2, {15, 13}, .pressure = CONTINUOUS, .removed = PETSC_TRUE}, "", 32, .change = StackAndPin},
    {{3, 2, {4, 4, 4}, "DNDDDD", .pressure = CONTINUOUS}, "", .most = 39},
};

static PetscErrorCode Solve(const Case *c, PetscBool transpose, Outcome *outcome)
{
  LagrangeSystem system;
  PetscInt       rows;
  Vec            x;
  KSP            ksp;
  PC             pc;

  PetscFunctionBeginUser;
  PetscCall(LagrangeAssemble(&c->problem, &system));
  if (c->change) PetscCall(c->change(&system));
  if (c->scale != 0) PetscCall(MatScale(system.A, c->scale));
  if (c->scale != 0 && system.P != system.A) PetscCall(MatScale(system.P, c->scale));
  PetscCall(VecDuplicate(system.b, &x));
  PetscCall(VecGetLocalSize(x, &rows));
  PetscCall(PushOptions(c->options));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, system.A, system.P));
  PetscCall(KSPSetTolerances(ksp, 1e-6, 0, PETSC_DEFAULT, 1000));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(PCSetDM(pc, system.dm));
  if (c->coordinates) PetscCall(PCSetCoordinates(pc, c->problem.dim, rows, system.points));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall((transpose ? KSPSolveTranspose : KSPSolve)(ksp, system.b, x));
  PetscCall(KSPGetConvergedReason(ksp, &outcome->reason));
  PetscCall(KSPGetIterationNumber(ksp, &outcome->iterations));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(PopOptions());
  PetscCall(CompositeCompareWithLU(&(CompositeSystem){system.A, system.b, PETSC_FALSE}, transpose, x, outcome));
  PetscCall(VecDestroy(&x));
  PetscCall(LagrangeSystemReset(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Case RollCase(Dice *dice)
{
  const char *const methods[] = {"", CG, MINRES, "-ksp_type bcgs", "-ksp_type fgmres"};
  Case              c         = {.problem.dim = Roll(dice, 3) ? 2 : 3};
  Lagrange         *problem   = &c.problem;

  problem->degree    = Roll(dice, 2) ? 2 : 3 + Roll(dice, problem->dim == 2 ? 4 : 1);
  problem->simplices = (PetscBool)(problem->degree == 2 && !Roll(dice, 3));
  if (problem->degree == 2 && problem->dim == 2 && !Roll(dice, 3))
    problem->pressure = problem->simplices || Roll(dice, 2) ? CONTINUOUS : DISCONTINUOUS;
  for (PetscInt a = 0; a < problem->dim; a++)
    problem->cells[a] =
        problem->dim == 2 ? 6 + Roll(dice, 40 / problem->degree) : 8 - problem->degree + Roll(dice, 2) - (problem->degree > 2);
  for (PetscInt s = 0; s < 2 * problem->dim; s++) problem->sides[s] = !s || (Roll(dice, 3) && !(s == 1 && problem->pressure)) ? 'D' : 'N';
  problem->stretch   = Roll(dice, 2) ? 0 : LogUniform(dice, 0.3, 10);
  problem->block     = Roll(dice, 2) ? NO_BLOCK : (BlockKind)(1 + Roll(dice, 3));
  problem->contrast  = LogUniform(dice, 1e-2, 1e2);
  problem->shift     = Roll(dice, 4) || problem->pressure ? 0 : LogUniform(dice, 1, 1e4);
  problem->numbering = (NumberingKind)Roll(dice, 3);
  problem->removed   = (PetscBool)Roll(dice, 2);
  c.coordinates      = (PetscBool)(problem->numbering != DMDA_ORDER && !Roll(dice, 3));
  c.scale            = Roll(dice, 2) ? 0 : Signed(dice, LogUniform(dice, 1e-3, 1e3));
  c.options          = methods[problem->pressure ? 2 * Roll(dice, 3) : Roll(dice, LENGTH(methods))];
  c.most             = problem->pressure ? 130 : problem->numbering == DMDA_ORDER || c.coordinates ? 25 : 45;
  return c;
}

static PetscErrorCode Check(const char kind[], PetscInt number, const Case *c, PetscBool transpose, PetscBool print)
{
  const Lagrange *p       = &c->problem;
  Outcome         outcome = {0};

  PetscFunctionBeginUser;
  PetscCall(Solve(c, transpose, &outcome));
  const PetscBool right = (PetscBool)(outcome.reason > 0 && outcome.iterations <= c->most && outcome.error < (p->pressure ? 3e-4 : 3e-5));

  if (print || !right)
    PetscCall(
        PetscPrintf(PETSC_COMM_WORLD,
                    "%s %d%s: %d iterations, %s, %.1e from LU; %dD, degree %d, simplices %d, pressure %d, %s, stretch %.1f, block %d, "
                    "shift %.0f, numbering %d, coordinates %d, %s\n",
                    kind, (int)number, right ? "" : " FAILS", (int)outcome.iterations, KSPConvergedReasons[outcome.reason],
                    (double)outcome.error, (int)p->dim, (int)p->degree, (int)p->simplices, (int)p->pressure, p->sides, (double)p->stretch,
                    (int)p->block, (double)p->shift, (int)p->numbering, (int)c->coordinates, c->options));
  Expect(right || print, "At most %d iterations were expected, and the solution of LU", (int)c->most);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt  first = 0, count = 0;
  PetscBool print = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-count", &count, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  for (PetscInt c = 0; c < LENGTH(cases) && !count; c++) {
    PetscCall(Check("Case", c, &cases[c], PETSC_FALSE, print));
    if (!cases[c].options[0]) PetscCall(Check("The transpose of case", c, &cases[c], PETSC_TRUE, print));
  }
  for (PetscInt seed = first; seed < first + count; seed++) {
    const Case c = RollCase(&(Dice){seed, 0});

    PetscCall(Check("Seed", seed, &c, PETSC_FALSE, print));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
