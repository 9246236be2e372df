/* Each matrix is refused with some advice. Following that gives the solution of LU. */
#include "support/composite.h"
#include <petscfmm.h>

#define SIDE 30

/* The 5-point Laplacian between held walls, but for what is not zero. */
typedef struct {
  double    along; /* the links along y */
  double    shift;
  double    far;    /* links to nodes all over the grid */
  double    hub;    /* links from one node to all */
  PetscBool hollow; /* whether one row is empty */
  PetscBool unused; /* whether that has a unit diagonal */
} Grid;

typedef struct {
  const char *words;
  Grid        refused;
  const char *options;
  Grid        cured;
  const char *curedOptions;
  PetscBool   onlyPmat; /* whether Amat stays as it is */
  PetscBool   coordinates;
} Case;

static const Case cases[] = {
    {"without that constraint", {.hub = 1e-3}, "", .onlyPmat = PETSC_TRUE},
    {"pass a compact Pmat", {.far = 1e-3}, "-pc_fmm_grid 30,30", .onlyPmat = PETSC_TRUE},
    {"use algebraic multigrid", {.far = 1}, "", {.far = 1}, .curedOptions = "-pc_type gamg"},
    {"unit diagonal", {.hollow = PETSC_TRUE}, "-pc_fmm_grid 30,30", .cured.unused = PETSC_TRUE},
    {"leave it to be inferred", .options = "-pc_fmm_grid 7,11"},
    {"-pc_fmm_kernel", {.along = 1e-8}, "-pc_fmm_kernel lattice", .cured.along = 1e-8},
    {"refine", {.shift = -3}, "", .cured.shift = -0.75},
    {"PCSetCoordinates()", .options = "-pc_fmm_kernel continuum", .curedOptions = "-pc_fmm_kernel continuum", .coordinates = PETSC_TRUE},
};

static PetscErrorCode AddLink(Mat A, PetscInt from, PetscInt to, double link)
{
  if (link == 0 || from == to) return PETSC_SUCCESS;
  return MatSetValues(A, 2, (PetscInt[]){from, to}, 2, (PetscInt[]){from, to}, (PetscScalar[]){link, -link, -link, link}, ADD_VALUES);
}

/* A neighbour beyond a wall has a negative number, which PETSc ignores. So has the odd node. */
static PetscErrorCode Assemble(const Grid *grid, Mat *A)
{
  const PetscInt rows = SIDE * SIDE, odd = grid->hollow || grid->unused ? rows / 2 + SIDE / 2 : -1;
  PetscInt       first, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, rows, rows, 12, NULL, 12, NULL, A));
  PetscCall(MatSetOption(*A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt x[2] = {row % SIDE, row / SIDE}, own = row == odd ? -1 : row;

    PetscCall(MatSetValue(*A, row, row, row == odd ? (grid->unused ? 1 : 0) : grid->shift, ADD_VALUES));
    for (PetscInt a = 0; a < 2; a++) {
      const double   link = a && grid->along != 0 ? grid->along : 1;
      const PetscInt next = row + (a ? SIDE : 1);

      PetscCall(AddLink(*A, own, x[a] + 1 == SIDE || next == odd ? -1 : next, link));
      if (!x[a]) PetscCall(AddLink(*A, own, -1, link));
      PetscCall(AddLink(*A, row, (PetscInt)((double)rows * Uniform(a, row)), grid->far));
    }
    PetscCall(AddLink(*A, row, 0, grid->hub));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateKSP(Mat A, Mat P, const char options[], KSP *ksp)
{
  PC pc;

  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  PetscCall(KSPSetOperators(*ksp, A, P));
  PetscCall(KSPSetTolerances(*ksp, 1e-8, 0, PETSC_DEFAULT, 100));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(PushOptions(options ? options : ""));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscCall(PopOptions());
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GiveCoordinates(KSP ksp, Mat A)
{
  PetscReal x[SIDE * SIDE][2];
  PetscInt  first, end;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = 0; i < 2 * SIDE * SIDE; i++) x[i / 2][i % 2] = (PetscReal)(PetscInt)(i % 2 ? i / 2 / SIDE : i / 2 % SIDE);
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetCoordinates(pc, 2, end - first, x[first]));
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
  PetscCall(CreateKSP(refused, refused, c->options, &ksp));
  ExpectError(KSPSetUp(ksp), c->words);
  PetscCall(KSPDestroy(&ksp));
  system.A = c->onlyPmat ? refused : cured;
  PetscCall(MatCreateVecs(cured, &x, &system.b));
  PetscCall(VecSet(system.b, 1));
  PetscCall(CreateKSP(system.A, cured, c->curedOptions, &ksp));
  if (c->coordinates) PetscCall(GiveCoordinates(ksp, cured));
  PetscCall(KSPSolve(ksp, system.b, x));
  PetscCall(KSPGetConvergedReason(ksp, &outcome.reason));
  PetscCall(CompositeCompareWithLU(&system, PETSC_FALSE, x, &outcome));
  Expect(outcome.reason > 0 && outcome.error < 1e-6, "%s: %s, %g from LU", c->words, KSPConvergedReasons[outcome.reason],
         (double)outcome.error);
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&system.b));
  PetscCall(MatDestroy(&refused));
  PetscCall(MatDestroy(&cured));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscFunctionBeginUser;
  for (PetscInt c = 0; c < LENGTH(cases); c++) PetscCall(Check(&cases[c]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
