/* A volume potential in VTK's XML format for unstructured grids, which ParaView reads. */
#pragma once

#include "volume/volume.h"

/* Collective. Writes the source with these values at the nodes, and its field, to an ASCII viewer. */
PetscErrorCode VolumeWriteVTK(Volume *volume, const PetscScalar source[], PetscViewer viewer);
