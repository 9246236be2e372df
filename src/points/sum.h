/* One sum over scattered points, by a plan that has been set up. */
#pragma once

#include "points/plan.h"

/* Columns of charges and of outputs, in the order in which the user gave the points. */
typedef struct {
  int                count; /* no more than the plan's */
  const PetscScalar *charge;
  PetscScalar       *output;
  ptrdiff_t          gap[2]; /* from one column to the next, of each */
} Columns;

/* Collective. */
PetscErrorCode PlanExecute(Plan *plan, const Columns *columns);

/* Collective. The part of it between P2M and L2P. */
PetscErrorCode PlanTranslate(Plan *plan);

/* A direct sum for the plan's kernel and jets, whose points are yet to be given. */
static inline FMMNearField PlanNearField(const Plan *plan)
{
  return (FMMNearField){.radial    = &plan->radial,
                        .dipoles   = JetHasDipoles(plan->jet[SOURCES]),
                        .gradients = JetHasGradients(plan->jet[TARGETS]),
                        .columns   = plan->columns,
                        .sources   = &plan->points[SOURCES].cloud,
                        .charge    = plan->charge};
}
