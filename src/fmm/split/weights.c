/* The means come from a cascade of Gaussian averages, one from each level to the next. Unlike the bands of G they are positive, so a mean
   lies between the values that it is made from, whatever their contrast. */
#include "fmm/split/weights.h"
#include "fmm/split/product.h"
#include "fmm/split/sweep.h"

/* A level's means are those that heat makes in this fraction of the time of its first term. Half or twice that costs a few iterations on
   the variable cases of `tests/matrices -print`. */
#define SMOOTHING 0.5

/* The terms of the finest level span the shortest times, and share the means of this multiple of the second. */
#define FINEST_SMOOTHING 2

/* If the nodes fall short of their means by less than this on average, AddLocalPart() saves no iteration. */
#define ROUGH 0.05

/* The root of the share of the coefficient that a solid counts for. Less would make G large just outside it, and more would ignore it;
   either costs an iteration or two on the obstacles of `tests/matrices -print`. */
#define SOLID_ROOT 0.55F

/* What is averaged. The last is 1 on open nodes and 0 in solids. */
enum { ROOT, REACTION, OPEN, FIELDS };

static double SmoothingTime(const FMMSplit *split, PetscInt l)
{
  const double finest = FINEST_SMOOTHING * split->term[1].time;

  return l ? fmax(SMOOTHING * split->term[split->level[l].terms.first].time, 1.5 * finest) : finest;
}

/* The mass that each node of a level stands for: its own, and half of that between it and each neighbour. */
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

/* A row of the average about node i of a level. */
static void AverageAbout(const FMMAxis *axis, const FMMSplitLevel *from, PetscInt a, const double position[], const double mass[],
                         PetscInt i, double time, double value[])
{
  const PetscInt n = from->count[a], reach = from->reach[a];
  double         sum = 0;

  for (PetscInt d = -reach; d <= reach; d++) {
    const PetscInt c = FMMWrap(i + d, n), periods = (i + d - c) / n;
    const double   exponent =
        PetscSqr(position[from->node[a][c]] + (double)periods * position[axis->n] - position[from->node[a][i]]) / (4 * time);

    sum += value[d + reach] = exponent < 8 && (axis->periodic || !periods) ? mass[c] * exp(-exponent) : 0;
  }
  for (PetscInt d = 0; d <= 2 * reach; d++) value[d] /= sum;
}

/* To level l from the one before, or for the finest from itself. */
static PetscErrorCode FormAverage(const FMMSplit *split, PetscInt l, PetscInt a, FMMBand *band)
{
  const FMMAxis       *axis = &split->model.axis[a];
  const FMMSplitLevel *to = &split->level[l], *from = l ? to - 1 : to;
  const double         time = fmax(SmoothingTime(split, l) - (l ? SmoothingTime(split, l - 1) : 0), SmoothingTime(split, l) / 4);
  double              *position, *mass;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(axis->n + 1, &position, from->count[a], &mass));
  FMMAxisPositions(axis, position);
  ShareMass(axis, from->count[a], from->node[a], mass);
  PetscCall(FMMBandAllocate(to->count[a], 2 * from->reach[a] + 1, band));
  for (PetscInt c = 0, i = 0; c < to->count[a]; c++) {
    while (from->node[a][i] != to->node[a][c]) i++;
    band->first[c] = i - from->reach[a];
    AverageAbout(axis, from, a, position, mass, i, time, band->value + c * band->width);
  }
  PetscCall(PetscFree2(position, mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AllocateField(const FMMWindowLevel *level, FMMBuffer *field)
{
  return FMMBufferResizeToZeros(field, (size_t)level->brick.size * sizeof(float));
}

static PetscErrorCode LoadField(const FMMWindow *window, const float values[], FMMBuffer *field)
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

/* Replaces each field by its means on level l. */
static PetscErrorCode Average(FMMWindow *window, PetscInt l, FMMBuffer field[FIELDS])
{
  const FMMWindowLevel *to = &window->level[l], *from = l ? to - 1 : to;
  FMMBand               band[3] = {{0}};
  FMMProduct            product = {0};
  const FMMProductJob   job     = {FMMRoutinesFind(FMM_SIMD_BEST, PETSC_TRUE), &from->brick, &to->brick, &product, 1, PETSC_FALSE};

  PetscFunctionBegin;
  for (PetscInt a = 0; a < window->grid->dim; a++) PetscCall(FormAverage(window->split, l, a, &band[a]));
  PetscCall(FMMProductPack(window->grid->dim, band, 1, job.from, job.to, sizeof(float), &product));
  for (PetscInt f = 0; f < FIELDS; f++) {
    FMMBuffer means = {0};

    if (!field[f].data) continue;
    PetscCall(AllocateField(to, &means));
    PetscCall(FMMProductApply(window, &job, field[f].data, means.data));
    PetscCall(FMMWindowExchange(to, sizeof(float), means.data));
    PetscCall(FMMBufferReset(&field[f]));
    field[f] = means;
  }
  for (PetscInt a = 0; a < 3; a++) PetscCall(FMMBandReset(&band[a]));
  PetscCall(FMMProductReset(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The root of the share of a term that survives a reaction at this rate. The first term integrates over the shortest times, and so is what
   remains of G where the reaction dominates. */
static float Survival(const FMMSplit *split, PetscInt k, float rate)
{
  const float decay = rate * (float)(k ? split->term[k].time : split->term[0].weight);

  if (decay < 1e-3F) return 1;
  if (k) return decay < 40 ? expf(-decay / 2) : 0;
  return sqrtf((decay < 20 ? -expm1f(-decay) : 1) / decay);
}

/* A solid counts as a fixed share of the coefficient of the open nodes around it. Deep inside there are none, and any value will do. */
static void FillSolids(ptrdiff_t size, const float root[], const float open[], float filled[])
{
  for (ptrdiff_t i = 0; i < size; i++) filled[i] = (root[i] + 1e-9F) / (open[i] + 1e-9F) * (SOLID_ROOT + (1 - SOLID_ROOT) * open[i]);
}

/* Of L over its mass, the part of the diagonal that one axis gives. */
static double Rate(const FMMAxis *axis, PetscInt i)
{
  return (axis->link[i] + FMMAxisLinkBelow(axis, i) + fmax(axis->sink[i], 0)) / axis->mass[i];
}

/* Allocates so many arrays of weights, and sets the first to those of the coefficient alone. */
static PetscErrorCode SetWeights(PetscInt arrays, const FMMBuffer field[FIELDS], FMMWindowLevel *level)
{
  const float    *root = (const float *)field[ROOT].data;
  const ptrdiff_t size = level->brick.size;

  PetscFunctionBegin;
  level->weights = arrays;
  PetscCall(FMMMallocMapped(arrays * size + 1, &level->weight));
  if (field[OPEN].data) FillSolids(size, root, (const float *)field[OPEN].data, level->weight);
  if (field[OPEN].data) root = level->weight;
  for (ptrdiff_t i = 0; i < size; i++) level->weight[i] = root[i] / PetscMax(root[i] * root[i], 1e-30F);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the terms of the finest level share one array, it is damped as for the second of them. */
static void DampWeights(const FMMSplit *split, PetscInt l, const float reaction[], FMMWindowLevel *level)
{
  const FMMRange  terms = split->level[l].terms;
  const ptrdiff_t size  = level->brick.size;

  for (PetscInt k = level->weights - 1; k >= 0; k--) {
    const PetscInt term = level->weights == terms.count ? terms.first + k : 1;

    for (ptrdiff_t i = 0; i < size; i++)
      level->weight[k * size + i] =
          level->weight[i] * (reaction[i] > 0 ? Survival(split, term, reaction[i] * PetscSqr(level->weight[i])) : 1);
  }
}

/* Adds up, over the nodes of a run, the fraction by which a node's own diagonal falls short of the one that the means give. The run's first
   node is `node` among this rank's. Sets `local` unless it is NULL. */
static double FallShort(const FMMWindow *window, const FMMRun *run, PetscInt node, const FMMVariation *own, const float reaction[],
                        float local[])
{
  const FMMAxis     *axis = window->split->model.axis;
  const FMMWindowRun part = FMMWindowFindRun(window, run);
  const PetscInt     j = run->x[1] - axis[1].first, k = run->x[2] - axis[2].first, first = run->x[0] + part.skipped - axis[0].first;
  const double       across = part.count ? Rate(&axis[1], j) + Rate(&axis[2], k) + fmax(window->split->model.shift, 0) : 0;
  double             sum    = 0;

  node += part.skipped;
  for (PetscInt n = 0; n < part.count; n++, node++) {
    const double inverse = PetscSqr((double)window->level[0].weight[part.place + n]); /* of the mean coefficient */
    const double rate    = reaction || local ? across + Rate(&axis[0], first + n) : 1;
    const double mine    = PetscSqr((double)own->root[node]) * rate + (reaction ? fmaxf(own->reaction[node], 0) : 0);
    const double mean    = rate + (reaction ? inverse * fmaxf(reaction[part.place + n], 0) : 0);

    if (mine == 0 || mine * inverse >= mean) continue;
    sum += 1 - mine * inverse / mean;
    if (local) local[part.place + n] = (float)((1 / mine - inverse / mean) / (axis[0].mass[first + n] * axis[1].mass[j] * axis[2].mass[k]));
  }
  return sum;
}

/* A charge on a node with a far lower diagonal than its neighbours raises the potential of that node alone, which no mean can tell. */
static PetscErrorCode AddLocalPart(FMMWindow *window, const FMMVariation *variation, const float reaction[])
{
  const FMMGrid *grid = window->grid;
  double         sum  = 0;

  PetscFunctionBegin;
  for (PetscInt r = 0, node = 0; r < grid->runs; node += grid->run[r++].length)
    sum += FallShort(window, &grid->run[r], node, variation, reaction, NULL);
  PetscCall(FMMAllreduce(&sum, 1, MPI_DOUBLE, MPI_SUM, grid->comm));
  if (sum < ROUGH * (double)grid->first[grid->size]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc1(window->level[0].brick.size + 1, &window->local));
  for (PetscInt r = 0, node = 0; r < grid->runs; node += grid->run[r++].length)
    (void)FallShort(window, &grid->run[r], node, variation, reaction, window->local);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LoadFields(const FMMWindow *window, const FMMVariation *variation, FMMBuffer field[FIELDS])
{
  PetscFunctionBegin;
  PetscCall(LoadField(window, variation->root, &field[ROOT]));
  if (variation->reaction) PetscCall(LoadField(window, variation->reaction, &field[REACTION]));
  if (!variation->solids) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AllocateField(&window->level[0], &field[OPEN]));
  for (ptrdiff_t i = 0; i < window->level[0].brick.size; i++)
    ((float *)field[OPEN].data)[i] = ((const float *)field[ROOT].data)[i] > 0 ? 1 : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMWindowWeigh(FMMWindow *window, const FMMVariation *variation)
{
  FMMBuffer field[FIELDS] = {{0}};

  PetscFunctionBegin;
  PetscCall(LoadFields(window, variation, field));
  for (PetscInt l = 0; l < window->split->levels; l++) {
    PetscCall(Average(window, l, field));
    PetscCall(
        SetWeights(variation->reaction && (l || variation->strong) ? window->split->level[l].terms.count : 1, field, &window->level[l]));
    if (!l) PetscCall(AddLocalPart(window, variation, (const float *)field[REACTION].data));
    if (variation->reaction) DampWeights(window->split, l, (const float *)field[REACTION].data, &window->level[l]);
  }
  for (PetscInt f = 0; f < FIELDS; f++) PetscCall(FMMBufferReset(&field[f]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
