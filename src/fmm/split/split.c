/* The times of the rungs, the sets that hold them, and how accurate each part must be for a tolerance. */
#include "fmm/split/split.h"
#include "fmm/split/coarsen.h"
#include "fmm/split/heat.h"
#include "fmm/util/log.h"
#include "fmm/util/turns.h"

/* Each part has about the tolerance as its error. The constants come from the error formulas named here, and were then adjusted to the
   errors that `tests/separable -print` measures against a direct solve. Tighter ones cost arithmetic, and looser ones iterations.
   Weights bring larger errors of their own, so with them less will do. */
typedef struct {
  double ratio;    /* of successive times */
  double shortest; /* the first time, and the last, times the highest eigenvalue and the lowest */
  double longest;
  double resolution; /* nodes in one standard deviation of a heat kernel, at the least */
  double cutoff;     /* of a band */
  int    order;      /* of interpolation */
} Accuracy;

static Accuracy ChooseAccuracy(double tol, const FMMShapes *shapes)
{
  const PetscBool weighted = shapes->weighted;
  const double    tighter  = FMM_SPLIT_USUAL_TOLERANCE / tol;
  Accuracy        accuracy = {.shortest = 1.3 / cbrt(tighter),
                              .longest  = 7 + 1.1 * log(tighter),
                              .cutoff   = (weighted ? 1e-3 : 3e-4) / tighter,
                              .order    = tighter > 2 ? 8
                                          : weighted  ? 4
                                                      : 6};
  double          y        = 4.5;

  /* The trapezoid rule in log t errs by 2 |Gamma(1 + i y)|, with y = 2 pi / log(ratio). */
  for (int i = 0; i < 4; i++) y = 2 / M_PI * log(2 * sqrt(2 * M_PI * y) / (0.87 * tol));
  accuracy.ratio      = exp(2 * M_PI / y);
  accuracy.resolution = (weighted ? 1.6 : 2) * pow(tighter, 1.0 / 7);
  /* With a time for each axis the terms grow as a power of the rungs, and a coarser ladder costs hardly an iteration. */
  if (FMMShapesDiffer(shapes)) return (Accuracy){6, 3, accuracy.longest, 1.1, accuracy.cutoff, accuracy.order};
  return accuracy;
}

static PetscErrorCode ChooseRungs(MPI_Comm comm, Accuracy *accuracy, double lowest, FMMSplit *split)
{
  const double step    = log(accuracy->ratio);
  double       highest = split->model.shift, time;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < split->model.dim; a++) highest += FMMAxisHighest(&split->model.axis[a]);
  time = accuracy->shortest / fmax(highest, lowest);
  /* One rung has the sum and the mean time of all those before the first. */
  split->rung[split->rungs++] = (FMMRung){.time = time / (accuracy->ratio + 1), .end = step * time / (accuracy->ratio - 1)};
  for (; time * lowest < accuracy->longest && split->rungs < FMM_MAX_RUNGS; time *= accuracy->ratio)
    split->rung[split->rungs++] = (FMMRung){.time = time, .end = step * time * accuracy->ratio / (accuracy->ratio - 1)};
  /* The rungs hold no pointers yet. */
  PetscCall(FMMAgreeOnAll(
      comm, 3, (FMMPiece[]){{accuracy, sizeof(*accuracy)}, {&split->rungs, sizeof(split->rungs)}, {split->rung, sizeof(split->rung)}}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddFinestSet(FMMSplit *split)
{
  FMMNodeSet *set = &split->set[split->sets++];

  PetscFunctionBegin;
  for (PetscInt a = 0; a < 3; a++) {
    set->count[a] = split->model.axis[a].n;
    PetscCall(PetscMalloc1(set->count[a], &set->node[a]));
    for (PetscInt i = 0; i < set->count[a]; i++) set->node[a][i] = i;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The terms of a level share the means of their coefficient, so their times may differ by only so much. */
static PetscBool IsFull(const FMMSplit *split, PetscInt rung)
{
  const PetscInt first = split->set[split->sets - 1].rungs.first;

  return (PetscBool)(split->rung[rung].time > (first ? 10 * split->rung[first].time : 30 * split->rung[1].time));
}

/* Starts a new set at this rung, if any axis can do with fewer nodes or if it is `due` anyway. */
static PetscErrorCode TryCoarserSet(Accuracy accuracy, PetscInt rung, PetscBool due, FMMSplit *split)
{
  FMMNodeSet  *fine = &split->set[split->sets - 1], coarse = {.rungs = {rung, 0}};
  const double escape = split->rung[rung].time / (3 * PetscSqr(accuracy.resolution));
  PetscBool    fewer  = due;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < 3; a++) {
    PetscCall(PetscMalloc1(fine->count[a], &coarse.node[a]));
    PetscCall(FMMCoarsen(&split->model.axis[a], fine->count[a], fine->node[a], escape, accuracy.order, &coarse.count[a], coarse.node[a],
                         &fine->down[a]));
    fewer = (PetscBool)(fewer || coarse.count[a] < fine->count[a]);
  }
  for (PetscInt a = 0; a < 3; a++) {
    if (!fewer) PetscCall(PetscFree(coarse.node[a]));
    if (!fewer || a >= split->model.dim) PetscCall(FMMBandReset(&fine->down[a]));
    else PetscCall(FMMBandTranspose(&fine->down[a], coarse.count[a], &fine->up[a]));
  }
  if (fewer) split->set[split->sets++] = coarse;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Samples the heat kernels of an axis that are this rank's turn. */
static PetscErrorCode SampleRungs(Accuracy accuracy, PetscInt a, FMMTurns *turns, FMMSplit *split)
{
  FMMRung *const first = split->rung + split->used[a].first;
  FMMHeat        heat  = {0};

  PetscFunctionBegin;
  for (FMMRung *rung = first; rung < first + split->used[a].count; rung++) {
    if (!FMMTurnsNext(turns)) continue;
    if (!heat.axis) PetscCall(FMMHeatAllocate(&split->model.axis[a], split->poles, &heat));
    /* A rung that stands for all later ones takes the time of the last, by which its rough modes are far more dead. */
    FMMHeatSetTime(&heat, rung + 1 == first + split->used[a].count && split->endless[a] ? split->rung[split->rungs - 1].time : rung->time);
    PetscCall(FMMHeatSample(&heat, split->set[rung->set].count[a], split->set[rung->set].node[a], accuracy.cutoff, &rung->heat[a]));
  }
  PetscCall(FMMHeatReset(&heat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The ranks of a host sample the heat kernels in turn, and then move them to their pool. */
static PetscErrorCode FormHeatKernels(MPI_Comm comm, Accuracy accuracy, FMMSplit *split)
{
  FMMBand *band[3 * FMM_MAX_RUNGS];
  PetscInt n     = 0, rows[3 * FMM_MAX_RUNGS];
  size_t   bytes = 0;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < split->model.dim; a++) {
    for (FMMRung *rung = split->rung + split->used[a].first; rung < split->rung + split->used[a].first + split->used[a].count;
         rung++, n++) {
      band[n] = &rung->heat[a];
      rows[n] = split->set[rung->set].count[a];
      bytes += FMMBandBytes(rows[n], 2 * PetscMin(rows[n], FMM_MOST_REACH) + 1) + FMM_LINE;
    }
  }
  PetscCall(FMMPoolSetUp(comm, bytes, &split->pool));
  for (PetscInt a = 0; a < split->model.dim; a++) PetscCall(SampleRungs(accuracy, a, &split->pool.turns, split));
  PetscCall(FMMBandsMoveToPool(n, band, rows, &split->pool));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormIdentities(PetscInt a, FMMSplit *split)
{
  PetscFunctionBegin;
  for (FMMNodeSet *set = split->set; set < split->set + split->sets; set++) {
    PetscCall(FMMBandAllocate(set->count[a], 1, &set->same[a]));
    for (PetscInt i = 0; i < set->count[a]; i++) {
      set->same[a].first[i] = i;
      set->same[a].value[i] = 1;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt Beyond(FMMRange support, PetscInt centre)
{
  return support.count ? PetscMax(centre - support.first, support.first + support.count - 1 - centre) : 0;
}

/* How far the transfers between a set and the next read on each, from the place of the node that they write. */
static void ReachOfTransfers(PetscInt a, FMMNodeSet *fine)
{
  FMMNodeSet *coarse = fine + 1;

  for (PetscInt i = 0, c = 0; i < fine->count[a]; i++) {
    if (c < coarse->count[a] && coarse->node[a][c] == fine->node[a][i]) {
      const PetscInt beyond = Beyond(FMMBandSupport(&fine->up[a], c++), i);

      fine->reach[a] = PetscMax(fine->reach[a], beyond);
    }
    coarse->reach[a] = PetscMax(coarse->reach[a], Beyond(FMMBandSupport(&fine->down[a], i), c - 1) + 2);
  }
}

/* Ranks whose mathematical libraries differ may cut a band differently, so they take the widest. */
static PetscErrorCode FindReaches(MPI_Comm comm, FMMSplit *split)
{
  PetscInt reach[FMM_MAX_RUNGS][3] = {{0}};

  PetscFunctionBegin;
  for (PetscInt l = 0; l < split->sets; l++) {
    FMMNodeSet *set = &split->set[l];

    for (PetscInt a = 0; a < split->model.dim; a++) {
      if (l + 1 < split->sets) ReachOfTransfers(a, set);
      reach[l][a] = set->reach[a];
      for (PetscInt k = 0; k < set->rungs.count; k++)
        reach[l][a] = PetscMax(reach[l][a], split->rung[set->rungs.first + k].heat[a].width / 2);
    }
  }
  PetscCall(FMMAllreduce(reach, 3 * (PetscMPIInt)split->sets, MPIU_INT, MPI_MAX, comm));
  for (PetscInt l = 0; l < split->sets; l++) PetscCall(PetscArraycpy(split->set[l].reach, reach[l], 3));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A negative shift would make a term grow with time, and with it the error of its decaying heat kernels. So each axis takes a share of
   the shift, in proportion to its lowest eigenvalue, and decays more slowly. */
static void AbsorbNegativeShift(FMMSeparable *model)
{
  double lowest[3] = {0, 0, 0};

  for (PetscInt a = 0; a < model->dim; a++) lowest[a] = FMMAxisLowest(&model->axis[a], FMM_CLOSELY);
  for (PetscInt a = 0; a < model->dim; a++) {
    const double share = model->shift * lowest[a] / (lowest[0] + lowest[1] + lowest[2]);
    FMMAxis     *axis  = &model->axis[a];

    for (PetscInt i = 0; i < axis->n; i++) {
      axis->sink[i] += share * axis->mass[i];
      axis->link[i] -= share * axis->coupling[i];
    }
  }
  model->shift = 0;
}

/* With a time for each axis the shift is left to the weights, and an axis that leads needs its rungs until the others are done. */
static double PrepareForShapes(const FMMShapes *shapes, double lowest, FMMSplit *split)
{
  double ratio = 0, second = lowest;

  for (PetscInt a = 0; a < split->model.dim; a++) {
    for (PetscInt b = 0; b < split->model.dim; b++) ratio = fmax(ratio, shapes->ratio[a][b]);
    second = fmin(second, FMMAxisSecond(&split->model.axis[a]));
  }
  split->byAxis = FMMShapesDiffer(shapes);
  if (split->byAxis) split->model.shift = 0;
  return split->byAxis ? fmax(lowest / fmax(ratio, 1), second) : lowest;
}

PetscErrorCode FMMSplitCreate(MPI_Comm comm, FMMSeparable *model, double lowest, double tol, const FMMShapes *shapes, FMMSplit **created)
{
  Accuracy  accuracy;
  FMMSplit *split;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_OPERATORS));
  PetscCall(PetscNew(created));
  split        = *created;
  split->model = *model;
  *model       = (FMMSeparable){0};
  if (split->model.shift < 0) AbsorbNegativeShift(&split->model);
  split->tol   = PetscClipInterval(tol, FMM_SPLIT_TIGHTEST_TOLERANCE, FMM_SPLIT_USUAL_TOLERANCE);
  split->poles = (int)PetscMin(3.3 - 0.87 * log10(split->tol), FMM_MAX_POLES);
  accuracy     = ChooseAccuracy(split->tol, shapes);
  PetscCall(ChooseRungs(comm, &accuracy, PrepareForShapes(shapes, lowest, split), split));
  PetscCall(AddFinestSet(split));
  for (PetscInt rung = 0; rung < split->rungs; rung++) {
    if (rung) PetscCall(TryCoarserSet(accuracy, rung, (PetscBool)(shapes->weighted && IsFull(split, rung)), split));
    split->set[split->sets - 1].rungs.count++;
    split->rung[rung].set = split->sets - 1;
  }
  PetscCall(FMMSplitListTerms(comm, shapes, split));
  PetscCall(FormHeatKernels(comm, accuracy, split));
  for (PetscInt a = 0; a < split->model.dim; a++) PetscCall(FormIdentities(a, split));
  PetscCall(FindReaches(comm, split));
  PetscCall(FMMLogEnd(FMM_EVENT_OPERATORS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t FMMSplitMemory(const FMMSplit *split)
{
  size_t bytes = sizeof(*split) + (size_t)split->terms * sizeof(FMMTerm);

  for (PetscInt a = 0; a < split->model.dim; a++) {
    for (PetscInt k = 0; k < split->rungs; k++) bytes += split->rung[k].heat[a].storage.bytes;
    for (PetscInt l = 0; l < split->sets; l++) bytes += split->set[l].down[a].storage.bytes + split->set[l].up[a].storage.bytes;
  }
  return bytes - FMMPoolSaving(&split->pool);
}

PetscErrorCode FMMSplitDestroy(FMMSplit **destroyed)
{
  FMMSplit *split = *destroyed;

  PetscFunctionBegin;
  if (!split) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt a = 0; a < 3; a++) {
    PetscCall(FMMAxisReset(&split->model.axis[a]));
    for (PetscInt k = 0; k < split->rungs; k++) PetscCall(FMMBandReset(&split->rung[k].heat[a]));
    for (FMMNodeSet *set = split->set; set < split->set + split->sets; set++) {
      PetscCall(PetscFree(set->node[a]));
      PetscCall(FMMBandReset(&set->down[a]));
      PetscCall(FMMBandReset(&set->up[a]));
      PetscCall(FMMBandReset(&set->same[a]));
    }
  }
  PetscCall(FMMPoolReset(&split->pool));
  PetscCall(PetscFree(split->term));
  PetscCall(PetscFree(split->level));
  PetscCall(PetscFree(*destroyed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
