/* P2M and L2P for the polynomials of a leaf. */
#pragma once

#include "fmm/leaves/legendre.h"
#include "fmm/operators/chebyshev.h"

/* Packs the basis of an expansion for `up` and `down`, whose boxes then hold the Hadamard transform of coefficients. */
PetscErrorCode FMMPackFarField(const FMMPolynomials *set, const FMMExpansion *expansion, const FMMRoutines *routines,
                               FMMPackedLevel *packed);
