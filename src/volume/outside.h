/* A volume potential at points outside its box. */
#pragma once

#include "volume/volume.h"

/* Collective. For the sources of the last product, sets the user's jets of the n points whose indices are listed. */
PetscErrorCode VolumeSumOutside(const Volume *volume, const Request *request, const double x[], PetscInt n, const PetscInt index[], Jet jet,
                                PetscScalar result[]);
