/* What the boxes of each depth can do, which depends on their size against the kernel's wavelength and its range. */
#pragma once

#include "points/plan.h"

/* The most wavelengths across four boxes for sums that have no plane waves: those of a user's kernel, and of a density. */
#define MOST_WAVELENGTHS_OF_BASES(dim) ((dim) == 2 ? 64 : 16)

PetscErrorCode PlanSortScales(const Request *request, Plan *plan);
PetscBool      PlanExceedsLimit(const Plan *plan, PetscInt depth);
PetscErrorCode PlanCheckForced(const Plan *plan, double products, double points);
