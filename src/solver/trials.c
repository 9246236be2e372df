/* The eigenvalues of M A that damping must tame, and the smallest ones, which hide errors from the KSP. */
#include "solver/guard.h"
#include "fmm/util/noise.h"
#include "ksp/shell.h"
#include <petsc/private/kspimpl.h>

/* ESTIMATE_STEPS of GMRES, or fewer if it reaches ESTIMATE_RTOL, estimate the extreme eigenvalues of M A. Damping then brings them to at
   most LARGEST_EIGENVALUE. Each step costs an apply. The margin to 2 allows for an estimate that is too low, and a wider one slows the
   convergence. -ksp_type richardson -ksp_view shows the damping. */
#define ESTIMATE_STEPS     16
#define ESTIMATE_RTOL      1e-7
#define LARGEST_EIGENVALUE 1.6

/* A known solution of size 1 has been found once no entry errs by more than this. */
#define FOUND 0.01

static PetscErrorCode Apply(void *usage, PetscBool transpose, Vec x, Vec y)
{
  return GuardApply((const Usage *)usage, transpose, x, y);
}

/* It measures the preconditioned residual. */
static PetscErrorCode CreateKSP(Usage *usage, KSPType type, PetscReal rtol, PetscInt most, KSP *ksp)
{
  PetscFunctionBegin;
  PetscCall(FMMShellCreateKSP(usage->A, "pc_fmm_trial_", rtol, most, Apply, usage, ksp));
  PetscCall(KSPSetType(*ksp, type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves A x = A v from zero. */
static PetscErrorCode SolveFor(Mat A, PetscBool transpose, KSP ksp, Vec v)
{
  Vec x, b;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(v, &x));
  PetscCall(VecDuplicate(v, &b));
  PetscCall((transpose ? MatMultTranspose : MatMult)(A, v, b));
  PetscCall((transpose ? KSPSolveTranspose : KSPSolve)(ksp, b, x));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Richardson's iteration multiplies the error at an eigenvalue t of M A by 1 - damping t, whose modulus is below 1 while damping < 2 Re
   t / |t|^2. No damping helps an eigenvalue whose real part is not positive. Where M is good GMRES stops after a step or two. */
PetscErrorCode TrialFindDamping(Usage usage)
{
  PetscReal real[ESTIMATE_STEPS], imaginary[ESTIMATE_STEPS], damping = 1;
  PetscInt  count = 0;
  KSP       ksp;
  Vec       v;

  PetscFunctionBegin;
  usage.A = usage.P;
  PetscCall(MatCreateVecs(usage.A, &v, NULL));
  PetscCall(FMMFillWithNoise(1, v));
  PetscCall(CreateKSP(&usage, KSPGMRES, ESTIMATE_RTOL, ESTIMATE_STEPS, &ksp));
  PetscCall(KSPSetComputeEigenvalues(ksp, PETSC_TRUE));
  PetscCall(SolveFor(usage.A, PETSC_FALSE, ksp, v));
  PetscCall(KSPComputeEigenvalues(ksp, ESTIMATE_STEPS, real, imaginary, &count));
  for (PetscInt i = 0; i < count; i++)
    if (real[i] > 0) damping = PetscMin(damping, LARGEST_EIGENVALUE * real[i] / (PetscSqr(real[i]) + PetscSqr(imaginary[i])));
  PetscCall(FMMAllreduce(&damping, 1, MPIU_REAL, MPIU_MIN, PetscObjectComm((PetscObject)ksp)));
  usage.guard->damping = damping;
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A solve whose error e can be seen. To remove a mode that M A shrinks by some factor, the KSP must first bring M A e down to that mode's
   own share of it. So the greatest ratio of the two on the way is about the shortfall. */
typedef struct {
  Vec          solution, error, free; /* the last is 1 on the rows that count, and else 0 */
  MatNullSpace nullSpace;             /* attached to the matrix, or NULL */
  PetscScalar  floating;              /* the number of those rows if their constant is a null vector, and else 0 */
  Vec          image;                 /* work space if M A e must be formed, as under MINRES, whose norm is another; else NULL */
  PetscReal    greatest;
} Known;

/* A mode that M misses may be the level of any piece of the domain, so the solution has a constant and a slope as well as noise. */
static PetscErrorCode FormSolution(const Known *known)
{
  PetscScalar *v;
  PetscInt     first, end, rows;

  PetscFunctionBegin;
  PetscCall(FMMFillWithNoise(2, known->solution));
  PetscCall(VecGetOwnershipRange(known->solution, &first, &end));
  PetscCall(VecGetSize(known->solution, &rows));
  PetscCall(VecGetArray(known->solution, &v));
  for (PetscInt i = first; i < end; i++) v[i - first] += 1 + 2 * (PetscReal)i / (PetscReal)rows;
  PetscCall(VecRestoreArray(known->solution, &v));
  PetscCall(VecPointwiseMult(known->solution, known->solution, known->free));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No solve finds the part of a solution in the null space. Many programs leave that of the constants undeclared. */
static PetscErrorCode FindNullSpace(Mat A, PetscBool transpose, Known *known)
{
  PetscReal ofConstant, ofSolution;

  PetscFunctionBegin;
  PetscCall((transpose ? MatGetTransposeNullSpace : MatGetNullSpace)(A, &known->nullSpace));
  PetscCall((transpose ? MatMultTranspose : MatMult)(A, known->free, known->error));
  PetscCall(VecNorm(known->error, NORM_INFINITY, &ofConstant));
  PetscCall((transpose ? MatMultTranspose : MatMult)(A, known->solution, known->error));
  PetscCall(VecNorm(known->error, NORM_INFINITY, &ofSolution));
  if (ofConstant < 100 * PETSC_MACHINE_EPSILON * ofSolution) PetscCall(VecSum(known->free, &known->floating));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureImage(KSP ksp, const Known *known, PetscReal *norm)
{
  Vec z;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(known->error, &z));
  PetscCall(KSP_PCApplyBAorAB(ksp, known->error, z, known->image));
  PetscCall(VecNorm(z, NORM_2, norm));
  PetscCall(VecDestroy(&z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WatchError(KSP ksp, PETSC_UNUSED PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *context)
{
  Known      *known = (Known *)context;
  PetscReal   size, largest;
  PetscScalar sum = 0;

  PetscFunctionBegin;
  PetscCall(KSPBuildSolution(ksp, known->error, NULL));
  PetscCall(VecAXPY(known->error, -1, known->solution));
  if (known->image) PetscCall(MeasureImage(ksp, known, &norm));
  if (known->nullSpace) PetscCall(MatNullSpaceRemove(known->nullSpace, known->error));
  if (known->floating != 0) PetscCall(VecDot(known->error, known->free, &sum));
  if (known->floating != 0) PetscCall(VecShift(known->error, -sum / known->floating));
  PetscCall(VecPointwiseMult(known->error, known->error, known->free));
  PetscCall(VecNorm(known->error, NORM_2, &size));
  PetscCall(VecNorm(known->error, NORM_INFINITY, &largest));
  if (largest < FOUND) *reason = KSP_CONVERGED_HAPPY_BREAKDOWN;
  else if (!isgreater(norm, PETSC_MACHINE_EPSILON * size)) *reason = KSP_DIVERGED_BREAKDOWN;
  else known->greatest = fmax(known->greatest, size / norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The outer method, which is known to suit the matrix, if it measures M r by default. Otherwise GMRES, which needs the linear form of M. */
static PetscErrorCode ChooseType(KSP outer, Demand *demand, KSPType *type)
{
  PetscBool same;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)outer, &same, KSPCG, KSPFCG, KSPMINRES, KSPBCGS, ""));
  *type = same ? ((PetscObject)outer)->type_name : KSPGMRES;
  if (!same) demand->flexible = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the solution is not found, M is too poor for any bound to be sharp, and the margin is wider. */
PetscErrorCode TrialMeasureShortfall(Usage usage, KSP outer)
{
  const PetscBool    transpose = outer->transpose_solve;
  History            history   = *usage.history;
  FMMLedger          ledger    = {0};
  KSPType            type      = NULL;
  Known              known     = {0};
  KSPConvergedReason reason;
  KSP                ksp;

  PetscFunctionBegin;
  PetscCall(ChooseType(outer, &usage.demand, &type));
  history.begun = PETSC_FALSE;
  usage.history = &history;
  usage.ledger  = &ledger;

  PetscCall(MatCreateVecs(usage.A, &known.solution, &known.error));
  PetscCall(VecDuplicate(known.error, &known.free));
  PetscCall(SolverMarkDefinite(&usage.guard->solver, (Demand){0}, PETSC_TRUE, known.free));
  PetscCall(VecAbs(known.free));
  if (usage.demand.positive) PetscCall(VecDuplicate(known.error, &known.image));
  PetscCall(FormSolution(&known));
  PetscCall(FindNullSpace(usage.A, transpose, &known));
  PetscCall(CreateKSP(&usage, type, 0, PetscMax(outer->max_it, ESTIMATE_STEPS), &ksp));
  PetscCall(KSPSetConvergenceTest(ksp, WatchError, &known, NULL));
  PetscCall(SolveFor(usage.A, transpose, ksp, known.solution));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  usage.guard->measured[transpose] = reason == KSP_CONVERGED_HAPPY_BREAKDOWN && known.greatest > 0
                                         ? UNSEEN * fmax(known.greatest, 1)
                                         : UNSEEN * UNSEEN * UNSEEN * fmax(known.greatest, GuardShortfall(&usage));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(FMMLedgerReset(&ledger));
  PetscCall(VecDestroy(&known.solution));
  PetscCall(VecDestroy(&known.error));
  PetscCall(VecDestroy(&known.free));
  PetscCall(VecDestroy(&known.image));
  PetscFunctionReturn(PETSC_SUCCESS);
}
