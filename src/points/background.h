/* The field of the uniform background that a power law needs when all axes are periodic. It is a quadratic in the offset, so it is summed
   exactly, from the moments of the sources. */
#pragma once

#include "points/plan.h"

/* The sums of q y_a y_b for each component of the charges, and of sink times y_a, for one plane of one column. */
typedef struct {
  double second[3][4][4], sink[4];
} Moments;

/* Collective. Finds it from this rank's moments, which are overwritten, for each plane of each column. */
PetscErrorCode PlanFormBackground(Plan *plan, Moments moments[]);

/* Collective. Finds it for the plan's present charges, and adds it to the outputs. */
PetscErrorCode PlanSumBackground(Plan *plan);

/* Adds it to the jets of some points. `output` is that of the first. */
void PlanAddBackground(const Plan *plan, const FMMCloud *points, FMMRange range, double output[]);
