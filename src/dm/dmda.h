/* The grid of a DMDA, and the spacings of its coordinates. Both are collective. */
#pragma once

#include "fmm/util/grid.h"
#include <petscdmda.h>

/* The grid is left NULL if the DMDA has no partition yet. It need not be set up: PCFIELDSPLIT's are not. */
PetscErrorCode GridFromDMDA(DM dm, MPI_Comm comm, FMMGrid **grid);

/* They are 1 if there are no coordinates. Those that are not uniform are refused. */
PetscErrorCode SpacingsFromDMDA(DM dm, const FMMGrid *grid, double spacing[3]);
