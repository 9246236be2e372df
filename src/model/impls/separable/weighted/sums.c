/* One weighted sum for each material, within the least box that holds it, and the levels of the pieces. */
#include "fmm/split/weights.h"
#include "model/impls/separable/separable.h"

#define PARTS FMM_SCALAR_PLANES

/* The materials of one sum. */
typedef struct {
  int poorest, best;
} Span;

static inline int MaterialAt(const Variation *variation, PetscInt node)
{
  return variation->material ? variation->material[node] : 0;
}

static inline PetscBool Holds(const Variation *variation, Span span, PetscInt node)
{
  return (PetscBool)(variation->root[node] > 0 && MaterialAt(variation, node) >= span.poorest && MaterialAt(variation, node) <= span.best);
}

/* Also the greatest root, which is zero if the materials have no node. */
static PetscErrorCode FindBox(const Model *model, const FMMSplit *split, Span span, FMMRange box[3], float *greatest)
{
  const Variation *variation  = &((const Separable *)model)->variation;
  const FMMGrid   *grid       = model->grid;
  double           extreme[7] = {0, 0, 0, -HUGE_VAL, -HUGE_VAL, -HUGE_VAL, 0}; /* the last node, minus the first, and the root */

  PetscFunctionBegin;
  for (PetscInt r = 0, node = 0; r < grid->runs; node += grid->run[r++].length) {
    PetscInt first = -1, last = -1;
    float    root = 0;

    for (PetscInt i = 0; i < grid->run[r].length; i++) {
      if (!Holds(variation, span, node + i)) continue;
      first = first < 0 ? i : first;
      last  = i;
      root  = PetscMax(root, variation->root[node + i]);
    }
    for (PetscInt a = 0; a < 3 && first >= 0; a++) {
      extreme[a]     = fmax(extreme[a], (double)(grid->run[r].x[a] + (a ? 0 : last)));
      extreme[a + 3] = fmax(extreme[a + 3], -(double)(grid->run[r].x[a] + (a ? 0 : first)));
    }
    extreme[6] = fmax(extreme[6], root);
  }
  PetscCall(FMMAllreduce(extreme, 7, MPI_DOUBLE, MPI_MAX, grid->comm));
  *greatest = (float)extreme[6];
  for (PetscInt a = 0; a < 3 && *greatest > 0; a++)
    box[a] = (FMMRange){(PetscInt)-extreme[a + 3] - split->model.axis[a].first, (PetscInt)(extreme[a] + extreme[a + 3]) + 1};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The reaction of a poorer material acts on what extends into it. `shift` is the part of L's that the split leaves to the weights. */
static void FillReaction(const Variation *variation, Span span, double shift, PetscInt n, float reaction[])
{
  for (PetscInt i = 0; i < n; i++) {
    const int material = MaterialAt(variation, i);

    reaction[i] =
        material > span.best ? 0 : (variation->reaction ? variation->reaction[i] : 0) + (float)shift * PetscSqr(variation->root[i]);
    if (material == span.best && variation->uphill) reaction[i] += variation->uphill[i];
  }
}

static PetscErrorCode Weigh(const Separable *separable, Span span, double shift, float greatest, FMMWindow *window)
{
  const Variation *given = &separable->variation;
  const PetscInt   n = separable->model.grid->nodes, axes = window->split->byAxis ? window->grid->dim : 1;
  const PetscBool  grounded = (PetscBool)(span.best + 1 < given->materials), reacts = (PetscBool)(grounded || given->reaction || shift > 0);
  FMMVariation     variation = {.strong = (PetscBool)(given->strong || grounded),
                                .solid  = given->material || separable->tally.solid > 0 ? greatest : 0};
  float           *all, *next;

  PetscFunctionBegin;
  PetscCall(FMMMallocMapped((axes + (int)reacts + (int)grounded) * n + 1, &all));
  next = all;
  for (PetscInt a = 0; a < axes; a++, next += n) {
    for (PetscInt i = 0; i < n; i++) next[i] = Holds(given, span, i) ? given->root[i] : 0;
    for (PetscInt i = 0; i < n && axes > 1; i++) next[i] *= given->ratio[a][i] > 0 ? sqrtf(given->ratio[a][i]) : 1;
    variation.root[a] = next;
  }
  if (reacts) FillReaction(given, span, shift, n, next);
  for (PetscInt i = 0; i < n && grounded; i++) next[n + i] = given->material[i] <= span.best ? 1 : 0;
  variation.reaction = reacts ? next : NULL;
  variation.mask     = grounded ? next + n : NULL;
  PetscCall(FMMWindowWeigh(window, &variation));
  PetscCall(PetscFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SumsSetUp(Model *model, const FMMSplit *split, double shift, Sums *sums)
{
  Separable *separable = (Separable *)model;
  Variation *variation = &separable->variation;

  PetscFunctionBegin;
  for (Span span = {0, 0}; span.best < variation->materials; span.best++) {
    FMMRange box[3];
    float    greatest = 0;

    if (variation->thin[span.best]) continue;
    PetscCall(FindBox(model, split, span, box, &greatest));
    for (PetscInt a = 0; a < 3 && !variation->material; a++) box[a] = (FMMRange){0, split->model.axis[a].n};
    if (greatest > 0) PetscCall(FMMWindowCreate(model->grid, split, box, &sums->window[sums->windows++]));
    if (greatest > 0) PetscCall(Weigh(separable, span, shift, greatest, sums->window[sums->windows - 1]));
    span.poorest = span.best + 1;
  }
  for (; sums->cuts + 1 < variation->materials; sums->cuts++) {
    sums->pieces[sums->cuts]      = variation->pieces[sums->cuts];
    variation->pieces[sums->cuts] = (Pieces){0};
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindLevels(const Pieces *pieces, const PetscScalar f[])
{
  PetscFunctionBegin;
  PetscCall(PetscArrayzero(pieces->level, pieces->count));
  for (const PieceRun *run = pieces->run; run < pieces->run + pieces->runs; run++) {
    PetscScalar sum = 0;

    for (PetscInt i = run->first; i < run->first + run->count; i++) sum += f[i];
    pieces->level[run->piece] += sum;
  }
  PetscCall(FMMTallySum(&pieces->tally, pieces->level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void AddLevels(const Pieces *pieces, PetscScalar z[])
{
  for (const PieceRun *run = pieces->run; run < pieces->run + pieces->runs; run++) {
    const PetscScalar level = pieces->inverse[run->piece] * pieces->level[run->piece];

    for (PetscInt i = run->first; i < run->first + run->count; i++) z[i] += level;
  }
}

/* G is real, and takes the two parts of a complex field in turn. */
PetscErrorCode SumsApply(const Sums *sums, const FMMRoutines *routines, const BEMSource *f)
{
  PetscFunctionBegin;
  for (PetscInt c = 0; c < sums->cuts; c++) PetscCall(FindLevels(&sums->pieces[c], f->values));
  for (PetscInt part = 0; part < PARTS; part++) {
    PetscReal *values = (PetscReal *)f->values + part;

    for (PetscInt w = 0; w < sums->windows; w++) {
      PetscCall(FMMWindowUseRoutines(sums->window[w], routines));
      FMMWindowLoad(sums->window[w], values, PARTS, 1 / f->norm);
      PetscCall(FMMWindowSweep(sums->window[w]));
    }
    for (PetscInt i = 0; sums->cuts && i < sums->window[0]->grid->nodes; i++) values[i * PARTS] = 0;
    for (PetscInt w = 0; w < sums->windows && sums->cuts; w++) FMMWindowAddTo(sums->window[w], values, PARTS, f->norm);
    if (!sums->cuts) FMMWindowUnload(sums->window[0], values, PARTS, f->norm, 0);
  }
  for (PetscInt c = 0; c < sums->cuts; c++) AddLevels(&sums->pieces[c], f->values);
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t SumsMemory(const Sums *sums)
{
  size_t bytes = 0;

  for (PetscInt w = 0; w < sums->windows; w++) bytes += FMMWindowMemory(sums->window[w]);
  for (PetscInt c = 0; c < sums->cuts; c++) bytes += (size_t)sums->pieces[c].runs * sizeof(PieceRun);
  return bytes;
}

PetscErrorCode SumsReset(Sums *sums)
{
  PetscFunctionBegin;
  while (sums->windows) PetscCall(FMMWindowDestroy(&sums->window[--sums->windows]));
  while (sums->cuts) PetscCall(PiecesReset(&sums->pieces[--sums->cuts]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
