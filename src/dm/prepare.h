/* Checks of a matrix before its survey, and changes that make it one which the models serve better. All are collective. */
#pragma once

#include "dm/patch.h"

/* flip.c. The models expect the rows of a diffusion to sum to zero or more. In a conservation law it is the columns that do, as in the
   Jacobian of -div grad phi(u). So the open matrix is replaced by its transpose, if that has far fewer rows with a negative sum. */
PetscErrorCode MatrixFlipIfConservative(Matrix *matrix, PetscBool *flipped);

/* reflect.c. MINRES needs a definite preconditioner, and rows with a negative sum make a diffusion indefinite, as in -Laplacian - k^2. This
   replaces the open matrix by one with the signs of those sums changed. The inverse of -Laplacian + k^2 brings all but the longest waves to
   eigenvalues near 1. The sums are within each of the interlaced fields; one, or -1, is left alone. */
PetscErrorCode MatrixReflectNegativeSums(PetscInt fields, PetscInt spared, Matrix *matrix);

/* compact.c. If most rows reach a few nodes beyond their neighbours, as in a stencil of fourth order, this opens a copy of the patch's
   matrix in which they do not. Its pattern and its partition are the same. Otherwise `compact` is left alone. */
PetscErrorCode PatchCompactStencil(const Patch *patch, Matrix *compact);

/* coupling.c. Refuses interlaced fields that are coupled so strongly that their own blocks say little about the matrix. */
PetscErrorCode MatrixRefuseStrongCoupling(const Matrix *matrix, PetscInt fields);

/* pressure.c. The field whose rows are a divergence of two or more others, or -1. */
PetscErrorCode PressureFind(const Matrix *matrix, PetscInt fields, PetscInt *field);
