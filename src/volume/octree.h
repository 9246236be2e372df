/* The shape of an adaptive tree, in 2D too. It is balanced 2:1, so leaves that touch, even at a corner, differ by one depth at most. Every
   rank has all of it, since an octant takes far less room than the numbers of a leaf. */
#pragma once

#include "points/morton.h"

typedef struct {
  int64_t   coords[3]; /* its integer coordinates at its depth */
  int       depth;
  int       parent, child; /* the second is the first of its children, or 0 */
  int       leaf;          /* its place among the leaves, or -1 */
  PetscBool divided;       /* of a leaf: whether it touches smaller ones */
  double    size;          /* the mean magnitude of the source; negative until it is sampled */
  double    tail;          /* the error in the potential that the tail of the source would cause by itself */
  double    error;         /* the estimated error in the potential that comes from this leaf */
} Octant;

typedef struct {
  int     dim, top, cells[3]; /* the domain is so many cells at the depth `top` */
  int     periodic;           /* the set of axes that wrap around */
  int     count, room;
  Octant *octant;        /* the root first, and children after their parents */
  int     leaves, *leaf; /* in Morton order; see OctreeListLeaves() */
} Octree;

/* Makes a tree whose leaves are the cells of the curve, which have the depth `top`. */
PetscErrorCode OctreeSetUp(const Curve *curve, PetscInt top, Octree *tree);

/* Gives a leaf children, and as many others as the balance needs. Octants may move in memory. */
PetscErrorCode OctreeSplit(Octree *tree, int octant);

PetscErrorCode OctreeListLeaves(Octree *tree);
PetscErrorCode OctreeReset(Octree *tree);

/* Wraps the coordinates of a box into the domain, and returns that octant or else the leaf that holds it. It is NULL outside. */
Octant *OctreeFind(const Octree *tree, int depth, int64_t coords[3]);

MortonKey OctantPrefix(const Octree *tree, const Octant *octant);

static inline Octant *OctreeLeaf(const Octree *tree, PetscInt leaf)
{
  return &tree->octant[tree->leaf[leaf]];
}
