/* The lists of neighbours of the boxes that this rank owns on one level. Neighbours that other ranks own form the halo, which is copied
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

/* Collective. Asks the owners which of the remote boxes exist, and makes those the halo. place[i] becomes the index of remote box i in
   the halo, or EMPTY. */
static PetscErrorCode BuildHalo(FMMTree *tree, PetscInt l, const FMMKeySet *remote, PetscInt place[])
{
  FMMTreeLevel *level = &tree->level[l];
  FMMRoute      route;
  PetscMPIInt  *owner;
  PetscInt     *inbox, *index;

  PetscFunctionBegin;
  PetscCall(FMMTreeSendKeys(tree, l, remote, &route, &owner, &inbox));
  for (PetscInt i = 0; i < route.received; i++) inbox[i] = FMMKeySetFind(&level->owned, inbox[i]);
  PetscCall(PetscMalloc1(remote->count, &index));
  PetscCall(FMMRouteAnswer(&route, MPIU_INT, inbox, index));
  for (PetscInt i = 0; i < remote->count; i++) {
    place[i] = index[i] < 0 ? EMPTY : level->halo++;
    if (place[i] == EMPTY) continue;
    owner[place[i]] = owner[i];
    index[place[i]] = index[i];
  }
  if (route.peers) PetscCall(FMMStarForestCreate(tree->grid->comm, level->owned.count, level->halo, owner, index, &level->haloForest));
  PetscCall(FMMRouteReset(&route));
  PetscCall(PetscFree(owner));
  PetscCall(PetscFree(inbox));
  PetscCall(PetscFree(index));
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

/* Collective. Makes the lists of neighbours, the halo and the order of level l. Missing neighbours point to the box of zeros.
   Above the leaves a box has no orbit of its own, since all its children touch. */
PetscErrorCode FMMTreeFindNeighbours(FMMTree *tree, PetscInt l)
{
  FMMTreeLevel  *level   = &tree->level[l];
  const PetscInt classes = 1 << tree->grid->dim, n = FMMNeighbourCount(classes), boxes = level->owned.count, zeros = boxes + level->foreign;
  PetscInt       turned[FMM_MAX_NEIGHBOURS][3] = {{0}}, offset[FMM_MAX_NEIGHBOURS][3] = {{0}}, *place;
  int            orbitOf[FMM_MAX_NEIGHBOURS] = {0};
  FMMKeySet      remote                      = {0};

  PetscFunctionBegin;
  FMMListOffsets(classes, turned, orbitOf);
  for (PetscInt i = 0; i < n; i++) FMMOrientBack(tree->orientation, turned[i], offset[i]);
  PetscCall(FMMTreeLevelAllocateLists(classes, level));
  PetscCall(FindOwnNeighbours(tree, l, n, offset, &remote));
  PetscCall(PetscMalloc1(remote.count, &place));
  PetscCall(BuildHalo(tree, l, &remote, place));
  for (PetscInt b = 0; b < boxes; b++) {
    for (PetscInt i = 0; i < n; i++) {
      int *neighbour = &level->neighbours[b * n + i];

      if (*neighbour < 0) *neighbour = (int)(zeros + 1 + (*neighbour == EMPTY ? EMPTY : place[EMPTY - 1 - *neighbour]));
      if (*neighbour != zeros && (i || !l)) level->orbits[b] |= (unsigned char)(1 << orbitOf[i]);
    }
  }
  FMMTreeLevelOrder(classes, level);
  PetscCall(PetscFree(place));
  PetscCall(FMMKeySetReset(&remote));
  PetscFunctionReturn(PETSC_SUCCESS);
}
