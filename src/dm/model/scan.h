/* A *scan* is the state that the steps share while they make a model from the rows of one field. */
#pragma once

#include "dm/model/model.h"

/* Entries that agree to this fraction of the diagonal are the same. */
#define SAME_ENTRY 1e-10

/* A row sum below this fraction of the diagonal is rounding. */
#define ZERO_SUM 1e-14

#define NOT_ELLIPTIC                                                                                                                       \
  "The typical row of Pmat is not that of an elliptic operator along every axis; pass a Laplacian-like Pmat, or set the block size if "    \
  "fields are interlaced"

/* The kind of a node is a set of these. */
enum {
  FIXED      = 1,
  REGULAR    = 2, /* the model's row is L's */
  NEAR_FIXED = 4, /* a neighbour is fixed */
  OUTER      = 8, /* it reaches beyond its neighbours, or on a lattice lies on a face of the grid */
  /* On a lattice. */
  BULK       = 16,  /* the model replaces the links between such nodes by those of L */
  UNSETTLED  = 32,  /* REGULAR has yet to be decided */
  ON_SURFACE = 64,  /* a boundary row that is not an absorbing one */
  IN_LAYER   = 128, /* see layers.h */
  /* For fixed nodes of a separable model. */
  TRIMMED = 16, /* it lies outside the box of L */
  FOLLOWS = 32  /* its row has more than a diagonal */
};

typedef struct Walls Walls;

typedef struct {
  const Patch   *patch;
  Model         *model;
  Failure       *failure;
  unsigned char *kind;     /* over the patch */
  PetscScalar   *diagonal; /* over the patch; turns into the model's weights */
  PetscInt       free;     /* nodes on all ranks */
  /* The rest is for a lattice. */
  PetscScalar entry[OFFSETS];   /* of L */
  FMMStencil  typical;          /* the mean of a sample of the rows */
  double      agreement;        /* the share of the sampled rows away from walls that are L; 1 if there are none */
  double      evenness;         /* the share of them that are the same on either side of each axis */
  double      likeness;         /* the share of all sampled rows that are near the typical one */
  double      waviness;         /* the share of all sampled rows that have a negative or complex shift */
  PetscBool   coarse;           /* whether most have so negative a shift that the grid hardly resolves the wave */
  PetscBool   absorbing;        /* whether many have links of different phases, as in a perfectly matched layer */
  PetscInt    interior;         /* nodes on all ranks that IsInterior() accepts */
  PetscInt    irregular;        /* those of them that are not regular */
  PetscReal   contrast, middle; /* the ratio of the greatest and the least of their diagonals, and the geometric mean of those two */
  double      rowSums;          /* over this rank's free rows and columns, each relative to its diagonal */
  double      rowLosses;        /* their imaginary parts */
  PetscScalar bulkWeight;       /* W on bulk nodes; zero for the inverse of the diagonal */
  double      wallAnchor;       /* added to the diagonal of B on the walls */
  PetscBool   damped;           /* whether the model is that of medium.h */
  FMMComplex  shift, damping;   /* its m and -i e */
  Walls      *walls;            /* if there may be absorbing layers */
} Scan;

static inline PetscBool IsInterior(unsigned char kind)
{
  return (PetscBool) !(kind & (FIXED | NEAR_FIXED | OUTER));
}

/* Goes on to the next node whose kind differs from `usual` in one of the bits of `mask`. The rest are passed over eight at a time. */
static inline PetscBool ScanNextUnusual(const Scan *scan, unsigned char mask, unsigned char usual, Site *site)
{
  const uint64_t each = 0x0101010101010101ULL;

  while (PatchNext(scan->patch, site)) {
    if ((scan->kind[site->node] ^ usual) & mask) return PETSC_TRUE;
    for (uint64_t next; site->left >= 8; site->left -= 8, site->node += 8, site->x[0] += 8) {
      memcpy(&next, scan->kind + site->node + 1, 8);
      if ((next ^ usual * each) & mask * each) break;
    }
  }
  return PETSC_FALSE;
}

/* The entry of W at a free node. */
static inline PetscScalar WeightAt(const Scan *scan, PetscInt node)
{
  return (scan->kind[node] & BULK) && scan->bulkWeight != 0 ? scan->bulkWeight : 1 / scan->diagonal[node];
}
