/* The product M^T A M, the check of single precision, refinement, and the damping of Richardson's iteration. */
#include "solver/guard.h"
#include "fmm/util/noise.h"

/* A matrix counts as symmetric if A x and A^T x differ by less than this, beside the diagonal, for a random x. It allows for a
   Jacobian made by finite differences. A larger bound spends two applies on matrices for which M^T A M is not symmetric either.
   -ksp_view says whether that product is in use. */
#define ASYMMETRY 1e-4

/* An exact model returns y with y^H A y = y^H x. Its usual tolerances leave far less than this share of excess energy. */
#define EXCESS_ENERGY 0.2

#define POWER_STEPS 3

/* v = mark^power v, entry by entry. The marks are 0, 1 or -1, so either power zeroes the unmarked rows, and the first also changes
   signs. */
static PetscErrorCode Mask(const Guard *guard, int power, Vec v)
{
  PetscFunctionBegin;
  for (int i = 0; i < power; i++) PetscCall(VecPointwiseMult(v, v, guard->mark));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateWork(Guard *guard, Mat P)
{
  PetscFunctionBegin;
  if (!guard->work[0]) PetscCall(MatCreateVecs(P, &guard->work[0], &guard->work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestSymmetry(Guard *guard)
{
  const PetscScalar *x, *mark;
  PetscScalar       *Ax;
  Asymmetry          asymmetry;
  Matrix             matrix;

  PetscFunctionBegin;
  PetscCall(FMMFillWithNoise(1, guard->work[0]));
  PetscCall(Mask(guard, 2, guard->work[0]));
  PetscCall(MatrixOpen(guard->A, &matrix));
  PetscCall(VecGetArrayRead(guard->work[0], &x));
  PetscCall(VecGetArrayRead(guard->mark, &mark));
  PetscCall(VecGetArrayWrite(guard->work[1], &Ax));
  PetscCall(MatrixProbeSymmetry(&matrix, 0, 1, x, mark, Ax, &asymmetry));
  PetscCall(VecRestoreArrayWrite(guard->work[1], &Ax));
  PetscCall(VecRestoreArrayRead(guard->mark, &mark));
  PetscCall(VecRestoreArrayRead(guard->work[0], &x));
  PetscCall(MatrixClose(&matrix));
  guard->symmetric = (PetscBool)(asymmetry.most < ASYMMETRY);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Switches to M^T A M for this solve, if A is symmetric on the marked rows. A is copied, since the user may change the matrix and keep
   the preconditioner. */
static PetscErrorCode BeginSquaring(const Usage *usage)
{
  Guard *guard = usage->guard;

  PetscFunctionBegin;
  if (guard->examined && !guard->symmetric) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CreateWork(guard, usage->P));
  if (!guard->mark) PetscCall(VecDuplicate(guard->work[0], &guard->mark));
  PetscCall(SolverMarkDefinite(&guard->solver, usage->demand, PETSC_FALSE, guard->mark));
  if (!guard->examined) {
    if (!guard->A) PetscCall(MatrixCopyOf(usage->P, &guard->A));
    PetscCall(TestSymmetry(guard));
    if (!guard->symmetric && !guard->contracts) PetscCall(MatDestroy(&guard->A));
  }
  guard->examined         = PETSC_TRUE;
  usage->history->squares = guard->symmetric;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplySolver(const Usage *usage, Application *application, Vec x, Vec y)
{
  PetscFunctionBegin;
  application->precise = usage->guard->precise;
  if (application->ledger && !usage->history->begun)
    PetscCall(FMMLedgerOpen(usage->guard->solver.embedding.grid->nodes, application->ledger));
  if (application->ledger) application->demand.flexible = (PetscBool)!FMMLedgerIsFull(application->ledger);
  PetscCall(SolverApply(&usage->guard->solver, application, x, y));
  if (application->missed) usage->history->missed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyLinear(const Usage *usage, PetscBool transpose, Vec x, Vec y)
{
  Application application = {.transpose = transpose, .demand = usage->demand};

  application.demand.flexible = PETSC_FALSE;
  return ApplySolver(usage, &application, x, y);
}

/* With P the marked rows and Q the others, fixed nodes and pressures, the square is S = (P M^T P A P + Q) M. It is symmetric only if its
   two applies are exact transposes, so both use the linear form of M, even under a flexible KSP. */
static PetscErrorCode Square(const Usage *usage, Vec x, Vec y)
{
  const Guard *guard  = usage->guard;
  Vec          marked = guard->work[0], image = guard->work[1];

  PetscFunctionBegin;
  PetscCall(ApplyLinear(usage, PETSC_FALSE, x, y));
  PetscCall(VecCopy(y, marked));
  PetscCall(Mask(guard, 2, marked));
  PetscCall(VecAXPY(y, -1, marked));
  PetscCall(MatMult(guard->A, marked, image));
  PetscCall(Mask(guard, 1, image));
  PetscCall(ApplyLinear(usage, PETSC_TRUE, image, marked));
  PetscCall(Mask(guard, 2, marked));
  PetscCall(VecAXPY(y, 1, marked));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* S^T = M^T (P A^T P M P + Q). */
static PetscErrorCode SquareTranspose(const Usage *usage, Vec x, Vec y)
{
  const Guard *guard  = usage->guard;
  Vec          marked = guard->work[0], image = guard->work[1];

  PetscFunctionBegin;
  PetscCall(VecCopy(x, marked));
  PetscCall(Mask(guard, 2, marked));
  PetscCall(ApplyLinear(usage, PETSC_FALSE, marked, y));
  PetscCall(Mask(guard, 1, y));
  PetscCall(MatMultTranspose(guard->A, y, image));
  PetscCall(Mask(guard, 2, image));
  PetscCall(VecAYPX(marked, -1, x));
  PetscCall(VecAXPY(image, 1, marked));
  PetscCall(ApplyLinear(usage, PETSC_TRUE, image, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y += M (x - A y), where x may be NULL for zero. */
static PetscErrorCode Refine(const Usage *usage, PetscBool transpose, Vec x, Vec y)
{
  const Guard *guard = usage->guard;

  PetscFunctionBegin;
  PetscCall((transpose ? MatMultTranspose : MatMult)(guard->A, y, guard->work[0]));
  if (x) PetscCall(VecAXPY(guard->work[0], -1, x));
  PetscCall(ApplyLinear(usage, transpose, guard->work[0], guard->work[1]));
  PetscCall(VecAXPY(y, -1, guard->work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A few steps of the power method find the error that I - M A shrinks least. Refinement keeps M definite if it shrinks at all. */
static PetscErrorCode TestContraction(const Usage *usage)
{
  Guard    *guard = usage->guard;
  PetscReal left  = 1;
  Vec       error;

  PetscFunctionBegin;
  PetscCall(CreateWork(guard, usage->P));
  if (!guard->A) PetscCall(MatrixCopyOf(usage->P, &guard->A));
  PetscCall(VecDuplicate(guard->work[0], &error));
  PetscCall(FMMFillWithNoise(1, error));
  for (int step = 0; step < POWER_STEPS; step++) {
    PetscCall(Refine(usage, PETSC_FALSE, NULL, error));
    PetscCall(VecNormalize(error, &left));
  }
  PetscCall(VecDestroy(&error));
  guard->probed    = PETSC_TRUE;
  guard->contracts = (PetscBool)(left < 0.5);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Repeats y = M x in double precision, and stays there, if y has too much energy. */
static PetscErrorCode CheckPrecision(const Usage *usage, Application *application, Vec x, Vec y)
{
  Guard      *guard = usage->guard;
  PetscScalar product[2];

  PetscFunctionBegin;
  PetscCall(CreateWork(guard, usage->P));
  PetscCall((application->transpose ? MatMultTranspose : MatMult)(usage->P, y, guard->work[0]));
  PetscCall(VecMDot(y, 2, (Vec[]){x, guard->work[0]}, product));
  if (!isgreater(PetscAbsScalar(product[1] - product[0]), EXCESS_ENERGY * PetscAbsScalar(product[0]))) PetscFunctionReturn(PETSC_SUCCESS);
  guard->precise      = PETSC_TRUE;
  application->missed = usage->history->missed = PETSC_FALSE;
  application->demand.solve                    = -application->demand.solve; /* what the boundary solve has learnt is no better */
  PetscCall(ApplySolver(usage, application, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M x, or M^T A M x where the KSP needs symmetry that M lacks; then any damping. */
static PetscErrorCode ApplyBlocks(const Usage *usage, PetscBool transpose, Vec x, Vec y)
{
  const Guard *guard       = usage->guard;
  History     *history     = usage->history;
  Application  application = {.transpose = transpose, .demand = usage->demand};

  PetscFunctionBegin;
  if (!history->begun) history->transpose = transpose;
  if (usage->demand.passing && guard->solver.brief && transpose == history->transpose) application.ledger = usage->ledger;
  if (!history->begun && usage->demand.symmetric && guard->solver.worst.skew) PetscCall(BeginSquaring(usage));
  if (!history->squares) PetscCall(ApplySolver(usage, &application, x, y));
  if (!history->begun && application.delicate) PetscCall(CheckPrecision(usage, &application, x, y));
  /* Once a ledger has given answers, the operator must not change. */
  if (usage->demand.symmetric && application.missed && !(application.ledger && history->begun)) PetscCall(BeginSquaring(usage));
  if (history->squares) PetscCall((transpose ? SquareTranspose : Square)(usage, x, y));
  else if (guard->solver.worst.refinements && usage->demand.trusting && !application.ledger) {
    if (!guard->probed) PetscCall(TestContraction(usage));
    for (PetscInt step = 0; step < guard->solver.worst.refinements && guard->contracts; step++) PetscCall(Refine(usage, transpose, x, y));
  }
  if (usage->demand.stationary && guard->damping > 0 && guard->damping < 1) PetscCall(VecScale(y, guard->damping));
  history->begun = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool WantsTriangle(const Usage *usage)
{
  const PCFMMSaddleForm form = usage->guard->solver.settings->saddle;

  if (!SolverHasPressure(&usage->guard->solver) || form == PC_FMM_SADDLE_DIAGONAL) return PETSC_FALSE;
  return (PetscBool)(!usage->demand.symmetric || (form == PC_FMM_SADDLE_TRIANGULAR && usage->demand.unknown));
}

PetscBool GuardIsDiagonalSaddle(const Usage *usage)
{
  return (PetscBool)(SolverHasPressure(&usage->guard->solver) && !WantsTriangle(usage));
}

PetscErrorCode GuardApply(const Usage *usage, PetscBool transpose, Vec x, Vec y)
{
  Triangle *triangle = &usage->guard->triangle;

  PetscFunctionBegin;
  if (WantsTriangle(usage) && !triangle->examined) PetscCall(TriangleSetUp(&usage->guard->solver, usage->A, usage->P, triangle));
  if (!WantsTriangle(usage) || !triangle->gradient.aij) PetscFunctionReturn(ApplyBlocks(usage, transpose, x, y));
  PetscCall(TriangleBefore(triangle, transpose, x));
  PetscCall(ApplyBlocks(usage, transpose, triangle->work, y));
  PetscCall(TriangleAfter(triangle, transpose, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal GuardShortfall(const Usage *usage)
{
  const Shortfall *bound     = &usage->guard->solver.worst.shortfall;
  const PetscReal  shortfall = fmax(usage->history->missed ? bound->missed : bound->usual, 1);

  return usage->history->squares ? PetscSqr(shortfall) : shortfall;
}

PetscErrorCode GuardView(const Guard *guard, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (guard->triangle.gradient.aij) PetscCall(PetscViewerASCIIPrintf(viewer, "block triangular, where the KSP needs no symmetry\n"));
  if (guard->contracts) PetscCall(PetscViewerASCIIPrintf(viewer, "refined, where the KSP would not see its rounding\n"));
  if (guard->symmetric) PetscCall(PetscViewerASCIIPrintf(viewer, "made symmetric and definite, where the KSP may need it, as M^T A M\n"));
  if (guard->precise) PetscCall(PetscViewerASCIIPrintf(viewer, "single precision was tried, and did not suffice\n"));
  if (guard->damping > 0 && guard->damping < 1)
    PetscCall(PetscViewerASCIIPrintf(viewer, "damped by %.3g under Richardson's iteration\n", (double)guard->damping));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GuardReset(Guard *guard)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&guard->A));
  PetscCall(TriangleReset(&guard->triangle));
  PetscCall(VecDestroy(&guard->mark));
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&guard->work[i]));
  *guard = (Guard){.solver = guard->solver};
  PetscFunctionReturn(PETSC_SUCCESS);
}
