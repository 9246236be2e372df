/* Every PC keeps what PCSetCoordinates() gives it, whatever its type is then, in case it later becomes a PCFMM. */
#pragma once

#include "dm/coordinates.h"
#include <petscpc.h>

PetscErrorCode KeptCoordinatesInitialize(void);
PetscErrorCode KeptCoordinatesFinalize(void);
PetscErrorCode KeptCoordinatesSet(PC pc, PetscInt dim, PetscInt count, const PetscReal x[]);
PetscErrorCode KeptCoordinatesGet(PC pc, Coordinates *coordinates);
