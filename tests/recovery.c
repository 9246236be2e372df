/* What the user gave is kept, and a bad solve does not spoil later ones. */
#include "support/problem.h"

static const Operator plain  = {.name = "plain", "E", VERTEX_CENTRED};
static const Operator varied = {.name = "varied", "E", CELL_CENTRED, .coefficient = Hills, .parameter = {1000, 2}};

static PetscErrorCode SolveWithin(const System *system, PetscInt most)
{
  PetscInt iterations = 0;

  PetscFunctionBeginUser;
  PetscCall(SystemSolve(system, &iterations));
  Expect(iterations <= most, "%" PetscInt_FMT " iterations, not %" PetscInt_FMT, iterations, most);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckAfterNaN(const Operator *op, const char options[])
{
  System             system;
  Vec                bad;
  KSPConvergedReason reason;

  PetscFunctionBeginUser;
  /* A debugging PETSc refuses the NaN by itself. */
  if (PetscDefined(USE_DEBUG)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PushOptions(options));
  PetscCall(SystemCreate(&(Problem){.n = {24, 21, 1}, 1, op}, 0, &system));
  PetscCall(VecDuplicate(system.b, &bad));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  PetscCall(VecShift(bad, NAN));
  PetscCall(KSPSolve(system.ksp, bad, system.x));
  PetscCall(PetscFPTrapPop());
  PetscCall(KSPGetConvergedReason(system.ksp, &reason));
  Expect(reason == KSP_DIVERGED_NANORINF, "A NaN on the right-hand side gave %s", KSPConvergedReasons[reason]);
  PetscCall(KSPSetTolerances(system.ksp, 1e-8, 0, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSolve(system.ksp, system.b, system.x));
  PetscCall(KSPGetConvergedReason(system.ksp, &reason));
  Expect(reason > 0, "The solve after a NaN gave %s", KSPConvergedReasons[reason]);
  PetscCall(PopOptions());
  PetscCall(VecDestroy(&bad));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solve fails with no error, on every rank, as often as it is tried. */
static PetscErrorCode ExpectFailure(const System *system)
{
  KSPConvergedReason reason;
  PCFailedReason     failed;
  PC                 pc;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(system->ksp, &pc));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  for (int again = 0; again < 2; again++) {
    PetscCall(KSPSolve(system->ksp, system->b, system->x));
    PetscCall(KSPGetConvergedReason(system->ksp, &reason));
    PetscCall(PCGetFailedReason(pc, &failed));
    Expect(reason == KSP_DIVERGED_PC_FAILED && failed != PC_NOERROR, "A failed set-up gave %s", KSPConvergedReasons[reason]);
  }
  PetscCall(PetscFPTrapPop());
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* NaN in one row, or in every `step`-th, as a time stepper's trial may make it; and then the matrix is good again. */
static PetscErrorCode CheckAfterNaNInMatrix(const Problem *problem, PetscInt step, const char options[])
{
  System   system;
  Mat      good;
  PetscInt first, end;

  PetscFunctionBeginUser;
  if (PetscDefined(USE_DEBUG)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PushOptions(options));
  PetscCall(SystemCreate(problem, 0, &system));
  PetscCall(MatDuplicate(system.A, MAT_COPY_VALUES, &good));
  PetscCall(MatGetOwnershipRange(good, &first, &end));
  for (int round = 0; round < 2; round++) {
    for (PetscInt row = first; row < end; row++)
      if (row % step == 30 % step) PetscCall(MatSetValue(system.A, row, row, NAN, INSERT_VALUES));
    PetscCall(MatAssemblyBegin(system.A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(system.A, MAT_FINAL_ASSEMBLY));
    PetscCall(ExpectFailure(&system));
    PetscCall(MatCopy(good, system.A, SAME_NONZERO_PATTERN));
    PetscCall(SolveWithin(&system, 20));
  }
  PetscCall(PopOptions());
  PetscCall(MatDestroy(&good));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The eigenvalue is that of the mode (2, 3) of the five-point Laplacian on 24 x 24 nodes. */
static PetscErrorCode CheckAfterResonance(void)
{
  const PetscReal eigenvalue = 4 - 2 * cos(2 * M_PI / 25) - 2 * cos(3 * M_PI / 25);
  System          system;

  PetscFunctionBeginUser;
  PetscCall(PushOptions("-ksp_type gmres"));
  PetscCall(SystemCreate(&(Problem){.n = {24, 24, 1}, 1, &plain}, 1, &system));
  PetscCall(SolveWithin(&system, 4));
  PetscCall(MatShift(system.A, -eigenvalue));
  PetscCall(ExpectFailure(&system));
  PetscCall(KSPSetErrorIfNotConverged(system.ksp, PETSC_TRUE));
  PetscCall(PetscObjectStateIncrease((PetscObject)system.A));
  for (int again = 0; again < 3; again++) {
    PetscCall(KSPSetOperators(system.ksp, system.A, system.A));
    ExpectError(KSPSetUp(system.ksp), "at a resonance");
  }
  PetscCall(MatShift(system.A, -0.1 * eigenvalue));
  PetscCall(SolveWithin(&system, 4));
  PetscCall(PopOptions());
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A PC that is kept gives the same result after the matrix has changed. */
static PetscErrorCode CheckReuse(const Operator *op, const char options[])
{
  System    system;
  PC        pc;
  Vec       again;
  PetscBool same;

  PetscFunctionBeginUser;
  PetscCall(PushOptions(options));
  PetscCall(SystemCreate(&(Problem){.n = {40, 33, 1}, 1, op}, 1, &system));
  PetscCall(KSPGetPC(system.ksp, &pc));
  PetscCall(VecDuplicate(system.x, &again));
  PetscCall(PCApply(pc, system.b, system.x));
  PetscCall(KSPSetReusePreconditioner(system.ksp, PETSC_TRUE));
  PetscCall(MatScale(system.A, 3));
  PetscCall(PCApply(pc, system.b, again));
  PetscCall(VecEqual(system.x, again, &same));
  Expect(same, "%s %s: a reused PC follows the matrix", op->name, options);
  PetscCall(PopOptions());
  PetscCall(VecDestroy(&again));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With no DM, the continuum kernel can work only if the coordinates have survived. */
static PetscErrorCode CheckCoordinatesKept(PCType first, PCType second)
{
  const Problem problem = {.n = {15, 14, 1}, 1, &plain, NO_DM};
  System        system;
  PC            pc;
  PetscInt      rows, node[3] = {0, 0, 0};
  PetscReal    *x;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(&problem, 1, &system));
  PetscCall(VecGetLocalSize(system.x, &rows));
  PetscCall(PetscMalloc1(2 * rows, &x));
  for (PetscInt i = 0; i < 2 * rows; i++) {
    PetscCall(ProblemLocate(&problem, NULL, system.A, i / 2, node));
    x[i] = (PetscReal)node[i % 2];
  }
  PetscCall(KSPGetPC(system.ksp, &pc));
  PetscCall(PCSetType(pc, first));
  PetscCall(PCSetCoordinates(pc, 2, rows, x));
  PetscCall(PetscFree(x));
  PetscCall(PCSetType(pc, second));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(PCFMMSetKernel(pc, PC_FMM_KERNEL_CONTINUUM));
  PetscCall(SolveWithin(&system, 5));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscFunctionBeginUser;
  PetscCall(CheckAfterNaN(&plain, "-ksp_type gmres -ksp_norm_type preconditioned"));
  PetscCall(CheckAfterNaN(&varied, "-ksp_type cg -ksp_norm_type preconditioned"));
  PetscCall(CheckAfterNaN(&plain, "-ksp_type gmres -ksp_norm_type preconditioned -pc_fmm_kernel continuum"));
  for (PetscInt step = 1; step < 1e4; step *= 1000) {
    PetscCall(CheckAfterNaNInMatrix(&(Problem){.n = {24, 21, 1}, 1, &plain, NO_DM}, step, ""));
    PetscCall(CheckAfterNaNInMatrix(&(Problem){.n = {24, 21, 1}, 1, &varied}, step, "-ksp_type fgmres"));
    PetscCall(CheckAfterNaNInMatrix(&(Problem){.n = {200, 1, 1}, 1, &varied}, step, "-ksp_type gmres"));
    PetscCall(CheckAfterNaNInMatrix(&(Problem){.n = {24, 21, 1}, 1, &plain}, step, "-pc_fmm_kernel continuum"));
  }
  PetscCall(CheckAfterResonance());
  PetscCall(CheckReuse(&varied, ""));
  PetscCall(CheckReuse(&varied, "-pc_fmm_kernel lattice"));
  PetscCall(CheckReuse(&plain, "-pc_fmm_kernel continuum"));
  PetscCall(CheckCoordinatesKept(PCJACOBI, PCFMM));
  PetscCall(CheckCoordinatesKept(PCGAMG, PCNONE));
  PetscCall(CheckCoordinatesKept(PCFMM, PCSOR));
  PetscFunctionReturn(PETSC_SUCCESS);
}
