/* The model of costs, by which the traversal weighs direct sums against expansions. All are in products of one source and one target. */
#pragma once

#include "points/plan.h"

double CostOfBases(const Request *request, double wavenumberTimesSide);
double CostOfMakingBases(const Request *request, double wavenumberTimesSide);
double CostOfCells(const Request *request, double points, const double count[3], double aspect);
double CostOfParting(const Request *request, const Plan *plan, PetscInt depth);
double CostOfTranslation(const Request *request, const Plan *plan, PetscInt depth);
double CostOfKernel(const Request *request, const Plan *plan, PetscInt depth);
double CostOfSamples(const Request *request, const Plan *plan, PetscInt depth, double points);

double    BestLeaf(const Request *request);
double    BudgetForOrbits(const Request *request, PetscMPIInt ranks);
PetscBool DividingPays(const Plan *plan, PetscInt depth, double points);
