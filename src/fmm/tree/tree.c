/* Builds a tree from its points upward. The leaves are the boxes that hold a point, and each further level consists of the parents of
   the one below. A box is known by its key, its index in the natural ordering of all possible boxes of its level. The key alone tells
   any rank who owns the box, so no rank needs to see the whole tree. */
#include "fmm/tree/tree.h"
#include "fmm/tree/gridded.h"
#include "fmm/util/log.h"

/* Collective. Creates the boxes of level l. On entry `box` lists the keys of n boxes to which this rank contributes, perhaps with
   repeats. Those of other ranks become foreign boxes, and their owners are told of them. On return `box` holds their indices in the
   level's storage. */
static PetscErrorCode AssignBoxes(FMMTree *tree, PetscInt l, PetscInt n, PetscInt box[])
{
  FMMTreeLevel *level   = &tree->level[l];
  FMMKeySet     foreign = {0};
  PetscMPIInt  *owner;
  PetscInt     *inbox, *outbox, *place;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++)
    PetscCall(FMMKeySetAdd(FMMTreeOwner(tree, l, box[i]) == tree->grid->rank ? &level->owned : &foreign, box[i], NULL));
  PetscCall(PetscMalloc3(foreign.count, &owner, foreign.count, &place, foreign.count, &outbox));
  for (PetscInt i = 0; i < foreign.count; i++) owner[i] = FMMTreeOwner(tree, l, foreign.key[i]);
  if (tree->grid->size > 1) PetscCall(FMMRouteSetUpSorted(tree->grid->comm, foreign.count, owner, NULL, place, &level->shares));
  for (PetscInt i = 0; i < foreign.count; i++) outbox[place[i]] = foreign.key[i];
  PetscCall(PetscMalloc1(level->shares.received, &inbox));
  PetscCall(FMMRouteSend(&level->shares, MPIU_INT, outbox, inbox));
  for (PetscInt i = 0; i < level->shares.received; i++) PetscCall(FMMKeySetAdd(&level->owned, inbox[i], NULL));
  PetscCall(FMMKeySetSort(&level->owned));
  PetscCall(PetscMalloc1(level->shares.received, &level->shared));
  for (PetscInt i = 0; i < level->shares.received; i++) level->shared[i] = (int)FMMKeySetFind(&level->owned, inbox[i]);
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt own = FMMKeySetFind(&level->owned, box[i]);

    box[i] = own >= 0 ? own : level->owned.count + place[FMMKeySetFind(&foreign, box[i])];
  }
  level->foreign = foreign.count;
  PetscCall(PetscFree3(owner, place, outbox));
  PetscCall(PetscFree(inbox));
  PetscCall(FMMKeySetReset(&foreign));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Returns the number of leaves that a run of nodes crosses, and sets the key of the first. */
static PetscInt CrossLeaves(const FMMTree *tree, const FMMRun *run, PetscInt *key)
{
  const FMMTreeLevel *leaf = &tree->level[0];
  PetscInt            box[3];

  for (PetscInt a = 0; a < 3; a++) box[a] = (run->x[a] + tree->origin[a]) / leaf->size[a];
  *key = FMMRavel(leaf->count, box);
  return (run->x[0] + run->length - 1 + tree->origin[0]) / leaf->size[0] - box[0] + 1;
}

/* Finds the position of every point in the storage of the leaves. The leaves that run r crosses are listed in `box`, from firstBox[r]
   on. */
static PetscErrorCode PlacePoints(FMMTree *tree, PetscInt runs, const FMMRun run[], const PetscInt firstBox[], const PetscInt box[])
{
  const PetscInt *size = tree->level[0].size, *origin = tree->origin,
                 length = (tree->planes * tree->operators->level[0].slots) << tree->grid->dim;
  int *term[3], *turned[3], *place;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(size[0], &term[0], size[1], &term[1], size[2], &term[2]));
  for (PetscInt a = 0; a < 3; a++) turned[tree->orientation.axis[a]] = term[a];
  FMMMirrorPlaces(tree->operators->green.stencil.dim, tree->operators->level[0].size, turned);
  PetscCall(FMMMallocMapped(tree->points, &tree->place));
  place = tree->place;
  for (PetscInt r = 0; r < runs; r++) {
    const int       line = term[1][(run[r].x[1] + origin[1]) % size[1]] + term[2][(run[r].x[2] + origin[2]) % size[2]];
    const PetscInt *leaf = box + firstBox[r];

    for (PetscInt i = 0, x = (run[r].x[0] + origin[0]) % size[0]; i < run[r].length; i++) {
      *place++ = (int)(*leaf * length) + line + term[0][x];
      if (++x < size[0]) continue;
      x = 0;
      leaf++;
    }
  }
  PetscCall(PetscFree3(term[0], term[1], term[2]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Checks that an int can hold the position of any point. That covers the other lists of ints as well: a leaf has more
   numbers than a box has neighbours or children, and no level has many more boxes than there are leaves. */
static PetscErrorCode CheckPlaces(const FMMTree *tree)
{
  const double leaves = (double)tree->level[0].owned.count + (double)tree->level[0].foreign;
  const double length = (double)tree->planes * (double)(tree->operators->level[0].slots << tree->grid->dim);

  return FMMCheckCount(tree->grid->comm, leaves * length, INT_MAX, "numbers in the leaves of the FMM");
}

static PetscErrorCode BuildLeaves(FMMTree *tree, PetscInt runs, const FMMRun run[])
{
  PetscInt      *firstBox, *box, most = 0, n = 0, key, lastKey = -1, lastCount = 0;
  PetscErrorCode error;

  PetscFunctionBegin;
  for (PetscInt r = 0; r < runs; r++) {
    tree->points += run[r].length;
    most += CrossLeaves(tree, &run[r], &key);
  }
  PetscCall(PetscMalloc2(runs, &firstBox, most, &box));
  for (PetscInt r = 0; r < runs; r++) {
    const PetscInt count = CrossLeaves(tree, &run[r], &key);

    /* Successive runs mostly cross the same leaves, which are then listed only once. */
    if (key != lastKey || count != lastCount)
      for (PetscInt i = 0; i < count; i++) box[n++] = key + i;
    firstBox[r] = n - count;
    lastKey     = key;
    lastCount   = count;
  }
  PetscCall(AssignBoxes(tree, 0, n, box));
  error = CheckPlaces(tree);
  if (!error) error = PlacePoints(tree, runs, run, firstBox, box);
  PetscCall(PetscFree2(firstBox, box));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Creates level l + 1 from the parents of the owned boxes of level l, and links each of those to its parent. */
static PetscErrorCode BuildParents(FMMTree *tree, PetscInt l)
{
  const PetscInt *axis = tree->orientation.axis, split = tree->operators->level[l + 1].split;
  FMMTreeLevel   *level = &tree->level[l];
  PetscInt       *box;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(level->owned.count, &box));
  PetscCall(PetscCalloc1(level->owned.count, &level->parent));
  for (PetscInt b = 0; b < level->owned.count; b++) {
    PetscInt x[3];

    FMMUnravel(level->count, level->owned.key[b], x);
    for (PetscInt a = 0; a < 3; a++) {
      if (!FMMHasAxis(split, axis[a])) continue;
      if (x[a] % 2 == 0) level->parent[b] |= 1 << axis[a];
      x[a] /= 2;
    }
    box[b] = FMMRavel(level[1].count, x);
  }
  PetscCall(AssignBoxes(tree, l + 1, level->owned.count, box));
  for (PetscInt b = 0; b < level->owned.count; b++) level->parent[b] += 8 * (int)box[b];
  PetscCall(PetscFree(box));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Creates a tree with no boxes, whose levels the caller fills. The grid and the operators must outlive it. */
PetscErrorCode FMMTreeCreateEmpty(const FMMGrid *grid, FMMOperators *operators, PetscInt planes, FMMTree **tree)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(tree));
  **tree = (FMMTree){.grid = grid, .operators = operators, .orientation = FMM_UNTURNED, .planes = planes};
  PetscCall(PetscCalloc1(operators->levels, &(*tree)->level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lays the boxes of the operators over the grid, which may fill only a corner of their hull. The grid is centred in its leaves. Where
   there is room to spare, a face of the grid then lies in the same leaves as the next plane of nodes, so the FMM makes nearly the same
   error on both, and it cancels in their difference. */
static void ShapeLevels(FMMTree *tree)
{
  const PetscInt     *extent = tree->grid->extent;
  const FMMTreeLevel *leaf   = tree->level;

  for (PetscInt l = 0; l < tree->operators->levels; l++) {
    FMMTreeLevel *level = &tree->level[l];

    FMMOrientBack(tree->orientation, tree->operators->level[l].size, level->size);
    for (PetscInt a = 0; a < 3; a++) level->count[a] = (extent[a] - 1) / level->size[a] + 1;
  }
  for (PetscInt a = 0; a < 3; a++) tree->origin[a] = (leaf->count[a] * leaf->size[a] - extent[a]) / 2;
}

static PetscErrorCode BuildLevels(FMMTree *tree, PetscInt runs, const FMMRun run[])
{
  PetscFunctionBegin;
  ShapeLevels(tree);
  PetscCall(BuildLeaves(tree, runs, run));
  for (PetscInt l = 0; l + 1 < tree->operators->levels; l++) PetscCall(BuildParents(tree, l));
  PetscCall(FMMTreeFindNeighbours(tree));
  for (PetscInt l = 0; l < tree->operators->levels; l++)
    if (FMMIsGridded(tree, l)) PetscCall(FMMFindChildren(tree, l));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Creates the tree on the nodes of some runs, which become its points in that order. The points of one rank must be
   distinct, but may be nodes that other ranks own. The caller destroys the tree, after an error too. */
PetscErrorCode FMMTreeCreate(const FMMGrid *grid, FMMOperators *operators, FMMOrientation orientation, PetscInt planes, PetscInt runs,
                             const FMMRun run[], FMMTree **tree)
{
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(FMMTreeCreateEmpty(grid, operators, planes, tree));
  (*tree)->orientation = orientation;
  PetscCall(FMMLogBegin(FMM_EVENT_TREE));
  error = BuildLevels(*tree, runs, run);
  PetscCall(FMMLogEnd(FMM_EVENT_TREE));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Creates a subtree: a tree on some of the points of `volume`, such as those on the boundary. The field of the volume's
   sources can then be evaluated on it (FMMDownward()), and its sources added to the volume's (FMMAddSources()). */
PetscErrorCode FMMTreeCreateWithin(const FMMTree *volume, PetscInt planes, PetscInt runs, const FMMRun run[], FMMTree **tree)
{
  PetscFunctionBegin;
  PetscCall(FMMTreeCreate(volume->grid, volume->operators, volume->orientation, planes, runs, run, tree));
  for (PetscInt l = 0; l < volume->operators->levels; l++) {
    FMMTreeLevel *level = &(*tree)->level[l];

    PetscCall(PetscMalloc1(level->owned.count, &level->inVolume));
    for (PetscInt b = 0; b < level->owned.count; b++) level->inVolume[b] = (int)FMMKeySetFind(&volume->level[l].owned, level->owned.key[b]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
