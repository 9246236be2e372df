/* The plan's traversal is given one key in each child of every leaf, and accepts the pairs that have no more products than two leaves. It
   thereby opens a leaf exactly when that touches smaller ones, and its own leaves are the boxes that are not divided. */
#include "volume/volume.h"
#include "fmm/leaves/fields.h"
#include "fmm/operators/pack.h"
#include "fmm/util/forest.h"
#include "fmm/util/log.h"

/* The singular integrals err by this fraction of the tolerance. */
#define INTEGRAL_SHARE 1e-3

/* The work of a leaf. A child of a divided one has neighbours on few sides, and counts half. */
static double Cost(const Octree *tree, PetscInt leaf)
{
  return 1 + (OctreeLeaf(tree, leaf)->divided ? 1 << (tree->dim - 1) : 0);
}

/* Each rank starts with the leaf in which its share of the work begins, so the last always has some. */
static PetscErrorCode Partition(const Octree *tree, const Curve *curve, Layout *layout)
{
  double      total = 0, done = 0;
  PetscMPIInt rank = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < tree->leaves; i++) total += Cost(tree, i);
  for (PetscInt i = 0; i < tree->leaves; i++) {
    for (done += Cost(tree, i); rank < curve->size && total * rank < done * curve->size; rank++) layout->first[rank] = i;
    layout->box[i + 1] = layout->box[i] + 1 + (OctreeLeaf(tree, i)->divided ? 1 << tree->dim : 0);
  }
  layout->first[curve->size] = tree->leaves;
  layout->own                = (FMMRange){layout->first[curve->rank], layout->first[curve->rank + 1] - layout->first[curve->rank]};
  layout->boxes              = layout->box[layout->own.first + layout->own.count] - layout->box[layout->own.first];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static MortonKey KeyOfChild(const Volume *volume, PetscInt leaf, PetscInt digit)
{
  const Octant *octant = OctreeLeaf(&volume->tree, leaf);

  return CurveFirstKey(&volume->plan.curve, octant->depth + 1, OctantPrefix(&volume->tree, octant) << volume->tree.dim | (MortonKey)digit);
}

static PetscErrorCode PlanFarField(Volume *volume)
{
  const Layout  *layout  = &volume->layout;
  const PetscInt classes = volume->set.classes;
  MortonKey     *key, *splitter;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(layout->own.count * classes, &key));
  PetscCall(PetscMalloc1(volume->plan.curve.size, &splitter));
  for (PetscInt i = 0; i < layout->own.count * classes; i++) key[i] = KeyOfChild(volume, layout->own.first + i / classes, i % classes);
  for (PetscMPIInt rank = 0; rank < volume->plan.curve.size; rank++) splitter[rank] = KeyOfChild(volume, layout->first[rank], 0);
  volume->request.sources    = (double)volume->tree.leaves * volume->nodes.count;
  volume->request.acceptance = (double)(classes * classes);
  PetscCall(PlanSetUpFarField(&volume->request, layout->own.count * classes, key, splitter, &volume->plan));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The number of the box at these coordinates among those of all ranks, or -1 if there is none. Children meet only leaves. */
static PetscInt FindBox(const Volume *volume, PetscBool fromChild, int depth, int64_t coords[3])
{
  const Octant *octant = OctreeFind(&volume->tree, depth, coords);

  if (!octant || octant->child || (fromChild && octant->depth < depth)) return -1;
  return volume->layout.box[octant->leaf] +
         (octant->depth < depth ? (PetscInt)(1 + coords[0] % 2 + coords[1] % 2 * 2 + coords[2] % 2 * 4) : 0);
}

/* Lists the neighbours of box b, which is a leaf or for a digit from 0 on one of its children. */
static PetscErrorCode LinkBox(Volume *volume, const Octant *leaf, int digit, PetscInt b, FMMKeySet *ghosts)
{
  Layout   *layout = &volume->layout;
  const int n = FMMNeighbourCount(volume->set.classes), child = digit >= 0;
  PetscInt  offset[FMM_MAX_NEIGHBOURS][3] = {{0}};
  int       orbitOf[FMM_MAX_NEIGHBOURS]   = {0};

  PetscFunctionBeginHot;
  FMMListOffsets(volume->set.classes, offset, orbitOf);
  for (int i = 0; i < n; i++) {
    int64_t coords[3];

    for (int a = 0; a < 3; a++) coords[a] = (child ? 2 * leaf->coords[a] + FMMHasAxis(digit, a) : leaf->coords[a]) + offset[i][a];
    const PetscInt global = FindBox(volume, (PetscBool)child, leaf->depth + child, coords);
    PetscInt       local  = global < 0 ? layout->boxes : global - layout->box[layout->own.first];

    if (global >= 0 && (local < 0 || local >= layout->boxes)) {
      PetscCall(FMMKeySetAdd(ghosts, global, &local));
      local += layout->boxes + 1;
    }
    layout->neighbours[b * n + i] = (int)local;
    layout->orbits[b] |= (unsigned char)((global >= 0) << orbitOf[i]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sorts the boxes by their kind: their depth, and then the orbits in which they have neighbours, since a batch skips those that all its
   boxes lack. */
static PetscErrorCode OrderBoxes(const int kind[], Layout *layout)
{
  const int kinds = FMM_MAX_LEVELS << CHAR_BIT;
  PetscInt *start;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(kinds + 1, &start));
  for (PetscInt b = 0; b < layout->boxes; b++) start[kind[b] + 1]++;
  for (int k = 0; k < kinds; k++) start[k + 1] += start[k];
  for (int depth = 0; depth < FMM_MAX_LEVELS; depth++)
    layout->near[depth] = (FMMRange){start[depth << CHAR_BIT], start[(depth + 1) << CHAR_BIT] - start[depth << CHAR_BIT]};
  for (PetscInt b = 0; b < layout->boxes; b++) layout->order[start[kind[b]]++] = (int)b;
  PetscCall(PetscFree(start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LinkBoxes(Volume *volume)
{
  Layout   *layout = &volume->layout;
  FMMKeySet ghosts = {0};
  int      *kind;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(layout->boxes * FMMNeighbourCount(volume->set.classes), &layout->neighbours, layout->boxes, &layout->order,
                         layout->boxes, &layout->orbits));
  PetscCall(PetscCalloc1(layout->boxes, &kind));
  for (PetscInt i = 0, b = 0; i < layout->own.count; i++) {
    const Octant *leaf = VolumeLeaf(volume, i);

    for (int digit = -1; digit < (leaf->divided ? volume->set.classes : 0); digit++, b++) {
      PetscCall(LinkBox(volume, leaf, digit, b, &ghosts));
      kind[b] = (leaf->depth + (digit >= 0)) << CHAR_BIT | layout->orbits[b];
    }
  }
  PetscCall(OrderBoxes(kind, layout));
  layout->ghosts = ghosts.count;
  if (volume->plan.curve.size > 1) {
    PetscLayout ranges;

    PetscCall(FMMUnitCreate((size_t)VolumeBoxLength(volume) * sizeof(double), &layout->unit));
    PetscCall(PetscLayoutCreateFromSizes(volume->plan.curve.comm, layout->boxes, PETSC_DECIDE, 1, &ranges));
    PetscCall(FMMStarForestCreateGlobal(volume->plan.curve.comm, ranges->range, 1, ghosts.count, ghosts.key, &layout->halo));
    PetscCall(PetscLayoutDestroy(&ranges));
  }
  PetscCall(FMMKeySetReset(&ghosts));
  PetscCall(PetscFree(kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The near field of a depth is kept from one shape of the tree to the next. */
static PetscErrorCode PackNearField(Volume *volume, PetscInt depth)
{
  static const double constant[] = {1};
  const Plan         *plan       = &volume->plan;
  FMMPackedLevel     *packed = &volume->near[depth], *owner = &volume->near[VolumeOperatorDepth(volume, depth)];
  const double        side[3] = {CurveSide(&plan->curve, 0, depth), CurveSide(&plan->curve, 1, depth), CurveSide(&plan->curve, 2, depth)};

  PetscFunctionBegin;
  if (!owner->length)
    PetscCall(FMMPackNearField(&volume->set, &plan->radial, side, PetscSqr(plan->expansions.weight[depth]), INTEGRAL_SHARE * volume->tol,
                               plan->routines, owner));
  if (packed != owner) FMMPackedLevelBorrow(owner, packed);
  packed->constant = plan->radial.components > 1 ? constant : NULL;
  PetscCall(PetscArraycpy(packed->side, side, 3));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PackOperators(Volume *volume)
{
  const Plan *plan = &volume->plan;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_OPERATORS));
  for (PetscInt depth = 0; depth < FMM_MAX_LEVELS; depth++) PetscCall(FMMPackedLevelReset(&volume->far[depth]));
  for (PetscInt depth = plan->coarsest; depth <= plan->deepest; depth++) {
    FMMPackedLevel *far = &volume->far[VolumeOperatorDepth(volume, depth)];

    if (volume->layout.near[depth].count) PetscCall(PackNearField(volume, depth));
    if (plan->stage[depth].leaves && !far->length)
      PetscCall(FMMPackFarField(&volume->set, plan->expansions.at[depth], plan->routines, far));
  }
  PetscCall(FMMLogEnd(FMM_EVENT_OPERATORS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VolumeLayOut(Volume *volume)
{
  Layout  *layout = &volume->layout;
  MPI_Comm comm   = volume->plan.curve.comm;

  PetscFunctionBegin;
  PetscCall(LayoutReset(layout));
  PetscCall(FMMCheckCount(comm, (double)volume->tree.leaves * (double)VolumeLeafLength(volume), FMM_MAX_INDEX, "values at the nodes"));
  PetscCall(PetscCalloc2(volume->plan.curve.size + 1, &layout->first, volume->tree.leaves + 1, &layout->box));
  PetscCall(Partition(&volume->tree, &volume->plan.curve, layout));
  PetscCall(FMMCheckCount(comm, (double)layout->boxes, floor((double)INT_MAX / FMM_MAX_NEIGHBOURS), "boxes"));
  PetscCall(PlanFarField(volume));
  PetscCall(LinkBoxes(volume));
  PetscCall(PackOperators(volume));
  PetscCall(
      FMMBufferResizeToZeros(&layout->sources, (size_t)((layout->boxes + 1 + layout->ghosts) * VolumeBoxLength(volume)) * sizeof(double)));
  PetscCall(FMMBufferResize(&layout->targets, (size_t)(layout->boxes * VolumeBoxLength(volume)) * sizeof(double)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LayoutReset(Layout *layout)
{
  PetscFunctionBegin;
  if (layout->halo) PetscCallMPI(MPI_Type_free(&layout->unit));
  PetscCall(PetscSFDestroy(&layout->halo));
  PetscCall(PetscFree2(layout->first, layout->box));
  PetscCall(PetscFree3(layout->neighbours, layout->order, layout->orbits));
  for (int depth = 0; depth < FMM_MAX_LEVELS; depth++) PetscCall(FMMEmittersReset(&layout->emitters[depth]));
  PetscCall(FMMBufferReset(&layout->sources));
  PetscCall(FMMBufferReset(&layout->targets));
  *layout = (Layout){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
