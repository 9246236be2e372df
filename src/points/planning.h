/* The steps by which plan.c makes a plan, apart from the traversal. */
#pragma once

#include "points/plan.h"

/* root.c. Collective. Places a root box around the points. If the curve has one of a size that suits, that is moved, and `kept` is set. */
PetscErrorCode PlanFindRoot(MPI_Comm comm, const Request *request, Curve *curve, PetscBool *kept);

/* Collective. Makes the root for a density, at the origin. The box of this extent is tiled by the curve's cells, which have this depth. */
PetscErrorCode PlanFitRoot(MPI_Comm comm, const Request *request, const double extent[3], Curve *curve, PetscInt *depth);

/* The most wavelengths across four boxes for sums that have no plane waves: those of a user's kernel, and of a density. */
#define MOST_WAVELENGTHS_OF_BASES(dim) ((dim) == 2 ? 64 : 16)

/* scales.c. What the boxes of each depth can do, which depends on their size against the kernel's wavelength and its range. */
PetscErrorCode PlanSortScales(const Request *request, Plan *plan);
PetscBool      PlanExceedsLimit(const Plan *plan, PetscInt depth);
PetscErrorCode PlanCheckForced(const Plan *plan, double products, double points);

/* spacing.c. The gap between sources and targets, and whether single precision can tell the points apart. */
PetscErrorCode PlanMeasureGap(const Request *request, const Curve *curve, double *gap);
PetscErrorCode PlanFitsSingle(const Request *request, const Plan *plan, PetscBool *fits);

/* accuracy.c. The tolerances and the precision of a plan, and its tightening after a product that missed the tolerance. */
double         PlanFarFieldTolerance(const Request *request);
double         PlanWaveTolerance(const Request *request);
FMMTolerance   PlanTableTolerance(const Request *request, const Plan *plan);
FMMTolerance   PlanCellTolerance(FMMTolerance tol);
PetscErrorCode PlanChooseAccuracy(const Request *request, Plan *plan, FMMTolerance *tol);
PetscErrorCode PlanReview(const Plan *plan, Request *request, PetscBool *again);

/* A sum that has cancelled below this share of the size of its terms need only meet the tolerance of that share. The manual quotes it. */
#define PLAN_MOST_CANCELLED 0.01

/* probes.c. The check of a product against direct sums at a few targets. */
PetscErrorCode PlanPlaceProbes(Plan *plan);
PetscErrorCode PlanEstimateError(const Plan *plan, double tol, double reach, double *error, PetscBool *met);

/* costs.c. The traversal weighs direct sums against expansions by these. All are in products of one source and one target. */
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
