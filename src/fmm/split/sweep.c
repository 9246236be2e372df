/* The passes over the levels. They are logged under the FMM's names: M2M going up, M2L for the terms, and L2L coming down. The terms of
   the finest level are the near field, P2P. */
#include "fmm/split/sweep.h"
#include "fmm/split/product.h"
#include "fmm/util/log.h"

/* Padding takes part in the products, so the arrays start as zeros. */
static PetscErrorCode PackLevel(FMMWindow *window, PetscInt l, size_t bytes)
{
  const FMMSplit      *split = window->split;
  const FMMSplitLevel *shape = &split->level[l];
  FMMWindowLevel      *level = &window->level[l];
  const PetscInt       dim   = split->model.dim;

  PetscFunctionBegin;
  PetscCall(FMMBufferResizeToZeros(&level->charges, (size_t)level->brick.size * bytes));
  PetscCall(FMMBufferResizeToZeros(&level->potentials, (size_t)level->brick.size * bytes));
  for (PetscInt k = 0; k < shape->terms.count; k++) {
    const FMMTerm *term = &split->term[shape->terms.first + k];

    PetscCall(FMMProductPack(dim, term->heat, FMMTermWeight(split, shape->terms.first + k), &level->brick, &level->brick, bytes,
                             &level->term[k]));
  }
  if (l + 1 == split->levels) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMProductPack(dim, shape->up, 1, &level->brick, &level[1].brick, bytes, &level->up));
  PetscCall(FMMProductPack(dim, shape->down, 1, &level[1].brick, &level->brick, bytes, &level->down));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMWindowUseRoutines(FMMWindow *window, const FMMRoutines *routines)
{
  const PetscBool packed     = (PetscBool)(window->routines && window->routines->bytes == routines->bytes);
  ptrdiff_t       largest[2] = {0, 0}; /* of the levels that have weights, and of those that have several */

  PetscFunctionBegin;
  window->routines = routines;
  if (packed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_OPERATORS));
  for (PetscInt l = 0; l < window->split->levels; l++) {
    PetscCall(PackLevel(window, l, routines->bytes));
    for (int i = 0; i < 2; i++)
      if (window->level[l].weights > i) largest[i] = PetscMax(largest[i], window->level[l].brick.size);
  }
  for (int i = 0; i < 2; i++) PetscCall(FMMBufferResizeToZeros(&window->weighted[i], (size_t)largest[i] * routines->bytes));
  PetscCall(FMMLogEnd(FMM_EVENT_OPERATORS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

FMMWindowRun FMMWindowFindRun(const FMMWindow *window, const FMMRun *run)
{
  const FMMAxis  *axis  = window->split->model.axis;
  const FMMRange *range = window->level[0].window;
  const PetscInt  x = run->x[0] - axis[0].first, first = PetscMax(x, range[0].first),
                 end = PetscMin(x + run->length, range[0].first + range[0].count);

  for (PetscInt a = 1; a < 3; a++)
    if (run->x[a] - axis[a].first < range[a].first || run->x[a] - axis[a].first >= range[a].first + range[a].count)
      return (FMMWindowRun){0};
  if (end <= first) return (FMMWindowRun){0};
  return (FMMWindowRun){first - x, end - first, FMMWindowPlace(window, run->x) + first - x};
}

/* Loads `from`, or if that is NULL unloads into `to`. Only the first and last runs of a rank can be short. */
static void Copy(const FMMWindow *window, const PetscReal from[], PetscReal to[], PetscInt stride, PetscReal factor, PetscReal offset)
{
  const FMMGrid        *grid  = window->grid;
  const FMMWindowLevel *level = &window->level[0];
  const ptrdiff_t       bytes = (ptrdiff_t)window->routines->bytes;
  const int             parts = FMMCountParts(grid->threads, (double)grid->nodes);

  FMM_FOR_PARTS (part, parts) {
    const FMMRange runs = FMMPart(grid->runs, part, parts);

    for (PetscInt r = runs.first; r < runs.first + runs.count; r++) {
      const FMMWindowRun run  = FMMWindowFindRun(window, &grid->run[r]);
      const PetscInt     node = (r ? grid->run[0].length + (r - 1) * grid->width[0] : 0) + run.skipped;

      if (from) window->routines->scatter(run.count, NULL, from + node * stride, stride, factor, level->charges.data + run.place * bytes);
      else window->routines->gather(run.count, NULL, to + node * stride, stride, factor, level->potentials.data + run.place * bytes);
      for (PetscInt i = 0; i < run.count && to && offset != 0; i++) to[(node + i) * stride] += factor * offset;
    }
  }
}

void FMMWindowLoad(const FMMWindow *window, const PetscReal values[], PetscInt stride, PetscReal factor)
{
  Copy(window, values, NULL, stride, factor, 0);
}

void FMMWindowUnload(const FMMWindow *window, PetscReal values[], PetscInt stride, PetscReal factor, PetscReal offset)
{
  Copy(window, NULL, values, stride, factor, offset);
}

static void Weigh(const FMMWindow *window, const FMMWindowLevel *level, const float weight[], const char *in, char *out, PetscBool add)
{
  const ptrdiff_t size = level->brick.size, bytes = (ptrdiff_t)window->routines->bytes;
  const int       parts = FMMCountParts(window->grid->threads, (double)size);

  FMM_FOR_PARTS (part, parts) {
    const FMMRange  groups = FMMPart((PetscInt)(size / FMM_GROUP), part, parts);
    const ptrdiff_t first  = (ptrdiff_t)groups.first * FMM_GROUP;

    window->routines->weigh((ptrdiff_t)groups.count * FMM_GROUP, weight + first, in + first * bytes, out + first * bytes, add);
  }
}

/* The potentials of a level become the sum of its terms, with any weights on either side of them. A sum of several is not weighed
   in place: what it leaves in the halo would grow from one sweep to the next. */
static PetscErrorCode SumTerms(FMMWindow *window, PetscInt l)
{
  const FMMWindowLevel *level = &window->level[l];
  const PetscInt        terms = window->split->level[l].terms.count;
  FMMProductJob         job   = {window->routines, &level->brick, &level->brick, level->term, level->weights > 1 ? 1 : terms, PETSC_FALSE};

  PetscFunctionBegin;
  if (!FMMBrickOwnsNodes(&level->brick)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(l ? FMM_EVENT_M2L : FMM_EVENT_P2P));
  if (!level->weights) PetscCall(FMMProductApply(window, &job, level->charges.data, level->potentials.data));
  for (PetscInt k = 0; k < level->weights; k++, job.product++) {
    const float *weight = level->weight + k * level->brick.size;
    char        *sum    = level->weights > 1 ? window->weighted[1].data : level->potentials.data;

    Weigh(window, level, weight, level->charges.data, window->weighted[0].data, PETSC_FALSE);
    PetscCall(FMMProductApply(window, &job, window->weighted[0].data, sum));
    Weigh(window, level, weight, sum, level->potentials.data, (PetscBool)(k > 0));
  }
  if (!l && window->local) Weigh(window, level, window->local, level->charges.data, level->potentials.data, PETSC_TRUE);
  PetscCall(FMMLogEnd(l ? FMM_EVENT_M2L : FMM_EVENT_P2P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Ascend(FMMWindow *window, const FMMWindowLevel *fine)
{
  const FMMProductJob job = {window->routines, &fine->brick, &fine[1].brick, &fine->up, 1, PETSC_FALSE};

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_M2M));
  PetscCall(FMMProductApply(window, &job, fine->charges.data, fine[1].charges.data));
  PetscCall(FMMLogEnd(FMM_EVENT_M2M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Descend(FMMWindow *window, const FMMWindowLevel *fine)
{
  const FMMProductJob job = {window->routines, &fine[1].brick, &fine->brick, &fine->down, 1, PETSC_TRUE};

  PetscFunctionBegin;
  PetscCall(FMMWindowExchange(&fine[1], window->routines->bytes, fine[1].potentials.data));
  PetscCall(FMMLogBegin(FMM_EVENT_L2L));
  PetscCall(FMMProductApply(window, &job, fine[1].potentials.data, fine->potentials.data));
  PetscCall(FMMLogEnd(FMM_EVENT_L2L));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMWindowSweep(FMMWindow *window)
{
  const PetscInt top = window->split->levels - 1;

  PetscFunctionBegin;
  for (PetscInt l = 0; l <= top; l++) {
    PetscCall(FMMWindowExchange(&window->level[l], window->routines->bytes, window->level[l].charges.data));
    if (l < top) PetscCall(Ascend(window, &window->level[l]));
    PetscCall(SumTerms(window, l));
  }
  for (PetscInt l = top - 1; l >= 0; l--) PetscCall(Descend(window, &window->level[l]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
