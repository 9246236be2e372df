/* One product of a volume potential, and its steps. Leaves count from this rank's first. */
#pragma once

#include "volume/volume.h"

/* Collective. From the values of a source at the nodes to those of its potential. If that is NULL, the field stays in the targets. */
PetscErrorCode VolumeMultiply(Volume *volume, const PetscScalar source[], PetscScalar potential[]);

/* Sets the planes of a box to factor times the coefficients of the values at the nodes of a rule. */
void VolumeAnalyse(const Volume *volume, const FMMRule *rule, const PetscScalar values[], double factor, double box[], double work[]);

/* Collective. From the coefficients of a density in the sources, times VolumeChargeOfOne(), to the plan's potentials in the targets. */
PetscErrorCode VolumeSum(Volume *volume);

/* Collective. Turns those into the coefficients of the field, in the user's units: its components, and then a vector field's pressure. */
PetscErrorCode VolumeFormField(Volume *volume);

/* What a box of the sources holds for a density of 1, and the potential for which one of the targets holds 1. */
static inline double VolumeChargeOfOne(const Volume *volume, int depth)
{
  return VolumeMeasure(volume, depth) * volume->plan.expansions.weight[depth];
}

static inline double VolumePotentialOfOne(const Volume *volume, int depth)
{
  const FMMRadial *radial = &volume->plan.radial;

  return radial->amplitude * radial->unit * radial->unit * (radial->dim == 3 ? radial->unit : 1) * volume->plan.expansions.weight[depth];
}
