/* The adaptive refinement of a volume potential. */
#pragma once

#include "volume/volume.h"

/* Collective. Splits leaves until the user's function and its potential are resolved, and leaves the volume laid out for that tree. */
PetscErrorCode VolumeRefine(Volume *volume);
