/* Estimates the error of a product from direct sums at a few of its targets, the probes. The mean squared error at n probes, times the
   number of targets, estimates the squared 2-norm of the error. The norm of the product itself is known exactly. A few probes are enough
   for most products; their number is doubled for as long as the estimate is too near the tolerance to decide.

   A periodic sum is checked but for the distant images, whose smooth field is taken from the nodes of the cells. */
#include "points/planning.h"
#include "fmm/util/log.h"
#include "fmm/util/turns.h"
#include "points/periodic.h"
#include "points/sum.h"

#define PLANES FMM_SCALAR_PLANES

/* The probes that every product pays for, each a direct sum over all sources. More would catch errors that lie in fewer targets
   (tests/crystals -print), and cost time in MatMult (-log_view of tutorials/nbody). The manual page of MatFMMSetTolerance() quotes it. */
#define FIRST_PROBES 16

/* With n probes, the true error is taken to be below 1 + DOUBT / sqrt(n) times the estimate. This is a wide margin, since errors gather
   in the corners of boxes, where few probes fall. A larger value uses more probes and repeats more products (-info reports those). A
   smaller one passes more products that miss the tolerance (tests/crystals -print). */
#define DOUBT 10

/* The sources are divided into PARTS parts, whatever the number of threads, so that the result does not depend on it. Each part is
   summed in blocks of BLOCK sources, which keeps the rounding error small. */
#define BLOCK 512
#define PARTS 16

/* The sources beside each probe that bound the size of its terms from below. */
#define NEIGHBOURS 16

/* Collective. Chooses the probes among the sorted targets. Multiples of the golden ratio spread the first n evenly, whatever n is. */
PetscErrorCode PlanPlaceProbes(Plan *plan)
{
  Probes      *probes = &plan->probes;
  const double own    = (double)plan->targets;
  double       end    = 0;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Scan(&own, &end, 1, MPI_DOUBLE, MPI_SUM, plan->curve.comm));
  PetscCallMPI(MPI_Allreduce(&own, &probes->targets, 1, MPI_DOUBLE, MPI_SUM, plan->curve.comm));
  PetscCall(CloudAllocate(&plan->curve, PLAN_PROBES, &probes->cloud));
  for (int p = 0; p < PLAN_PROBES; p++) {
    const double local = floor(fmod((p + 0.5) * 0.6180339887498949, 1) * probes->targets) - (end - own);

    probes->index[p] = local >= 0 && local < own ? (PetscInt)local : -1;
    for (PetscInt a = 0; a < plan->curve.dim && probes->index[p] >= 0; a++) probes->cloud.x[a][p] = plan->cloud->x[a][probes->index[p]];
  }
  for (PetscInt a = 0; a < plan->curve.dim; a++)
    PetscCall(FMMAllreduce(probes->cloud.x[a], PLAN_PROBES, MPI_DOUBLE, MPI_SUM, plan->curve.comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the field of some sources, moved by so many periods, at the n > 0 probes of a list, in double precision. */
static void SumSources(const Plan *plan, FMMRange sources, const int image[3], PetscInt n, const PetscInt probe[], double sum[])
{
  double       x[3][PLAN_PROBES + FMM_OVERHANG];
  FMMNearField job   = PlanNearField(plan);
  FMMRange     block = {0, 0};

  for (PetscInt a = 0; a < (plan->curve.dim == 2 ? 2 : 3); a++) {
    for (PetscInt p = 0; p < n + FMM_OVERHANG; p++) x[a][p] = plan->probes.cloud.x[a][probe[p < n ? p : 0]];
    job.shift[a] = image[a] * plan->curve.period[a];
  }
  job.targets = &(FMMCloud){.x = {x[0], x[1], x[2]}};
  job.range   = (FMMRange){0, n};
  job.from    = &block;
  job.ranges  = 1;
  job.output  = sum;
  for (block.first = sources.first; block.first < sources.first + sources.count; block.first += BLOCK) {
    block.count = PetscMin(BLOCK, sources.first + sources.count - block.first);
    FMMRoutinesFind(FMM_SIMD_BEST, PETSC_FALSE)->near(&job);
  }
}

/* One part of a free sum at some probes. */
static void SumFreePart(const Plan *plan, int part, FMMRange probes, double sum[])
{
  PetscInt all[PLAN_PROBES] = {0};

  for (PetscInt p = 0; p < probes.count; p++) all[p] = probes.first + p;
  SumSources(plan, FMMPart(plan->sources, part, PARTS), (int[]){0, 0, 0}, probes.count, all, sum);
}

/* The same of a periodic sum. Each cell, in any image, acts only on the probes in the cells next to it. `work` is as long as the sum. */
static void SumPeriodicPart(const Plan *plan, int part, FMMRange probes, double sum[], double work[])
{
  const Curve    *curve   = &plan->curve;
  const ptrdiff_t stride  = PlanStride(plan, TARGETS);
  PetscInt        size[3] = {1, 1, 1}, x[3];

  for (PetscInt a = 0; a < curve->dim; a++) size[a] = curve->cells[a] + 2;
  for (PetscInt i = part; i < size[0] * size[1] * size[2]; i += PARTS) {
    PetscInt near[PLAN_PROBES], n = 0;
    int      image[3] = {0, 0, 0};
    FMMRange sources;

    FMMUnravel(size, i, x);
    for (PetscInt a = 0; a < curve->dim; a++) x[a]--;
    for (PetscInt p = probes.first; p < probes.first + probes.count; p++)
      if (PlanIsNextTo(plan, &plan->probes.cloud, p, x)) near[n++] = p;
    if (!n || !PlanFindCell(plan, x, image, &sources)) continue;
    memset(work, 0, (size_t)(n * stride) * sizeof(double));
    SumSources(plan, sources, image, n, near, work);
    for (PetscInt p = 0; p < n; p++)
      for (ptrdiff_t e = 0; e < stride; e++) sum[(near[p] - probes.first) * stride + e] += work[p * stride + e];
  }
}

/* Adds the squares of the outputs of a target, for each column and kind. They are in the kernel's units, and so cannot overflow. */
static void AddSquares(const Plan *plan, const PetscScalar jets[], double square[][JET_KINDS])
{
  const Jet   jet   = plan->jet[TARGETS];
  const int   given = JetWidth(jet, plan->radial.dim, plan->radial.components), width = PlanJetWidth(plan, TARGETS);
  PetscScalar user[FMM_WIDEST_JET] = {0};

  for (int c = 0; c < plan->columns; c++) {
    if (width == 1) user[0] = jets[c];
    else JetContract(jet, &plan->radial, 1, 1, jets + c * width, user);
    for (int o = 0; o < given; o++) square[c][JetKind(jet, &plan->radial, o)] += PetscRealPart(user[o] * PetscConj(user[o]));
  }
}

/* Collective. Adds the squared errors at some probes. */
static PetscErrorCode MeasureErrors(const Plan *plan, FMMRange probes, double error2[][JET_KINDS])
{
  const PetscInt stride = (PetscInt)PlanStride(plan, TARGETS), n = probes.count * stride;
  double        *sum;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(2 * PARTS * n, &sum));
  FMM_FOR_TASKS (part, PARTS, plan->team.threads) {
    if (plan->curve.top) SumPeriodicPart(plan, (int)part, probes, sum + part * n, sum + (PARTS + part) * n);
    else SumFreePart(plan, (int)part, probes, sum + part * n);
  }
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt target = plan->probes.index[probes.first + i / stride];

    for (int part = 1; part < PARTS; part++) sum[i] += sum[part * n + i];
    if (target >= 0) sum[i] -= ((const double *)plan->output)[target * stride + i % stride];
  }
  for (PetscInt p = 0; p < probes.count && plan->curve.top; p++)
    if (plan->probes.index[probes.first + p] >= 0) PlanEvaluateImages(plan, &plan->probes.cloud, probes.first + p, sum + p * stride);
  PetscCall(FMMAllreduce(sum, (PetscMPIInt)n, MPI_DOUBLE, MPI_SUM, plan->curve.comm));
  for (PetscInt p = 0; p < probes.count; p++) AddSquares(plan, (const PetscScalar *)(sum + p * stride), error2);
  PetscCall(PetscFree(sum));
  PetscCall(FMMLogRealFlops((double)plan->sources * (double)probes.count * (double)(3 * plan->radial.dim + 5 + 2 * stride)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Raises the squared norms to a share of those that the product would have with random signs. For a lower bound, it takes only
   the sources beside a probe along the curve, and the probe for which they give least. */
static PetscErrorCode AllowForCancellation(const Plan *plan, double norm2[][JET_KINDS])
{
  const PetscInt stride = (PetscInt)PlanStride(plan, TARGETS), n = PetscMin(NEIGHBOURS, plan->sources);
  double         terms2[FIRST_PROBES][FMM_BLOCK][JET_KINDS] = {{{0}}}, *term;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(stride, &term));
  for (PetscInt p = 0; p < FIRST_PROBES; p++) {
    if (plan->probes.index[p] < 0) continue;
    const PetscInt first = (PetscInt)((double)plan->probes.index[p] / (double)plan->targets * (double)(plan->sources - n));

    for (PetscInt s = first; s < first + n; s++) {
      PetscCall(PetscArrayzero(term, stride));
      SumSources(plan, (FMMRange){s, 1}, (int[]){0, 0, 0}, 1, &p, term);
      AddSquares(plan, (const PetscScalar *)term, terms2[p]);
    }
  }
  PetscCall(PetscFree(term));
  PetscCall(FMMAllreduce(terms2, sizeof(terms2) / (sizeof(double)), MPI_DOUBLE, MPI_SUM, plan->curve.comm));
  for (int e = 0; e < plan->columns * JET_KINDS; e++) {
    double least = HUGE_VAL, *size = &norm2[e / JET_KINDS][e % JET_KINDS];

    for (int p = 0; p < FIRST_PROBES; p++) least = fmin(least, terms2[p][e / JET_KINDS][e % JET_KINDS]);
    if (isfinite(*size)) *size = fmax(*size, PetscSqr(PLAN_MOST_CANCELLED) * plan->probes.targets * least);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The estimate, relative to these squared norms. */
static PetscErrorCode Probe(const Plan *plan, double tol, double norm2[][JET_KINDS], double *error, PetscBool *met)
{
  double error2[FMM_BLOCK][JET_KINDS] = {{0}};

  PetscFunctionBegin;
  for (PetscInt done = 0, n = FIRST_PROBES; n <= PLAN_PROBES; done = n, n *= 2) {
    PetscCall(MeasureErrors(plan, (FMMRange){done, n - done}, error2));
    *error = 0;
    for (int e = 0; e < plan->columns * JET_KINDS; e++) {
      const double found = error2[e / JET_KINDS][e % JET_KINDS], size = norm2[e / JET_KINDS][e % JET_KINDS];

      if (isfinite(size) && isgreater(found, 0))
        *error = fmax(*error, FMMBoundedRatio(sqrt(found * plan->probes.targets / (double)n), sqrt(size), 1));
    }
    PetscCall(FMMAgree(plan->curve.comm, sizeof(*error), error));
    *met = (PetscBool)(*error * (1 + DOUBT / sqrt((double)n)) <= tol);
    if (*met || *error > tol) break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Estimates the relative error of each column and kind of the last product. `error` is the largest, capped at 1, and `met`
   says whether it is safely within tol. What has NaN or Inf passes, since no plan would mend it. The tightest plan is `reach` times more
   accurate. If even that would miss, as when a sum vanishes by symmetry, the error is taken relative to the terms. */
PetscErrorCode PlanEstimateError(const Plan *plan, double tol, double reach, double *error, PetscBool *met)
{
  double norm2[FMM_BLOCK][JET_KINDS] = {{0}}, total = 0;

  PetscFunctionBegin;
  *error = 0;
  *met   = PETSC_TRUE;
  for (PetscInt t = 0; t < plan->targets; t++) AddSquares(plan, plan->output + t * (PlanStride(plan, TARGETS) / PLANES), norm2);
  PetscCall(FMMAllreduce(norm2, plan->columns * JET_KINDS, MPI_DOUBLE, MPI_SUM, plan->curve.comm));
  for (int e = 0; e < plan->columns * JET_KINDS; e++) total += norm2[e / JET_KINDS][e % JET_KINDS];
  if (plan->probes.targets == 0 || (plan->columns == 1 && !isfinite(total))) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Probe(plan, tol, norm2, error, met));
  if (*met || *error <= reach * tol) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AllowForCancellation(plan, norm2));
  PetscCall(Probe(plan, tol, norm2, error, met));
  PetscFunctionReturn(PETSC_SUCCESS);
}
