/* Finds the places of nodes whose points lie on a tensor grid: uniform or stretched, whole or masked, in any numbering. No rank sees more
   than its own rows and the coordinates of the planes. */
#pragma once

#include "dm/coordinates.h"

/* Collective. There may be a point for each row or for each node. They are `found` to be on a grid if that has at most so many places, no
   two share one, and every row bears it out. Then `place` has the index of each of this rank's nodes in the natural ordering. */
PetscErrorCode EmbeddingLocatePoints(const Matrix *matrix, PetscInt fields, const Coordinates *points, double most, PetscInt extent[3],
                                     PetscInt place[], PetscBool *found);
