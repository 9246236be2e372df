/* The Green's operator of a separable model, split by scale. It serves one field.

   A layer is a window around its points, so a boundary solve costs in proportion to the box of the obstacles. G is real, and takes the two
   parts of a complex field in turn.

   A singular L has no inverse, and a boundary solve needs one. With a sink g at a boundary row p it has the inverse
     (I - 1 e_p^T) G (I - e_p 1^T) + 1 1^T / g:
   all charge is taken out again at p, and the potential is shifted so that it drives that much through the sink. */
#include "model/impls/separable/separable.h"
#include "fmm/split/entries.h"
#include "fmm/split/points.h"

#define PARTS FMM_SCALAR_PLANES

typedef struct Layer Layer;

typedef struct {
  BEMGreen           green;
  FMMSplit          *split;
  FMMWindow         *volume; /* NULL if it is weighted */
  Sums               sums;   /* and those that it then has */
  const FMMRoutines *routines;
  double             lowest;    /* with the next, what the split was made for */
  PetscInt           ground[3]; /* p */
  double             grounding; /* g, or zero if L needs none */
  FMMEntries        *entries;   /* if it is bounded, until the first apply */
  double            *position[3];
  const BEMSource   *source; /* of the apply in progress */
  Layer             *added;  /* the layer whose charges it is to include, or NULL */
} SplitGreen;

struct Layer {
  SplitGreen  *owner;
  FMMPoints    points;
  FMMWindow   *window;
  PetscScalar *charge; /* that has been added */
};

/* Sweeps a window whose charges have this sum on this rank, and finds what is to be added to its potentials. */
static PetscErrorCode Sweep(const SplitGreen *split, FMMWindow *window, double sum, double *offset)
{
  const FMMGrid  *grid  = split->green.grid;
  const PetscBool holds = (PetscBool)(split->grounding > 0 && FMMGridOwner(grid, split->ground) == grid->rank);

  PetscFunctionBegin;
  if (split->grounding > 0) PetscCall(FMMAllreduce(&sum, 1, MPI_DOUBLE, MPI_SUM, grid->comm));
  if (holds) FMMWindowAddCharge(window, split->ground, -sum);
  PetscCall(FMMWindowSweep(window));
  *offset = holds ? sum / split->grounding - FMMWindowPotential(window, split->ground) : 0;
  if (split->grounding > 0) PetscCall(FMMAllreduce(offset, 1, MPI_DOUBLE, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double SumOfPart(const SplitGreen *split, PetscInt n, const PetscScalar value[], PetscInt part)
{
  double sum = 0;

  for (PetscInt i = 0; i < n && split->grounding > 0; i++) sum += ((const PetscReal *)value)[i * PARTS + part];
  return sum;
}

static PetscErrorCode SweepVolume(const SplitGreen *split, PetscInt part, double *offset)
{
  const BEMSource *f     = split->source;
  Layer           *added = split->added;
  double           sum   = SumOfPart(split, split->green.grid->nodes, f->values, part) / f->norm;

  PetscFunctionBegin;
  PetscCall(FMMWindowUseRoutines(split->volume, split->routines));
  FMMWindowLoad(split->volume, (const PetscReal *)f->values + part, PARTS, 1 / f->norm);
  if (added) PetscCall(FMMPointsAdd(&added->points, split->volume, (const PetscReal *)added->charge + part, PARTS));
  if (added) sum += SumOfPart(split, added->points.route.sent, added->charge, part);
  PetscCall(Sweep(split, split->volume, sum, offset));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Begin(BEMGreen *green, PETSC_UNUSED PetscInt n, const BEMSource source[])
{
  SplitGreen *split = (SplitGreen *)green;

  PetscFunctionBegin;
  split->source = source;
  split->added  = NULL;
  PetscCall(FMMEntriesDestroy(&split->entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Read(BEMGreen *green, PETSC_UNUSED PetscInt field, void *layer, PetscScalar potential[])
{
  const SplitGreen *split  = (SplitGreen *)green;
  double            offset = 0;

  PetscFunctionBegin;
  for (PetscInt part = 0; part < PARTS; part++) {
    PetscCall(SweepVolume(split, part, &offset));
    PetscCall(FMMPointsRead(&((Layer *)layer)->points, split->volume, offset, (PetscReal *)potential + part, PARTS));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Add(BEMGreen *green, PETSC_UNUSED PetscInt field, void *layer, const PetscScalar charge[])
{
  SplitGreen *split = (SplitGreen *)green;

  PetscFunctionBegin;
  split->added = (Layer *)layer;
  PetscCall(PetscArraycpy(split->added->charge, charge, split->added->points.route.sent));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode End(BEMGreen *green, PETSC_UNUSED PetscInt n, const BEMSource source[])
{
  const SplitGreen *split  = (SplitGreen *)green;
  double            offset = 0;

  PetscFunctionBegin;
  if (!split->volume && source->norm > 0) PetscCall(SumsApply(&split->sums, split->routines, source));
  for (PetscInt part = 0; part < PARTS && split->volume && source->norm > 0; part++) {
    PetscCall(SweepVolume(split, part, &offset));
    FMMWindowUnload(split->volume, (PetscReal *)source->values + part, PARTS, source->norm, offset);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyOnLayer(void *given, const PetscScalar charge[], PetscScalar potential[])
{
  Layer           *layer   = (Layer *)given;
  const FMMBuffer *charges = &layer->window->level[0].charges;
  double           offset  = 0;

  PetscFunctionBegin;
  PetscCall(FMMWindowUseRoutines(layer->window, layer->owner->routines));
  for (PetscInt part = 0; part < PARTS; part++) {
    PetscCall(PetscMemzero(charges->data, (size_t)layer->window->level[0].brick.size * layer->window->routines->bytes));
    PetscCall(FMMPointsAdd(&layer->points, layer->window, (const PetscReal *)charge + part, PARTS));
    PetscCall(Sweep(layer->owner, layer->window, SumOfPart(layer->owner, layer->points.route.sent, charge, part), &offset));
    PetscCall(FMMPointsRead(&layer->points, layer->window, offset, (PetscReal *)potential + part, PARTS));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateLayer(BEMGreen *green, PetscInt points, const PetscInt node[], void **created)
{
  SplitGreen *split = (SplitGreen *)green;
  FMMRange    box[3];
  Layer      *layer;

  PetscFunctionBegin;
  PetscCall(PetscNew(&layer));
  *created     = layer;
  layer->owner = split;
  PetscCall(PetscMalloc1(points + 1, &layer->charge));
  PetscCall(FMMPointsSetUp(green->grid, points, node, box, &layer->points));
  for (PetscInt a = 0; a < 3; a++) box[a].first -= split->split->model.axis[a].first;
  PetscCall(FMMWindowCreate(green->grid, split->split, box, &layer->window));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyLayer(void **destroyed)
{
  Layer *layer = (Layer *)*destroyed;

  PetscFunctionBegin;
  if (!layer) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMPointsReset(&layer->points));
  PetscCall(FMMWindowDestroy(&layer->window));
  PetscCall(PetscFree(layer->charge));
  PetscCall(PetscFree(*destroyed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static size_t LayerMemory(const void *layer)
{
  return FMMWindowMemory(((const Layer *)layer)->window);
}

/* Without the grounding, which changes K by a matrix of rank two. */
static FMMComplex Entry(const BEMGreen *green, const PetscInt target[3], const PetscInt source[3])
{
  return FMMEntriesGet(((const SplitGreen *)green)->entries, target, source);
}

static double Position(const BEMGreen *green, PetscInt a, PetscInt node)
{
  const SplitGreen *split = (const SplitGreen *)green;
  const FMMAxis    *axis  = &split->split->model.axis[a];

  return split->position[a][PetscClipInterval(node - axis->first, 0, axis->n)];
}

static PetscErrorCode UseRoutines(BEMGreen *green, const struct FMMRoutines *routines)
{
  ((SplitGreen *)green)->routines = routines;
  return PETSC_SUCCESS;
}

static size_t Memory(const BEMGreen *green)
{
  const SplitGreen *split = (const SplitGreen *)green;

  return FMMSplitMemory(split->split) + (split->volume ? FMMWindowMemory(split->volume) : SumsMemory(&split->sums));
}

static PetscErrorCode View(const BEMGreen *green, PetscViewer viewer)
{
  const SplitGreen *split = (const SplitGreen *)green;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "levels: %" PetscInt_FMT ", with %" PetscInt_FMT " terms in all, tolerance %.2g\n",
                                   split->split->levels, split->split->terms, split->split->tol));
  PetscCall(FMMRoutinesView(split->routines, "separable Green's function, split by scale", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(BEMGreen *green)
{
  SplitGreen *split = (SplitGreen *)green;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < 3; a++) PetscCall(PetscFree(split->position[a]));
  PetscCall(FMMEntriesDestroy(&split->entries));
  PetscCall(FMMWindowDestroy(&split->volume));
  PetscCall(SumsReset(&split->sums));
  PetscCall(FMMSplitDestroy(&split->split));
  PetscCall(PetscFree(split));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const BEMGreenOperations operations = {CreateLayer,  DestroyLayer, LayerMemory, Begin,       Read,   Add,  End,
                                              ApplyOnLayer, Entry,        Position,    UseRoutines, Memory, View, Destroy};

static PetscErrorCode PrepareForBoundaryRows(SplitGreen *split)
{
  PetscFunctionBegin;
  if (!split->entries) PetscCall(FMMEntriesCreate(split->split, &split->entries));
  for (PetscInt a = 0; a < 3 && !split->position[2]; a++) {
    PetscCall(PetscMalloc1(split->split->model.axis[a].n + 1, &split->position[a]));
    FMMAxisPositions(&split->split->model.axis[a], split->position[a]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The field's G of the last set-up, if its heat kernels serve this one; or NULL. */
static PetscErrorCode FindLast(const Separable *separable, SplitGreen **found)
{
  const Model  *model  = &separable->model;
  const Models *last   = model->givens->last;
  const Model  *before = model->field < last->count ? last->model[model->field] : NULL;
  const double  tol    = PetscClipInterval(model->accuracy.sum, FMM_SPLIT_TIGHTEST_TOLERANCE, FMM_SPLIT_USUAL_TOLERANCE);

  PetscFunctionBegin;
  *found = NULL;
  if (!model->givens->again || !before || !before->green || before->green->operations != &operations) PetscFunctionReturn(PETSC_SUCCESS);
  SplitGreen *split = (SplitGreen *)before->green;
  int         same  = (split->volume == NULL) == separable->variation.shapes.weighted && !split->split->byAxis &&
             !FMMShapesDiffer(&separable->variation.shapes) && ModelToleranceServes(model, split->split->tol, tol) &&
             PetscIsCloseAtTol(split->lowest, separable->lowest, FMM_ROUGHLY, 0) &&
             FMMSeparableEqual(&split->split->model, &separable->fit.model);

  PetscCall(FMMAllreduce(&same, 1, MPI_INT, MPI_MIN, model->grid->comm));
  if (same) *found = split;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the heat kernels of the last G, if there is one. */
static PetscErrorCode CreateGreen(Separable *separable, SplitGreen *last)
{
  Model         *model  = &separable->model;
  const FMMAxis *axis   = separable->fit.model.axis;
  const FMMRange box[3] = {{0, axis[0].n}, {0, axis[1].n}, {0, axis[2].n}};
  SplitGreen    *split;

  PetscFunctionBegin;
  PetscCall(PetscNew(&split));
  *split = (SplitGreen){.green     = {&operations, model->grid, .width = 1},
                        .lowest    = last ? last->lowest : separable->lowest,
                        .grounding = separable->grounding};
  PetscCall(PetscArraycpy(split->ground, separable->ground, 3));
  model->green = &split->green;
  if (last) {
    split->split = last->split;
    last->split  = NULL;
    PetscCall(FMMWindowDestroy(&last->volume));
    PetscCall(SumsReset(&last->sums));
  } else
    PetscCall(FMMSplitCreate(model->grid->comm, &separable->fit.model, split->lowest, model->accuracy.sum, &separable->variation.shapes,
                             &split->split));
  if (separable->variation.shapes.weighted)
    PetscCall(SumsSetUp(model, split->split, split->split->byAxis ? fmax(separable->fit.summary.shift, 0) : 0, &split->sums));
  else PetscCall(FMMWindowCreate(model->grid, split->split, box, &split->volume));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With no weights and the same grounding the whole of the last G serves, and so may its boundary equation. */
PetscErrorCode SeparableFindGreen(Model *model)
{
  Separable  *separable = (Separable *)model;
  SplitGreen *last;

  PetscFunctionBegin;
  PetscCall(FindLast(separable, &last));
  model->ownsGreen = PETSC_TRUE;
  if (last && last->volume && last->grounding == separable->grounding &&
      (last->grounding == 0 || !memcmp(last->ground, separable->ground, sizeof(last->ground)))) {
    model->givens->last->model[model->field]->ownsGreen = PETSC_FALSE;
    model->green                                        = &last->green;
  } else PetscCall(CreateGreen(separable, last));
  PetscCall(SeparableFamily.release(model));
  if (model->rows->total) PetscCall(PrepareForBoundaryRows((SplitGreen *)model->green));
  PetscFunctionReturn(PETSC_SUCCESS);
}
