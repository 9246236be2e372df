/* The means of some fields on every level of a window, each over the blob that the level's heat kernels spread a charge to. */
#pragma once

#include "fmm/split/window.h"

#define FMM_MAX_MEANS 5

/* Arrays of floats over the brick of a level, halo included. Those that are not in use are empty. */
typedef struct {
  FMMBuffer field[FMM_MAX_MEANS];
} FMMMeans;

/* Collective. Puts values on this rank's nodes of the grid into an array over the finest level. */
PetscErrorCode FMMMeansLoad(const FMMWindow *window, const float values[], FMMBuffer *field);

/* Collective. Finds those of level l from those of its finer level; or for the finest, from the values. */
PetscErrorCode FMMMeansFind(FMMWindow *window, PetscInt l, const FMMMeans *from, FMMMeans *means);
PetscErrorCode FMMMeansReset(FMMMeans *means);
