/* The upward pass (P2M, M2M) and the downward pass (M2L, L2L, P2P, L2P). All are collective. */
#include "fmm/tree.h"
#include "fmm/log.h"

static char *Box(const FMMTree *tree, PetscInt l, const FMMBuffer *storage, PetscInt b)
{
  return storage->data + (size_t)b * (size_t)tree->operators->packed[l].length * tree->bytes;
}

/* Adds to each owned box the shares that other ranks have in it. */
static PetscErrorCode CollectShares(FMMTree *tree, PetscInt l, PetscInt plane)
{
  const FMMTreeLevel *level = &tree->level[l];

  PetscFunctionBegin;
  if (!level->shares.sf) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_EXCHANGE));
  PetscCall(FMMRouteSend(&level->shares, level->unit, Box(tree, l, &level->sources[plane], level->owned.count), level->inbox.data));
  tree->operators->kernels->add(&tree->operators->packed[l], level->shares.received, level->shared, level->inbox.data,
                                level->sources[plane].data);
  PetscCall(FMMLogEnd(FMM_EVENT_EXCHANGE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Returns the targets of each owned box to the ranks that have a share in it. */
static PetscErrorCode ReturnShares(FMMTree *tree, PetscInt l)
{
  const FMMTreeLevel *level = &tree->level[l];
  const size_t        box   = (size_t)tree->operators->packed[l].length * tree->bytes;

  PetscFunctionBegin;
  if (!level->shares.sf) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_EXCHANGE));
  for (PetscInt i = 0; i < level->shares.received; i++)
    PetscCall(PetscMemcpy(Box(tree, l, &level->inbox, i), Box(tree, l, &level->targets, level->shared[i]), box));
  PetscCall(FMMRouteAnswer(&level->shares, level->unit, level->inbox.data, Box(tree, l, &level->targets, level->owned.count)));
  PetscCall(FMMLogEnd(FMM_EVENT_EXCHANGE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef PetscErrorCode Broadcast(PetscSF, MPI_Datatype, const void *, void *, MPI_Op);

/* Begins or ends the filling of a level's halo. */
static PetscErrorCode ExchangeHalo(Broadcast *step, const FMMTree *tree, PetscInt l, PetscInt plane)
{
  const FMMTreeLevel *level = &tree->level[l];
  const FMMBuffer    *boxes = &level->sources[plane];

  PetscFunctionBegin;
  if (!level->haloForest) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_EXCHANGE));
  PetscCall(step(level->haloForest, level->unit, boxes->data, Box(tree, l, boxes, level->owned.count + level->foreign + 1), MPI_REPLACE));
  PetscCall(FMMLogEnd(FMM_EVENT_EXCHANGE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscLogDouble BasisFlops(const FMMPackedLevel *packed, PetscInt boxes)
{
  return (PetscLogDouble)boxes * packed->length * (2.0 * packed->down.columns + FMMCountAxes(packed->split));
}

/* P2M on the leaves, M2M above. */
static PetscErrorCode Ascend(FMMTree *tree, PetscInt l, PetscInt plane)
{
  const FMMOperators   *operators = tree->operators;
  const FMMPackedLevel *packed    = &operators->packed[l];
  const FMMTreeLevel   *level     = &tree->level[l];
  const FMMEvent        event     = l ? FMM_EVENT_M2M : FMM_EVENT_P2M;
  void                 *parents   = NULL;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(event));
  if (packed->rank) {
    parents = level[1].sources[plane].data;
    PetscCall(PetscMemzero(parents, level[1].sources[plane].bytes));
  }
  operators->kernels->up(packed, level->owned.count, level->parent, level->sources[plane].data, parents, operators->work.data);
  PetscCall(PetscLogFlops(BasisFlops(packed, level->owned.count)));
  PetscCall(FMMLogEnd(event));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* P2P on the leaves, M2L above. */
static PetscErrorCode Interact(const FMMTree *sources, FMMTree *targets, PetscInt l, PetscInt plane)
{
  const FMMOperators *operators = targets->operators;
  const FMMTreeLevel *from = &sources->level[l], *to = &targets->level[l];
  const FMMEvent      event = l ? FMM_EVENT_M2L : FMM_EVENT_P2P;
  FMMInteractions     list  = {to->owned.count, to->order, sources == targets ? NULL : to->inVolume, from->neighbours, from->orbits};
  double              flops;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(event));
  flops = operators->kernels->convolve(&operators->packed[l], &list, from->sources[plane].data, to->targets.data, operators->work.data);
  PetscCall(PetscLogFlops(flops));
  PetscCall(FMMLogEnd(event));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* L2P on the leaves, L2L above. */
static PetscErrorCode Descend(FMMTree *tree, PetscInt l)
{
  const FMMOperators   *operators = tree->operators;
  const FMMPackedLevel *packed    = &operators->packed[l];
  const FMMTreeLevel   *level     = &tree->level[l];
  const FMMEvent        event     = l ? FMM_EVENT_L2L : FMM_EVENT_L2P;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(event));
  operators->kernels->down(packed, level->owned.count, level->parent, level->targets.data, packed->rank ? level[1].targets.data : NULL,
                           operators->work.data);
  PetscCall(PetscLogFlops(BasisFlops(packed, level->owned.count)));
  PetscCall(FMMLogEnd(event));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes factor times these charges the sources of the tree. The factor should bring them within the range of single precision. */
PetscErrorCode FMMSetSources(FMMTree *tree, PetscReal factor, const PetscScalar charge[])
{
  PetscFunctionBegin;
  PetscCall(FMMTreeAllocate(tree));
  for (PetscInt plane = 0; plane < FMM_PLANES; plane++) {
    const FMMBuffer *leaves = &tree->level[0].sources[plane];

    PetscCall(FMMLogBegin(FMM_EVENT_P2M));
    PetscCall(PetscMemzero(leaves->data, leaves->bytes));
    if (tree->points)
      tree->operators->kernels->scatter(tree->points, tree->place, (const PetscReal *)charge + plane, FMM_PLANES, factor, leaves->data);
    PetscCall(FMMLogEnd(FMM_EVENT_P2M));
    for (PetscInt l = 0; l < tree->operators->levels; l++) {
      PetscCall(CollectShares(tree, l, plane));
      PetscCall(Ascend(tree, l, plane));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Expansions are linear, so the sources of a subtree join those of the volume without another upward pass. */
PetscErrorCode FMMAddSources(FMMTree *volume, const FMMTree *within)
{
  const FMMOperators *operators = volume->operators;

  PetscFunctionBegin;
  for (PetscInt l = 0; l < operators->levels; l++) {
    const FMMTreeLevel *from = &within->level[l];

    for (PetscInt plane = 0; plane < FMM_PLANES; plane++)
      operators->kernels->add(&operators->packed[l], from->owned.count, from->inVolume, from->sources[plane].data,
                              volume->level[l].sources[plane].data);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* potential = factor G sources, on the points of `targets`, which is the tree of the sources or one within it. */
PetscErrorCode FMMEvaluate(const FMMTree *sources, FMMTree *targets, PetscReal factor, PetscScalar potential[])
{
  const PetscInt top = targets->operators->levels - 1;

  PetscFunctionBegin;
  PetscCall(FMMTreeAllocate(targets));
  for (PetscInt plane = 0; plane < FMM_PLANES; plane++) {
    /* The large halos of the lower levels travel while the upper levels are computed. */
    for (PetscInt l = top; l >= 0; l--) PetscCall(ExchangeHalo(PetscSFBcastBegin, sources, l, plane));
    for (PetscInt l = top; l >= 0; l--) {
      PetscCall(ExchangeHalo(PetscSFBcastEnd, sources, l, plane));
      PetscCall(Interact(sources, targets, l, plane));
    }
    for (PetscInt l = top; l >= 0; l--) {
      PetscCall(Descend(targets, l));
      PetscCall(ReturnShares(targets, l));
    }
    PetscCall(FMMLogBegin(FMM_EVENT_L2P));
    if (targets->points)
      targets->operators->kernels->gather(targets->points, targets->place, (PetscReal *)potential + plane, FMM_PLANES, factor,
                                          targets->level[0].targets.data);
    PetscCall(FMMLogEnd(FMM_EVENT_L2P));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
