/* The uniform background of points/background.h, for a density. */
#pragma once

#include "volume/volume.h"

/* Collective. Finds it from the sources of the leaves. */
PetscErrorCode VolumeFindBackground(Volume *volume);

/* Adds it to the field in a leaf, which is still scaled as the targets are. */
void VolumeAddBackground(const Volume *volume, const Octant *leaf, double box[]);

static inline PetscBool VolumeHasBackground(const Volume *volume)
{
  return (PetscBool)(volume->plan.periodic.images && volume->plan.periodic.images->background != 0);
}
