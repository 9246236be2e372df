/* The interactions between leaves of one size that touch, or are the same. */
#pragma once

#include "fmm/leaves/legendre.h"
#include "fmm/simd/routines.h"

/* Packs them for `convolve`. An entry is the mean over both boxes of a polynomial of each times the kernel, divided by `scale`. */
PetscErrorCode FMMPackNearField(const FMMPolynomials *set, const FMMRadial *radial, const double side[3], double scale, double tol,
                                const FMMRoutines *routines, FMMPackedLevel *packed);
