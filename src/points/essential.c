/* The local essential tree: the part of the tree, and of the sources, that this rank needs for its own targets. The opened boxes of the
   traversal become the levels of an FMMTree, with the shares and halos that tie them to other ranks (fmm/tree/boxes.h). The sources of
   other ranks that this rank's direct sums need, the ghosts, are appended to its own. */
#include "points/traversal.h"
#include "fmm/util/forest.h"

/* Collective. Sends the prefixes of the n boxes in `asked` to their owners, by a new route. On each owner, `found` lists the places in
   its level of the boxes that it was asked about. The caller frees `owner` and `found`, and resets the route. */
static PetscErrorCode AskOwners(const Traversal *traversal, PetscInt depth, PetscInt n, const int asked[], FMMRoute *route,
                                PetscMPIInt **owner, int **found)
{
  const Curve *curve = &traversal->plan->curve;
  const Tier  *tier  = &traversal->tier[depth];
  MortonKey   *outbox, *inbox, *known;
  MPI_Datatype unit;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n, owner));
  PetscCall(PetscMalloc2(n, &outbox, tier->count, &known));
  for (PetscInt b = 0; b < tier->count; b++) known[b] = tier->box[b].prefix;
  for (PetscInt i = 0; i < n; i++) {
    outbox[i]   = known[asked[i]];
    (*owner)[i] = CurveBoxOwner(curve, depth, outbox[i]);
  }
  PetscCall(FMMRouteSetUp(curve->comm, n, *owner, route));
  PetscCall(PetscMalloc1(route->received, &inbox));
  PetscCall(PetscMalloc1(route->received, found));
  PetscCall(FMMUnitCreate(sizeof(MortonKey), &unit));
  PetscCall(FMMRouteSend(route, unit, outbox, inbox));
  for (PetscInt i = 0; i < route->received; i++) (*found)[i] = tier->box[CountKeysBelow(tier->count, known, inbox[i])].place;
  PetscCallMPI(MPI_Type_free(&unit));
  PetscCall(PetscFree(inbox));
  PetscCall(PetscFree2(outbox, known));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsOwned(const FMMTreeLevel *level, const Box *box)
{
  return (PetscBool)(box->place != NONE && box->place < level->owned.count);
}

/* Collective. Gives each opened box a place in the level, first those that this rank owns and then the foreign ones, and sets up the
   route for the shares. `list` is work space. */
static PetscErrorCode PlaceBoxes(const Traversal *traversal, PetscInt depth, int list[], FMMTreeLevel *level)
{
  const Curve *curve = &traversal->plan->curve;
  const Tier  *tier  = &traversal->tier[depth];
  PetscMPIInt *owner;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < tier->count; b++) {
    if (!tier->box[b].opened) continue;
    if (CurveBoxOwner(curve, depth, tier->box[b].prefix) == curve->rank) tier->box[b].place = (int)level->owned.count++;
    else list[level->foreign++] = (int)b;
  }
  for (PetscInt i = 0; i < level->foreign; i++) tier->box[list[i]].place = (int)(level->owned.count + i);
  PetscCall(AskOwners(traversal, depth, level->foreign, list, &level->shares, &owner, &level->shared));
  PetscCall(PetscFree(owner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Links each owned box to its parent, and to the neighbours whose pair with it was opened. Neighbours that this rank does not own join
   the halo: they are appended to `list`, and inHalo[] records their places. */
static void LinkBoxes(const Traversal *traversal, PetscInt depth, int inHalo[], int list[], FMMTreeLevel *level)
{
  const Tier    *tier    = &traversal->tier[depth];
  const PetscInt classes = 1 << traversal->plan->curve.dim, n = FMMNeighbourCount(classes);
  const int      zeros                         = (int)(level->owned.count + level->foreign);
  PetscInt       offset[FMM_MAX_NEIGHBOURS][3] = {{0}};
  int            orbitOf[FMM_MAX_NEIGHBOURS]   = {0};

  FMMListOffsets(classes, offset, orbitOf);
  for (const Box *box = tier->box; box < tier->box + tier->count; box++) {
    if (!IsOwned(level, box)) continue;
    if (depth >= traversal->plan->coarsest) level->parent[box->place] = LinkToParent(traversal, depth, box);
    for (PetscInt i = 0; i < n; i++) {
      const PetscInt o = FMM_MAX_NEIGHBOURS / 2 + offset[i][0] + 3 * offset[i][1] + 9 * offset[i][2];
      const int      b = box->neighbour[o];

      level->neighbours[box->place * n + i] = zeros;
      if (!FMMHasAxis((PetscInt)box->opened, o) || box->total[TARGETS] == 0 || tier->box[b].total[SOURCES] == 0) continue;
      if (!IsOwned(level, &tier->box[b]) && !inHalo[b]) {
        list[level->halo++] = b;
        inHalo[b]           = zeros + (int)level->halo;
      }
      level->neighbours[box->place * n + i] = inHalo[b] ? inHalo[b] : tier->box[b].place;
      level->orbits[box->place] |= (unsigned char)(1 << orbitOf[i]);
    }
  }
}

/* A bit for each child of an opened box that has sources, or targets, by the reflection that takes the upper child to it. */
static int ChildrenWith(const Traversal *traversal, PetscInt depth, const Box *box, PetscInt set)
{
  const int classes = 1 << traversal->plan->curve.dim;
  int       some    = 0;

  for (int r = 0; r < classes; r++) some |= (traversal->tier[depth + 1].box[box->child[classes - 1 - r]].total[set] > 0) << r;
  return some;
}

static PetscErrorCode MarkChildren(const Traversal *traversal, PetscInt depth, const int inHalo[], FMMTreeLevel *level)
{
  const Tier *tier = &traversal->tier[depth];

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(level->owned.count, &level->children));
  PetscCall(PetscCalloc1(FMMCountStored(level), &level->charged));
  for (PetscInt b = 0; b < tier->count; b++) {
    const Box *box = &tier->box[b];

    if (IsOwned(level, box)) level->children[box->place] = ChildrenWith(traversal, depth, box, TARGETS);
    if (IsOwned(level, box) || inHalo[b]) level->charged[inHalo[b] ? inHalo[b] : box->place] = ChildrenWith(traversal, depth, box, SOURCES);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Counts the parents and the translations of the boxes of each depth. An eighth of the children of a pair touch. */
PetscErrorCode TraversalCountTranslations(const Traversal *traversal, FMMExpansionNeeds *needs)
{
  PetscFunctionBegin;
  for (PetscInt depth = needs->coarsest - 1; depth < needs->deepest; depth++) {
    const Tier *tier = &traversal->tier[depth];

    for (const Box *box = tier->box; box < tier->box + tier->count; box++) {
      int sources = 0;

      if (!box->opened || !Counts(traversal, depth, box)) continue;
      for (int o = 0; o < FMM_MAX_NEIGHBOURS; o++)
        if (FMMHasAxis((PetscInt)box->opened, o))
          sources += __builtin_popcount((unsigned)ChildrenWith(traversal, depth, &tier->box[box->neighbour[o]], SOURCES));
      needs->parents[depth + 1]++;
      needs->translations[depth + 1] += 0.875 * sources * __builtin_popcount((unsigned)ChildrenWith(traversal, depth, box, TARGETS));
    }
  }
  PetscCall(FMMAllreduce(needs->parents, FMM_MAX_LEVELS, MPI_DOUBLE, MPI_SUM, traversal->plan->curve.comm));
  PetscCall(FMMAllreduce(needs->translations, FMM_MAX_LEVELS, MPI_DOUBLE, MPI_SUM, traversal->plan->curve.comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Finds where their owners keep the boxes of the halo, which `list` names. */
static PetscErrorCode ConnectHalo(const Traversal *traversal, PetscInt depth, int list[], FMMTreeLevel *level)
{
  FMMRoute     route;
  PetscMPIInt *owner;
  int         *found;

  PetscFunctionBegin;
  PetscCall(AskOwners(traversal, depth, level->halo, list, &route, &owner, &found));
  PetscCall(FMMRouteAnswer(&route, MPI_INT, found, list));
  PetscCall(PetscMalloc1(level->halo, &level->origin));
  for (PetscInt i = 0; i < level->halo; i++) level->origin[i] = (PetscSFNode){.rank = owner[i], .index = list[i]};
  PetscCall(FMMRouteReset(&route));
  PetscCall(PetscFree(owner));
  PetscCall(PetscFree(found));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Builds plan->tree from the opened boxes. The expansions must have been set up. */
PetscErrorCode TraversalBuildTree(Traversal *traversal)
{
  Plan *plan = traversal->plan;

  PetscFunctionBegin;
  PetscCall(FMMTreeCreateEmpty(&plan->team, plan->expansions.operators, PlanPlanes(plan), &plan->tree));
  for (PetscInt depth = plan->coarsest - 1; depth < plan->expansions.deepest; depth++) {
    FMMTreeLevel *level = &plan->tree->level[plan->expansions.deepest - depth];
    int          *list, *inHalo;

    PetscCall(PetscCalloc2(traversal->tier[depth].count, &list, traversal->tier[depth].count, &inHalo));
    PetscCall(PlaceBoxes(traversal, depth, list, level));
    PetscCall(PetscCalloc1(level->owned.count, &level->parent));
    PetscCall(FMMTreeLevelAllocateLists(1 << plan->curve.dim, level));
    LinkBoxes(traversal, depth, inHalo, list, level);
    if (plan->expansions.at[depth + 1]->lean) PetscCall(MarkChildren(traversal, depth, inHalo, level));
    FMMTreeLevelOrder(1 << plan->curve.dim, level);
    PetscCall(ConnectHalo(traversal, depth, list, level));
    PetscCall(PetscFree2(list, inHalo));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Makes the star forest whose roots are the sorted sources of each rank, and whose leaves are this rank's ghosts. */
static PetscErrorCode LocatePieces(const Traversal *traversal, PetscSF *forest)
{
  const SortedPoints *sources = &traversal->plan->points[SOURCES];
  Piece              *piece, *inbox;
  PetscMPIInt        *owner, *rank;
  PetscInt           *index;
  FMMSegCount         n;
  FMMRoute            route;
  MPI_Datatype        unit;

  PetscFunctionBegin;
  PetscCall(PetscSegBufferGetSize(traversal->pieces, &n));
  PetscCall(PetscSegBufferExtractInPlace(traversal->pieces, &piece));
  PetscCall(PetscMalloc3(traversal->ghosts, &index, traversal->ghosts, &rank, n, &owner));
  for (FMMSegCount p = 0; p < n; p++) owner[p] = piece[p].rank;
  PetscCall(FMMRouteSetUp(traversal->plan->curve.comm, (PetscInt)n, owner, &route));
  PetscCall(PetscMalloc1(route.received, &inbox));
  PetscCall(FMMUnitCreate(sizeof(Piece), &unit));
  PetscCall(FMMRouteSend(&route, unit, piece, inbox));
  /* Each piece goes back with its range of keys replaced by the range of indices that they have on this rank. */
  for (Piece *p = inbox; p < inbox + route.received; p++) {
    p->low  = (MortonKey)CountKeysBelow(sources->count, sources->key, p->low);
    p->high = (MortonKey)CountKeysBelow(sources->count, sources->key, p->high);
  }
  PetscCall(FMMRouteAnswer(&route, unit, inbox, piece));
  for (FMMSegCount p = 0, ghost = 0; p < n; p++) {
    for (MortonKey i = piece[p].low; i < piece[p].high; i++) {
      rank[ghost]    = owner[p];
      index[ghost++] = (PetscInt)i;
    }
  }
  PetscCall(FMMStarForestCreate(traversal->plan->curve.comm, sources->count, (PetscInt)traversal->ghosts, rank, index, forest));
  PetscCall(FMMRouteReset(&route));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscCall(PetscFree(inbox));
  PetscCall(PetscFree3(index, rank, owner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Copies this rank's `count` items, of so many bytes each, and appends those of the ghosts. */
static PetscErrorCode Extend(PetscSF forest, size_t bytes, PetscInt count, const void *from, void *to)
{
  char        *ghosts = (char *)to + (size_t)count * bytes;
  MPI_Datatype unit;

  PetscFunctionBegin;
  PetscCall(FMMUnitCreate(bytes, &unit));
  PetscCall(PetscMemcpy(to, from, (size_t)count * bytes));
  PetscCall(PetscSFBcastBegin(forest, unit, from, ghosts, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(forest, unit, from, ghosts, MPI_REPLACE));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Appends the ghosts to this rank's sources. The Morton keys of the sources are freed, since nothing needs them afterwards. */
PetscErrorCode TraversalFetchGhosts(Traversal *traversal)
{
  SortedPoints *sources = &traversal->plan->points[SOURCES], all = {.count = sources->count + (PetscInt)traversal->ghosts};
  PetscSF       forest = NULL;

  PetscFunctionBegin;
  PetscCall(LocatePieces(traversal, &forest));
  PetscCall(PetscMalloc1(all.count + 1, &all.origin));
  PetscCall(CloudAllocate(&traversal->plan->curve, all.count, &all.cloud));
  PetscCall(Extend(forest, sizeof(PetscSFNode), sources->count, sources->origin, all.origin));
  for (PetscInt a = 0; a < traversal->plan->curve.dim; a++)
    PetscCall(Extend(forest, sizeof(double), sources->count, sources->cloud.x[a], all.cloud.x[a]));
  PetscCall(PetscSFDestroy(&forest));
  PetscCall(SortedPointsReset(sources));
  *sources = all;
  PetscFunctionReturn(PETSC_SUCCESS);
}
