/* What PCFMM does around each KSPSolve(): it learns the KSP's demand, and for the length of the solve it stands in for the KSP's test of
   convergence, which it calls and then confirms (see confirm.h). The test's context and the tolerances are never touched. */
#include "pc/pcfmm.h"
#include <petsc/private/kspimpl.h>

/* The KSP's own test is kept on the KSP, so that it still works if an error cuts the solve short and the PC is then replaced. */
#define OWN_TEST "PCFMMDisplacedConvergenceTest_C"

typedef PetscErrorCode ConvergenceTest(KSP, PetscInt, PetscReal, KSPConvergedReason *, void *);

static PetscErrorCode KSPConverged_FMM(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *context)
{
  PC               pc = ksp->pc;
  ConvergenceTest *own;
  Usage            usage = {0};

  PetscFunctionBegin;
  PetscCall(PetscObjectQueryFunction((PetscObject)ksp, OWN_TEST, &own));
  PetscCall(own(ksp, iteration, norm, reason, context));
  if (pc->ops->presolve != PCPreSolve_FMM) PetscFunctionReturn(PETSC_SUCCESS);
  PC_FMM     *fmm   = (PC_FMM *)pc->data;
  SolveState *solve = &fmm->solve[fmm->depth];

  if (solve->ksp == ksp) PetscCall(PCFMMFindUsage(pc, &usage));
  if (usage.guard) PetscCall(Confirm(&solve->confirmation, &usage, ksp, iteration, norm, reason));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Some methods have no test of a residual, and those for least squares or with a trust region do not aim at A x = b. */
static PetscErrorCode Interpose(KSP ksp)
{
  PetscBool otherAim;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &otherAim, KSPPREONLY, KSPLSQR, KSPCGLS, KSPQCG, KSPNASH, KSPSTCG, KSPGLTR, ""));
  if (otherAim || ksp->normtype == KSP_NORM_NONE || ksp->converged == KSPConverged_FMM) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, OWN_TEST, ksp->converged));
  ksp->converged = KSPConverged_FMM;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the user has set another test in the meantime, that one stays. */
static PetscErrorCode Withdraw(KSP ksp)
{
  PetscFunctionBegin;
  if (ksp->converged == KSPConverged_FMM) PetscCall(PetscObjectQueryFunction((PetscObject)ksp, OWN_TEST, &ksp->converged));
  PetscCall(PetscObjectComposeFunction((PetscObject)ksp, OWN_TEST, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the matrix has changed without KSPSetOperators(), PETSc leaves the set-up to the first apply, and the KSP has taken over the failed
   reason of the last one. */
static PetscErrorCode SetUpEarly(PC pc, KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(PCSetUp(pc));
  PetscCall(FallbackTakeIfDue(pc));
  if (ksp->reason == KSP_DIVERGED_PC_FAILED && !pc->failedreason) ksp->reason = KSP_CONVERGED_ITERATING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A KSP that is already the innermost was announced by the user's own PCPreSolve(), or was cut short by an error. */
PetscErrorCode PCPreSolve_FMM(PC pc, KSP ksp, PETSC_UNUSED Vec b, PETSC_UNUSED Vec x)
{
  PC_FMM *fmm   = (PC_FMM *)pc->data;
  Usage   usage = {0};

  PetscFunctionBegin;
  PetscCall(SetUpEarly(pc, ksp));
  if (fmm->solve[fmm->depth].ksp != ksp && fmm->depth < MOST_NESTED) fmm->depth++;
  fmm->solve[fmm->depth] = (SolveState){.ksp = ksp};
  PetscCall(DemandFromKSP(ksp, ++fmm->solves, &fmm->solve[fmm->depth].demand));
  PetscCall(PCFMMFindUsage(pc, &usage));
  if (usage.guard && usage.demand.stationary && usage.guard->damping == 0) PetscCall(TrialFindDamping(usage));
  if (!FallbackServes(&fmm->fallback)) PetscCall(Interpose(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Returns to the demand of the enclosing solve, or to that of no KSP, which is safe for whoever calls PCApply() next. */
PetscErrorCode PCPostSolve_FMM(PC pc, KSP ksp, PETSC_UNUSED Vec b, PETSC_UNUSED Vec x)
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  PetscCall(Withdraw(ksp));
  if (fmm->solve[fmm->depth].ksp != ksp) PetscFunctionReturn(PETSC_SUCCESS);
  fmm->last = fmm->solve[fmm->depth--].confirmation;
  if (!fmm->depth) PetscCall(FallbackReview(pc, &fmm->solve[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
