/* The passes over the levels. They are logged under the FMM's names: M2M going up, M2L for the terms, and L2L coming down. The terms of
   the finest level are the near field, P2P. */
#include "fmm/split/sweep.h"
#include "fmm/split/product.h"
#include "fmm/util/log.h"

/* Padding takes part in the products, so the arrays start as zeros. */
static PetscErrorCode PackLevel(FMMWindow *window, PetscInt l, size_t bytes)
{
  const FMMSplit      *split   = window->split;
  const FMMSplitLevel *shape   = &split->level[l];
  FMMWindowLevel      *level   = &window->level[l];
  const PetscInt       dim     = split->model.dim;
  const PetscBool      own     = (PetscBool)(level->weight && !level->shared);
  FMMBand              band[3] = {{0}};

  PetscFunctionBegin;
  PetscCall(FMMBufferResizeToZeros(&level->charges, (size_t)level->brick.size * bytes));
  PetscCall(FMMBufferResizeToZeros(&level->potentials, (size_t)level->brick.size * bytes));
  for (PetscInt k = 0; k < shape->terms.count; k++) {
    const FMMTerm *term = &split->term[shape->terms.first + k];

    if (own && !level->weight[k]) continue;
    for (PetscInt a = 0; a < dim; a++) band[a] = split->rung[term->rung[a]].heat[a];
    PetscCall(FMMProductPack(dim, band, term->decay * (own ? 1 : term->span), &level->brick, &level->brick, bytes, &level->term[k]));
  }
  if (!l) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt a = 0; a < dim; a++) band[a] = *FMMLevelTransfer(split, l, a, PETSC_TRUE);
  PetscCall(FMMProductPack(dim, band, 1, &window->level[shape->finer].brick, &level->brick, bytes, &level->up));
  for (PetscInt a = 0; a < dim; a++) band[a] = *FMMLevelTransfer(split, l, a, PETSC_FALSE);
  PetscCall(FMMProductPack(dim, band, 1, &level->brick, &window->level[shape->finer].brick, bytes, &level->down));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMWindowUseRoutines(FMMWindow *window, const FMMRoutines *routines)
{
  const PetscBool packed     = (PetscBool)(window->routines && window->routines->bytes == routines->bytes);
  ptrdiff_t       largest[2] = {0, 0}; /* of the levels that have weights, and of those that have one for each term */

  PetscFunctionBegin;
  window->routines = routines;
  if (packed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_OPERATORS));
  for (PetscInt l = 0; l < window->split->levels; l++) {
    if (window->level[l].unused) continue;
    PetscCall(PackLevel(window, l, routines->bytes));
    for (int i = 0; i < (window->level[l].shared ? 1 : 2) && window->level[l].weight; i++)
      largest[i] = PetscMax(largest[i], window->level[l].brick.size);
  }
  for (int i = 0; i < 2; i++) PetscCall(FMMBufferResizeToZeros(&window->weighted[i], (size_t)largest[i] * routines->bytes));
  PetscCall(FMMLogEnd(FMM_EVENT_OPERATORS));
  PetscFunctionReturn(PETSC_SUCCESS);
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
  const PetscInt        terms = window->split->level[l].terms.count, together = !level->weight || level->shared ? terms : 1;
  FMMProductJob         job   = {window->routines, &level->brick, &level->brick, level->term, together, PETSC_FALSE};
  PetscBool             begun = (PetscBool)!level->weight;

  PetscFunctionBegin;
  if (!FMMBrickOwnsNodes(&level->brick)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(l ? FMM_EVENT_M2L : FMM_EVENT_P2P));
  if (!level->weight) PetscCall(FMMProductApply(window, &job, level->charges.data, level->potentials.data));
  for (PetscInt k = 0; k < terms && level->weight; k += together, job.product += together) {
    char *sum = level->shared ? level->potentials.data : window->weighted[1].data;

    if (!level->weight[k]) continue;
    Weigh(window, level, level->weight[k], level->charges.data, window->weighted[0].data, PETSC_FALSE);
    PetscCall(FMMProductApply(window, &job, window->weighted[0].data, sum));
    Weigh(window, level, level->weight[k], sum, level->potentials.data, begun);
    begun = PETSC_TRUE;
  }
  if (!begun) PetscCall(PetscMemzero(level->potentials.data, level->potentials.bytes));
  if (!l && window->local) Weigh(window, level, window->local, level->charges.data, level->potentials.data, PETSC_TRUE);
  PetscCall(FMMLogEnd(l ? FMM_EVENT_M2L : FMM_EVENT_P2P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Ascend(FMMWindow *window, PetscInt l)
{
  const FMMWindowLevel *level = &window->level[l], *fine = &window->level[window->split->level[l].finer];
  const FMMProductJob   job = {window->routines, &fine->brick, &level->brick, &level->up, 1, PETSC_FALSE};

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_M2M));
  PetscCall(FMMProductApply(window, &job, fine->charges.data, level->charges.data));
  PetscCall(FMMLogEnd(FMM_EVENT_M2M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Descend(FMMWindow *window, PetscInt l)
{
  const FMMWindowLevel *level = &window->level[l], *fine = &window->level[window->split->level[l].finer];
  const FMMProductJob   job = {window->routines, &level->brick, &fine->brick, &level->down, 1, PETSC_TRUE};

  PetscFunctionBegin;
  PetscCall(FMMWindowExchange(level, window->routines->bytes, level->potentials.data));
  PetscCall(FMMLogBegin(FMM_EVENT_L2L));
  PetscCall(FMMProductApply(window, &job, level->potentials.data, fine->potentials.data));
  PetscCall(FMMLogEnd(FMM_EVENT_L2L));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMWindowSweep(FMMWindow *window)
{
  const FMMWindowLevel *finest = window->level;

  PetscFunctionBegin;
  if (window->mask) Weigh(window, finest, window->mask, finest->charges.data, finest->charges.data, PETSC_FALSE);
  for (PetscInt l = 0; l < window->split->levels; l++) {
    if (window->level[l].unused) continue;
    if (l) PetscCall(Ascend(window, l));
    PetscCall(FMMWindowExchange(&window->level[l], window->routines->bytes, window->level[l].charges.data));
    PetscCall(SumTerms(window, l));
  }
  for (PetscInt l = window->split->levels - 1; l > 0; l--)
    if (!window->level[l].unused) PetscCall(Descend(window, l));
  if (window->mask) Weigh(window, finest, window->mask, finest->potentials.data, finest->potentials.data, PETSC_FALSE);
  PetscFunctionReturn(PETSC_SUCCESS);
}
