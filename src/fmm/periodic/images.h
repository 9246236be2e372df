/* The field of the distant images in a periodic sum.

   The periods hold a grid of cells, and the tree sums the 3^d cells next to each, wherever they wrap to. What is left is smooth in both
   points, so it acts on the Chebyshev nodes of the cells, which together form one tensor grid. Every kernel here is an integral of
   Gaussians exp(-s^2 r^2) over s. A Gaussian is a product over the axes, and so are its sum over all images, whichever axes are periodic,
   and its sum over the near ones. Their difference vanishes for large s, which leaves a short sum of tensor products.

   The constant is Ewald's. The part of the field that is uniform along the periodic axes is zero if all are periodic, and is otherwise the
   kernel of the free axes, -|z| / 2 or -log(r) / 2 pi, times the mean density. A screened sum converges as it is.

   With all axes periodic, a zero mean takes a uniform background, whose field is not harmonic and so not in the span of the bases. It is
   left out here, and points/background.h adds it. For Laplace's kernel it is `background` r^2, and Stokes's and Navier's also need the
   gradient of r^4. */
#pragma once

#include "fmm/green/radial.h"
#include "fmm/simd/routines.h"

/* The cells along each axis, of which a free one has the period 0. */
typedef struct {
  int    dim, order, count[3];
  double side[3], period[3];
  double node[FMM_MAX_ORDER], barycentric[FMM_MAX_ORDER]; /* of a cell, in [-2, 2] */
} FMMCells;

/* One tensor product. It is part of the kernel, or for a `moment` of 0 to dim - 1, of the kernel times that coordinate of the offset. Each
   factor is block Toeplitz, and stored [offset between cells][target][source]. */
typedef struct {
  double        weight;
  int           moment;
  const double *factor[3];
} FMMImageTerm;

typedef struct {
  FMMCells      cells;
  PetscBool     vector;
  double        exponent;         /* what is below exp(-exponent) is left out */
  double        background, mean; /* both are left to the caller; the second is the mean under weak screening */
  PetscInt      terms, used;      /* the second counts the numbers in `factors` */
  FMMImageTerm *term;
  double       *factors;
} FMMImages;

PetscErrorCode FMMImagesSetUp(MPI_Comm comm, const FMMRadial *radial, const FMMCells *cells, double tol, FMMImages **images);
PetscErrorCode FMMImagesDestroy(FMMImages **images);

/* Collective. The potentials of charges on all nodes, in the planes of a tree, with x fastest. Every rank has all of both. Moments are
   about the centre of a cell's parent, and those of the charges are overwritten. */
PetscErrorCode FMMImagesApply(MPI_Comm comm, const FMMImages *images, PetscInt planes, double charge[], double potential[]);

static inline PetscInt FMMNodesAlong(const FMMCells *cells, int axis)
{
  return axis < cells->dim ? cells->count[axis] * cells->order : 1;
}

static inline PetscInt FMMCountNodes(const FMMCells *cells)
{
  return FMMNodesAlong(cells, 0) * FMMNodesAlong(cells, 1) * FMMNodesAlong(cells, 2);
}
