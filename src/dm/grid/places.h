/* A matrix whose rows are not those of the grid. Each row has a *place* among the rows of the grid, perhaps on another rank. Places that no
   row has get rows of the identity, which act as fixed nodes. All of it is collective, and takes an embedding with no places as well. */
#pragma once

#include "dm/grid/embedding.h"

/* To be called once the places are set. `rows` counts those of the user's matrix on this rank. */
PetscErrorCode EmbeddingConnectPlaces(PetscInt rows, Embedding *embedding);

/* Replaces the open matrix by that on the grid. */
PetscErrorCode EmbeddingPlaceMatrix(const Embedding *embedding, Matrix *matrix);

/* Copy between arrays over the user's rows and over those of the grid. Vacant places are left alone. */
PetscErrorCode EmbeddingToGrid(const Embedding *embedding, const PetscScalar user[], PetscScalar grid[]);
PetscErrorCode EmbeddingFromGrid(const Embedding *embedding, const PetscScalar grid[], PetscScalar user[]);
