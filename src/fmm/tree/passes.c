/* The passes of the FMM over a tree. The upward pass (P2M, M2M) expands the sources of each box in its basis, and stores the
   coefficients in its parent. The downward pass first convolves on every level: between neighbouring leaves that is P2P, and between
   neighbouring boxes above it is M2L for those of their children that do not touch. It then hands the results down (L2L, L2P). Both
   passes are collective. */
#include "fmm/tree/passes.h"
#include "fmm/tree/gridded.h"
#include "fmm/tree/interact.h"
#include "fmm/util/log.h"

static int BoxLength(const FMMTree *tree, PetscInt l)
{
  return (int)tree->planes * tree->operators->packed[l].length;
}

static char *Box(const FMMTree *tree, PetscInt l, const FMMBuffer *storage, PetscInt b)
{
  return storage->data + (size_t)b * (size_t)BoxLength(tree, l) * tree->bytes;
}

/* The start of one plane in the first box of a level's storage. */
static char *Plane(const FMMTree *tree, PetscInt l, const FMMBuffer *storage, PetscInt plane)
{
  return storage->data + (size_t)plane * (size_t)tree->operators->packed[l].length * tree->bytes;
}

/* Sends this rank's shares of foreign boxes to their owners, and adds the shares that arrive to the owned boxes. */
static PetscErrorCode CollectShares(FMMTree *tree, PetscInt l)
{
  const FMMTreeLevel *level = &tree->level[l];

  PetscFunctionBegin;
  if (!level->shares.peers) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_EXCHANGE));
  PetscCall(FMMRouteSend(&level->shares, level->unit, Box(tree, l, &level->sources, level->owned.count), level->inbox.data));
  tree->operators->routines->add(level->shares.received, level->shared, BoxLength(tree, l), BoxLength(tree, l), level->inbox.data,
                                 level->sources.data);
  PetscCall(FMMLogEnd(FMM_EVENT_EXCHANGE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The reverse of CollectShares(): sends the potentials of each owned box to the ranks that have a share in it. */
static PetscErrorCode ReturnShares(FMMTree *tree, PetscInt l)
{
  const FMMTreeLevel *level = &tree->level[l];
  const size_t        box   = (size_t)BoxLength(tree, l) * tree->bytes;

  PetscFunctionBegin;
  if (!level->shares.peers) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_EXCHANGE));
  for (PetscInt i = 0; i < level->shares.received; i++)
    PetscCall(PetscMemcpy(Box(tree, l, &level->inbox, i), Box(tree, l, &level->targets, level->shared[i]), box));
  PetscCall(FMMRouteAnswer(&level->shares, level->unit, level->inbox.data, Box(tree, l, &level->targets, level->owned.count)));
  PetscCall(FMMLogEnd(FMM_EVENT_EXCHANGE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscLogDouble BasisFlops(const FMMPackedLevel *packed, PetscInt boxes)
{
  return (PetscLogDouble)boxes * packed->length * (2.0 * packed->down.columns + FMMCountAxes(packed->split));
}

static char *Work(const FMMTree *tree, int part)
{
  return tree->work.data + (size_t)part * tree->operators->work;
}

static int CountParts(const FMMTree *tree, PetscInt l)
{
  return FMMCountParts(tree->grid->threads, (double)tree->level[l].owned.count * BoxLength(tree, l));
}

/* Zeroes the sources of one level. The work is divided as in the passes, so that a thread clears about the boxes that it will fill. */
static void ZeroSources(const FMMTree *tree, PetscInt l)
{
  const FMMBuffer *storage = &tree->level[l].sources;
  const int        parts   = CountParts(tree, l);

  FMM_FOR_PARTS (part, parts) {
    const FMMRange lines = FMMPart((PetscInt)(storage->bytes / FMM_LINE), part, parts);

    memset(storage->data + (size_t)lines.first * FMM_LINE, 0, (size_t)lines.count * FMM_LINE);
  }
}

/* Adds the boxes of a level that are convolved by orbits: with `inner` those that go ahead while the halo is under way, and otherwise the
   rest. If the targets are a subtree, the neighbours are those of the enclosing tree, and any box may need its halo. A few boxes are not
   worth a pass of their own over a large operator. */
static PetscErrorCode ListBoxes(const FMMTree *sources, PetscInt first, FMMTree *targets, PetscInt l, PetscBool inner, FMMConvolutions *set)
{
  const FMMPackedLevel *packed = &targets->operators->packed[l];
  const FMMTreeLevel   *from   = &sources->level[l];
  FMMTreeLevel         *to     = &targets->level[l];
  const PetscBool       few    = (PetscBool)(packed->batch == FMM_LONG_BATCH && to->inner * targets->planes < 2 * FMM_LONG_BATCH);
  const PetscInt        ahead  = sources == targets && sources->halos.route.peers && !few ? to->inner : 0;
  FMMInteractions       list   = {packed,
                                  Plane(sources, l, &from->sources, first),
                                  to->targets.data,
                                  to->owned.count,
                                  to->order,
                          sources == targets ? NULL : to->inVolume,
                                  from->neighbours,
                                  from->orbits,
                                  (int)targets->planes,
                                  (int)sources->planes};
  const PetscBool       emits  = (PetscBool)(sources == targets && FMMMayEmit(&list));

  PetscFunctionBegin;
  if (!(inner ? ahead : list.count)) PetscFunctionReturn(PETSC_SUCCESS);
  if (emits) PetscCall(FMMEmittersTakeOver(FMMCountStored(to), to->owned.count + to->foreign, &list, &to->emitters));
  list.box += inner ? 0 : ahead;
  list.count                = inner ? ahead : list.count - ahead;
  set->emitters[set->count] = emits && !inner ? &to->emitters : NULL;
  set->list[set->count++]   = list;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* P2P on the leaves, and then M2L above. */
static PetscErrorCode Interact(const FMMTree *sources, PetscInt first, FMMTree *targets, PetscBool inner)
{
  const FMMOperators *operators = targets->operators;
  FMMConvolutions     set       = {operators->routines, targets->grid->threads, targets->work.data, .bytes = operators->work};

  PetscFunctionBegin;
  for (PetscInt l = 0; l < operators->levels; l++) {
    const FMMEvent event = l ? FMM_EVENT_M2L : FMM_EVENT_P2P;

    if (!FMMIsGridded(targets, l) && !operators->packed[l].lean) PetscCall(ListBoxes(sources, first, targets, l, inner, &set));
    if (!set.count || (l && l + 1 < operators->levels)) continue;
    PetscCall(FMMLogBegin(event));
    PetscCall(FMMInteract(&set));
    PetscCall(FMMLogEnd(event));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Between the slots of a level's boxes and their bases. Going up that is P2M on the leaves and M2M above, and going down L2P and L2L. */
static PetscErrorCode ChangeLevel(FMMTree *tree, PetscInt l, PetscBool up)
{
  const FMMRoutines    *routines = tree->operators->routines;
  const FMMPackedLevel *packed   = &tree->operators->packed[l];
  const FMMTreeLevel   *level    = &tree->level[l];
  const FMMEvent        event    = up ? (l ? FMM_EVENT_M2M : FMM_EVENT_P2M) : (l ? FMM_EVENT_L2L : FMM_EVENT_L2P);
  const int             parts = CountParts(tree, l), planes = (int)tree->planes;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(event));
  FMM_FOR_PARTS (part, parts) {
    const FMMRange boxes  = FMMPart(level->owned.count, part, parts);
    const int     *parent = level->parent ? level->parent + boxes.first : NULL;
    char          *own    = Box(tree, l, up ? &level->sources : &level->targets, boxes.first);

    if (!up) routines->down(packed, boxes.count, planes, parent, own, packed->rank ? level[1].targets.data : NULL, Work(tree, part));
    if (packed->constant) routines->recentre(packed, boxes.count, planes, (PetscBool)!up, own);
    if (up) routines->up(packed, boxes.count, planes, parent, own, packed->rank ? level[1].sources.data : NULL, Work(tree, part));
  }
  PetscCall(FMMLogRealFlops(BasisFlops(packed, tree->planes * level->owned.count)));
  PetscCall(FMMLogEnd(event));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Begins a sum: allocates the storage if need be, and zeroes all sources. */
PetscErrorCode FMMClear(FMMTree *tree)
{
  PetscFunctionBegin;
  PetscCall(FMMTreeAllocate(tree));
  PetscCall(FMMLogBegin(FMM_EVENT_COPY));
  for (PetscInt l = 0; l < tree->operators->levels; l++) ZeroSources(tree, l);
  PetscCall(FMMLogEnd(FMM_EVENT_COPY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stores factor times the charges in some planes of the leaves. `charge` holds planes.count reals for each point. The factor should
   bring them within the range of single precision. */
PetscErrorCode FMMLoad(FMMTree *tree, FMMPlanes planes, PetscReal factor, const void *charge)
{
  const int parts = FMMCountParts(tree->grid->threads, (double)tree->points);

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_COPY));
  FMM_FOR_PARTS (part, parts) {
    const FMMRange points = FMMPart(tree->points, part, parts);

    for (PetscInt p = 0; p < planes.count && points.count; p++)
      tree->operators->routines->scatter(points.count, tree->place + points.first,
                                         (const PetscReal *)charge + points.first * planes.count + p, planes.count, factor,
                                         Plane(tree, 0, &tree->level[0].sources, planes.first + p));
  }
  PetscCall(FMMLogEnd(FMM_EVENT_COPY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The upward pass, which leaves the sources in parity form, but on levels whose children have grids. */
PetscErrorCode FMMUpward(FMMTree *tree)
{
  PetscFunctionBegin;
  tree->haloFilled = PETSC_FALSE;
  for (PetscInt l = 0; l < tree->operators->levels; l++) {
    PetscCall(CollectShares(tree, l));
    PetscCall(FMMIsGridded(tree, l) ? FMMJoinGrids(tree, l, PETSC_TRUE) : ChangeLevel(tree, l, PETSC_TRUE));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the sources of a subtree to those of the enclosing tree, from plane `first` on. Both have had their upward passes, and since
   those are linear no other is needed. The halos are not updated, so these planes may then be evaluated only in the enclosing tree,
   which exchanges its halos anew. */
PetscErrorCode FMMAddSources(FMMTree *volume, PetscInt first, const FMMTree *within)
{
  PetscFunctionBegin;
  for (PetscInt l = 0; l < volume->operators->levels; l++) {
    const FMMTreeLevel *from  = &within->level[l];
    const int           parts = CountParts(within, l);

    FMM_FOR_PARTS (part, parts) {
      const FMMRange boxes = FMMPart(from->owned.count, part, parts);

      volume->operators->routines->add(boxes.count, from->inVolume ? from->inVolume + boxes.first : NULL, BoxLength(within, l),
                                       BoxLength(volume, l), Box(within, l, &from->sources, boxes.first),
                                       Plane(volume, l, &volume->level[l].sources, first));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The first half of FMMDownward(), after which the targets hold the field of their neighbours, in that same form. */
PetscErrorCode FMMConvolve(FMMTree *sources, PetscInt first, FMMTree *targets)
{
  PetscFunctionBegin;
  PetscCall(FMMTreeAllocate(targets));
  if (sources == targets) sources->haloFilled = PETSC_FALSE;
  if (!sources->haloFilled) PetscCall(FMMHalosBegin(sources));
  PetscCall(Interact(sources, first, targets, PETSC_TRUE));
  if (!sources->haloFilled) PetscCall(FMMHalosEnd(sources));
  PetscCall(Interact(sources, first, targets, PETSC_FALSE));
  for (PetscInt l = 0; l < targets->operators->levels; l++) {
    if (targets->operators->packed[l].lean) PetscCall(FMMTranslatePairwise(targets, l));
    else if (FMMIsGridded(targets, l)) PetscCall(FMMTranslateGrids(sources, first, targets, l));
  }
  sources->haloFilled = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The second half. */
PetscErrorCode FMMHandDown(FMMTree *targets)
{
  PetscFunctionBegin;
  for (PetscInt l = targets->operators->levels - 1; l >= 0; l--) {
    PetscCall(FMMIsGridded(targets, l) ? FMMJoinGrids(targets, l, PETSC_FALSE) : ChangeLevel(targets, l, PETSC_FALSE));
    PetscCall(ReturnShares(targets, l));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The downward pass: evaluates G times the sources, from plane `first` on, at the points of `targets`. That is either the
   tree of the sources or a subtree of it. */
PetscErrorCode FMMDownward(FMMTree *sources, PetscInt first, FMMTree *targets)
{
  PetscFunctionBegin;
  PetscCall(FMMConvolve(sources, first, targets));
  PetscCall(FMMHandDown(targets));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies factor times the potentials in some planes of the leaves to an array with planes.count reals for each point. */
PetscErrorCode FMMUnload(const FMMTree *tree, FMMPlanes planes, PetscReal factor, void *potential)
{
  const int parts = FMMCountParts(tree->grid->threads, (double)tree->points);

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_COPY));
  FMM_FOR_PARTS (part, parts) {
    const FMMRange points = FMMPart(tree->points, part, parts);

    for (PetscInt p = 0; p < planes.count && points.count; p++)
      tree->operators->routines->gather(points.count, tree->place + points.first, (PetscReal *)potential + points.first * planes.count + p,
                                        planes.count, factor, Plane(tree, 0, &tree->level[0].targets, planes.first + p));
  }
  PetscCall(FMMLogEnd(FMM_EVENT_COPY));
  PetscFunctionReturn(PETSC_SUCCESS);
}
