/* The marker-and-cell Stokes cavity on a DMStag: the whole saddle point, the velocity block of a split, and bad pressure masses. */
#include "support/problem.h"
#include <petscdmstag.h>

static const DMStagStencilLocation faces[3] = {DMSTAG_LEFT, DMSTAG_DOWN, DMSTAG_BACK};

typedef struct {
  PetscInt dim, n[3];
  System   system;
} Cavity;

static DMStagStencil At(DMStagStencilLocation location, const PetscInt x[3], PetscInt axis, PetscInt step)
{
  return (DMStagStencil){location, x[0] + (axis == 0) * step, x[1] + (axis == 1) * step, x[2] + (axis == 2) * step, 0};
}

static PetscErrorCode Add(const Cavity *cavity, DMStagStencil row, DMStagStencil column, PetscScalar value)
{
  return DMStagMatSetValuesStencil(cavity->system.dm, cavity->system.A, 1, &row, 1, &column, &value, ADD_VALUES);
}

/* The velocity along `a` on the lower face of element x, and its column in the divergence. Spacings are 1. */
static PetscErrorCode AddMomentum(const Cavity *cavity, const PetscInt x[3], PetscInt a)
{
  const DMStagStencil row = At(faces[a], x, 0, 0);

  PetscFunctionBeginUser;
  if (x[a] == 0 || x[a] == cavity->n[a]) PetscFunctionReturn(Add(cavity, row, row, 1));
  for (PetscInt link = 0; link < 2 * cavity->dim; link++) {
    const PetscInt  b = link / 2, step = 2 * (link % 2) - 1;
    const PetscBool wall = (PetscBool)(x[b] + step < (b == a) || x[b] + step == cavity->n[b]);

    PetscCall(Add(cavity, row, row, wall && b != a ? 2 : 1));
    if (!wall) PetscCall(Add(cavity, row, At(faces[a], x, b, step), -1));
  }
  for (PetscInt step = -1; step <= 0; step++) {
    PetscCall(Add(cavity, row, At(DMSTAG_ELEMENT, x, a, step), step ? -1 : 1));
    PetscCall(Add(cavity, At(DMSTAG_ELEMENT, x, a, step), row, step ? -1 : 1));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Assemble(Cavity *cavity)
{
  System  *system = &cavity->system;
  PetscInt low[3] = {0, 0, 0}, width[3] = {1, 1, 1}, extra[3] = {0, 0, 0};

  PetscFunctionBeginUser;
  PetscCall(DMStagGetCorners(system->dm, &low[0], &low[1], &low[2], &width[0], &width[1], &width[2], &extra[0], &extra[1], &extra[2]));
  for (PetscInt a = 0; a < 3; a++) width[a] = a < cavity->dim ? width[a] + extra[a] : 1;
  PetscCall(DMCreateMatrix(system->dm, &system->A));
  for (PetscInt e = 0; e < width[0] * width[1] * width[2]; e++) {
    const PetscInt x[3] = {low[0] + e % width[0], low[1] + e / width[0] % width[1],
                           cavity->dim == 3 ? low[2] + e / (width[0] * width[1]) : 0};

    for (PetscInt a = 0; a < cavity->dim; a++)
      if (x[(a + 1) % 3] < cavity->n[(a + 1) % 3] && x[(a + 2) % 3] < cavity->n[(a + 2) % 3]) PetscCall(AddMomentum(cavity, x, a));
  }
  PetscCall(MatAssemblyBegin(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(system->A, &system->x, &system->b));
  PetscCall(VecSetRandom(system->x, NULL));
  PetscCall(MatMult(system->A, system->x, system->b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CavityCreate(PetscInt dim, Cavity *cavity)
{
  const DMBoundaryType none = DM_BOUNDARY_NONE;
  const PetscInt       any  = PETSC_DECIDE;
  DM                  *dm   = &cavity->system.dm;

  PetscFunctionBeginUser;
  *cavity = dim == 2 ? (Cavity){.dim = 2, {48, 37, 1}} : (Cavity){.dim = 3, {12, 14, 11}};
  if (dim == 2) PetscCall(DMStagCreate2d(PETSC_COMM_WORLD, none, none, 48, 37, any, any, 0, 1, 1, DMSTAG_STENCIL_BOX, 1, NULL, NULL, dm));
  else
    PetscCall(DMStagCreate3d(PETSC_COMM_WORLD, none, none, none, 12, 14, 11, any, any, any, 0, 0, 1, 1, DMSTAG_STENCIL_BOX, 1, NULL, NULL,
                             NULL, dm));
  PetscCall(DMSetUp(*dm));
  PetscCall(Assemble(cavity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The options stay in the database, so a later KSP keeps those that it does not replace. */
static PetscErrorCode CreateKSP(Cavity *cavity, const char options[], PC *pc)
{
  System *system = &cavity->system;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsInsertString(NULL, options));
  PetscCall(KSPDestroy(&system->ksp));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &system->ksp));
  PetscCall(KSPSetOperators(system->ksp, system->A, system->A));
  PetscCall(KSPSetTolerances(system->ksp, 1e-6, 0, PETSC_DEFAULT, 200));
  PetscCall(KSPGetPC(system->ksp, pc));
  PetscCall(PCSetDM(*pc, system->dm));
  PetscCall(KSPSetFromOptions(system->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckWhole(Cavity *cavity)
{
  PetscInt iterations = 0;
  Vec      mass, kept;
  PC       pc;

  PetscFunctionBeginUser;
  PetscCall(CreateKSP(cavity, "-pc_type fmm -ksp_type fgmres -ksp_gmres_restart 100", &pc));
  PetscCall(SystemSolve(&cavity->system, &iterations));
  Expect(iterations <= 40, "%" PetscInt_FMT " iterations with an estimated mass", iterations);
  PetscCall(VecDuplicate(cavity->system.b, &mass));
  PetscCall(VecSet(mass, -1));
  PetscCall(PCFMMSetPressureMass(pc, mass));
  PetscCall(PetscObjectStateIncrease((PetscObject)cavity->system.A));
  ExpectError(PCSetUp(pc), "negative");
  PetscCall(VecSet(mass, 1));
  PetscCall(SystemSolve(&cavity->system, &iterations));
  Expect(iterations <= 35, "%" PetscInt_FMT " iterations with the mass", iterations);
  PetscCall(PCFMMGetPressureMass(pc, &kept));
  Expect(kept == mass, "The getter is wrong");
  PetscCall(VecDestroy(&mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the velocities solved well, an upper Schur factorisation halves the count. */
static PetscErrorCode CheckSplit(Cavity *cavity)
{
  PetscInt iterations = 0;
  PC       pc;

  PetscFunctionBeginUser;
  PetscCall(
      CreateKSP(cavity,
                "-pc_type fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_schur_fact_type upper -fieldsplit_face_ksp_type preonly "
                "-fieldsplit_face_pc_type fmm -fieldsplit_element_ksp_type preonly -fieldsplit_element_pc_type none",
                &pc));
  PetscCall(SystemSolve(&cavity->system, &iterations));
  Expect(iterations <= 22, "%" PetscInt_FMT " iterations through a split", iterations);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Unless its small eigenvalue is lifted, a pinned pressure takes 50 iterations or stalls. */
static PetscErrorCode CheckPinned(Cavity *cavity)
{
  System   *system = &cavity->system;
  PetscInt  iterations;
  PetscReal difference = 1;
  PC        pc;

  PetscFunctionBeginUser;
  /* The first element has a velocity for each axis, and then its pressure. */
  PetscCall(MatSetOption(system->A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatZeroRowsColumns(system->A, 1, &cavity->dim, 1, NULL, NULL));
  PetscCall(VecSetRandom(system->b, NULL));
  PetscCall(CreateKSP(cavity, "-pc_type fmm -ksp_type minres", &pc));
  PetscCall(KSPSolve(system->ksp, system->b, system->x));
  PetscCall(KSPGetIterationNumber(system->ksp, &iterations));
  Expect(iterations <= 45, "%" PetscInt_FMT " iterations with a pinned pressure", iterations);
  PetscCall(SystemCompareWithLU(system, &difference));
  Expect(difference < 1e-4, "With a pinned pressure the solution is %g from that of LU", (double)difference);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscFunctionBeginUser;
  for (PetscInt dim = 2; dim <= 3; dim++) {
    Cavity cavity;

    PetscCall(CavityCreate(dim, &cavity));
    PetscCall(CheckWhole(&cavity));
    PetscCall(CheckSplit(&cavity));
    PetscCall(CheckPinned(&cavity));
    PetscCall(SystemDestroy(&cavity.system));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
