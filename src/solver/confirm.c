/* The error that a tolerance allows, the evidence for the shortfall, and the verdict. */
#include "solver/confirm.h"
#include <petsc/private/kspimpl.h>

/* The solver's bound is one on eigenvalues, or a guess, and the shortfall has been seen to exceed it by this much. A solve that meets it
   with such a margin is spared the trial. */
#define MARGIN 30

/* The true M r has reached its rounding once it has not halved while the KSP's norm fell by this much. */
#define FALL_IN_VAIN 1e4

/* A tolerance above this is that of a step in some outer iteration, such as Newton's, which needs the residual itself to fall. */
#define LOOSE 1e-3

/* An error may exceed the tolerance as it does with multigrid, and it may have only half the digits of a tight one, which rounding would
   put out of reach. At PETSc's default of 1e-5 both give 3e-4. */
static PetscReal AllowedError(PetscReal tolerance)
{
  return fmax(30 * tolerance, PetscSqrtReal(tolerance) / 10);
}

/* By how much a residual in the row of least diagonal counts for less beside b, than it does once all rows have a unit diagonal. */
static PetscErrorCode MeasureHiding(Mat P, Vec b, PetscReal *hiding)
{
  PetscReal plain, scaled, greatest;
  Vec       inverse;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(b, &inverse));
  PetscCall(MatGetDiagonal(P, inverse));
  PetscCall(VecReciprocal(inverse));
  PetscCall(VecNorm(inverse, NORM_INFINITY, &greatest));
  PetscCall(VecPointwiseMult(inverse, inverse, b));
  PetscCall(VecNorm(inverse, NORM_2, &scaled));
  PetscCall(VecNorm(b, NORM_2, &plain));
  *hiding = scaled > 0 ? greatest * plain / scaled : 1;
  PetscCall(VecDestroy(&inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The flexible forms of BiCGStab keep the solution itself, and KSPBuildSolution() would precondition it once more. Once a test has passed,
   newer versions of PETSc take the solution to be built already, so the reason is withheld. */
static PetscErrorCode BuildSolution(KSP ksp, Vec x)
{
  const KSPConvergedReason reason = ksp->reason;
  PetscBool                kept;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &kept, KSPFBCGS, KSPFBCGSR, KSPPIPEBCGS, ""));
  ksp->reason = KSP_CONVERGED_ITERATING;
  PetscCall(kept ? VecCopy(ksp->vec_sol, x) : KSPBuildSolution(ksp, x, NULL));
  if (!ksp->reason) ksp->reason = reason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By how much M b, against which the KSP measures M r, exceeds the solution. Across a jump the errors of M may make it far greater. */
static PetscErrorCode MeasureExcess(KSP ksp, PetscReal start, PetscReal *excess)
{
  PetscReal size;
  Vec       x;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(ksp->vec_sol, &x));
  PetscCall(BuildSolution(ksp, x));
  PetscCall(VecNorm(x, NORM_2, &size));
  *excess = size > 0 ? start / size : 1;
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The shortfall is the solver's bound, unless the solve shows a greater one: CG takes about the root of the condition number of M A in
   iterations for each digit, and the diagonal form of a saddle point twice as many. The tolerance is what the test has accepted, which may
   be an absolute one, or the user's own. */
static PetscErrorCode Judge(Confirmation *confirmation, const Usage *usage, KSP ksp, PetscInt iteration, PetscReal norm)
{
  const PetscReal tolerance = PetscClipInterval(norm / fmax(confirmation->first, ksp->rnorm0), fmax(ksp->rtol, PETSC_MACHINE_EPSILON), 1);
  const PetscReal allowed = AllowedError(tolerance), borne = allowed / tolerance, bound = GuardShortfall(usage);
  const PetscReal shown =
      PetscSqr((PetscReal)iteration / (GuardIsDiagonalSaddle(usage) ? 2 : 1) / fmax(log10(confirmation->first / norm), 1));
  PetscReal hiding = 1;
  PetscBool readable;

  PetscFunctionBegin;
  *confirmation = (Confirmation){VOUCHED,        confirmation->first,  iteration,       allowed,          .shortfall = fmax(shown, bound),
                                 .shown = shown, .residual = HUGE_VAL, .due = HUGE_VAL, .least = HUGE_VAL};
  confirmation->cause = "the contrast of the rows";
  if (tolerance > LOOSE && ksp->normtype != KSP_NORM_UNPRECONDITIONED && usage->guard->solver.worst.shortfall.ofResidual > borne) {
    confirmation->verdict  = DOUBTED;
    confirmation->residual = PetscSqrtReal(tolerance);
  }
  if (allowed >= 1 || confirmation->verdict == DOUBTED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatHasOperation(usage->P, MATOP_GET_DIAGONAL, &readable));
  if (confirmation->shortfall <= borne && usage->guard->solver.worst.shortfall.ofResidual > borne) {
    if (ksp->normtype == KSP_NORM_PRECONDITIONED) PetscCall(MeasureExcess(ksp, fmax(confirmation->first, ksp->rnorm0), &hiding));
    else if (readable) PetscCall(MeasureHiding(usage->P, ksp->vec_rhs, &hiding));
  }
  if (fmax(confirmation->shortfall, fmin(hiding, usage->guard->solver.worst.shortfall.ofResidual)) > borne) confirmation->verdict = DOUBTED;
  if (hiding <= borne)
    confirmation->cause = shown > bound            ? "the slow convergence"
                          : usage->history->missed ? "boundary solves that stopped short"
                                                   : "the distance from the model";
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For the present x: M (b - A x) over x, and b - A x over b. */
static PetscErrorCode MeasureCorrection(KSP ksp, Mat A, PetscReal *relative, PetscReal *residual)
{
  PetscReal size, correction;
  Vec       x, r;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(ksp->vec_sol, &x));
  PetscCall(VecDuplicate(ksp->vec_rhs, &r));
  PetscCall(BuildSolution(ksp, x));
  PetscCall(VecNorm(x, NORM_2, &size));
  PetscCall(KSP_MatMult(ksp, A, x, r));
  PetscCall(VecAYPX(r, -1, ksp->vec_rhs));
  PetscCall(KSP_PCApply(ksp, r, x));
  PetscCall(VecNorm(x, NORM_2, &correction));
  *relative = correction < size ? correction / size : correction > 0;
  PetscCall(VecNorm(r, NORM_2, residual));
  PetscCall(VecNorm(ksp->vec_rhs, NORM_2, &size));
  *residual = size > 0 ? *residual / size : 0;
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A bound is often far too high, and now and then too low. Where it does not settle the matter, a measurement takes its place. That does
   not overrule what the solve itself has shown. */
static PetscErrorCode Sharpen(Confirmation *confirmation, const Usage *usage, KSP ksp, PetscReal correction)
{
  const PetscReal *measured = &usage->guard->measured[ksp->transpose_solve];
  const PetscReal  margin = fmin(MARGIN, confirmation->shortfall), least = usage->guard->solver.worst.shortfall.least;

  PetscFunctionBegin;
  if (*measured == 0 && confirmation->shortfall > fmax(UNSEEN, least) &&
      margin * confirmation->shortfall * correction > confirmation->allowed)
    PetscCall(TrialMeasureShortfall(*usage, ksp));
  /* Boundary solves that stop short leave many small eigenvalues, and one trial meets only some. */
  if (*measured > 0)
    confirmation->shortfall = fmax(*measured * (usage->history->missed ? UNSEEN * UNSEEN : 1), fmax(confirmation->shown, least));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Examine(Confirmation *confirmation, const Usage *usage, KSP ksp, PetscReal norm, KSPConvergedReason *reason)
{
  PetscReal correction = 1, residual = 0;

  PetscFunctionBegin;
  PetscCall(MeasureCorrection(ksp, usage->A, &correction, &residual));
  if (confirmation->allowed < 1) PetscCall(Sharpen(confirmation, usage, ksp, correction));
  confirmation->error = confirmation->shortfall * correction;
  PetscCall(PetscInfo(ksp->pc, "The error may be %g, and %g is allowed\n", (double)confirmation->error, (double)confirmation->allowed));
  if ((confirmation->error <= confirmation->allowed || confirmation->allowed >= 1) && residual <= confirmation->residual) {
    confirmation->verdict = CONFIRMED;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (correction < confirmation->least / 2) {
    confirmation->least       = correction;
    confirmation->normAtLeast = norm;
  }
  confirmation->due = norm * PetscClipInterval(confirmation->allowed / confirmation->error, 0.01, 0.7);
  *reason           = FALL_IN_VAIN * norm > confirmation->normAtLeast ? KSP_CONVERGED_ITERATING : KSP_DIVERGED_BREAKDOWN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Confirm(Confirmation *confirmation, const Usage *usage, KSP ksp, PetscInt iteration, PetscReal norm,
                       KSPConvergedReason *reason)
{
  PetscFunctionBegin;
  if (!iteration || confirmation->first == 0) confirmation->first = norm;
  if (*reason != KSP_CONVERGED_RTOL && *reason != KSP_CONVERGED_ATOL) PetscFunctionReturn(PETSC_SUCCESS);
  if (confirmation->verdict != DOUBTED && norm > 0) PetscCall(Judge(confirmation, usage, ksp, iteration, norm));
  if (confirmation->verdict != DOUBTED) PetscFunctionReturn(PETSC_SUCCESS);
  if (norm <= confirmation->due || iteration >= ksp->max_it) PetscCall(Examine(confirmation, usage, ksp, norm, reason));
  else *reason = KSP_CONVERGED_ITERATING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ConfirmationView(const Confirmation *confirmation, PetscViewer viewer)
{
  const PetscBool confirmed = (PetscBool)(confirmation->verdict == CONFIRMED);

  PetscFunctionBegin;
  if (confirmation->verdict == VOUCHED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer,
                                   "last solve: the KSP's test passed at iteration %" PetscInt_FMT ", and was doubted because of %s\n",
                                   confirmation->passed, confirmation->cause));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  %s: the error may be %.2g times M r, or %.2g of the solution, where %.2g is allowed\n",
                                   confirmed ? "confirmed" : "not confirmed", (double)confirmation->shortfall, (double)confirmation->error,
                                   (double)confirmation->allowed));
  if (!confirmed)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  CG or a longer restart may get there; algebraic multigrid suits this matrix better\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}
