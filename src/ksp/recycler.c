/* GMRES in the form of conjugate residuals, which can start from any space. The columns of Z are the directions, and K Z T = C, with C
   orthonormal and T upper triangular. The residual r is orthogonal to C, and x = Z T C^H b. A solve's first direction is P r. Each later
   one is P times the combination of r and the last column of C that is orthogonal to the residual before. That is Arnoldi's vector, so T is
   as well conditioned as in GMRES. */
#include "ksp/recycler.h"
#include "ksp/space.h"
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>
#include <petsc/private/vecimpl.h>

#define TYPE_NAME "fmmrecycler"

/* One pass of Gram-Schmidt lets C lose its orthogonality, about as the square of the fall of the residual. So after each fall by
   CHECKED_FALL a second pass measures the loss, and all steps have one until it has twice been below MOST_LOSS. An image of which the first
   pass leaves less than IMAGE_FALL has one too. The residual is made orthogonal to C anew after each RESIDUAL_FALL. */
#define IMAGE_FALL    0.03
#define CHECKED_FALL  1e-4
#define MOST_LOSS     1e-9
#define RESIDUAL_FALL 1e-6

/* A column of C is a combination of the images K z, each with its rounding error. It is of no use if it amplifies those by more than this,
   as happens once only a residual that a singular K cannot reach is left. */
#define MOST_AMPLIFICATION 1e11

/* The space that is kept has at most this many times the steps of the longest solve. Every step reads all of it. */
#define KEPT_SOLVES 2

typedef struct {
  PetscBool   paired, transposed;
  PetscInt64  epoch;
  PetscInt    most, longest;
  PetscInt    checks;             /* the steps that are yet to have a second pass */
  double      fall;               /* of the residual since the last check, over all solves */
  FMMSpace    directions, images; /* Z and C */
  FMMComplex *T;                  /* by columns, packed */
  FMMComplex *along;              /* C^H b */
  FMMComplex *dot;                /* work space, for a column and three more numbers */
} Recycler;

static PetscErrorCode KSPReset_Recycler(KSP ksp)
{
  Recycler *recycler = (Recycler *)ksp->data;

  PetscFunctionBegin;
  PetscCall(FMMSpaceReset(&recycler->directions));
  PetscCall(FMMSpaceReset(&recycler->images));
  PetscCall(PetscFree3(recycler->T, recycler->along, recycler->dot));
  recycler->most = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps at most the first n directions, and begins a new solution. */
static void Keep(Recycler *recycler, PetscInt n)
{
  recycler->directions.count = recycler->images.count = PetscMin(recycler->images.count, n);
  for (PetscInt j = 0; j < recycler->most; j++) recycler->along[j] = 0;
  if (recycler->images.count) return;
  recycler->fall   = 1;
  recycler->checks = 0;
}

/* Makes the spaces, or trims them to what is worth keeping. Half of the room is left to each solve. */
static PetscErrorCode MakeRoom(KSP ksp, Recycler *recycler)
{
  const PetscInt length = ksp->vec_rhs->map->n * FMM_SCALAR_PLANES / (recycler->paired ? 2 : 1);
  const PetscInt most   = PetscClipInterval(ksp->max_it, 1, ksp->vec_rhs->map->N);

  PetscFunctionBegin;
  if (recycler->most != most) {
    PetscCall(KSPReset_Recycler(ksp));
    recycler->most = most;
    PetscCall(FMMSpaceInitialize(length, recycler->paired, most, &recycler->directions));
    PetscCall(FMMSpaceInitialize(length, recycler->paired, most, &recycler->images));
    PetscCall(PetscMalloc3((size_t)most * (size_t)(most + 1) / 2, &recycler->T, most, &recycler->along, most + 3, &recycler->dot));
  }
  if (recycler->transposed != ksp->transpose_solve) recycler->longest = 0;
  recycler->transposed = ksp->transpose_solve;
  Keep(recycler, PetscMin(KEPT_SOLVES * recycler->longest, most / 2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double Squared(FMMComplex z)
{
  return PetscSqr(creal(z)) + PetscSqr(cimag(z));
}

/* What Orthogonalize() learns of v, and of the residual r. */
typedef struct {
  double     before, taken, after, residual; /* the norms of v, of what it loses and what is left, and that of r */
  FMMComplex product;                        /* v^H r */
} Measures;

/* One pass of Gram-Schmidt, with one reduction: takes C C^H v from v, and adds C^H v to `sum`. v may be the residual itself. */
static PetscErrorCode Orthogonalize(KSP ksp, PetscBool ofResidual, double v[], const double r[], FMMComplex sum[], Measures *measures)
{
  const Recycler *recycler = (const Recycler *)ksp->data;
  const FMMSpace *C        = &recycler->images;
  FMMComplex     *dot = recycler->dot, *more = dot + C->count;
  double          taken = 0;

  PetscFunctionBegin;

  more[0] = FMMSpaceInner(C, v, v);
  more[1] = ofResidual ? more[0] : FMMSpaceInner(C, r, r);
  more[2] = ofResidual ? more[0] : FMMSpaceInner(C, v, r);
  PetscCall(FMMSpaceProject(C, PetscObjectComm((PetscObject)ksp), 3, dot, v, sum, &taken));
  *measures = (Measures){sqrt(creal(more[0])), sqrt(taken), sqrt(taken > creal(more[0]) ? 0 : creal(more[0]) - taken), sqrt(creal(more[1])),
                         more[2]};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same with a second pass, if the first has left too little to measure or a check is due. `before` is from the first. */
static PetscErrorCode OrthogonalizeWell(KSP ksp, PetscBool ofResidual, double v[], const double r[], FMMComplex sum[], Measures *measures)
{
  Recycler *recycler = (Recycler *)ksp->data;
  double    before;

  PetscFunctionBegin;
  PetscCall(Orthogonalize(ksp, ofResidual, v, r, sum, measures));
  before = measures->before;
  if (!(measures->after < IMAGE_FALL * before) && (!recycler->checks || ofResidual)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Orthogonalize(ksp, ofResidual, v, r, sum, measures));
  if (!ofResidual) recycler->checks = measures->taken > MOST_LOSS * measures->before ? 2 : PetscMax(recycler->checks - 1, 0);
  measures->before = before;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ProjectResidual(KSP ksp)
{
  Measures     measures;
  PetscScalar *r;

  PetscFunctionBegin;
  PetscCall(VecGetArray(ksp->work[0], &r));
  PetscCall(OrthogonalizeWell(ksp, PETSC_TRUE, (double *)r, (const double *)r, ((Recycler *)ksp->data)->along, &measures));
  PetscCall(VecRestoreArray(ksp->work[0], &r));
  ksp->rnorm = measures.after;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With c = scale w: r -= step c, and then w becomes the next vector to precondition. `norm` is that of the new r. */
static void Advance(const FMMSpace *space, double scale, FMMComplex step, double norm, double *restrict w, double *restrict r)
{
  const double     last = sqrt(norm * norm + Squared(step)), ofImage = -scale * norm / last;
  const FMMComplex ofResidual = conj(step) / last / norm;
  FMMComplex      *W = (FMMComplex *)w, *R = (FMMComplex *)r;

  for (PetscInt i = 0; i < space->length && space->paired; i++) {
    R[i] -= step * scale * W[i];
    W[i] = ofResidual * R[i] + ofImage * W[i];
  }
  for (PetscInt i = 0; i < space->length && !space->paired; i++) {
    r[i] -= creal(step) * scale * w[i];
    w[i] = creal(ofResidual) * r[i] + ofImage * w[i];
  }
}

/* y = T y, for the first m columns. */
static void MultiplyByT(const Recycler *recycler, PetscInt m, FMMComplex y[])
{
  const FMMComplex *column = recycler->T;

  for (PetscInt k = 0; k < m; column += ++k) {
    for (PetscInt j = 0; j < k; j++) y[j] += column[j] * y[k];
    y[k] *= column[k];
  }
}

/* Turns the parts of an image along C into a new column of T, for a direction that is scaled to an image of norm 1. Returns whether that
   column is of use. */
static PetscBool FormColumn(const Recycler *recycler, const Measures *image, FMMComplex column[])
{
  const PetscInt m       = recycler->images.count;
  double         squares = 0;

  if (PetscIsInfOrNanReal(image->before) || !(MOST_AMPLIFICATION * image->after > image->before)) return PETSC_FALSE;
  MultiplyByT(recycler, m, column);
  for (PetscInt j = 0; j < m; j++) squares += Squared(column[j] /= -image->after);
  column[m] = image->before / image->after;
  return (PetscBool)(sqrt(squares) < MOST_AMPLIFICATION);
}

/* Appends the direction z, whose image is w, and moves along it. */
static PetscErrorCode Extend(KSP ksp, const double z[], double w[], double r[], PetscBool *useful)
{
  Recycler      *recycler = (Recycler *)ksp->data;
  const PetscInt m        = recycler->images.count;
  FMMComplex    *column   = recycler->T + (size_t)m * (size_t)(m + 1) / 2;
  Measures       measures;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < m; j++) column[j] = 0;
  PetscCall(OrthogonalizeWell(ksp, PETSC_FALSE, w, r, column, &measures));
  if (PetscIsInfOrNanReal(measures.before)) ksp->rnorm = measures.before;
  *useful = FormColumn(recycler, &measures, column);
  if (!*useful) PetscFunctionReturn(PETSC_SUCCESS);
  recycler->along[m] = measures.product / measures.after;
  PetscCall(FMMSpaceAppend(&recycler->directions, 1 / measures.before, z));
  PetscCall(FMMSpaceAppend(&recycler->images, 1 / measures.after, w));
  /* The difference of the squares cannot show a fall beyond its rounding. */
  ksp->rnorm = sqrt(fmax(PetscSqr(measures.residual) - Squared(recycler->along[m]), 1e-12 * PetscSqr(measures.residual)));
  if (ksp->rnorm > 0) Advance(&recycler->images, 1 / measures.after, recycler->along[m], ksp->rnorm, w, r);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Step(KSP ksp, PetscBool fromResidual, PetscBool *useful)
{
  Vec                residual = ksp->work[0], direction = ksp->work[1], image = ksp->work[2];
  const PetscScalar *z;
  PetscScalar       *w, *r;

  PetscFunctionBegin;
  PetscCall(KSP_PCApply(ksp, fromResidual ? residual : image, direction));
  PetscCall(KSP_MatMult(ksp, ksp->pc->mat, direction, image));
  PetscCall(VecGetArrayRead(direction, &z));
  PetscCall(VecGetArray(image, &w));
  PetscCall(VecGetArray(residual, &r));
  PetscCall(Extend(ksp, (const double *)z, (double *)w, (double *)r, useful));
  PetscCall(VecRestoreArray(residual, &r));
  PetscCall(VecRestoreArray(image, &w));
  PetscCall(VecRestoreArrayRead(direction, &z));
  ksp->its++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x += Z T C^H b */
static PetscErrorCode AddSolution(const Recycler *recycler, Vec solution)
{
  PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(recycler->dot, recycler->along, recycler->images.count));
  MultiplyByT(recycler, recycler->images.count, recycler->dot);
  PetscCall(VecGetArray(solution, &x));
  PetscCall(FMMSpaceCombine(&recycler->directions, 1, recycler->dot, (double *)x));
  PetscCall(VecRestoreArray(solution, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(KSPLogResidualHistory(ksp, ksp->rnorm));
  PetscCall(KSPMonitor(ksp, ksp->its, ksp->rnorm));
  PetscCall(ksp->converged(ksp, ksp->its, ksp->rnorm, &ksp->reason, ksp->cnvP));
  if (!ksp->reason && ksp->its >= ksp->max_it) ksp->reason = KSP_DIVERGED_ITS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void NoteFall(Recycler *recycler, double fall)
{
  recycler->fall *= fall;
  if (recycler->fall > CHECKED_FALL) return;
  recycler->fall   = 1;
  recycler->checks = PetscMax(recycler->checks, 1);
}

/* Takes steps until the KSP has a reason to stop, or the space is full or finds no direction of use. */
static PetscErrorCode Cycle(KSP ksp, Recycler *recycler)
{
  PetscBool fromResidual = PETSC_TRUE, useful = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscReal projected = ksp->rnorm; !ksp->reason && useful && recycler->images.count < recycler->most;) {
    const PetscReal last = ksp->rnorm;

    PetscCall(Step(ksp, fromResidual, &useful));
    PetscCall(Test(ksp));
    if (ksp->reason) break;
    /* A projection gives the norm as 0 if rounding hides what is left of it. */
    if (last > 0) NoteFall(recycler, ksp->rnorm / last);
    fromResidual = PETSC_FALSE;
    if (ksp->rnorm > RESIDUAL_FALL * projected) continue;
    PetscCall(ProjectResidual(ksp));
    projected = ksp->rnorm;
  }
  PetscCall(AddSolution(recycler, ksp->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A space that is stuck is dropped. The solve gives up when one that began empty has not halved the residual. */
static PetscErrorCode KSPSolve_Recycler(KSP ksp)
{
  Recycler *recycler = (Recycler *)ksp->data;

  PetscFunctionBegin;
  PetscCall(MakeRoom(ksp, recycler));
  PetscCall(VecCopy(ksp->vec_rhs, ksp->work[0]));
  PetscCall(VecSet(ksp->vec_sol, 0));
  ksp->its = 0;
  PetscCall(ProjectResidual(ksp));
  PetscCall(Test(ksp));
  for (;; Keep(recycler, 0)) {
    const PetscReal goal = recycler->images.count ? PETSC_MAX_REAL : ksp->rnorm / 2;

    PetscCall(Cycle(ksp, recycler));
    if (!ksp->reason && ksp->rnorm > goal) ksp->reason = KSP_DIVERGED_BREAKDOWN;
    if (ksp->reason) break;
  }
  recycler->longest = PetscMax(recycler->longest, ksp->its);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For monitors. */
static PetscErrorCode KSPBuildSolution_Recycler(KSP ksp, Vec given, Vec *built)
{
  Vec x = given ? given : ksp->work[1];

  PetscFunctionBegin;
  PetscCall(VecCopy(ksp->vec_sol, x));
  PetscCall(AddSolution((const Recycler *)ksp->data, x));
  if (built) *built = x;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KSPSetUp_Recycler(KSP ksp)
{
  return KSPSetWorkVecs(ksp, 3);
}

static PetscErrorCode KSPCreate_Recycler(KSP ksp)
{
  Recycler *recycler;

  PetscFunctionBegin;
  PetscCall(PetscNew(&recycler));
  recycler->paired        = (PetscBool)PetscDefined(USE_COMPLEX);
  ksp->data               = recycler;
  ksp->ops->setup         = KSPSetUp_Recycler;
  ksp->ops->solve         = KSPSolve_Recycler;
  ksp->ops->reset         = KSPReset_Recycler;
  ksp->ops->destroy       = KSPDestroyDefault;
  ksp->ops->buildsolution = KSPBuildSolution_Recycler;
  ksp->ops->buildresidual = KSPBuildResidualDefault;
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 3));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMRecyclerRegister(void)
{
  return KSPRegister(TYPE_NAME, KSPCreate_Recycler);
}

PetscErrorCode FMMRecyclerSetType(KSP ksp, PetscBool paired)
{
  PetscFunctionBegin;
  PetscCall(KSPSetType(ksp, TYPE_NAME));
  if (paired) ((Recycler *)ksp->data)->paired = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMRecyclerPrepare(KSP ksp, PetscInt64 epoch)
{
  Recycler *recycler = (Recycler *)ksp->data;

  PetscFunctionBegin;
  if (ksp->ops->solve != KSPSolve_Recycler) PetscFunctionReturn(PETSC_SUCCESS);
  if (recycler->epoch != epoch) recycler->longest = 0;
  recycler->epoch = epoch;
  PetscFunctionReturn(PETSC_SUCCESS);
}
