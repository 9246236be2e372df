/* Applies x = P p(K P) b, where P is the preconditioner. The residual is pi(K P) b, with pi(t) = 1 - t p(t). That polynomial is a
   product of factors 1 - t / root, and each factor is a step of Richardson's iteration of length 1 / root. roots.c finds the roots. */
#include "ksp/polynomial.h"
#include "ksp/roots.h"
#include "fmm/util/noise.h"
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>

#define TYPE_NAME "fmmpolynomial"

/* A polynomial with more than MOST_UNTESTED roots is tested, since its factors may amplify rounding in ways that the eigenvalues do not
   show. If rounding changes a solution by more than the fraction MOST_NONLINEAR, a lower degree is tried. The test costs two solves
   (FMMBdrySolve in -log_view). Looser bounds let the outer KSP report a residual that it has not reached, which tests/truth checks. */
#define MOST_UNTESTED  16
#define MOST_NONLINEAR 1e-10

/* A polynomial that GMRES left unfinished may be huge between its roots. It fails the test too if it magnifies noise by this much. */
#define MOST_GROWTH 1e3

/* x += factor P direction, and unless it is the last step, residual -= K times the same. */
static PetscErrorCode Step(KSP ksp, PetscScalar factor, Vec direction, PetscBool last, Vec x)
{
  Vec residual = ksp->work[0], step = ksp->work[1], image = ksp->work[2];

  PetscFunctionBegin;
  PetscCall(KSP_PCApply(ksp, direction, step));
  PetscCall(VecAXPY(x, factor, step));
  ksp->its++;
  if (last) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSP_MatMult(ksp, ksp->pc->mat, step, image));
  PetscCall(VecAXPY(residual, -factor, image));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A root and its conjugate in real arithmetic: their factors multiply to 1 - t (2 Re root - t) / |root|^2. */
static PetscErrorCode DoubleStep(KSP ksp, FMMComplex root, PetscBool last, Vec x)
{
  Vec residual = ksp->work[0], step = ksp->work[1], direction = ksp->work[2];

  PetscFunctionBegin;
  PetscCall(KSP_PCApply(ksp, residual, step));
  PetscCall(KSP_MatMult(ksp, ksp->pc->mat, step, direction));
  PetscCall(VecAXPBY(direction, 2 * creal(root), -1, residual));
  ksp->its++;
  PetscCall(Step(ksp, 1 / PetscSqr(cabs(root)), direction, last, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Monitor(KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(VecNorm(ksp->work[0], NORM_2, &ksp->rnorm));
  PetscCall(KSPMonitor(ksp, ksp->its, ksp->rnorm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = P p(K P) b, for the b that is in the first work vector. The transposed solve, P^T p(K^T P^T), is the exact transpose of that. */
static PetscErrorCode Evaluate(KSP ksp, PetscBool monitors, Vec x)
{
  const FMMRoots *roots = (const FMMRoots *)ksp->data;

  PetscFunctionBegin;
  PetscCall(VecSet(x, 0));
  ksp->its = 0;
  if (monitors) PetscCall(Monitor(ksp));
  for (PetscInt i = 0; i < roots->count; i++) {
    const FMMComplex root = roots->root[i];
    const PetscBool  last = (PetscBool)(i + 1 == roots->count && !monitors);

    PetscCall(FMMRootIsPair(root) ? DoubleStep(ksp, root, last, x) : Step(ksp, (PetscScalar)(1 / root), ksp->work[0], last, x));
    if (monitors) PetscCall(Monitor(ksp));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The residual that x leaves of the noise that it was found for, over that noise. */
static PetscErrorCode MeasureGrowth(KSP ksp, Vec x, PetscReal *growth)
{
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(FMMFillWithNoise(2, ksp->work[0]));
  PetscCall(VecNorm(ksp->work[0], NORM_2, &norm));
  PetscCall(KSP_MatMult(ksp, ksp->pc->mat, x, ksp->work[1]));
  PetscCall(VecAXPY(ksp->work[1], -1, ksp->work[0]));
  PetscCall(VecNorm(ksp->work[1], NORM_2, growth));
  *growth /= norm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Compares the solution for 3 b with 3 times that for b. They are equal in exact arithmetic, so their difference is amplified rounding. */
static PetscErrorCode TestLinearity(KSP ksp, PetscBool *passes)
{
  Vec       x[2];
  PetscReal norm, difference, growth = 0;

  PetscFunctionBegin;
  *passes = PETSC_TRUE;
  if (((const FMMRoots *)ksp->data)->count <= MOST_UNTESTED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF)); /* one that fails may overflow */
  for (int i = 0; i < 2; i++) {
    PetscCall(VecDuplicate(ksp->work[0], &x[i]));
    PetscCall(FMMFillWithNoise(2, ksp->work[0]));
    PetscCall(VecScale(ksp->work[0], i ? 3 : 1));
    PetscCall(Evaluate(ksp, PETSC_FALSE, x[i]));
  }
  PetscCall(VecNorm(x[1], NORM_2, &norm));
  PetscCall(MeasureGrowth(ksp, x[0], &growth));
  PetscCall(VecAXPY(x[1], -3, x[0]));
  PetscCall(VecNorm(x[1], NORM_2, &difference));
  *passes = (PetscBool)(!PetscIsInfOrNanReal(difference) && difference <= MOST_NONLINEAR * norm && growth < MOST_GROWTH);
  PetscCall(PetscFPTrapPop());
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&x[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Tolerance(KSP ksp)
{
  return PetscMax(ksp->rtol, ksp->abstol);
}

PetscErrorCode FMMPolynomialFind(KSP ksp)
{
  PetscInt rows;

  PetscFunctionBegin;
  PetscCall(KSPSetUp(ksp));
  PetscCall(VecGetSize(ksp->work[0], &rows));
  PetscCall(FMMRootsFind(ksp, Tolerance(ksp), PetscClipInterval(ksp->max_it, 1, rows), TestLinearity, (FMMRoots *)ksp->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt FMMPolynomialDegree(KSP ksp)
{
  const FMMRoots *roots  = (const FMMRoots *)ksp->data;
  PetscInt        degree = roots->count;

  for (PetscInt i = 0; i < roots->count; i++) degree += (PetscInt)FMMRootIsPair(roots->root[i]);
  return degree;
}

static PetscErrorCode KSPSolve_Polynomial(KSP ksp)
{
  const FMMRoots *roots = (const FMMRoots *)ksp->data;

  PetscFunctionBegin;
  if (!roots->root) PetscCall(FMMPolynomialFind(ksp));
  PetscCall(VecCopy(ksp->vec_rhs, ksp->work[0]));
  PetscCall(Evaluate(ksp, (PetscBool)(ksp->numbermonitors > 0), ksp->vec_sol));
  ksp->reason = roots->residual <= Tolerance(ksp) ? KSP_CONVERGED_ITS : KSP_DIVERGED_ITS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPSetUp_Polynomial(KSP ksp)
{
  return KSPSetWorkVecs(ksp, 3);
}

static PetscErrorCode KSPReset_Polynomial(KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(((FMMRoots *)ksp->data)->root));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPCreate_Polynomial(KSP ksp)
{
  FMMRoots *roots;

  PetscFunctionBegin;
  PetscCall(PetscNew(&roots));
  ksp->data               = roots;
  ksp->ops->setup         = KSPSetUp_Polynomial;
  ksp->ops->solve         = KSPSolve_Polynomial;
  ksp->ops->reset         = KSPReset_Polynomial;
  ksp->ops->destroy       = KSPDestroyDefault;
  ksp->ops->buildsolution = KSPBuildSolutionDefault;
  ksp->ops->buildresidual = KSPBuildResidualDefault;
  /* The steps update x itself, so PETSc must not apply P to it afterwards, as it would under PC_RIGHT. */
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_LEFT, 3));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPolynomialRegister(void)
{
  return KSPRegister(TYPE_NAME, KSPCreate_Polynomial);
}

PetscErrorCode FMMPolynomialSetType(KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(KSPSetType(ksp, TYPE_NAME));
  PetscCall(KSPSetPCSide(ksp, PC_LEFT));
  PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPReset_Polynomial(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}
