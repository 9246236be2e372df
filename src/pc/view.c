/* What -ksp_view shows of PCFMM: its options, and then what the set-up made. */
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

PetscErrorCode PCView_FMM(PC pc, PetscViewer viewer)
{
  const PC_FMM *fmm = (const PC_FMM *)pc->data;
  PetscBool     ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPushTab(viewer));
  PetscCall(ViewOptions(&fmm->settings, viewer));
  if (fmm->plain.ready) PetscCall(ViewGuarded(&fmm->plain.guard, viewer));
  if (fmm->plain.ready && fmm->definite.ready) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "where the KSP needs a definite preconditioner, negative row sums are taken as positive:\n"));
    PetscCall(PetscViewerASCIIPushTab(viewer));
    PetscCall(ViewGuarded(&fmm->definite.guard, viewer));
    PetscCall(PetscViewerASCIIPopTab(viewer));
  }
  PetscCall(ConfirmationView(&fmm->last, viewer));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
