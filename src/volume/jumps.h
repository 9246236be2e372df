/* The jumps of a computed potential from leaf to leaf. The true one has none, so they measure the error without a reference. */
#pragma once

#include "volume/volume.h"

/* Collective. The largest jump of the field in the targets. */
PetscErrorCode VolumeLargestJump(const Volume *volume, double *largest);
