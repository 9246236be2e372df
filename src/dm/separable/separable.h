/* The model of a field whose L is separable: see fmm/split/axis.h. It serves stretched grids, axisymmetric and polar ones, and layered
   media exactly, and any other diffusion as the nearest such operator with a coefficient that varies. */
#pragma once

#include "dm/model/scan.h"

/* Collective. With `onlyLayered` it takes the field only if most rows are those of a separable operator that is no constant stencil and
   leaves no jump to boundary rows, or if the grid is all walls and varies along them. It never takes one that is no diffusion. If it does
   not, it leaves the scan as it was.
 */
PetscErrorCode ScanSeparable(Scan *scan, PetscBool onlyLayered, BEMRows *rows, PetscBool *taken);
