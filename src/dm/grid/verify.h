/* Checks against every row that a matrix is in the natural ordering of a grid. */
#pragma once

#include "dm/matrix.h"

/* Collective. `misfit` is the share of the links that join nodes which are not near each other. It is `aligned` if the links that do run
   along all the axes of the grid, as those of a stencil would: a line length that is one off turns them into diagonals. */
PetscErrorCode EmbeddingVerifyExtent(const Matrix *matrix, PetscInt fields, const PetscInt extent[3], double *misfit, PetscBool *aligned);
