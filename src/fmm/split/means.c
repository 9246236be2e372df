/* The means come from a cascade of Gaussian averages, one from each level to the next. Unlike the bands of G they are positive, so a mean
   lies between the values that it is made from, whatever their contrast. */
#include "fmm/split/means.h"
#include "fmm/split/product.h"
#include "fmm/split/sweep.h"

/* The means on a set are those that heat makes in this fraction of the time of its first rung. Half or twice that costs a few iterations on
   the variable cases of `tests/matrices -print`. */
#define SMOOTHING 0.5

/* The rungs of the finest set span the shortest times, and share the means of this multiple of the second. */
#define FINEST_SMOOTHING 2

/* An average ends where its Gaussian has fallen by this many factors of e. A good conductor would be felt far along a longer tail. */
#define REACH 4

static double SmoothingTime(const FMMSplit *split, const FMMNodeSet *set)
{
  const double finest = FINEST_SMOOTHING * split->rung[1].time;

  return set > split->set ? fmax(SMOOTHING * split->rung[set->rungs.first].time, 1.5 * finest) : finest;
}

/* The mass that each node of a set stands for: its own, and half of that between it and each neighbour. */
static void ShareMass(const FMMAxis *axis, PetscInt n, const PetscInt node[], double mass[])
{
  for (PetscInt c = 0; c < n; c++) mass[c] = axis->mass[node[c]];
  for (PetscInt c = 0; c < n; c++) {
    for (PetscInt i = node[c] + 1; i < (c + 1 < n ? node[c + 1] : axis->n); i++) {
      mass[c] += axis->mass[i] / 2;
      mass[FMMWrap(c + 1, n)] += axis->mass[i] / 2;
    }
  }
}

/* A row of the average about node i of a set. */
static void AverageAbout(const FMMAxis *axis, const FMMNodeSet *from, PetscInt a, const double position[], const double mass[], PetscInt i,
                         double time, double value[])
{
  const PetscInt n = from->count[a], reach = from->reach[a];
  double         sum = 0;

  for (PetscInt d = -reach; d <= reach; d++) {
    const PetscInt c = FMMWrap(i + d, n), periods = (i + d - c) / n;
    const double   exponent =
        PetscSqr(position[from->node[a][c]] + (double)periods * position[axis->n] - position[from->node[a][i]]) / (4 * time);

    sum += value[d + reach] = exponent < REACH && (axis->periodic || !periods) ? mass[c] * exp(-exponent) : 0;
  }
  for (PetscInt d = 0; d <= 2 * reach; d++) value[d] /= sum;
}

/* Whether the heat of a level has spread over the whole of an axis. */
static PetscBool Fills(const FMMSplit *split, PetscInt l, PetscInt a)
{
  const PetscInt last = split->used[a].first + split->used[a].count - 1;

  return (PetscBool)(l && a < split->model.dim && last + 1 < split->rungs && split->level[l].set[a] == split->rung[last].set);
}

/* Along one axis. A level that keeps the set of its finer one keeps its means too, unless heat has filled the axis. The means must then be
   constant along it, for its links are far stronger than those that the level stands for. */
static PetscErrorCode FormAverage(const FMMSplit *split, PetscInt l, PetscInt a, FMMBand *band)
{
  const FMMAxis    *axis = &split->model.axis[a];
  const FMMNodeSet *to = FMMLevelSet(split, l, a), *from = l ? FMMLevelSet(split, split->level[l].finer, a) : to;
  const PetscBool   kept = (PetscBool)(l && from == to), filled = Fills(split, l, a);
  const double   whole = SmoothingTime(split, to), time = filled ? HUGE_VAL : fmax(whole - (l ? SmoothingTime(split, from) : 0), whole / 4);
  const PetscInt reach = kept && !filled ? 0 : from->reach[a];
  double        *position, *mass;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(axis->n + 1, &position, from->count[a], &mass));
  FMMAxisPositions(axis, position);
  ShareMass(axis, from->count[a], from->node[a], mass);
  PetscCall(FMMBandAllocate(to->count[a], 2 * reach + 1, band));
  for (PetscInt c = 0, i = 0; c < to->count[a]; c++) {
    while (from->node[a][i] != to->node[a][c]) i++;
    band->first[c] = i - reach;
    if (reach) AverageAbout(axis, from, a, position, mass, i, time, band->value + c * band->width);
    else band->value[c] = 1;
  }
  PetscCall(PetscFree2(position, mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AllocateField(const FMMWindowLevel *level, FMMBuffer *field)
{
  return FMMBufferResizeToZeros(field, (size_t)level->brick.size * sizeof(float));
}

PetscErrorCode FMMMeansLoad(const FMMWindow *window, const float values[], FMMBuffer *field)
{
  const FMMGrid *grid = window->grid;

  PetscFunctionBegin;
  PetscCall(AllocateField(&window->level[0], field));
  for (PetscInt r = 0; r < grid->runs; values += grid->run[r++].length) {
    const FMMWindowRun run = FMMWindowFindRun(window, &grid->run[r]);

    if (run.count) PetscCall(PetscArraycpy((float *)field->data + run.place, values + run.skipped, run.count));
  }
  PetscCall(FMMWindowExchange(&window->level[0], sizeof(float), field->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMMeansFind(FMMWindow *window, PetscInt l, const FMMMeans *from, FMMMeans *means)
{
  const FMMWindowLevel *level = &window->level[l], *fine = l ? &window->level[window->split->level[l].finer] : level;
  FMMBand               band[3] = {{0}};
  FMMProduct            product = {0};
  const FMMProductJob   job     = {FMMRoutinesFind(FMM_SIMD_BEST, PETSC_TRUE), &fine->brick, &level->brick, &product, 1, PETSC_FALSE};

  PetscFunctionBegin;
  for (PetscInt a = 0; a < window->grid->dim; a++) PetscCall(FormAverage(window->split, l, a, &band[a]));
  PetscCall(FMMProductPack(window->grid->dim, band, 1, job.from, job.to, sizeof(float), &product));
  for (PetscInt f = 0; f < FMM_MAX_MEANS; f++) {
    if (!from->field[f].data) continue;
    PetscCall(AllocateField(level, &means->field[f]));
    PetscCall(FMMProductApply(window, &job, from->field[f].data, means->field[f].data));
    PetscCall(FMMWindowExchange(level, sizeof(float), means->field[f].data));
  }
  for (PetscInt a = 0; a < 3; a++) PetscCall(FMMBandReset(&band[a]));
  PetscCall(FMMProductReset(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMMeansReset(FMMMeans *means)
{
  PetscFunctionBegin;
  for (PetscInt f = 0; f < FMM_MAX_MEANS; f++) PetscCall(FMMBufferReset(&means->field[f]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
