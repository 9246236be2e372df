/* A quadrature for a singular kernel times a polynomial. */
#pragma once

#include "fmm/green/radial.h"

/* Consider the 2^d boxes with these sides that fill [0, 2 side]. Each has Gauss's n nodes along each axis, which makes a tensor grid of
   (2 n)^d. This finds one part of the weights on it, with x fastest, that integrate the kernel times any function that is a polynomial of
   degree below n in each box. Lengths count in sides, and errors are about `tol` of the whole. */
PetscErrorCode FMMSingularWeights(const FMMRadial *radial, const double side[3], int n, double tol, PetscInt part, double weight[]);
