/* The PC that the user has named to take the matrices which PCFMM refuses, or on which it would be slower. */
#include "pc/pcfmm.h"
#include <petsc/private/kspimpl.h>

#define PREFIX "pc_fmm_fallback_"

/* A solve is far worse than expected if it takes this many times the iterations. */
#define FAR_WORSE 3

/* The operators may come later. */
static PetscErrorCode ShareInputs(PC pc, PC fallback)
{
  const char *prefix;

  PetscFunctionBegin;
  PetscCall(PCGetOptionsPrefix(pc, &prefix));
  PetscCall(PCSetOptionsPrefix(fallback, prefix));
  PetscCall(PCAppendOptionsPrefix(fallback, PREFIX));
  PetscCall(PetscObjectSetOptions((PetscObject)fallback, ((PetscObject)pc)->options));
  PetscCall(PCSetErrorIfFailure(fallback, pc->erroriffailure));
  if (pc->dm) PetscCall(PCSetDM(fallback, pc->dm));
  if (pc->pmat) PetscCall(PCSetOperators(fallback, pc->mat, pc->pmat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMGetFallbackPC - Gets the `PC` that takes the matrices which `PCFMM` would refuse, or on which it expects to be slower

  Collective, the first time

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. fallback - the other one, which has the prefix `pc_fmm_fallback_`

  Options Database Key:
. -pc_fmm_fallback_pc_type <type> - its type

  Level: intermediate

  Note:
  It has no type at first, and is never used until it is given one. It gets the operators, the `DM` and the coordinates of `pc`.

.seealso: `PCFMM`, `PCFMMGetEstimate()`
@*/
PetscErrorCode PCFMMGetFallbackPC(PC pc, PC *fallback)
{
  const PC_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(fallback, 2);
  PetscCall(PCFMMData(pc, &fmm));
  PC *own = &((PC_FMM *)pc->data)->fallback.pc;

  if (!*own) {
    PetscCall(PCCreate(PetscObjectComm((PetscObject)pc), own));
    PetscCall(PetscObjectIncrementTabLevel((PetscObject)*own, (PetscObject)pc, 1));
    PetscCall(ShareInputs(pc, *own));
  }
  *fallback = *own;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FallbackGetRival(const Fallback *fallback, Rival *rival)
{
  PetscBool factors, splits;

  PetscFunctionBegin;
  *rival = NO_RIVAL;
  if (!fallback->pc || !((PetscObject)fallback->pc)->type_name) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)fallback->pc, &factors, PCLU, PCCHOLESKY, PCREDUNDANT, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)fallback->pc, PCFIELDSPLIT, &splits));
  *rival = factors ? FACTOR_RIVAL : splits ? SPLIT_RIVAL : MULTIGRID_RIVAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PCSetFromOptions() would give a type to one that has none. */
PetscErrorCode FallbackSetFromOptions(PC pc, FMMOptionItems PetscOptionsObject)
{
  char      type[256];
  PetscBool set;
  Rival     rival;
  PC        fallback = NULL;

  PetscFunctionBegin;
  PetscCall(PetscOptionsFList("-" PREFIX "pc_type", "PC for the matrices that FMM refuses or is slower on", "PCFMMGetFallbackPC", PCList,
                              "", type, sizeof(type), &set));
  PetscCall(FallbackGetRival(&((PC_FMM *)pc->data)->fallback, &rival));
  if (!set && !rival) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCFMMGetFallbackPC(pc, &fallback));
  PetscCall(ShareInputs(pc, fallback));
  PetscCall(PCSetFromOptions(fallback));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Between set-ups of PCFMM the fallback must not make any of its own, since the user may have asked to keep the preconditioner. */
static PetscErrorCode HandOver(PC pc)
{
  Fallback      *fallback = &((PC_FMM *)pc->data)->fallback;
  Coordinates    points;
  PetscErrorCode error = PETSC_SUCCESS;

  PetscFunctionBegin;
  fallback->serves = PETSC_TRUE;
  fallback->due    = PETSC_FALSE;
  PetscCall(PetscInfo(pc, "The matrix is handed to the fallback, %s, since %s\n", ((PetscObject)fallback->pc)->type_name, fallback->why));
  PetscCall(ShareInputs(pc, fallback->pc));
  PetscCall(KeptCoordinatesGet(pc, &points));
  if (points.dim) error = PCSetCoordinates(fallback->pc, points.dim, points.count, points.x);
  PetscCall(CoordinatesReset(&points));
  PetscCall(error);
  PetscCall(PCSetReusePreconditioner(fallback->pc, PETSC_FALSE));
  PetscCall(PCSetUp(fallback->pc));
  PetscCall(PCSetUpOnBlocks(fallback->pc));
  PetscCall(PCSetReusePreconditioner(fallback->pc, PETSC_TRUE));
  pc->failedreason = fallback->pc->failedreason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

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
  fallback->serves = fallback->due = PETSC_FALSE;
  PetscCall(FallbackGetRival(fallback, &fallback->rival));
  if (!fallback->rival) PetscFunctionReturn(SolverSetUp(solver, givens, &contest));
  contest.rival = fallback->failed ? NO_RIVAL : fallback->rival;
  PetscCall(PCFMMExpectDemand(pc, &contest.demand));
  PetscCall(SetUpOrRefuse(solver, givens, &contest, &refusal));
  if (refusal.code) {
    PetscCall(CheckRivalFits(pc, fallback->rival, &refusal));
    PetscCall(PetscSNPrintf(fallback->why, sizeof(fallback->why), "PCFMM refuses it: %s", refusal.why));
    PetscFunctionReturn(HandOver(pc));
  }
  const Outlook outlook = EstimateOutlook(&solver->estimate, solver->settings, contest.demand);
  const double  ratio   = outlook.seconds / EstimateRival(&solver->estimate, solver->settings, contest.demand, fallback->rival);
  const char   *other =
      solver->yields && ratio <= 1 ? "a solve with such a matrix was far worse than expected" : ReasonToKeep(fallback, ratio);

  if (other) PetscCall(PetscStrncpy(fallback->why, other, sizeof(fallback->why)));
  else PetscCall(PetscSNPrintf(fallback->why, sizeof(fallback->why), "PCFMM is expected to take %.2g times as long", ratio));
  if (solver->yields) PetscCall(HandOver(pc));
  else PetscCall(PetscInfo(pc, "The matrix is kept from the fallback, since %s\n", fallback->why));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FallbackTakeIfDue(PC pc)
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  if (fmm->fallback.failed && !fmm->plain.ready) PetscUseTypeMethod(pc, setup);
  if (!fmm->fallback.due || fmm->depth) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SolverYield(&fmm->plain.guard.solver));
  PetscCall(GuardReset(&fmm->plain.guard));
  PetscCall(HandOver(pc));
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
  if (fallback->serves && fmm->plain.ready) PetscFunctionReturn(ReviewFallback(pc, solve));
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
  fallback->due       = PETSC_TRUE;
  fallback->misjudged = outlook.seconds;
  PetscCall(PetscSNPrintf(
      fallback->why, sizeof(fallback->why), "a solve was far worse than expected: it ended as %s after %" PetscInt_FMT " iterations%s",
      KSPConvergedReasons[ksp->reason], ksp->its, solve->history.missed ? ", with boundary solves that stopped short" : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* BoomerAMG has no transpose with most of its smoothers, and then gives zero, which a KSP would take for convergence. */
static PetscErrorCode CheckTransposed(PC fallback, Vec x, Vec y)
{
  PetscReal given = 0, returned;

  PetscFunctionBegin;
  PetscCall(VecNorm(y, NORM_INFINITY, &returned));
  if (returned == 0) PetscCall(VecNorm(x, NORM_INFINITY, &given));
  PetscCheck(given == 0, PetscObjectComm((PetscObject)fallback), PETSC_ERR_SUP,
             "The transpose of the fallback, %s, gives zero; name gamg or lu as the fallback", ((PetscObject)fallback)->type_name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FallbackApply(PC pc, PetscBool transpose, Vec x, Vec y)
{
  PC fallback = ((PC_FMM *)pc->data)->fallback.pc;

  PetscFunctionBegin;
  PetscCall((transpose ? PCApplyTranspose : PCApply)(fallback, x, y));
  if (transpose) PetscCall(CheckTransposed(fallback, x, y));
  pc->failedreason = fallback->failedreason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FallbackView(const Fallback *fallback, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (!fallback->rival) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "the matrix %s the fallback, %s, since %s\n",
                                   fallback->serves ? "is handed to"
                                   : fallback->due  ? "will go to"
                                                    : "is kept from",
                                   ((PetscObject)fallback->pc)->type_name, fallback->why));
  if (fallback->serves) PetscCall(PCView(fallback->pc, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
