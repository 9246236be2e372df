/* The operators of a leaf that holds polynomials. */
#pragma once

#include "fmm/leaves/legendre.h"
#include "fmm/operators/chebyshev.h"

/* near.c. Packs for `convolve` the interactions between leaves of one size that touch, or are the same. An entry is the mean over both
   boxes of a polynomial of each times the kernel, divided by `scale`. */
PetscErrorCode FMMPackNearField(const FMMPolynomials *set, const FMMRadial *radial, const double side[3], double scale, double tol,
                                const FMMRoutines *routines, FMMPackedLevel *packed);

/* far.c. P2M and L2P. Packs the basis of an expansion for `up` and `down`, whose boxes hold the Hadamard transform of coefficients. */
PetscErrorCode FMMPackFarField(const FMMPolynomials *set, const FMMExpansion *expansion, const FMMRoutines *routines,
                               FMMPackedLevel *packed);

/* singular.c. A quadrature for a singular kernel times a polynomial. Consider the 2^d boxes with these sides that fill [0, 2 side]. Each
   has Gauss's n nodes along each axis, which makes a tensor grid of (2 n)^d. This finds one part of the weights on it, with x fastest, that
   integrate the kernel times any function that is a polynomial of degree below n in each box. Lengths count in sides, and errors are about
   `tol` of the whole. */
PetscErrorCode FMMSingularWeights(const FMMRadial *radial, const double side[3], int n, double tol, PetscInt part, double weight[]);
