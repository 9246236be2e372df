/* The position of each row of the matrix. */
#pragma once

#include "dm/matrix.h"
#include <petscdm.h>

typedef struct {
  PetscInt    dim, count; /* dim is 0 if there are none */
  PetscReal  *x;          /* interlaced */
  const char *source;     /* for viewers */
} Coordinates;

/* Collective. A copy of the given ones, or else those of the PC's or the Mat's DM if it has a point for each row. A DMDA is asked only if
   `structured`, since a method on its grid has no use for them. */
PetscErrorCode CoordinatesFind(const Coordinates *given, DM dm, Mat mat, const Matrix *matrix, PetscBool structured, Coordinates *found);
/* Collective. Whether each point serves several rows: it is given once for a block of them, or again for each. */
PetscErrorCode CoordinatesAreShared(const Coordinates *coordinates, Mat mat, PetscBool *shared);
PetscErrorCode CoordinatesReset(Coordinates *coordinates);
