/* What a user can learn of PCFMM: its estimate; and by -ksp_view that, its options and what the set-up made. */
#include "pc/pcfmm.h"

static PetscErrorCode ViewOptions(const Settings *settings, PetscViewer viewer)
{
  char tol[32] = "auto";

  PetscFunctionBegin;
  if (settings->tol > 0) PetscCall(PetscSNPrintf(tol, sizeof(tol), "%g", (double)settings->tol));
  PetscCall(PetscViewerASCIIPrintf(viewer, "options: kernel %s, tolerance %s, precision %s, SIMD %s, threads %" PetscInt_FMT "\n",
                                   PCFMMKernels[settings->kernel], tol, PCFMMPrecisions[settings->precision], PCFMMSIMDs[settings->simd],
                                   settings->threads));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewGuarded(const Guard *guard, PetscViewer viewer)
{
  const Solver *solver = &guard->solver;

  PetscFunctionBegin;
  if (solver->failure.reason) PetscCall(PetscViewerASCIIPrintf(viewer, "the set-up failed: %s\n", solver->failure.why));
  else PetscCall(SolverView(solver, viewer));
  PetscCall(GuardView(guard, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HasEstimate(const PC_FMM *fmm)
{
  return (PetscBool)(fmm->plain.ready && fmm->plain.guard.solver.estimate.forecasts && !fmm->plain.guard.solver.failure.reason);
}

/*@
  PCFMMGetEstimate - Gets what a solve with `PCFMM` is expected to take, without making one

  Collective

  Input Parameter:
. pc - the preconditioner, which is set up if need be

  Output Parameters:
+ iterations - of the `KSP` that has `pc`, to a residual of 1e-6; or `NULL`
- work       - that of one apply, in products with Pmat; or `NULL`

  Level: intermediate

  Note:
  The iterations are mostly within a factor of 2, if Pmat is Amat or near it. They are those of `PCFMM` itself, also where the fallback
  serves. Both are -1 if the matrix was refused or the set-up has failed.

.seealso: `PCFMM`, `PCFMMGetFallbackPC()`
@*/
PetscErrorCode PCFMMGetEstimate(PC pc, PetscInt *iterations, PetscReal *work)
{
  const PC_FMM *fmm     = NULL;
  Outlook       outlook = {.iterations = -1, .work = -1};
  Demand        demand;

  PetscFunctionBegin;
  PetscCall(PCFMMData(pc, &fmm));
  PetscCall(PCSetUp(pc));
  PetscCall(PCFMMFindUsage(pc, &(Usage){0}));
  PetscCall(PCFMMExpectDemand(pc, &demand));
  if (HasEstimate(fmm)) outlook = EstimateOutlook(&fmm->plain.guard.solver.estimate, &fmm->settings, demand);
  if (iterations) *iterations = (PetscInt)rint(outlook.iterations);
  if (work) *work = outlook.work;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCView_FMM(PC pc, PetscViewer viewer)
{
  const PC_FMM *fmm = (const PC_FMM *)pc->data;
  PetscBool     ascii;
  Demand        demand;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPushTab(viewer));
  PetscCall(ViewOptions(&fmm->settings, viewer));
  PetscCall(PCFMMExpectDemand(pc, &demand));
  if (HasEstimate(fmm))
    PetscCall(EstimateView(&fmm->plain.guard.solver.estimate, &fmm->settings, demand, (PetscBool)!FallbackServes(&fmm->fallback), viewer));
  if (fmm->plain.ready) PetscCall(FallbackView(&fmm->fallback, viewer));
  if (fmm->plain.ready && !FallbackServes(&fmm->fallback)) PetscCall(ViewGuarded(&fmm->plain.guard, viewer));
  if (fmm->plain.ready && !FallbackServes(&fmm->fallback) && fmm->definite.ready) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "where the KSP needs a definite preconditioner, negative row sums are taken as positive:\n"));
    PetscCall(PetscViewerASCIIPushTab(viewer));
    PetscCall(ViewGuarded(&fmm->definite.guard, viewer));
    PetscCall(PetscViewerASCIIPopTab(viewer));
  }
  PetscCall(ConfirmationView(&fmm->last, viewer));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
