/* The balance is kept by one rule: a box that has children has all the neighbours of its own depth. */
#include "volume/octree.h"
#include "fmm/util/offsets.h"

static PetscBool IsInside(const Octree *tree, int depth, const int64_t coords[3])
{
  for (int a = 0; a < (tree->dim == 2 ? 2 : 3); a++)
    if (coords[a] < 0 || (depth < tree->top ? coords[a] << (tree->top - depth) : coords[a] >> (depth - tree->top)) >= tree->cells[a])
      return PETSC_FALSE;
  return PETSC_TRUE;
}

Octant *OctreeFind(const Octree *tree, int depth, int64_t coords[3])
{
  Octant *octant = tree->octant;

  for (int a = 0; a < 3; a++) {
    const int64_t count = (int64_t)tree->cells[a] << (depth - tree->top);

    if (FMMHasAxis(tree->periodic, a)) coords[a] += coords[a] < 0 ? count : coords[a] >= count ? -count : 0;
  }
  if (!IsInside(tree, depth, coords)) return NULL;
  for (int bit = depth - 1; bit >= 0 && octant->child; bit--)
    octant = &tree->octant[octant->child + (coords[0] >> bit & 1) + 2 * (coords[1] >> bit & 1) + 4 * (coords[2] >> bit & 1)];
  return octant;
}

static PetscErrorCode AddChildren(Octree *tree, int parent)
{
  PetscFunctionBeginHot;
  if (tree->count + FMM_MAX_CLASSES > tree->room) {
    tree->room = 2 * tree->count + FMM_MAX_CLASSES;
    PetscCall(PetscRealloc((size_t)tree->room * sizeof(Octant), &tree->octant));
  }
  tree->octant[parent].child = tree->count;
  for (int digit = 0; digit < 1 << tree->dim; digit++) {
    Octant *child = &tree->octant[tree->count++];

    *child = (Octant){.depth = tree->octant[parent].depth + 1, .parent = parent, .size = -1};
    for (int a = 0; a < tree->dim; a++) child->coords[a] = 2 * tree->octant[parent].coords[a] + FMMHasAxis(digit, a);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OctreeSetUp(const Curve *curve, PetscInt top, Octree *tree)
{
  PetscFunctionBegin;
  *tree = (Octree){.dim = (int)curve->dim, .top = (int)top, .count = 1, .room = 1};
  for (int a = 0; a < tree->dim; a++) {
    tree->cells[a] = curve->cells[a];
    tree->periodic |= (curve->period[a] > 0) << a;
  }
  PetscCall(PetscNew(&tree->octant));
  for (int i = 0; i < tree->count; i++)
    if (tree->octant[i].depth < top && IsInside(tree, tree->octant[i].depth, tree->octant[i].coords)) PetscCall(AddChildren(tree, i));
  PetscCall(OctreeListLeaves(tree));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OctreeSplit(Octree *tree, int octant) // NOLINT(misc-no-recursion): each call is for a larger box
{
  const Octant box = tree->octant[octant];

  PetscFunctionBeginHot;
  if (box.child) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AddChildren(tree, octant));
  for (int o = 0; o < OFFSETS; o++) {
    int64_t coords[3] = {box.coords[0] + OffsetAlong(o, 0), box.coords[1] + OffsetAlong(o, 1), box.coords[2] + OffsetAlong(o, 2)};
    Octant *other     = tree->dim == 2 && coords[2] ? NULL : OctreeFind(tree, box.depth, coords);

    if (!other) continue;
    if (other->depth < box.depth) PetscCall(OctreeSplit(tree, (int)(other - tree->octant)));
    OctreeFind(tree, box.depth, coords)->divided = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OctreeListLeaves(Octree *tree)
{
  int stack[FMM_MAX_LEVELS * FMM_MAX_CLASSES] = {0}, waiting = 1;

  PetscFunctionBegin;
  PetscCall(PetscFree(tree->leaf));
  PetscCall(PetscMalloc1(tree->count, &tree->leaf));
  for (tree->leaves = 0; waiting;) {
    Octant *octant = &tree->octant[stack[--waiting]];

    octant->leaf = !octant->child && IsInside(tree, octant->depth, octant->coords) ? tree->leaves++ : -1;
    if (octant->leaf >= 0) tree->leaf[octant->leaf] = stack[waiting];
    for (int digit = 1 << tree->dim; octant->child && digit--;) stack[waiting++] = octant->child + digit;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OctreeReset(Octree *tree)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(tree->octant));
  PetscCall(PetscFree(tree->leaf));
  *tree = (Octree){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

MortonKey OctantPrefix(const Octree *tree, const Octant *octant)
{
  MortonKey prefix = 0;

  for (int bit = 0; bit < octant->depth; bit++)
    for (int a = 0; a < tree->dim; a++) prefix |= (MortonKey)(octant->coords[a] >> bit & 1) << (bit * tree->dim + a);
  return prefix;
}
