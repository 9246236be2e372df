/* Fields whose stencils differ by a turn of the axes share their operators. -print lists the iterations and the errors. */
#include "pc/pcfmm.h"
#include "model/impls/lattice/green.h"
#include "support/problem.h"

typedef struct {
  const char *name;
  PetscInt    n[3], fields;
  Operator    common;
  double      spacing[3][3]; /* of each field */
  PetscInt    sets;          /* of operators */
  PetscInt    iterations;    /* expected; one more is allowed */
} Case;

#define WALLS .faces = "DDDDDD"
#define STARS .scheme = VERTEX_CENTRED

static const Case cases[] = {
    {"square", {64, 64, 1}, 2, {WALLS}, {{1, 1.3}, {1.3, 1}}, 1, 2},
    {"oblong leaves", {101, 70, 1}, 2, {.faces = "DNRD", STARS}, {{1, 3}, {3, 1}}, 1, 2},
    {"two fields in a sweep", {45, 75, 1}, 3, {WALLS, STARS, .solid = Holes, .parameter = {0, 2}}, {{2, 1}, {1, 2}, {1, 2}}, 1, 2},
    {"waves", {70, 51, 1}, 2, {WALLS, STARS, .shift = -60}, {{1, 2}, {2, 1}}, 1, 2},
    {"strip", {300, 9, 1}, 2, {WALLS, STARS}, {{1, 2}, {2, 1}}, 1, 2},
    {"too thin to share", {700, 7, 1}, 2, {WALLS, STARS}, {{1, 2}, {2, 1}}, 2, 2},
    {"waves too thin to share", {90, 20, 1}, 2, {WALLS, STARS, .shift = -200}, {{1, 2}, {2, 1}}, 2, 2},
    {"no turn", {50, 40, 1}, 2, {WALLS, STARS}, {{1, 2}, {3, 1}}, 2, 2},
    {"swaps", {18, 14, 11}, 3, {WALLS}, {{1.3, 1, 1}, {1, 1.3, 1}, {1, 1, 1.3}}, 1, 2},
    {"cycles", {13, 21, 17}, 3, {.faces = "DNDDRD", STARS}, {{1, 2, 4}, {4, 1, 2}, {2, 4, 1}}, 1, 3},
    {"plate", {30, 26, 5}, 3, {WALLS, STARS}, {{2, 1, 1}, {1, 2, 1}, {1, 1, 2}}, 1, 3},
};

static PetscErrorCode Create(const Case *c, Attachment attachment, System *system)
{
  Operator field[3];

  PetscFunctionBeginUser;
  for (PetscInt f = 0; f < c->fields; f++) {
    field[f] = c->common;
    PetscCall(PetscArraycpy(field[f].spacing, c->spacing[f], 3));
  }
  PetscCall(SystemCreate(&(Problem){{c->n[0], c->n[1], c->n[2]}, c->fields, field, .attachment = attachment}, 1, system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lists the operators of each field, and counts the distinct ones. */
static PetscErrorCode ListOperators(const System *system, const FMMOperators *operators[3], PetscInt *sets)
{
  const PC_FMM *fmm = NULL;
  const Solver *solver;
  PC            pc;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(system->ksp, &pc));
  PetscCall(PCFMMData(pc, &fmm));
  solver = &fmm->plain.guard.solver;
  *sets  = 0;
  for (PetscInt f = 0; f < solver->fields.count; f++) {
    const LatticeGreen *volume = AsLatticeGreen(solver->fields.model[f]->green);
    PetscInt            first  = 0;

    Expect(volume, "Field %" PetscInt_FMT " has no lattice Green's function", f);
    operators[f] = volume->operators;
    while (operators[first] != operators[f]) first++;
    *sets += first == f;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSolve(const Case *c, const System *system, const FMMOperators *operators[3])
{
  PetscInt  iterations = 0, sets = 0;
  PetscReal difference = 0;
  PetscBool print      = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  PetscCall(SystemSolve(system, &iterations));
  PetscCall(SystemCompareWithLU(system, &difference));
  PetscCall(ListOperators(system, operators, &sets));
  if (print)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s: %d sets, %d iterations, %.1e from LU\n", c->name, (int)sets, (int)iterations,
                          (double)difference));
  Expect(sets == c->sets, "%s has %" PetscInt_FMT " sets of operators", c->name, sets);
  Expect(iterations <= c->iterations + 1, "%s took %" PetscInt_FMT " iterations", c->name, iterations);
  Expect(difference < 1e-4, "%s is %g from LU", c->name, (double)difference);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The transpose of the preconditioner inverts that of the matrix. */
static PetscErrorCode CheckTranspose(const Case *c, const System *system)
{
  PetscReal error, norm;
  Vec       b, x;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(system->ksp, &pc));
  PetscCall(MatCreateVecs(system->A, &x, &b));
  PetscCall(MatMultTranspose(system->A, system->x, b));
  PetscCall(PCApplyTranspose(pc, b, x));
  PetscCall(VecAXPY(x, -1, system->x));
  PetscCall(VecNorm(x, NORM_2, &error));
  PetscCall(VecNorm(system->x, NORM_2, &norm));
  Expect(error < 1e-2 * norm, "The transpose of %s has an error of %g", c->name, (double)(error / norm));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckView(const Case *c, const System *system)
{
  PetscBool says = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(ViewHolds((PetscObject)system->ksp, "operators: shared with field 0, turned", &says));
  Expect(says == (c->sets == 1), "The view of %s is wrong about the sharing", c->name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(const Case *c, Attachment attachment)
{
  const FMMOperators *operators[3] = {NULL};
  System              system;

  PetscFunctionBeginUser;
  PetscCall(Create(c, attachment, &system));
  PetscCall(CheckSolve(c, &system, operators));
  PetscCall(CheckTranspose(c, &system));
  PetscCall(CheckView(c, &system));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the system the matrix of another case on its grid. */
static PetscErrorCode CheckChange(const Case *c, const System *system, const FMMOperators *operators[3])
{
  System other;

  PetscFunctionBeginUser;
  PetscCall(Create(c, DM_ON_MAT, &other));
  PetscCall(MatCopy(other.A, system->A, SAME_NONZERO_PATTERN));
  PetscCall(SystemDestroy(&other));
  PetscCall(CheckSolve(c, system, operators));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The operators last while any field has a use for them, even if it is not the one that they were made for. */
static PetscErrorCode CheckSetUps(void)
{
  static const Case steps[] = {
      {"first", {60, 45, 1}, 2, {WALLS, STARS}, {{1, 2}, {2, 1}}, 1, 2},
      {"exchanged", {60, 45, 1}, 2, {WALLS, STARS}, {{2, 1}, {1, 2}}, 1, 2},
      {"parted", {60, 45, 1}, 2, {WALLS, STARS}, {{1, 3}, {2, 1}}, 2, 2},
      {"joined again", {60, 45, 1}, 2, {WALLS, STARS}, {{1, 2}, {2, 1}}, 1, 2},
      {"equal", {60, 45, 1}, 2, {WALLS, STARS}, {{2, 1}, {2, 1}}, 1, 2},
  };
  const FMMOperators *first[3] = {NULL}, *later[3] = {NULL};
  System              system;

  PetscFunctionBeginUser;
  PetscCall(Create(&steps[0], DM_ON_MAT, &system));
  PetscCall(CheckSolve(&steps[0], &system, first));
  for (PetscInt s = 1; s < LENGTH(steps); s++) {
    PetscCall(CheckChange(&steps[s], &system, later));
    Expect(later[1] == first[1], "The operators were made anew for %s", steps[s].name);
  }
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscFunctionBeginUser;
  PetscCall(PushOptions("-pc_fmm_kernel lattice")); /* the thin grids would go to the separable kernel */
  for (PetscInt c = 0; c < LENGTH(cases); c++) {
    PetscCall(Check(&cases[c], DM_ON_MAT));
    PetscCall(Check(&cases[c], NO_DM));
  }
  PetscCall(PopOptions());
  PetscCall(CheckSetUps());
  PetscFunctionReturn(PETSC_SUCCESS);
}
