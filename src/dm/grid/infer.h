/* Infers the extent of a grid from the entries of a matrix in the natural ordering. */
#pragma once

#include "dm/matrix.h"

/* Collective. `nodes` counts those of all ranks. The misfit is near 0.01 if all entries join neighbours on the grid that is found, and 1
   if none does. */
PetscErrorCode EmbeddingInferExtent(const Matrix *matrix, PetscInt fields, PetscInt nodes, PetscInt extent[3], double *misfit);
