/* The lists of neighbours of the boxes that this rank owns. Neighbours that other ranks own form the halo, which is copied
   from them in every sum. This file also orders the boxes for the convolution, so that those which need no halo can be done while it is
   in transit. */
#include "fmm/tree/tree.h"

/* The bounds on a window of SortByOrbits(), in batches. Longer windows give more uniform batches but less reuse of the cache. To measure
   them, watch FMMBdrySolve in -log_view of tutorials/poisson, with and without -obstacles. */
#define LEAST_WINDOW 8
#define MOST_WINDOW  64

#define EMPTY (-1)

/* Lists the offset and the orbit of each of the 3^d entries in a list of neighbours. */
void FMMListOffsets(PetscInt classes, PetscInt offset[][3], int orbitOf[])
{
  for (int orbit = 0, i = 0; orbit < classes; orbit++) {
    for (int e = 0; e < FMMOrbitSize(orbit); e++, i++) {
      FMMReflect(FMMSubset(orbit, e), (PetscInt[]){FMMHasAxis(orbit, 0), FMMHasAxis(orbit, 1), FMMHasAxis(orbit, 2)}, offset[i]);
      orbitOf[i] = orbit;
    }
  }
}

/* Fills the lists of neighbours as far as this rank can alone. An entry becomes the index of an owned box, or EMPTY if there is no such
   box. A neighbour that would belong to another rank is added to `remote`, and its entry becomes EMPTY - 1 - i, where i is its number
   there. Only that rank knows whether the box exists. */
static PetscErrorCode FindOwnNeighbours(FMMTree *tree, PetscInt l, PetscInt n, PetscInt offset[][3], FMMKeySet *remote)
{
  FMMTreeLevel *level     = &tree->level[l];
  int          *neighbour = level->neighbours;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < level->owned.count; b++) {
    PetscInt x[3];

    FMMUnravel(level->count, level->owned.key[b], x);
    for (PetscInt i = 0; i < n; i++) {
      const PetscInt y[3] = {x[0] + offset[i][0], x[1] + offset[i][1], x[2] + offset[i][2]}, key = FMMRavel(level->count, y);
      PetscInt       found = EMPTY;

      if (FMMInside(level->count, y)) {
        /* Boxes are sorted by key, so this neighbour usually follows that of the previous box. Try that before the hash map. */
        found = b ? neighbour[-n] + 1 : 0;
        if (found < 0 || found >= level->owned.count || level->owned.key[found] != key) found = FMMKeySetFind(&level->owned, key);
        if (found < 0 && FMMGridBoxOwner(tree->grid, level->size, tree->origin, y) != tree->grid->rank) {
          PetscCall(FMMKeySetAdd(remote, key, &found));
          found = EMPTY - 1 - found;
        }
      }
      *neighbour++ = (int)found;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Asks the owners for the remote boxes of all levels at once. index[i][1] becomes the index of the i-th among its owner's
   boxes, or negative if it does not exist. */
static PetscErrorCode AskOwners(const FMMTree *tree, const FMMKeySet remote[], PetscInt n, PetscMPIInt owner[], PetscInt (*index)[2])
{
  FMMRoute route;
  PetscInt(*inbox)[2];

  PetscFunctionBegin;
  for (PetscInt l = 0, i = 0; l < tree->operators->levels; l++) {
    for (PetscInt b = 0; b < remote[l].count; b++, i++) {
      owner[i]    = FMMTreeOwner(tree, l, remote[l].key[b]);
      index[i][0] = l;
      index[i][1] = remote[l].key[b];
    }
  }
  PetscCall(FMMRouteSetUp(tree->grid->comm, n, owner, &route));
  PetscCall(PetscMalloc1(route.received, &inbox));
  PetscCall(FMMRouteSend(&route, MPIU_2INT, index, inbox));
  for (PetscInt i = 0; i < route.received; i++) inbox[i][1] = FMMKeySetFind(&tree->level[inbox[i][0]].owned, inbox[i][1]);
  PetscCall(FMMRouteAnswer(&route, MPIU_2INT, inbox, index));
  PetscCall(FMMRouteReset(&route));
  PetscCall(PetscFree(inbox));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Groups the boxes that have neighbours in the same orbits. A batch skips the orbits that all its boxes lack, which saves two thirds of
   the work on a flat boundary. The sort acts only within windows of the list, so that a box stays near its neighbours: they then meet in
   the same cache and on the same thread. */
static void SortByOrbits(const FMMTreeLevel *level, PetscInt n, int box[])
{
  const PetscInt window = FMM_BATCH * PetscClipInterval(n / (4 * FMM_BATCH), LEAST_WINDOW, MOST_WINDOW);
  int            sorted[MOST_WINDOW * FMM_BATCH];

  for (; n > 0; n -= window, box += window) {
    const PetscInt count                = PetscMin(window, n);
    PetscInt       start[UCHAR_MAX + 2] = {0};

    for (PetscInt i = 0; i < count; i++) start[level->orbits[box[i]] + 1]++;
    for (int orbits = 0; orbits <= UCHAR_MAX; orbits++) start[orbits + 1] += start[orbits];
    for (PetscInt i = 0; i < count; i++) sorted[start[level->orbits[box[i]]]++] = box[i];
    memcpy(box, sorted, (size_t)count * sizeof(int));
  }
}

/* Sets the order in which the owned boxes are convolved: first the `inner` ones, which have no neighbour in the halo. */
void FMMTreeLevelOrder(PetscInt classes, FMMTreeLevel *level)
{
  const PetscInt n = FMMNeighbourCount(classes), zeros = level->owned.count + level->foreign;

  for (PetscInt b = 0, outer = level->owned.count; b < level->owned.count; b++) {
    int last = 0;

    for (PetscInt i = 0; i < n && level->halo; i++) last = PetscMax(last, level->neighbours[b * n + i]);
    level->order[last > zeros ? --outer : level->inner++] = (int)b;
  }
  SortByOrbits(level, level->inner, level->order);
  if (level->halo) SortByOrbits(level, level->owned.count - level->inner, level->order + level->inner);
}

PetscErrorCode FMMTreeLevelAllocateLists(PetscInt classes, FMMTreeLevel *level)
{
  const PetscInt boxes = level->owned.count;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(boxes * FMMNeighbourCount(classes), &level->neighbours, boxes, &level->orbits, boxes, &level->order));
  FMMPrefault(level->neighbours, (size_t)(boxes * FMMNeighbourCount(classes)) * sizeof(int));
  PetscCall(PetscArrayzero(level->orbits, boxes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The n remote boxes that exist become the halo, and missing neighbours point to the box of zeros. Above the leaves a box has no orbit
   of its own, since all its children touch. */
static PetscErrorCode FinishLevel(FMMTree *tree, PetscInt l, const int orbitOf[], PetscInt n, const PetscMPIInt owner[],
                                  PetscInt (*index)[2])
{
  FMMTreeLevel  *level   = &tree->level[l];
  const PetscInt classes = 1 << tree->grid->dim, around = FMMNeighbourCount(classes), zeros = level->owned.count + level->foreign;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n, &level->origin));
  for (PetscInt i = 0; i < n; i++) {
    if (index[i][1] >= 0) level->origin[level->halo++] = (PetscSFNode){.rank = owner[i], .index = index[i][1]};
    index[i][1] = index[i][1] >= 0 ? zeros + level->halo : zeros;
  }
  for (PetscInt b = 0; b < level->owned.count; b++) {
    for (PetscInt i = 0; i < around; i++) {
      int *neighbour = &level->neighbours[b * around + i];

      if (*neighbour < 0) *neighbour = (int)(*neighbour == EMPTY ? zeros : index[EMPTY - 1 - *neighbour][1]);
      if (*neighbour != zeros && (i || !l)) level->orbits[b] |= (unsigned char)(1 << orbitOf[i]);
    }
  }
  FMMTreeLevelOrder(classes, level);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Makes the lists of neighbours, the halo and the order of every level. */
PetscErrorCode FMMTreeFindNeighbours(FMMTree *tree)
{
  const PetscInt classes = 1 << tree->grid->dim, around = FMMNeighbourCount(classes);
  PetscInt       turned[FMM_MAX_NEIGHBOURS][3] = {{0}}, offset[FMM_MAX_NEIGHBOURS][3] = {{0}}, n = 0, (*index)[2];
  int            orbitOf[FMM_MAX_NEIGHBOURS] = {0};
  FMMKeySet      remote[FMM_MAX_LEVELS]      = {{0}};
  PetscMPIInt   *owner;

  PetscFunctionBegin;
  FMMListOffsets(classes, turned, orbitOf);
  for (PetscInt i = 0; i < around; i++) FMMOrientBack(tree->orientation, turned[i], offset[i]);
  for (PetscInt l = 0; l < tree->operators->levels; n += remote[l++].count) {
    PetscCall(FMMTreeLevelAllocateLists(classes, &tree->level[l]));
    PetscCall(FindOwnNeighbours(tree, l, around, offset, &remote[l]));
  }
  PetscCall(PetscMalloc2(n + 1, &owner, n + 1, &index));
  PetscCall(AskOwners(tree, remote, n, owner, index));
  for (PetscInt l = 0, first = 0; l < tree->operators->levels; l++) {
    PetscCall(FinishLevel(tree, l, orbitOf, remote[l].count, owner + first, index + first));
    first += remote[l].count;
    PetscCall(FMMKeySetReset(&remote[l]));
  }
  PetscCall(PetscFree2(owner, index));
  PetscFunctionReturn(PETSC_SUCCESS);
}
