/* The grid of a matrix that has no DM and no given extent. */
#pragma once

#include "dm/grid/embedding.h"

/* Collective. The fields of the embedding are the block size on entry. If no grid fits, the matrix is refused if one is
   `required`, and else the grid is left NULL. */
PetscErrorCode EmbeddingFromEntries(const Matrix *matrix, const Coordinates *points, PetscBool required, Embedding *embedding);

/* Collective. The grid of a natural ordering whose extent is known, with the fields that the embedding has on entry. */
PetscErrorCode EmbeddingFromExtent(const Matrix *matrix, const PetscInt extent[3], Embedding *embedding);
