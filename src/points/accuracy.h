/* The tolerances and the precision of a plan, and its tightening after a product that missed the tolerance. */
#pragma once

#include "points/plan.h"

double         PlanFarFieldTolerance(const Request *request);
double         PlanWaveTolerance(const Request *request);
FMMTolerance   PlanTableTolerance(const Request *request, const Plan *plan);
PetscErrorCode PlanChooseAccuracy(const Request *request, Plan *plan, FMMTolerance *tol);
PetscErrorCode PlanReview(const Plan *plan, Request *request, PetscBool *again);
