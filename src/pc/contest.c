/* Decides whether PCFMM or its fallback gets a matrix: at a set-up by their expected times, and after a solve by how that went. */
#include "pc/pcfmm.h"
#include <petsc/private/kspimpl.h>

/* A solve is far worse than expected if it takes this many times the iterations. */
#define FAR_WORSE 3

static PetscErrorCode KeepMessage(PETSC_UNUSED MPI_Comm comm, PETSC_UNUSED int line, PETSC_UNUSED const char *function,
                                  PETSC_UNUSED const char *file, PetscErrorCode error, PetscErrorType type, const char *message,
                                  void *context)
{
  Failure *caught = (Failure *)context;

  if (type == PETSC_ERROR_INITIAL) (void)PetscStrncpy(caught->why, message, sizeof(caught->why));
  return error;
}

/* A refusal is an error of one code, on all ranks. Any other is the user's mistake, or the machine's, and is passed on. So is NaN. */
static PetscErrorCode SetUpOrRefuse(Solver *solver, const Givens *givens, const Contest *contest, Failure *refusal)
{
  PetscFunctionBegin;
  const int depth = FMMStackDepth();

  PetscCall(PetscPushErrorHandler(KeepMessage, refusal));
  refusal->code = SolverSetUp(solver, givens, contest);
  FMMStackUnwind(depth);
  PetscCall(PetscPopErrorHandler());
  PetscCheck(!refusal->code || refusal->code == PETSC_ERR_SUP, PETSC_COMM_SELF, refusal->code, "%s", refusal->why);
  if (solver->failure.reason && solver->failure.code != PETSC_ERR_FP) *refusal = solver->failure;
  if (!refusal->code) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SolverReset(solver));
  *solver = (Solver){.settings = givens->settings};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Multigrid divides by the diagonal, or leaves out a row that has none, and then ends at a wrong answer. */
static PetscErrorCode CheckRivalFits(PC pc, Rival rival, const Failure *refusal)
{
  PetscBool tells;
  PetscReal least;
  Vec       diagonal;

  PetscFunctionBegin;
  PetscCall(MatHasOperation(pc->pmat, MATOP_GET_DIAGONAL, &tells));
  if (rival != MULTIGRID_RIVAL || !tells) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateVecs(pc->pmat, NULL, &diagonal));
  PetscCall(MatGetDiagonal(pc->pmat, diagonal));
  PetscCall(VecAbs(diagonal));
  PetscCall(VecMin(diagonal, NULL, &least));
  PetscCall(VecDestroy(&diagonal));
  PetscCheck(least > 0, PetscObjectComm((PetscObject)pc), PETSC_ERR_SUP,
             "Pmat has a zero on its diagonal, so that its fallback must be lu or fieldsplit. PCFMM refuses it: %s", refusal->why);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const char *ReasonToKeep(const Fallback *fallback, double ratio)
{
  return fallback->failed ? "a solve with the fallback failed" : ratio > 0 ? NULL : "that cannot serve this matrix under this KSP";
}

PetscErrorCode FallbackContest(PC pc, Solver *solver, const Givens *givens)
{
  Fallback *fallback = &((PC_FMM *)pc->data)->fallback;
  Contest   contest  = {.misjudged = fallback->misjudged};
  Failure   refusal  = {0};

  PetscFunctionBegin;
  fallback->role = FALLBACK_WAITS;
  PetscCall(FallbackGetRival(fallback, &fallback->rival));
  if (!fallback->rival) PetscFunctionReturn(SolverSetUp(solver, givens, &contest));
  contest.rival = fallback->failed ? NO_RIVAL : fallback->rival;
  PetscCall(PCFMMExpectDemand(pc, &contest.demand));
  PetscCall(SetUpOrRefuse(solver, givens, &contest, &refusal));
  if (refusal.code) {
    PetscCall(CheckRivalFits(pc, fallback->rival, &refusal));
    PetscCall(PetscSNPrintf(fallback->why, sizeof(fallback->why), "PCFMM refuses it: %s", refusal.why));
    PetscFunctionReturn(FallbackHandOver(pc));
  }
  const Outlook outlook = EstimateOutlook(&solver->estimate, solver->settings, contest.demand);
  const double  ratio   = outlook.seconds / EstimateRival(&solver->estimate, solver->settings, contest.demand, fallback->rival);
  const char   *other =
      solver->yields && ratio <= 1 ? "a solve with such a matrix was far worse than expected" : ReasonToKeep(fallback, ratio);

  if (other) PetscCall(PetscStrncpy(fallback->why, other, sizeof(fallback->why)));
  else PetscCall(PetscSNPrintf(fallback->why, sizeof(fallback->why), "PCFMM is expected to take %.2g times as long", ratio));
  if (solver->yields) PetscCall(FallbackHandOver(pc));
  else PetscCall(PetscInfo(pc, "The matrix is kept from the fallback, since %s\n", fallback->why));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FallbackTakeIfDue(PC pc)
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  if (fmm->fallback.failed && !fmm->plain.ready) PetscUseTypeMethod(pc, setup);
  if (fmm->fallback.role != FALLBACK_IS_DUE || fmm->depth) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SolverYield(&fmm->plain.guard.solver));
  PetscCall(GuardReset(&fmm->plain.guard));
  PetscCall(FallbackHandOver(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool BrokeDown(KSP ksp)
{
  return (PetscBool)(ksp->reason < 0 && ksp->reason != KSP_DIVERGED_ITS && ksp->reason != KSP_DIVERGED_NANORINF);
}

/* If the fallback fails on a matrix that PCFMM could serve, PCFMM is set up for the next solve. */
static PetscErrorCode ReviewFallback(PC pc, const SolveState *solve)
{
  PC_FMM       *fmm    = (PC_FMM *)pc->data;
  const Solver *solver = &fmm->plain.guard.solver;
  KSP           ksp    = solve->ksp;

  PetscFunctionBegin;
  if (!solver->yields || ksp->reason >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  int failed =
      BrokeDown(ksp) || (double)ksp->its > FAR_WORSE * EstimateOutlook(&solver->estimate, solver->settings, solve->demand).iterations;

  PetscCall(FMMAllreduce(&failed, 1, MPI_INT, MPI_MAX, PetscObjectComm((PetscObject)pc)));
  if (!failed) PetscFunctionReturn(PETSC_SUCCESS);
  fmm->fallback.failed = PETSC_TRUE;
  fmm->plain.ready     = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The iterations are scaled to the six digits of the estimate. A solve that ends before the expected ones may be a smoother's, and shows
   nothing. A boundary solve that stops short has taken hundreds of steps. */
PetscErrorCode FallbackReview(PC pc, const SolveState *solve)
{
  PC_FMM       *fmm      = (PC_FMM *)pc->data;
  Fallback     *fallback = &fmm->fallback;
  const Solver *solver   = &fmm->plain.guard.solver;
  KSP           ksp      = solve->ksp;

  PetscFunctionBegin;
  if (FallbackServes(fallback) && fmm->plain.ready) PetscFunctionReturn(ReviewFallback(pc, solve));
  if (!fallback->rival || fallback->failed || !fmm->plain.ready || solver->failure.reason) PetscFunctionReturn(PETSC_SUCCESS);
  if (!isnormal(solve->confirmation.first) || !isnormal(ksp->rnorm)) PetscFunctionReturn(PETSC_SUCCESS);
  const Outlook outlook = EstimateOutlook(&solver->estimate, solver->settings, solve->demand);
  const double  rival   = EstimateRival(&solver->estimate, solver->settings, solve->demand, fallback->rival);
  const double  taken = (double)ksp->its, scaled = 6 * taken / fmax(log10(solve->confirmation.first / ksp->rnorm), 0.1);
  const int     broke = solve->history.missed || BrokeDown(ksp);
  int           worse = broke ? isfinite(rival)
                              : taken > outlook.iterations && scaled > FAR_WORSE * outlook.iterations &&
                          outlook.seconds + (scaled - outlook.iterations) * outlook.iteration > rival;

  PetscCall(FMMAllreduce(&worse, 1, MPI_INT, MPI_MAX, PetscObjectComm((PetscObject)pc)));
  if (!worse) PetscFunctionReturn(PETSC_SUCCESS);
  fallback->role      = FALLBACK_IS_DUE;
  fallback->misjudged = outlook.seconds;
  PetscCall(PetscSNPrintf(
      fallback->why, sizeof(fallback->why), "a solve was far worse than expected: it ended as %s after %" PetscInt_FMT " iterations%s",
      KSPConvergedReasons[ksp->reason], ksp->its, solve->history.missed ? ", with boundary solves that stopped short" : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}
