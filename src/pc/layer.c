/* The apply from coordinates. With K = B G R^T + leak,
     w = G f,    K sigma = R f - B w,    z = G (f + R^T sigma),
   and its transpose is
     w = G f,    K^T sigma = -R w,       z = G (f + B^T sigma) - R^T sigma.
   For CG the mean of the two is taken, which is symmetric and needs no more volume sums than either. */
#include "pc/continuum.h"

#define RESTART 300

static PetscErrorCode Multiply(Mat K, PetscBool transpose, Vec x, Vec y)
{
  Continuum  *c;
  PetscScalar sum;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(K, &c));
  PetscCall(MatMultTranspose(transpose ? c->B : c->R, x, c->onLayer[1]));
  PetscCall(MatMult(c->layer, c->onLayer[1], c->onLayer[2]));
  PetscCall(VecPointwiseMult(y, c->leak, x));
  PetscCall(MatMultAdd(transpose ? c->R : c->B, c->onLayer[2], y, y));
  if (!c->singular) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecSum(x, &sum));
  PetscCall(VecShift(y, sum / (PetscReal)c->boundaryRows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Layer(Mat K, Vec x, Vec y)
{
  return Multiply(K, PETSC_FALSE, x, y);
}

static PetscErrorCode MatMultTranspose_Layer(Mat K, Vec x, Vec y)
{
  return Multiply(K, PETSC_TRUE, x, y);
}

PetscErrorCode ContinuumCreateKSP(PetscObject owner, Continuum *c)
{
  PetscInt n;
  Mat      K;
  PC       pc;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(c->rhs, &n));
  PetscCall(MatCreateShell(PetscObjectComm(owner), n, n, c->boundaryRows, c->boundaryRows, c, &K));
  PetscCall(MatShellSetOperation(K, MATOP_MULT, (FMMShellOperation)MatMult_Layer));
  PetscCall(MatShellSetOperation(K, MATOP_MULT_TRANSPOSE, (FMMShellOperation)MatMultTranspose_Layer));
  PetscCall(BEMKrylovCreate(owner, K, RESTART, &c->krylov));
  PetscCall(KSPGetPC(c->krylov.ksp, &pc));
  PetscCall(PCSetType(pc, PCNONE));
  PetscCall(BEMKrylovSetFromOptions(&c->krylov));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Scatter(const Continuum *c, Vec from, Vec to, ScatterMode mode)
{
  PetscFunctionBegin;
  PetscCall(VecScatterBegin(c->toLayer, from, to, mode == SCATTER_FORWARD ? INSERT_VALUES : ADD_VALUES, mode));
  PetscCall(VecScatterEnd(c->toLayer, from, to, mode == SCATTER_FORWARD ? INSERT_VALUES : ADD_VALUES, mode));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* all += share M^T sigma, for M = B or R. */
static PetscErrorCode AddDensity(const Continuum *c, Mat M, PetscReal share, Vec all)
{
  PetscFunctionBegin;
  PetscCall(MatMultTranspose(M, c->sigma, c->onLayer[1]));
  PetscCall(VecScale(c->onLayer[1], share));
  PetscCall(Scatter(c, c->onLayer[1], all, SCATTER_REVERSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* onLayer[0] holds w. Adds a share of the density to f, so the transpose, which does not read f, goes second. */
static PetscErrorCode SolveOnBoundary(Continuum *c, PetscBool transpose, PetscReal tolerance, PetscReal share, KSPConvergedReason *reason)
{
  PetscFunctionBegin;
  PetscCall(MatMult(transpose ? c->R : c->B, c->onLayer[0], c->rhs));
  PetscCall(VecScale(c->rhs, -1));
  if (!transpose) {
    PetscCall(Scatter(c, c->f, c->onLayer[1], SCATTER_FORWARD));
    PetscCall(MatMultAdd(c->R, c->onLayer[1], c->rhs, c->rhs));
  }

  PetscCall(BEMKrylovSolve(&c->krylov, transpose, PetscMax(tolerance, c->rounding), 0, c->rhs, c->sigma, reason));
  if (*reason > 0) PetscCall(AddDensity(c, transpose ? c->B : c->R, share, c->f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Zeroes the fixed nodes, and removes the constants if they are a null space. */
static PetscErrorCode Project(const Continuum *c, Vec v)
{
  PetscScalar sum, count;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(v, v, c->free));
  if (!c->singular) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecSum(v, &sum));
  PetscCall(VecSum(c->free, &count));
  PetscCall(VecAXPY(v, -sum / count, c->free));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode InvertModel(Continuum *c, PetscBool transpose, Demand demand, Vec z, KSPConvergedReason *reason)
{
  const PetscReal tolerance = demand.flexible ? 1e-4 : demand.rtol / 100, share = demand.symmetric ? 0.5 : 1;

  PetscFunctionBegin;
  PetscCall(Project(c, c->f));
  PetscCall(MatMult(c->volume, c->f, z));
  PetscCall(Scatter(c, z, c->onLayer[0], SCATTER_FORWARD));
  if (!transpose || demand.symmetric) PetscCall(SolveOnBoundary(c, PETSC_FALSE, tolerance, share, reason));
  if (*reason > 0 && (transpose || demand.symmetric)) PetscCall(SolveOnBoundary(c, PETSC_TRUE, tolerance, share, reason));
  if (*reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatMult(c->volume, c->f, z));
  if (transpose || demand.symmetric) PetscCall(AddDensity(c, c->R, -share, z));
  PetscCall(Project(c, z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ContinuumApply(Continuum *c, PetscBool transpose, Demand demand, Vec x, Vec y, KSPConvergedReason *reason)
{
  PetscScalar *array;
  PetscReal    norm;

  PetscFunctionBegin;
  PetscCall(VecNorm(x, NORM_2, &norm));
  *reason = PetscIsInfOrNanReal(norm) ? KSP_DIVERGED_NANORINF : KSP_CONVERGED_ATOL;
  if (*reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(x, c->f));
  PetscCall(VecGetArray(c->f, &array));
  PetscCall(SmootherBefore(&c->smoother, transpose, array));
  PetscCall(VecRestoreArray(c->f, &array));
  PetscCall(InvertModel(c, transpose, demand, y, reason));
  PetscCall(VecGetArray(y, &array));
  PetscCall(SmootherAfter(&c->smoother, transpose, array));
  PetscCall(VecRestoreArray(y, &array));
  if (demand.positive && PetscRealPart(c->coefficient) < 0) PetscCall(VecScale(y, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}
