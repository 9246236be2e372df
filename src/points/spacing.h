/* The gap between sources and targets, and whether single precision can tell the points apart. */
#pragma once

#include "points/plan.h"

PetscErrorCode PlanMeasureGap(const Request *request, const Curve *curve, double *gap);
PetscErrorCode PlanFitsSingle(const Request *request, const Plan *plan, PetscBool *fits);
