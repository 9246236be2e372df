/* Gauss's weights times the kernel serve in all boxes but the one at the origin. That box is itself 2^d boxes of half the size, so the same
   rule holds there, and interpolation moves its weights to the nodes of the larger box. Each halving leaves a quarter as much of the
   integral, and sees less of the polynomial, so it needs fewer nodes. */
#include "fmm/leaves/fields.h"
#include "fmm/util/dense.h"
#include "fmm/util/lagrange.h"

#include <petscdt.h>

#define MOST_NODES (4 * FMM_MAX_HALF)

/* In a box one side away from its singularity, each degree approximates the kernel this many times better. */
#define GAIN_OF_DEGREE 4.2

/* The nodes along an axis of one grid, in its own sides. */
typedef struct {
  int    n;
  double x[2 * MOST_NODES], w[2 * MOST_NODES];
} Nodes;

/* The nodes that a box needs after so many halvings. Near the end of its interval a polynomial of degree n is at worst a Bessel function
   of 2 n sqrt(x), whose series gives the degree that is left of it. */
static int CountNodes(int n, int halvings, double tol)
{
  double term   = 1;
  int    degree = 0;

  if (!halvings) return n;
  for (; degree < n && (term > tol || !degree); degree++) term *= ldexp(n * n, -halvings - 2) / PetscSqr(degree + 1);
  return (int)PetscClipInterval(ceil((degree - log(tol) / log(GAIN_OF_DEGREE)) / 2), degree, n);
}

static PetscErrorCode PlaceNodes(int n, Nodes *nodes)
{
  PetscFunctionBegin;
  nodes->n = n;
  PetscCall(PetscDTGaussQuadrature(n, 0, 1, nodes->x, nodes->w));
  PetscCall(PetscDTGaussQuadrature(n, 1, 2, nodes->x + n, nodes->w + n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills a grid. `origin` has the weights of its first box, or is NULL to leave that out. */
static void Fill(const FMMRadial *radial, const double side[3], int halvings, const Nodes *nodes, PetscInt part, const double origin[],
                 double weight[])
{
  const int    n = nodes->n, slices = radial->dim == 3 ? 2 * n : 1;
  const double size = ldexp(1, -halvings), volume = ldexp(1, -halvings * (int)radial->dim);

  for (int k = 0; k < slices; k++) {
    for (int j = 0; j < 2 * n; j++) {
      for (int i = 0; i < 2 * n; i++, weight++) {
        const double x[3] = {size * side[0] * nodes->x[i], size * side[1] * nodes->x[j], slices > 1 ? size * side[2] * nodes->x[k] : 0};

        if (i < n && j < n && k < n) *weight = origin ? *origin++ : 0;
        else {
          const FMMComplex value = FMMRadialEvaluate(radial, x);

          *weight = volume * nodes->w[i] * nodes->w[j] * (slices > 1 ? nodes->w[k] : 1) * (part ? cimag(value) : creal(value));
        }
      }
    }
  }
}

/* Moves the weights of a grid to the first box of the next larger one. Each product also moves its axis to the back. The arrays are used
   in turn, so the result is in array[dim % 2]. */
static PetscErrorCode Coarsen(PetscInt dim, const Nodes *fine, const Nodes *coarse, double *const array[2])
{
  const int m = 2 * fine->n, n = coarse->n;
  double    matrix[2 * MOST_NODES * MOST_NODES];

  PetscFunctionBegin;
  for (int e = 0; e < m * n; e++) matrix[e] = FMMLagrange(n, coarse->x, e / m, fine->x[e % m] / 2);
  for (PetscInt a = 0, rest = dim == 3 ? m * m : m; a < dim; a++, rest = rest / m * n)
    PetscCall(FMMDenseMultiply("T", rest, n, m, 1, array[a % 2], matrix, 0, array[1 - a % 2]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMSingularWeights(const FMMRadial *radial, const double side[3], int n, double tol, PetscInt part, double weight[])
{
  /* A screened kernel has all of its integral within its range, so until then no halving leaves less. */
  const int idle = ilogb(1 + creal(radial->decay) * side[0]), most = idle + (int)ceil(-log2(tol) / 2);
  const int length = 4 * n * n * (radial->dim == 3 ? 2 * n : 1);
  double   *array[2], *origin;
  Nodes     fine = {0}, nodes = {0};

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(length, &array[1], length, &origin));
  array[0] = weight;
  for (int halvings = most; halvings >= 0; halvings--, fine = nodes) {
    PetscCall(PlaceNodes(CountNodes(n, halvings, ldexp(tol, 2 * PetscMax(halvings - idle, 0))), &nodes));
    if (fine.n) PetscCall(Coarsen(radial->dim, &fine, &nodes, array));
    if (fine.n) PetscCall(PetscArraycpy(origin, array[radial->dim % 2], nodes.n * nodes.n * (radial->dim == 3 ? nodes.n : 1)));
    Fill(radial, side, halvings, &nodes, part, fine.n ? origin : NULL, weight);
  }
  PetscCall(PetscFree2(array[1], origin));
  PetscFunctionReturn(PETSC_SUCCESS);
}
