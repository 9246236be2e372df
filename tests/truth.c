/* A reported convergence is true: the preconditioner is linear, and symmetric and definite where CG needs that, however the boundary
   solve fares and whatever encloses it. */
#include "support/problem.h"

static const Operator plain     = {.name = "plain", "D"};
static const Operator mixed     = {.name = "mixed", "DNRNNE", VERTEX_CENTRED, .solid = Holes, .parameter = {0, 2}};
static const Operator penalised = {.name = "penalised", "B", VERTEX_CENTRED, .penalty = 1e30};
static const Operator stretched = {.name = "stretched", "E", VERTEX_CENTRED, .stretch = 2.5, .pointwise = PETSC_TRUE};
static const Operator noisy     = {.name = "noisy", "E", CELL_CENTRED, .coefficient = SmoothContrast, .parameter = {100}, .noise = 1e-5};
static const Operator rotated   = {.name = "rotated", "E", VERTEX_CENTRED, .shear = 0.7};
static const Operator electrode = {.name = "electrode", "N", CELL_CENTRED, .stretch = 1, .solid = Ball};
static const Operator guarded   = {.name = "guarded", "GHHG", CELL_CENTRED, .coefficient = Hills, .parameter = {30, 2}};
static const Operator ringing   = {.name = "ringing", "DN", .shift = -300, .solid = Holes, .parameter = {0, 1}, .keepColumns = PETSC_TRUE};

/* M (x + 3 y) against M x + 3 M y, outside any KSP, with x smooth and y random. */
static PetscErrorCode CheckLinear(const Problem *problem, PetscReal bound)
{
  System    system;
  PC        pc;
  Vec       y, z, sum;
  PetscReal norm, error;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(problem, 0, &system));
  PetscCall(KSPGetPC(system.ksp, &pc));
  PetscCall(VecDuplicate(system.b, &y));
  PetscCall(VecDuplicate(system.b, &z));
  PetscCall(VecDuplicate(system.b, &sum));
  PetscCall(VecSetRandom(z, NULL));
  PetscCall(MatMult(system.A, z, y));
  PetscCall(PCApply(pc, system.b, sum));
  PetscCall(PCApply(pc, y, z));
  PetscCall(VecAXPY(sum, 3, z));
  PetscCall(VecAYPX(y, 3, system.b));
  PetscCall(PCApply(pc, y, z));
  PetscCall(VecNorm(z, NORM_2, &norm));
  PetscCall(VecAXPY(z, -1, sum));
  PetscCall(VecNorm(z, NORM_2, &error));
  Expect(error < bound * norm, "%s: the preconditioner is %g from linear", problem->field->name, (double)(error / norm));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&z));
  PetscCall(VecDestroy(&sum));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Converges within so many iterations, to within `bound` of LU. */
static PetscErrorCode CheckSolve(const Problem *problem, const char options[], PetscInt most, PetscReal bound)
{
  System             system;
  KSPConvergedReason reason;
  PetscInt           iterations;
  PetscReal          error = 0;

  PetscFunctionBeginUser;
  PetscCall(PushOptions(options));
  PetscCall(SystemCreate(problem, 0, &system));
  PetscCall(KSPSolve(system.ksp, system.b, system.x));
  PetscCall(PopOptions());
  PetscCall(KSPGetConvergedReason(system.ksp, &reason));
  PetscCall(KSPGetIterationNumber(system.ksp, &iterations));
  PetscCall(SystemCompareWithLU(&system, &error));
  Expect(reason > 0 && iterations <= most && error < bound, "%s, %s: %s in %" PetscInt_FMT " iterations, %g from LU", problem->field->name,
         options, KSPConvergedReasons[reason], iterations, (double)error);
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define LEFT  "-ksp_type gmres -ksp_norm_type preconditioned -ksp_rtol 1e-12 "
#define RIGHT "-ksp_type gmres -ksp_rtol 1e-11 "

static PetscErrorCode CheckNestings(void)
{
  const Operator two[2] = {plain, mixed};
  const Problem  one = {.n = {65, 60, 1}, 1, &mixed, NO_DM}, both = {.n = {41, 40, 1}, 2, two, DM_ON_PC};

  PetscFunctionBeginUser;
  PetscCall(CheckSolve(&(Problem){.n = {65, 65, 1}, 1, &penalised}, LEFT, 6, 1e-11));
  PetscCall(CheckSolve(&one, RIGHT "-pc_type bjacobi -pc_bjacobi_blocks 1 -sub_pc_type fmm -sub_ksp_type richardson -sub_ksp_max_it 1", 6,
                       1e-11));
  PetscCall(CheckSolve(&both, RIGHT "-pc_type fieldsplit -fieldsplit_pc_type fmm -fieldsplit_ksp_type richardson -fieldsplit_ksp_max_it 1",
                       6, 1e-11));
  PetscCall(CheckSolve(&one, RIGHT "-pc_fmm_precision single -pc_fmm_boundary_ksp_type bcgs -pc_fmm_boundary_ksp_rtol 0.1", 18, 1e-10));
  PetscCall(CheckSolve(&one, "-ksp_type minres -ksp_norm_type preconditioned -ksp_rtol 1e-11 -pc_fmm_precision single", 6, 1e-10));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A boundary solve that is cut short costs outer iterations. */
static PetscErrorCode CheckTrouble(void)
{
  const Operator negative = {.name = "negative", "DN", .scale = -1, .wallScale = -1};
  const Problem  problem  = {.n = {65, 60, 1}, 1, &mixed};

  PetscFunctionBeginUser;
  PetscCall(CheckSolve(&problem, "-pc_fmm_boundary_ksp_max_it 1 -ksp_type cg", 170, 6e-6));
  PetscCall(CheckSolve(&problem, "-pc_fmm_boundary_ksp_max_it 1 -ksp_type gmres", 160, 2e-5));
  PetscCall(CheckSolve(&problem, "-pc_fmm_boundary_ksp_max_it 2 -ksp_type gmres", 27, 2e-5));
  PetscCall(CheckSolve(&problem, "-pc_fmm_boundary_ksp_max_it 2 -ksp_type fgmres", 27, 2e-5));
  PetscCall(CheckSolve(&(Problem){.n = {30, 40, 1}, 1, &negative},
                       "-pc_fmm_boundary_ksp_max_it 2 -ksp_type minres -ksp_norm_type preconditioned", 16, 5e-6));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckAwkwardMatrices(void)
{
  PetscFunctionBeginUser;
  PetscCall(CheckSolve(&(Problem){.n = {100, 100, 1}, 1, &noisy}, "-ksp_type cg", 8, 1e-6));
  PetscCall(CheckSolve(&(Problem){.n = {100, 100, 1}, 1, &stretched}, "-ksp_type richardson", 5, 2e-6));
  PetscCall(CheckSolve(&(Problem){.n = {100, 100, 1}, 1, &rotated}, "-ksp_type richardson", 27, 2e-5));
  PetscCall(CheckSolve(&(Problem){.n = {200, 200, 1}, 1, &rotated}, "-ksp_type cg", 17, 2e-6));
  PetscCall(CheckSolve(&(Problem){.n = {1000, 1, 1}, 1, &plain}, "-ksp_type cg", 1, 1e-10));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  const Operator all[] = {plain, mixed, penalised, stretched, rotated, ringing, electrode, guarded};

  PetscFunctionBeginUser;
  for (PetscInt f = 0; f < 2 * LENGTH(all); f++)
    PetscCall(CheckLinear(&(Problem){.n = {27, 22, f % 2 ? 9 : 1}, 1, &all[f / 2]}, all[f / 2].shift < 0 ? 1e-9 : 1e-11));
  PetscCall(CheckNestings());
  PetscCall(CheckTrouble());
  PetscCall(CheckAwkwardMatrices());
  PetscFunctionReturn(PETSC_SUCCESS);
}
