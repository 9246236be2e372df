/* One axis of a separable operator: two symmetric tridiagonal matrices, the stiffness K and the mass M. With a shift s the operator is
     L = s M(x)M + K(x)M + M(x)K
   in 2D, where (x) is the tensor product, and likewise in 3D. K and M are held by their off-diagonal entries and their row sums, so that
   nothing is lost to cancellation where K annihilates the constants. */
#pragma once

#include "compat.h"

typedef struct {
  PetscInt  first, n; /* the nodes of the grid that it covers */
  PetscBool periodic;
  double   *link, *coupling; /* -K and M between node i and the next; for the last node, zero unless the axis is periodic */
  double   *sink, *mass;     /* the row sums of K and of M */
} FMMAxis;

typedef struct {
  PetscInt dim;
  FMMAxis  axis[3]; /* those beyond the dimension have one node, of unit mass */
  double   shift;
} FMMSeparable;

/* The arrays are zero, and follow one another in memory. */
PetscErrorCode FMMAxisAllocate(PetscInt first, PetscInt n, PetscBool periodic, FMMAxis *axis);
PetscErrorCode FMMAxisReset(FMMAxis *axis);

/* To within the rounding of a fit. */
PetscBool FMMSeparableEqual(const FMMSeparable *a, const FMMSeparable *b);

/* Bounds on the eigenvalues of K relative to M. The lowest is zero if nothing holds the constants; the second bounds the next one.
   The lowest is found to a relative tolerance, which must be tight if a negative shift is to cancel most of it. */
#define FMM_ROUGHLY 1e-2
#define FMM_CLOSELY 1e-11

double FMMAxisHighest(const FMMAxis *axis);
double FMMAxisLowest(const FMMAxis *axis, double tol);
double FMMAxisSecond(const FMMAxis *axis);

/* The distance of nodes 0 to n from the first, in the metric in which heat spreads as it does on a uniform line of unit diffusivity. */
void FMMAxisPositions(const FMMAxis *axis, double position[]);

/* The node at an index that may have run around a periodic axis of n nodes. */
static inline PetscInt FMMWrap(PetscInt i, PetscInt n)
{
  return i >= 0 && i < n ? i : (i % n + n) % n;
}

static inline double FMMAxisLinkBelow(const FMMAxis *axis, PetscInt i)
{
  return axis->link[i ? i - 1 : axis->n - 1];
}
