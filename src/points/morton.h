/* Points in the order of the Morton curve, of which each rank has one contiguous part. */
#pragma once

#include "fmm/operators/expansion.h"
#include <petscsf.h>

/* The bits of a point's coordinates in the root box, interleaved. Its alignment is lowered to that of PETSc's buffers. */
typedef unsigned __int128 MortonKey __attribute__((aligned(8)));

/* The root box and the partition of the curve. Coordinates are the user's divided by `unit`, a power of two that makes the side at most 1.

   In a periodic sum the points fill some boxes of depth `top`, the cells, a whole number of which make a period. So boxes are then only
   nearly cubes. */
typedef struct {
  MPI_Comm    comm;
  PetscMPIInt rank, size;
  PetscInt    dim, top;                         /* the second is 0 if no axis is periodic */
  double      unit, corner[3], side, aspect[3]; /* the side along an axis is its aspect times the longest */
  double      extent[3], period[3];             /* of the points; the period of a free axis is 0 */
  int         cells[3];
  MortonKey  *splitter; /* the first key of each rank; except for rank 0, a point has that key */
} Curve;

typedef struct {
  PetscInt     count;
  MortonKey   *key;
  PetscSFNode *origin; /* the rank and the index at which the user gave each point */
  FMMCloud     cloud;  /* high and low are set later, and only for single precision */
} SortedPoints;

/* Points as the user gave them, with coordinates interlaced. */
typedef struct {
  PetscInt   count;
  PetscReal *x;
} GivenPoints;

/* Collective. Partitions the curve, and sorts each of the `sets` sets of points onto the ranks that own them. */
PetscErrorCode CurveDistribute(Curve *curve, PetscInt sets, const GivenPoints given[], SortedPoints sorted[]);
PetscMPIInt    CurveOwner(const Curve *curve, MortonKey key);
void           CurveFindCentre(const Curve *curve, PetscInt axis, PetscInt depth, double place, double sum[2]);
PetscInt       CountKeysBelow(PetscInt n, const MortonKey key[], MortonKey bound);
PetscErrorCode CloudAllocate(const Curve *curve, PetscInt count, FMMCloud *cloud);
PetscErrorCode SortedPointsReset(SortedPoints *points);

static inline double CurveSide(const Curve *curve, PetscInt axis, PetscInt depth)
{
  return ldexp(curve->side * curve->aspect[axis], -(int)depth);
}

/* The boxes of a depth, no less than `top`, that the points can be in along an axis. */
static inline int64_t CurveBoxesAlong(const Curve *curve, PetscInt axis, PetscInt depth)
{
  return (int64_t)curve->cells[axis] << (depth - curve->top);
}

/* The first key in a box. A box is named by its depth and its prefix, the leading dim * depth bits that all its keys have. */
static inline MortonKey CurveFirstKey(const Curve *curve, PetscInt depth, MortonKey prefix)
{
  return prefix << (curve->dim * (FMM_MAX_DEPTH(curve->dim) - depth));
}

/* The owner of a box, which is the last rank whose part of the curve meets it. If the box has any points, that rank has some of them. */
static inline PetscMPIInt CurveBoxOwner(const Curve *curve, PetscInt depth, MortonKey prefix)
{
  return CurveOwner(curve, CurveFirstKey(curve, depth, prefix + 1) - 1);
}
