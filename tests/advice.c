/* Each matrix is refused with some advice. Following that gives the solution of LU. tests/fields.c does so for strongly coupled fields. */
#include "support/composite.h"
#include <petscfmm.h>

#define SIDE 30
#define LU   "-pc_type redundant"

/* What PCSetCoordinates() is given. */
typedef enum { NO_POINTS, POINTS, TOO_FEW_POINTS, NAN_POINTS } Points;

/* What PCFMMSetPressureMass() is given. */
typedef enum { NO_MASS, MASS, SHORT_MASS, NEGATIVE_MASS } Mass;

typedef enum { ASSEMBLED, SHELL_MATRIX, UNASSEMBLED } Storage;

/* The 5-point Laplacian between held walls, but for what is not zero. */
typedef struct {
  PetscInt    length, height; /* in nodes, in place of SIDE */
  double      along;          /* the links along y */
  double      shift;
  double      far;    /* links to nodes all over the grid */
  double      hub;    /* links from one node to all */
  double      odd;    /* the only entry of one row */
  PetscBool   hollow; /* whether that row is empty */
  PetscBool   saddle; /* whether two such fields have a stabilised pressure */
  PetscInt    fields; /* interlaced and coupled */
  Storage     storage;
  Points      points;
  Mass        mass;
  const char *options;
} Problem;

typedef struct {
  const char *words;
  Problem     refused, cured;
  PetscBool   onlyPmat; /* whether Amat stays as it is */
} Case;

#define CONTINUUM "-pc_fmm_kernel continuum"
#define GIVEN     "-pc_fmm_grid 30,30"

/* The shift of the mode with two half waves along each axis. */
#define RESONANT (-0.08188023499002206)

static const Case cases[] = {
    {"pass an assembled Pmat", {.storage = SHELL_MATRIX}, .onlyPmat = PETSC_TRUE},
    {"call MatAssemblyBegin()", .refused.storage = UNASSEMBLED},
    {"without that constraint", {.hub = 1e-3}, .onlyPmat = PETSC_TRUE},
    {"pass a compact Pmat without", {.hub = 1e-3, .options = GIVEN}, .onlyPmat = PETSC_TRUE},
    {"pass a compact Pmat (5-point", {.far = 1e-3, .options = GIVEN}, .onlyPmat = PETSC_TRUE},
    {"use algebraic multigrid", {.far = 1}, .cured = {.far = 1, .options = "-pc_type gamg"}},
    {"unit diagonal", {.hollow = PETSC_TRUE, .options = GIVEN}, .cured.odd = 1},
    {"-fp_trap", {.odd = NAN}, .cured.odd = 1},
    {"leave it to be inferred", .refused.options = "-pc_fmm_grid 7,11"},
    {"correct the grid", {.options = "-pc_fmm_grid 7,11"}, .cured.options = GIVEN},
    {"-pc_fmm_kernel auto", {.along = 1e-8, .options = "-pc_fmm_kernel lattice"}, .cured.along = 1e-8},
    {"Laplacian-like Pmat", .refused = {.along = -0.5, .options = "-pc_fmm_kernel lattice"}},
#if !defined(PETSC_USE_COMPLEX) /* where the damped model takes such a grid */
    {"refine", {.shift = -3.5}, .cured.shift = -3.5 / 4},
    {"or use a direct solver", {.shift = -3.5}, .cured = {.shift = -3.5, .options = LU}},
#endif
    {"use a direct solver", {2000, 8, .shift = -1.3}, .cured = {2000, 8, .shift = -1.3, .options = LU}},
    {"change the wavenumber", {.shift = RESONANT}, .cured.shift = 1.01 * RESONANT},
    {"PCSetCoordinates()", {.options = CONTINUUM}, .cured = {.points = POINTS, .options = CONTINUUM}},
    {"give PCSetCoordinates() as many",
     {.points = TOO_FEW_POINTS, .options = CONTINUUM},
     .cured = {.points = POINTS, .options = CONTINUUM}},
    {"give finite ones", {.points = NAN_POINTS, .options = CONTINUUM}, .cured = {.points = POINTS, .options = CONTINUUM}},
    {"-pc_type jacobi",
     {.along = -3, .shift = 20, .points = POINTS, .options = CONTINUUM},
     .cured = {.along = -3, .shift = 20, .options = "-pc_type jacobi"}},
    {"solver for the first", {.shift = -1, .points = POINTS, .options = CONTINUUM}, .cured = {.shift = -1, .options = LU}},
    {"use -pc_type gamg", {.fields = 2, .points = POINTS, .options = CONTINUUM}, .cured = {.fields = 2, .options = "-pc_type gamg"}},
    {"use -pc_type fieldsplit", {.fields = 2, .mass = MASS}, .cured = {.fields = 2, .options = "-pc_type fieldsplit"}},
    {"the layout of the solution", {.saddle = PETSC_TRUE, .mass = SHORT_MASS}, .cured = {.saddle = PETSC_TRUE, .mass = MASS}},
    {"diagonal of the mass matrix", {.saddle = PETSC_TRUE, .mass = NEGATIVE_MASS}, .cured = {.saddle = PETSC_TRUE, .mass = MASS}},
};

static PetscInt CountFields(const Problem *problem)
{
  return problem->saddle ? 3 : PetscMax(problem->fields, 1);
}

static PetscErrorCode AddPair(Mat A, PetscInt from, PetscInt to, double diagonal, double other)
{
  if (other == 0 || from == to) return PETSC_SUCCESS;
  return MatSetValues(A, 2, (PetscInt[]){from, to}, 2, (PetscInt[]){from, to}, (PetscScalar[]){diagonal, other, other, diagonal},
                      ADD_VALUES);
}

/* A neighbour beyond a wall has a negative number, which PETSc ignores. So has the odd node. */
static PetscErrorCode AddRow(const Problem *problem, const PetscInt extent[2], PetscInt row, Mat A)
{
  const PetscInt fields = CountFields(problem), rows = extent[0] * extent[1] * fields, field = row % fields;
  const PetscInt odd = problem->hollow || problem->odd != 0 ? rows / 2 + extent[0] / 2 : -1, own = row == odd ? -1 : row;
  const PetscInt x[2] = {row / fields % extent[0], row / fields / extent[0]};
  const double   sign = field == 2 ? -0.1 : 1;

  PetscFunctionBeginUser;
  PetscCall(MatSetValue(A, row, row, row == odd ? problem->odd : problem->shift, ADD_VALUES));
  for (PetscInt a = 0; a < 2; a++) {
    const double   link = sign * (a && problem->along != 0 ? problem->along : 1);
    const PetscInt step = fields * (a ? extent[0] : 1), next = x[a] + 1 == extent[a] || row + step == odd ? -1 : row + step;

    PetscCall(AddPair(A, own, next, link, -link));
    if (!x[a]) PetscCall(AddPair(A, own, -1, link, -link));
    PetscCall(AddPair(A, row, (PetscInt)((double)rows * Uniform(a, row)), problem->far, -problem->far));
    if (field == 2 && next >= 0) PetscCall(AddPair(A, row, next - 2 + a, 0, 0.5));
    if (field == 2 && x[a]) PetscCall(AddPair(A, row, row - step - 2 + a, 0, -0.5));
  }
  PetscCall(AddPair(A, row, 0, problem->hub, -problem->hub));
  if (field && !problem->saddle) PetscCall(AddPair(A, row, row - 1, 0.01, -0.01));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Assemble(const Problem *problem, Mat *A)
{
  const PetscInt extent[2] = {problem->length ? problem->length : SIDE, problem->height ? problem->height : SIDE};
  const PetscInt fields    = CountFields(problem);
  PetscInt       nodes = PETSC_DECIDE, all = extent[0] * extent[1], first, end;

  PetscFunctionBeginUser;
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &nodes, &all));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, nodes * fields, nodes * fields, PETSC_DETERMINE, PETSC_DETERMINE, 12, NULL, 12, NULL, A));
  PetscCall(MatSetBlockSize(*A, fields));
  PetscCall(MatSetOption(*A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt row = first; row < end; row++) PetscCall(AddRow(problem, extent, row, *A));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GivePoints(const Problem *problem, Mat A, PC pc)
{
  const PetscInt fields = CountFields(problem);
  PetscReal      x[SIDE * SIDE][2];
  PetscInt       first, end;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = 0; i < 2 * SIDE * SIDE; i++) x[i / 2][i % 2] = (PetscReal)(PetscInt)(i % 2 ? i / 2 / SIDE : i / 2 % SIDE);
  if (problem->points == NAN_POINTS) x[0][0] = NAN;
  PetscCall(PCSetCoordinates(pc, 2, (end - first) / fields - (problem->points == TOO_FEW_POINTS), x[first / fields]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GiveMass(const Problem *problem, Mat A, PC pc)
{
  PetscInt rows;
  Vec      mass;

  PetscFunctionBeginUser;
  PetscCall(MatGetLocalSize(A, &rows, NULL));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, rows - (problem->mass == SHORT_MASS), PETSC_DETERMINE, &mass));
  PetscCall(VecSet(mass, problem->mass == NEGATIVE_MASS ? -1 : 1));
  PetscCall(PCFMMSetPressureMass(pc, mass));
  PetscCall(VecDestroy(&mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The options stay in force, for the solvers within this one. */
static PetscErrorCode CreateKSP(const Problem *problem, Mat A, Mat P, KSP *ksp)
{
  PC pc;

  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  PetscCall(KSPSetOperators(*ksp, A, P));
  PetscCall(KSPSetTolerances(*ksp, 1e-9, 0, PETSC_DEFAULT, 500));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(PushOptions(problem->options ? problem->options : ""));
  PetscCall(KSPSetFromOptions(*ksp));
  if (problem->points) PetscCall(GivePoints(problem, P, pc));
  if (problem->mass) PetscCall(GiveMass(problem, P, pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRefusal(const Case *c, Mat A)
{
  PetscInt rows;
  Mat      P = A;
  KSP      ksp;

  PetscFunctionBeginUser;
  PetscCall(MatGetLocalSize(A, &rows, NULL));
  if (c->refused.storage == SHELL_MATRIX)
    PetscCall(MatCreateShell(PETSC_COMM_WORLD, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, NULL, &P));
  if (c->refused.storage == UNASSEMBLED) PetscCall(MatSetValue(A, 0, 0, 1, ADD_VALUES));
  PetscCall(CreateKSP(&c->refused, A, P, &ksp));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  ExpectError(KSPSetUp(ksp), c->words);
  PetscCall(KSPDestroy(&ksp));
  PetscCall(PopOptions());
  if (P != A) PetscCall(MatDestroy(&P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(const Case *c)
{
  CompositeSystem system = {0};
  Outcome         outcome;
  Mat             refused, cured;
  Vec             x;
  KSP             ksp;

  PetscFunctionBeginUser;
  PetscCall(Assemble(&c->refused, &refused));
  PetscCall(Assemble(&c->cured, &cured));
  PetscCall(CheckRefusal(c, refused));
  system.A = c->onlyPmat ? refused : cured;
  PetscCall(MatCreateVecs(cured, &x, &system.b));
  PetscCall(VecSet(system.b, 1));
  PetscCall(CreateKSP(&c->cured, system.A, cured, &ksp));
  PetscCall(KSPSolve(ksp, system.b, x));
  PetscCall(KSPGetConvergedReason(ksp, &outcome.reason));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(PopOptions());
  PetscCall(CompositeCompareWithLU(&system, PETSC_FALSE, x, &outcome));
  Expect(outcome.reason > 0 && outcome.error < 1e-6, "%s: %s, %g from LU", c->words, KSPConvergedReasons[outcome.reason],
         (double)outcome.error);
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&system.b));
  PetscCall(MatDestroy(&refused));
  PetscCall(MatDestroy(&cured));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt first, last;

  PetscFunctionBeginUser;
  PetscCall(ChooseCases(LENGTH(cases), &first, &last));
  for (PetscInt c = first; c <= last; c++) PetscCall(Check(&cases[c]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
