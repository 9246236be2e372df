/* The product M^T A M, and the damping of Richardson's iteration. */
#include "solver/corrections/guard.h"
#include "fmm/util/noise.h"

/* A matrix counts as symmetric if A x and A^T x differ by less than this, relative to their size, for a random x. It allows for a
   Jacobian made by finite differences. A larger bound spends two applies on matrices for which M^T A M is not symmetric either.
   -ksp_view says whether that product is in use. */
#define ASYMMETRY 1e-4

/* ESTIMATE_STEPS of GMRES, or fewer if it reaches ESTIMATE_RTOL, estimate the extreme eigenvalues of M A. Damping then brings them to at
   most LARGEST_EIGENVALUE. Each step costs an apply. The margin to 2 allows for an estimate that is too low, and a wider one slows the
   convergence. -ksp_type richardson -ksp_view shows the damping. */
#define ESTIMATE_STEPS     16
#define ESTIMATE_RTOL      1e-7
#define LARGEST_EIGENVALUE 1.6

/* v = mark^power v, entry by entry. The marks are 0, 1 or -1, so either power zeroes the unmarked rows, and the first also changes
   signs. */
static PetscErrorCode Mask(const Guard *guard, int power, Vec v)
{
  PetscFunctionBegin;
  for (int i = 0; i < power; i++) PetscCall(VecPointwiseMult(v, v, guard->mark));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Mark(const Guard *guard, const Method *method, Demand demand)
{
  PetscScalar *mark;

  PetscFunctionBegin;
  PetscCall(VecSet(guard->mark, 0));
  PetscCall(VecGetArray(guard->mark, &mark));
  PetscCall(method->operations->markDefinite(method, demand, mark));
  PetscCall(VecRestoreArray(guard->mark, &mark));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestSymmetry(Guard *guard, Mat P)
{
  Vec       x = guard->work[0], Ax = guard->work[1], xA;
  PetscReal size, difference;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(x, &xA));
  PetscCall(FMMFillWithNoise(1, x));
  PetscCall(Mask(guard, 2, x));
  PetscCall(MatMult(P, x, Ax));
  PetscCall(MatMultTranspose(P, x, xA));
  PetscCall(VecAXPY(xA, -1, Ax));
  PetscCall(Mask(guard, 2, Ax));
  PetscCall(Mask(guard, 2, xA));
  PetscCall(VecNorm(Ax, NORM_2, &size));
  PetscCall(VecNorm(xA, NORM_2, &difference));
  guard->symmetric = (PetscBool)(difference < ASYMMETRY * size);
  PetscCall(VecDestroy(&xA));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Switches to M^T A M for this solve, if A is symmetric on the marked rows. A is copied, since the user may change the matrix and keep
   the preconditioner. */
static PetscErrorCode BeginSquaring(Guard *guard, const Method *method, Mat P, Demand demand)
{
  PetscFunctionBegin;
  if (guard->examined && !guard->symmetric) PetscFunctionReturn(PETSC_SUCCESS);
  if (!guard->mark) {
    PetscCall(MatCreateVecs(P, &guard->work[0], &guard->work[1]));
    PetscCall(VecDuplicate(guard->work[0], &guard->mark));
  }
  PetscCall(Mark(guard, method, demand));
  if (!guard->examined) PetscCall(TestSymmetry(guard, P));
  guard->examined = PETSC_TRUE;
  guard->squares  = guard->symmetric;
  if (guard->squares && !guard->A) PetscCall(MatDuplicate(P, MAT_COPY_VALUES, &guard->A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From y = M x to M^T A M x, on the marked rows. The others, fixed nodes and pressures, keep their values. */
static PetscErrorCode Square(const Guard *guard, Method *method, Demand demand, Vec y)
{
  Vec marked = guard->work[0], image = guard->work[1];

  PetscFunctionBegin;
  PetscCall(VecCopy(y, marked));
  PetscCall(Mask(guard, 2, marked));
  PetscCall(VecAXPY(y, -1, marked));
  PetscCall(MatMult(guard->A, marked, image));
  PetscCall(Mask(guard, 1, image));
  PetscCall(MethodApply(method, image, marked, &(Application){.transpose = PETSC_TRUE, .demand = demand}));
  PetscCall(Mask(guard, 2, marked));
  PetscCall(VecAXPY(y, 1, marked));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = M x, or M^T A M x where the KSP needs symmetry that M lacks; then any damping. The product is symmetric only if its two applies
   are exact transposes, so both use the linear form of M, even under a flexible KSP. */
PetscErrorCode GuardApply(Guard *guard, Method *method, Mat P, Application application, Vec x, Vec y)
{
  const PetscBool watches = (PetscBool)(application.demand.symmetric && !guard->squares);

  PetscFunctionBegin;
  if (watches && method->skew) PetscCall(BeginSquaring(guard, method, P, application.demand));
  if (!guard->squares) PetscCall(MethodApply(method, x, y, &application));
  if (watches && application.missed) PetscCall(BeginSquaring(guard, method, P, application.demand));
  if (guard->squares) {
    application.transpose = application.demand.flexible = PETSC_FALSE;
    PetscCall(MethodApply(method, x, y, &application));
    PetscCall(Square(guard, method, application.demand, y));
  }
  if (application.demand.stationary && guard->damping > 0 && guard->damping < 1) PetscCall(VecScale(y, guard->damping));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  Guard  *guard;
  Method *method;
  Mat     P;
  Demand  demand;
} Undamped;

static PetscErrorCode PCApply_Undamped(PC pc, Vec x, Vec y)
{
  const Undamped *undamped;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &undamped));
  PetscCall(GuardApply(undamped->guard, undamped->method, undamped->P, (Application){.demand = undamped->demand}, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Ritz values of M A, from a right-hand side in the range of A. Where M is good GMRES stops after a step or two. */
static PetscErrorCode EstimateEigenvalues(Undamped *undamped, PetscReal real[], PetscReal imaginary[], PetscInt *count)
{
  KSP ksp;
  PC  pc;
  Vec x, b;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(undamped->P, &x, &b));
  PetscCall(FMMFillWithNoise(1, x));
  PetscCall(MatMult(undamped->P, x, b));
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)b), &ksp));
  PetscCall(KSPSetOptionsPrefix(ksp, "pc_fmm_damping_"));
  PetscCall(KSPSetOperators(ksp, undamped->P, undamped->P));
  PetscCall(KSPSetType(ksp, KSPGMRES));
  PetscCall(KSPSetTolerances(ksp, ESTIMATE_RTOL, 0, PETSC_DEFAULT, ESTIMATE_STEPS));
  PetscCall(KSPSetComputeEigenvalues(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, undamped));
  PetscCall(PCShellSetApply(pc, PCApply_Undamped));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPComputeEigenvalues(ksp, ESTIMATE_STEPS, real, imaginary, count));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Richardson's iteration multiplies the error at an eigenvalue t of M A by 1 - damping t, whose modulus is below 1 while damping < 2 Re
   t / |t|^2. No damping helps an eigenvalue whose real part is not positive. */
static PetscErrorCode FindDamping(Undamped *undamped)
{
  PetscReal real[ESTIMATE_STEPS], imaginary[ESTIMATE_STEPS], damping = 1;
  PetscInt  count = 0;

  PetscFunctionBegin;
  PetscCall(EstimateEigenvalues(undamped, real, imaginary, &count));
  for (PetscInt i = 0; i < count; i++)
    if (real[i] > 0) damping = PetscMin(damping, LARGEST_EIGENVALUE * real[i] / (PetscSqr(real[i]) + PetscSqr(imaginary[i])));
  PetscCall(FMMAllreduce(&damping, 1, MPIU_REAL, MPIU_MIN, PetscObjectComm((PetscObject)undamped->P)));
  undamped->guard->damping = damping;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GuardBeginSolve(Guard *guard, Method *method, Mat P, Demand demand)
{
  PetscFunctionBegin;
  guard->squares = PETSC_FALSE;
  if (demand.stationary && guard->damping == 0) PetscCall(FindDamping(&(Undamped){guard, method, P, demand}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GuardView(const Guard *guard, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (guard->A) PetscCall(PetscViewerASCIIPrintf(viewer, "made symmetric and definite, where the KSP may need it, as M^T A M\n"));
  if (guard->damping > 0 && guard->damping < 1)
    PetscCall(PetscViewerASCIIPrintf(viewer, "damped by %.3g under Richardson's iteration\n", (double)guard->damping));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GuardReset(Guard *guard)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&guard->A));
  PetscCall(VecDestroy(&guard->mark));
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&guard->work[i]));
  *guard = (Guard){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
