/* What a solve to a residual of 1e-6 will cost, and what it would with a *rival*: algebraic multigrid, or a direct solver. Each thing that
   the models leave out adds some iterations. The time follows from those, by the prices that chose the models. */
#pragma once

#include "dm/moments.h"
#include "model/model.h"
#include "solver/demand.h"

/* All that does not depend on the KSP. It begins as zeros. */
typedef struct {
  RowSample sample;
  PetscInt  dim, fields;       /* on the grid */
  PetscInt  summed, forecasts; /* those that are no pressure, and of those the ones that have been examined */
  double    nodes, aspect;     /* the second is the longest side over the shortest */
  PetscBool pressure, line;
  double    refined; /* the iterations that a compact stencil adds, in place of elements or a wide one */
  Forecast  all;     /* of the fields so far: the most iterations of any, and the sum of their costs */
} Estimate;

typedef struct {
  double iterations, work;   /* the second is that of one apply, in products with the matrix */
  double seconds, iteration; /* on one core: of the set-up and the solve, and of one iteration */
  Cause  cause;
} Outlook;

void    EstimateAdd(Estimate *estimate, const Forecast *forecast);
Outlook EstimateOutlook(const Estimate *estimate, const Settings *settings, Demand demand);

/* The seconds of a rival, which are infinite if it cannot serve the matrix. NO_RIVAL stands for a direct solver if there are waves, and
   else for multigrid. */
double EstimateRival(const Estimate *estimate, const Settings *settings, Demand demand, Rival rival);

PetscErrorCode EstimateView(const Estimate *estimate, const Settings *settings, Demand demand, PetscBool advises, PetscViewer viewer);
