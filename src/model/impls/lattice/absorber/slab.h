/* A *slab* is the absorber on one side of the grid, over its whole face, so that slabs overlap at the edges. One rank holds it.

   Its *body* has three axes: inward, *along* and *across*; in 2D the last has one node. The rows of the body must be

     A = Z_0 (x) B_0 + Z_1 (x) B_1,

   where the Z act across, and the B on a *section* of the other two axes. So they are for differences and for Q1, with any stretching that
   is a product over the axes. The *plane* is the first nodes further in. Fixed nodes are left out of both. */
#pragma once

#include "model/modelimpl.h"

/* The offsets within a section. */
#define SLAB_ENTRIES 9

/* The part of the grid that the absorbers enclose. */
typedef struct {
  PetscInt  low[3], high[3]; /* both inside it */
  PetscBool periodic[3];     /* only where there are no absorbers */
} Enclosure;

typedef struct {
  PetscInt   body, plane; /* its two nodes, among those of the slab */
  FMMComplex value[2];    /* in the row of the first, and in that of the second */
} SlabLink;

typedef struct {
  PetscInt  axis[3], n[3]; /* inward, along and across: the axes of the grid, and the nodes of the body */
  PetscBool high;          /* whether it is on the upper side */
  PetscBool folded;        /* whether the nodes along a period are taken from both ends in turn, which keeps the B banded */
  PetscSF   body, plane;   /* the leaves are nodes of the grid, and the roots nodes of the slab: the body, and then the plane */
  double    reflection;    /* of a wave that meets it head on */
  /* The rest is on its owner. */
  PetscBool   mine;
  FMMComplex *B[2], *Z[2]; /* B by rows of SLAB_ENTRIES, and Z by columns */
  PetscInt   *column;      /* of each entry of a B; its own row, where there is no such node */
  PetscInt    links;
  SlabLink   *link;
} Slab;

/* The entries of a row by their offsets, in the axes of the slab. They are zero in the row and in the column of a fixed node. */
typedef struct {
  FMMComplex value[OFFSETS];
} SlabRow;

/* Collective. Side 2 a is the lower one of axis a. `misfit` is the relative distance of the rows from the form above. */
PetscErrorCode SlabSetUp(const Model *model, const Enclosure *enclosure, PetscInt side, Slab *slab, double *misfit);
/* The part of that which its owner does: sets the B, the Z, the links and the reflection. */
PetscErrorCode SlabFit(const Enclosure *enclosure, const SlabRow row[], Slab *slab, double *misfit);
PetscErrorCode SlabReset(Slab *slab);

static inline PetscInt SlabSection(const Slab *slab)
{
  return slab->n[0] * slab->n[1];
}

static inline PetscInt SlabBody(const Slab *slab)
{
  return SlabSection(slab) * slab->n[2];
}

/* With the plane. */
static inline PetscInt SlabNodes(const Slab *slab)
{
  return SlabBody(slab) + slab->n[1] * slab->n[2];
}

/* The number of the node i steps in from the wall, at k along and j across. Those two wrap around. */
static inline PetscInt SlabNode(const Slab *slab, PetscInt i, PetscInt k, PetscInt j)
{
  const PetscInt n = slab->n[1], along = (k + n) % n, place = !slab->folded ? along : 2 * along < n ? 2 * along : 2 * (n - along) - 1;
  const PetscInt line = (j + slab->n[2]) % slab->n[2] * n + place;

  return i < slab->n[0] ? line * slab->n[0] + i : SlabBody(slab) + line;
}
