/* The grid of a DMStag, with the same fields on each of its nodes. */
#pragma once

#include "dm/grid/embedding.h"

/* Collective. Leaves the grid NULL unless the DMStag has the layout of the matrix. */
PetscErrorCode EmbeddingFromDMStag(DM dm, const Matrix *matrix, Embedding *embedding);
