/* The check of a product against direct sums at a few targets. */
#pragma once

#include "points/plan.h"

PetscErrorCode PlanPlaceProbes(Plan *plan);
PetscErrorCode PlanEstimateError(const Plan *plan, double tol, double *error, PetscBool *met);
