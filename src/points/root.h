/* The root box of a plan. */
#pragma once

#include "points/plan.h"

/* Collective. Places a root box around the points. If the curve has one whose size still suits them, that is moved, and `kept` is set. */
PetscErrorCode PlanFindRoot(MPI_Comm comm, const Request *request, Curve *curve, PetscBool *kept);

/* Collective. Makes the root for a density, at the origin. The box of this extent is tiled by the curve's cells, which have this depth. */
PetscErrorCode PlanFitRoot(MPI_Comm comm, const Request *request, const double extent[3], Curve *curve, PetscInt *depth);
