/* A volume potential at any points. */
#pragma once

#include "volume/volume.h"

/* Collective. Sets the user's jets at this rank's points, for the source with these values at the nodes. */
PetscErrorCode VolumeEvaluate(Volume *volume, const Request *request, const PetscScalar source[], GivenPoints points, Jet jet,
                              PetscScalar result[]);

/* The user's jet of the last product's field, at the point t in [-1, 1]^dim of one of this rank's leaves. */
void VolumeInterpolate(const Volume *volume, PetscInt leaf, const double t[3], Jet jet, PetscScalar result[]);
