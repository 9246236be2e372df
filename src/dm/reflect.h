/* MINRES needs a definite preconditioner, and the inverse of an indefinite matrix is none. What makes a diffusion indefinite is rows with a
   negative sum, as in -Laplacian - k^2. With the signs of those sums changed it is -Laplacian + k^2, whose inverse brings all but the
   longest waves to eigenvalues near 1. */
#pragma once

#include "dm/matrix.h"

/* Collective. Replaces the open matrix by such a copy. The sums are within each of the interlaced fields; one, or -1, is left alone. */
PetscErrorCode MatrixReflectNegativeSums(PetscInt fields, PetscInt spared, Matrix *matrix);
