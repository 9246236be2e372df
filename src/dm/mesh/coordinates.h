/* The position of each row of the matrix. */
#pragma once

#include "dm/matrix.h"
#include <petscdm.h>

typedef struct {
  PetscInt    dim, count; /* dim is 0 if there are none */
  PetscReal  *x;          /* interlaced */
  const char *source;     /* for viewers */
} Coordinates;

/* Collective. A copy of the given ones, or else those of the PC's or the Mat's DM if it has one point for each row. */
PetscErrorCode CoordinatesFind(const Coordinates *given, DM dm, Mat mat, Coordinates *found);
PetscErrorCode CoordinatesReset(Coordinates *coordinates);
