/* From the means on each level to the weights of its terms. */
#include "fmm/split/weights.h"
#include "fmm/split/means.h"
#include "fmm/split/sweep.h"
#include <float.h>

/* AddLocalPart() saves iterations if the nodes fall short of their means by the first of these on average, or any one by the second. */
#define ROUGH    0.05
#define DEEP_DIP 0.8

/* A blob counts as at least this open. Deep in a solid it meets the charges only through the errors of interpolation. */
#define LEAST_OPEN 0.01F

/* It keeps the padding of an array, where the means are zero, from a division by that. */
#define TINY 1e-24F

/* What is averaged, after the roots. The last is 1 on open nodes and 0 in solids. */
enum { REACTION = 3, OPEN };

/* The medium as the blobs of one level feel it, over the level's brick. */
typedef struct {
  ptrdiff_t    size;
  int          axes;        /* that have a coefficient of their own */
  float       *slowness[3]; /* one over each coefficient; the same array for all if there is one */
  const float *reaction;
} Medium;

/* Only the open share of a blob conducts, with the mean coefficient of its open nodes. Where there are none, G is to be small. */
static void InvertRoots(ptrdiff_t size, const float root[], const float open[], float greatest, float slowness[])
{
  const float trace = 1e-6F;

  for (ptrdiff_t i = 0; i < size && open; i++)
    slowness[i] = PetscSqr((open[i] + trace) / (root[i] + trace * greatest)) / (LEAST_OPEN + (1 - LEAST_OPEN) * open[i]);
  for (ptrdiff_t i = 0; i < size && !open; i++) slowness[i] = PetscSqr(root[i] / (root[i] * root[i] + TINY));
}

static inline float Least(float a, float b, float c)
{
  return PetscMin(PetscMin(a, b), c);
}

static inline float Greatest(float a, float b, float c)
{
  return PetscMax(PetscMax(a, b), c);
}

/* Brings the axes within the leads that the terms allow for. The sum of their coefficients stays, as it would for the shortest waves. */
static inline void LimitShapes(const int axes, const FMMSplit *split, ptrdiff_t size, float *restrict x, float *restrict y,
                               float *restrict z)
{
  float lag[3][3];

  for (int e = 0; e < 9; e++) lag[e / 3][e % 3] = (float)split->lead[e % 3][e / 3];
  for (ptrdiff_t i = 0; i < size; i++) {
    const float given[3] = {x[i] + TINY, y[i] + TINY, axes == 3 ? z[i] + TINY : 1 / TINY};
    float       limited[3], before = 0, after = 0;

    for (int a = 0; a < axes; a++) {
      limited[a] = Least(given[0] * lag[a][0], given[1] * lag[a][1], given[2] * lag[a][2]);
      before += 1 / given[a];
      after += 1 / limited[a];
    }
    x[i] = limited[0] * (after / before);
    y[i] = limited[1] * (after / before);
    if (axes == 3) z[i] = limited[2] * (after / before);
  }
}

static PetscErrorCode MediumSetUp(const FMMWindow *window, PetscInt l, const FMMMeans *means, float solid, Medium *medium)
{
  PetscFunctionBegin;
  *medium = (Medium){window->level[l].brick.size, window->split->byAxis ? (int)window->grid->dim : 1,
                     .reaction = (const float *)means->field[REACTION].data};
  PetscCall(FMMMallocMapped(medium->axes * medium->size + 1, &medium->slowness[0]));
  for (int a = 1; a < 3; a++) medium->slowness[a] = medium->slowness[0] + (a < medium->axes ? a * medium->size : 0);
  for (int a = 0; a < medium->axes; a++)
    InvertRoots(medium->size, (const float *)means->field[a].data, (const float *)means->field[OPEN].data, solid, medium->slowness[a]);
  if (medium->axes == 2) LimitShapes(2, window->split, medium->size, medium->slowness[0], medium->slowness[1], NULL);
  if (medium->axes == 3) LimitShapes(3, window->split, medium->size, medium->slowness[0], medium->slowness[1], medium->slowness[2]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The mean of exp(-t) over the times from `begin` on, for so long. */
static inline float Survival(float begin, float span)
{
  if (begin + span < 1e-3F) return 1;
  return begin > 60 ? 0 : expf(-begin) * (span < 1e-3F ? 1 : span > 15 ? 1 / span : -expm1f(-span) / span);
}

/* Returns whether any weight is not zero. Rounding leaves slivers of time between rungs that should just meet, and those do not count. */
static PetscBool WeighTerm(const FMMSplit *split, const FMMTerm *term, const Medium *medium, float *restrict weight)
{
  const float *const x = medium->slowness[0], *const y = medium->slowness[1], *const z = medium->slowness[2],
                     *const reaction = medium->reaction;
  const float               ladder   = (float)split->rung[split->rungs - 1].end;
  float                     begin[3], end[3], endless[3];
  int                       ends = 0, any = 0;

  for (int a = 0; a < 3; a++) {
    begin[a]   = (float)term->begin[a];
    end[a]     = (float)split->rung[term->rung[a]].end;
    endless[a] = term->end[a] < HUGE_VAL ? 0 : FLT_MAX / 2;
    ends |= term->end[a] < HUGE_VAL;
  }
  for (ptrdiff_t i = 0; i < medium->size; i++) {
    const float from = Greatest(begin[0] * x[i], begin[1] * y[i], begin[2] * z[i]);
    /* The last term lasts until every axis has left its last rung, and the fastest the whole ladder. */
    const float to = ends ? Least(end[0] * x[i] + endless[0], end[1] * y[i] + endless[1], end[2] * z[i] + endless[2])
                          : PetscMax(Greatest(end[0] * x[i], end[1] * y[i], end[2] * z[i]), ladder * Least(x[i], y[i], z[i]));

    weight[i] = PetscMax(to - 1.001F * from, 0);
    any |= weight[i] > 0;
  }
  for (ptrdiff_t i = 0; i < medium->size && any && reaction; i++)
    if (reaction[i] > 0 && weight[i] > 0)
      weight[i] *= Survival(reaction[i] * Greatest(begin[0] * x[i], begin[1] * y[i], begin[2] * z[i]), reaction[i] * weight[i]);
  for (ptrdiff_t i = 0; i < medium->size && any; i++) weight[i] = sqrtf(weight[i]);
  return (PetscBool)any;
}

/* With one coefficient and no reaction to tell them apart, the terms of a level share an array. On the finest level a weak reaction damps
   them all as it does the second rung. */
static PetscErrorCode WeighLevel(const FMMSplit *split, PetscInt l, const Medium *medium, PetscBool strong, FMMWindowLevel *level,
                                 int *used)
{
  const FMMRange terms    = split->level[l].terms;
  const float   *slowness = medium->slowness[0], second = (float)split->rung[1].time;
  float         *spare = NULL;

  PetscFunctionBegin;
  level->shared = (PetscBool)(medium->axes == 1 && (!medium->reaction || (!l && !strong)));
  PetscCall(PetscCalloc1(terms.count, &level->weight));
  for (PetscInt k = 0; k < (level->shared ? 1 : terms.count); k++) {
    if (!spare) PetscCall(FMMMallocMapped(medium->size + 1, &spare));
    if (!level->shared && !WeighTerm(split, &split->term[terms.first + k], medium, spare)) continue;
    level->weight[k] = spare;
    spare            = NULL;
    *used            = 1;
  }
  PetscCall(PetscFree(spare));
  for (ptrdiff_t i = 0; i < medium->size && level->shared; i++) level->weight[0][i] = sqrtf(slowness[i]);
  for (ptrdiff_t i = 0; i < medium->size && level->shared && medium->reaction; i++)
    if (medium->reaction[i] > 0) level->weight[0][i] *= sqrtf(Survival(medium->reaction[i] * slowness[i] * second, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of L over its mass, the part of the diagonal that one axis gives. */
static double Rate(const FMMAxis *axis, PetscInt i)
{
  return (axis->link[i] + FMMAxisLinkBelow(axis, i) + fmax(axis->sink[i], 0)) / axis->mass[i];
}

/* The fractions by which the diagonals of the nodes fall short of those that the means give: their sum, and the greatest. */
typedef struct {
  double sum, most;
} Dips;

/* For a run whose first node is `node` among this rank's. Sets `local` to what the inverse of each diagonal exceeds that of the means by.
 */
static void FindDips(const FMMWindow *window, const FMMRun *run, PetscInt node, const FMMVariation *own, const Medium *medium, Dips *dips)
{
  const FMMAxis     *axis = window->split->model.axis;
  const FMMWindowRun part = FMMWindowFindRun(window, run);
  const PetscInt     j = run->x[1] - axis[1].first, k = run->x[2] - axis[2].first, first = run->x[0] + part.skipped - axis[0].first;

  if (!part.count) return;
  double rate[3] = {0, Rate(&axis[1], j), Rate(&axis[2], k) + fmax(window->split->model.shift, 0)};

  node += part.skipped;
  for (PetscInt n = 0; n < part.count; n++, node++) {
    const ptrdiff_t place = part.place + n;
    double mine = medium->reaction ? fmaxf(own->reaction[node], 0) : 0, mean = medium->reaction ? fmaxf(medium->reaction[place], 0) : 0;

    if (own->root[0][node] == 0) continue;
    rate[0] = Rate(&axis[0], first + n);
    if (medium->axes == 1) {
      mine += PetscSqr((double)own->root[0][node]) * (rate[0] + rate[1] + rate[2]);
      mean += (rate[0] + rate[1] + rate[2]) / medium->slowness[0][place];
    }
    for (int a = 0; a < medium->axes && medium->axes > 1; a++) {
      mine += PetscSqr((double)own->root[a][node]) * rate[a];
      mean += rate[a] / medium->slowness[a][place];
    }
    if (mine >= mean) continue;
    *dips                = (Dips){dips->sum + 1 - mine / mean, PetscMax(dips->most, 1 - mine / mean)};
    window->local[place] = (float)((1 / mine - 1 / mean) / (axis[0].mass[first + n] * axis[1].mass[j] * axis[2].mass[k]));
  }
}

/* A charge on a node with a far lower diagonal than its neighbours raises the potential of that node alone, which no mean can tell. */
static PetscErrorCode AddLocalPart(FMMWindow *window, const FMMVariation *variation, const Medium *medium)
{
  const FMMGrid *grid = window->grid;
  Dips           dips = {0, 0};

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(medium->size + 1, &window->local));
  for (PetscInt r = 0, node = 0; r < grid->runs; node += grid->run[r++].length)
    FindDips(window, &grid->run[r], node, variation, medium, &dips);
  if (dips.most > DEEP_DIP) dips.sum = (double)grid->first[grid->size];
  PetscCall(FMMAllreduce(&dips.sum, 1, MPI_DOUBLE, MPI_SUM, grid->comm));
  if (dips.sum < ROUGH * (double)grid->first[grid->size]) PetscCall(PetscFree(window->local));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LoadMask(FMMWindow *window, const float mask[])
{
  FMMBuffer loaded = {0};

  PetscFunctionBegin;
  PetscCall(FMMMeansLoad(window, mask, &loaded));
  PetscCall(FMMMallocMapped(window->level[0].brick.size + 1, &window->mask));
  PetscCall(PetscMemcpy(window->mask, loaded.data, loaded.bytes));
  PetscCall(FMMBufferReset(&loaded));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LoadValues(const FMMWindow *window, const FMMVariation *variation, FMMMeans *values)
{
  FMMBuffer *field = values->field;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < (window->split->byAxis ? window->grid->dim : 1); a++)
    PetscCall(FMMMeansLoad(window, variation->root[a], &field[a]));
  if (variation->reaction) PetscCall(FMMMeansLoad(window, variation->reaction, &field[REACTION]));
  if (variation->solid == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMBufferResize(&field[OPEN], field[0].bytes));
  for (ptrdiff_t i = 0; i < window->level[0].brick.size; i++)
    ((float *)field[OPEN].data)[i] = ((const float *)field[0].data)[i] > 0 ? 1 : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMWindowWeigh(FMMWindow *window, const FMMVariation *variation)
{
  const FMMSplit *split  = window->split;
  FMMMeans        values = {0}, *means;
  Medium          medium;
  int            *used;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(split->levels, &means, split->levels, &used));
  if (variation->mask) PetscCall(LoadMask(window, variation->mask));
  PetscCall(LoadValues(window, variation, &values));
  for (PetscInt l = 0; l < split->levels; l++) {
    PetscCall(FMMMeansFind(window, l, l ? &means[split->level[l].finer] : &values, &means[l]));
    PetscCall(FMMMeansReset(&values));
    PetscCall(MediumSetUp(window, l, &means[l], variation->solid, &medium));
    PetscCall(WeighLevel(split, l, &medium, variation->strong, &window->level[l], &used[l]));
    if (!l) PetscCall(AddLocalPart(window, variation, &medium));
    PetscCall(PetscFree(medium.slowness[0]));
  }
  for (PetscInt l = 0; l < split->levels; l++) PetscCall(FMMMeansReset(&means[l]));
  if (split->byAxis) PetscCall(FMMAllreduce(used, (PetscMPIInt)split->levels, MPI_INT, MPI_MAX, window->grid->comm));
  for (PetscInt l = split->levels - 1; l > 0 && split->byAxis; l--) {
    used[split->level[l].finer] |= used[l];
    window->level[l].unused = (PetscBool)!used[l];
  }
  PetscCall(PetscFree2(means, used));
  PetscFunctionReturn(PETSC_SUCCESS);
}
