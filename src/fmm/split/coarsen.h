/* Which nodes of an axis suffice for functions that heat has smoothed for some time, and how to interpolate from them to the others. */
#pragma once

#include "fmm/split/axis.h"
#include "fmm/split/band.h"

#define FMM_MAX_INTERPOLATION 8

/* Keeps at least every other one of n nodes, and at least `order` of them. A node is dropped if heat would leave the gap that it makes
   within this time; on a uniform axis that time is a sixth of the gap's square. The band interpolates from the kept nodes to all n, each
   from its `order` nearest. */
PetscErrorCode FMMCoarsen(const FMMAxis *axis, PetscInt n, const PetscInt node[], double time, int order, PetscInt *count, PetscInt kept[],
                          FMMBand *band);
