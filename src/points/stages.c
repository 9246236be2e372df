/* Turns the boxes of one depth of the traversal into the work lists of a product, a Stage: the leaves, whose points are expanded, and
   the direct sums of the pairs that were accepted. */
#include "points/traversal.h"
#include "fmm/util/offsets.h"

/* Finds the range of this rank's array that holds all the sources of a box. If other ranks have some of them, room for all of them is
   reserved among the ghosts, and the pieces to fetch are noted. */
static PetscErrorCode FindSources(Traversal *traversal, PetscInt depth, Box *box, FMMRange *range)
{
  const Curve    *curve = &traversal->plan->curve;
  const MortonKey low = CurveFirstKey(curve, depth, box->prefix), high = CurveFirstKey(curve, depth, box->prefix + 1);
  Piece          *piece;

  PetscFunctionBeginHot;
  *range = box->local[SOURCES];
  if ((double)range->count == box->total[SOURCES]) PetscFunctionReturn(PETSC_SUCCESS);
  if (box->firstCopy == NONE) {
    /* The bound prevents an overflow here. If it takes effect, CheckCounts() in plan.c fails before the range is used. */
    box->firstCopy =
        (PetscInt)fmin((double)(traversal->plan->points[SOURCES].count + traversal->ghosts), FMM_MAX_INDEX - box->total[SOURCES]);
    traversal->ghosts += (PetscInt64)box->total[SOURCES];
    for (PetscMPIInt rank = CurveOwner(curve, low); rank <= CurveOwner(curve, high - 1); rank++) {
      PetscCall(PetscSegBufferGet(traversal->pieces, 1, &piece));
      *piece = (Piece){low, high, rank};
    }
  }
  *range = (FMMRange){box->firstCopy, (PetscInt)box->total[SOURCES]};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the sources of a box to a direct sum, the last of the stage. Adjacent ranges are merged. */
static PetscErrorCode AddSources(Traversal *traversal, PetscInt depth, int from, char image, Direct *direct)
{
  char     *images = traversal->plan->stage[depth].image + direct->ranges.first + direct->ranges.count;
  FMMRange *next   = traversal->plan->stage[depth].range + direct->ranges.first + direct->ranges.count, sources;

  PetscFunctionBeginHot;
  PetscCall(FindSources(traversal, depth, &traversal->tier[depth].box[from], &sources));
  traversal->plan->pairs += (double)sources.count * (double)direct->targets.count;
  if (direct->ranges.count && images[-1] == image && next[-1].first + next[-1].count == sources.first) next[-1].count += sources.count;
  else if (sources.count) {
    *next   = sources;
    *images = image;
    direct->ranges.count++;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The image, as an offset in periods, in which the neighbour of a box at offset o lies. */
static char FindImage(const Curve *curve, PetscInt depth, const Box *box, int o)
{
  int image = CENTRE;

  for (int a = 0, stride = 1; a < curve->dim && curve->top; a++, stride *= 3) {
    const int64_t place = box->cell[a] + OffsetAlong(o, a);

    image += stride * ((place >= CurveBoxesAlong(curve, a, depth)) - (place < 0));
  }
  return (char)image;
}

/* Lists the direct sums for the targets of a box, one for each accepted pair. `ranges` counts the ranges in the stage so far. */
static PetscErrorCode AddDirect(Traversal *traversal, PetscInt depth, const Box *box, PetscInt *ranges)
{
  const Pair *pair   = traversal->tier[depth].pair;
  Stage      *stage  = &traversal->plan->stage[depth];
  Direct      direct = {box->local[TARGETS], {*ranges, 0}};

  PetscFunctionBeginHot;
  for (int o = 0; o < FMM_MAX_NEIGHBOURS; o++)
    if (box->neighbour[o] != NONE && !FMMHasAxis((PetscInt)box->opened, o))
      PetscCall(AddSources(traversal, depth, box->neighbour[o], FindImage(&traversal->plan->curve, depth, box, o), &direct));
  for (PetscInt p = box->distant.first; p < box->distant.first + box->distant.count; p++)
    if (pair[p].fate == SUMMED) PetscCall(AddSources(traversal, depth, pair[p].other, CENTRE, &direct));
  if (direct.ranges.count) stage->direct[stage->directs++] = direct;
  *ranges += direct.ranges.count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void AddLeaf(const Traversal *traversal, PetscInt depth, const Box *box)
{
  const Curve *curve = &traversal->plan->curve;
  Stage       *stage = &traversal->plan->stage[depth];
  Leaf        *leaf  = &stage->leaf[stage->leaves];

  *leaf = (Leaf){.points = {box->local[SOURCES], box->local[TARGETS]}};
  for (PetscInt a = 0; a < curve->dim; a++) CurveFindCentre(curve, a, depth, (double)box->cell[a] + 0.5, leaf->centre[a]);
  stage->parent[stage->leaves++] = LinkToParent(traversal, depth, box);
}

/* Fills the stage of one depth. Call it after TraversalBuildTree(), whose places it uses, and before TraversalFetchGhosts(). */
PetscErrorCode TraversalListWork(Traversal *traversal, PetscInt depth)
{
  const Tier *tier  = &traversal->tier[depth];
  Stage      *stage = &traversal->plan->stage[depth];
  PetscInt    local = 0, ranges = 0;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < tier->count; b++) local += (PetscInt)IsLocal(&tier->box[b]);
  const PetscInt most = local * FMMNeighbourCount(1 << traversal->plan->curve.dim) + tier->pairs;

  PetscCall(PetscMalloc5(local, &stage->leaf, local, &stage->direct, most, &stage->range, local, &stage->parent, most, &stage->image));
  for (const Box *box = tier->box; box < tier->box + tier->count; box++) {
    if (box->local[TARGETS].count) PetscCall(AddDirect(traversal, depth, box, &ranges));
    if (depth >= traversal->plan->coarsest && IsLocal(box) && !box->opened && tier[-1].box[box->parent].opened)
      AddLeaf(traversal, depth, box);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
