/* Creation and use of the two inner KSPs. */
#include "bem/krylov.h"
#include "ksp/polynomial.h"
#include "ksp/recycler.h"
#include "fmm/util/log.h"

/* A solve may take steps until each of its two sets of vectors fills GRIDS_OF_WORK times the size of the grid, which bounds the time and
   the memory of an apply. A small problem counts as one of SMALLEST_GRID nodes. There are never more than MOST_STEPS, or MOST_WAVE_STEPS
   for a model with absorbing rows. Fewer steps leave more to the outer iterations, which are dearer. -ksp_view counts the solves that
   stopped short, and FMMBdrySolve in -log_view gives their time. */
#define GRIDS_OF_WORK   60
#define SMALLEST_GRID   3e5
#define MOST_STEPS      300
#define MOST_WAVE_STEPS 1000

/* A polynomial is kept if its tolerance is below this multiple of a new one. A larger factor repeats Arnoldi's process less often
   (FMMBdrySolve in -log_view), and leaves more residual to the outer iterations. */
#define TOLERANCE_SLACK 2

PetscInt BEMMostSteps(PetscInt rows, PetscInt nodes, PetscBool waves)
{
  return (PetscInt)fmin(GRIDS_OF_WORK * fmax((double)nodes, SMALLEST_GRID) / (double)PetscMax(rows, 1),
                        waves ? MOST_WAVE_STEPS : MOST_STEPS);
}

static PetscErrorCode CreateKSP(PetscObject owner, PetscInt steps, KSP *ksp)
{
  const char *prefix;

  PetscFunctionBegin;
  PetscCall(KSPCreate(PetscObjectComm(owner), ksp));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)*ksp, owner, 1));
  PetscCall(PetscObjectSetOptions((PetscObject)*ksp, owner->options));
  PetscCall(PetscObjectGetOptionsPrefix(owner, &prefix));
  PetscCall(KSPSetOptionsPrefix(*ksp, prefix));
  PetscCall(KSPAppendOptionsPrefix(*ksp, "pc_fmm_boundary_"));
  PetscCall(KSPSetPCSide(*ksp, PC_RIGHT));
  PetscCall(KSPSetTolerances(*ksp, 0, 0, PETSC_DEFAULT, steps));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMKrylovCreate(PetscObject owner, Mat K, PetscBool paired, PetscInt steps, BEMKrylov *krylov)
{
  PC pc;

  PetscFunctionBegin;
  *krylov = (BEMKrylov){0};
  PetscCall(CreateKSP(owner, steps, &krylov->adaptive));
  PetscCall(CreateKSP(owner, steps, &krylov->linear));
  PetscCall(FMMRecyclerSetType(krylov->adaptive, paired));
  PetscCall(KSPSetOperators(krylov->adaptive, K, K));
  PetscCall(KSPGetPC(krylov->adaptive, &pc));
  PetscCall(KSPSetPC(krylov->linear, pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMKrylovSetFromOptions(BEMKrylov *krylov)
{
  PetscObject ksp = (PetscObject)krylov->adaptive;

  PetscFunctionBegin;
  PetscCall(KSPSetFromOptions(krylov->adaptive));
  PetscCall(KSPSetFromOptions(krylov->linear));
  PetscCall(FMMPolynomialSetType(krylov->linear));
  PetscCall(PetscOptionsHasName(ksp->options, ksp->prefix, "-ksp_rtol", &krylov->givenRtol));
  PetscCall(PetscOptionsHasName(ksp->options, ksp->prefix, "-ksp_atol", &krylov->givenAtol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMKrylovRequire(BEMKrylov *krylov, PetscReal rtol)
{
  PetscReal present;

  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(krylov->linear, &present, NULL, NULL, NULL));
  if (krylov->givenRtol || krylov->givenAtol || (present > 0 && present < TOLERANCE_SLACK * rtol)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPSetTolerances(krylov->linear, rtol, 0, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(FMMPolynomialSetType(krylov->linear));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the tolerances of the adaptive solver from the goal, unless the user gave them. The user's rtol overrides both tolerances of the
   goal, and the user's atol only the absolute one. */
static PetscErrorCode Aim(const BEMKrylov *krylov, BEMGoal goal)
{
  PetscReal rtol, atol;

  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(krylov->adaptive, &rtol, &atol, NULL, NULL));
  if (!krylov->givenRtol) rtol = goal.rtol;
  if (!krylov->givenRtol && !krylov->givenAtol) atol = goal.atol;
  PetscCall(KSPSetTolerances(krylov->adaptive, rtol, atol, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(FMMRecyclerPrepare(krylov->adaptive, goal.epoch));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMKrylovSolve(BEMKrylov *krylov, PetscBool transpose, BEMGoal goal, Vec rhs, Vec sigma, PetscBool *missed)
{
  KSP                ksp = goal.linear ? krylov->linear : krylov->adaptive;
  KSPConvergedReason reason;
  PetscInt           iterations;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_BOUNDARY_SOLVE));
  if (!goal.linear) PetscCall(Aim(krylov, goal));
  PetscCall((transpose ? KSPSolveTranspose : KSPSolve)(ksp, rhs, sigma));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  if (reason == KSP_DIVERGED_NANORINF || reason == KSP_DIVERGED_DTOL) PetscCall(VecSet(sigma, 0));
  if (reason < 0) PetscCall(PetscInfo(ksp, "The boundary solve stopped with %s\n", KSPConvergedReasons[reason]));
  if (reason < 0) *missed = PETSC_TRUE;
  krylov->usedLinear = goal.linear;
  krylov->solves++;
  krylov->iterations += iterations;
  krylov->misses += reason < 0;
  PetscCall(FMMLogEnd(FMM_EVENT_BOUNDARY_SOLVE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMKrylovReset(BEMKrylov *krylov)
{
  PetscFunctionBegin;
  PetscCall(KSPDestroy(&krylov->adaptive));
  PetscCall(KSPDestroy(&krylov->linear));
  PetscFunctionReturn(PETSC_SUCCESS);
}
