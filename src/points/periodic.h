/* The distant images of a periodic sum, between the top of the tree and fmm/periodic/images.h. */
#pragma once

#include "points/traversal.h"

/* Collective. Makes what the plan lacks of them, once it has any tree. They act on the nodes of this expansion. */
PetscErrorCode TraversalPrepareImages(const Traversal *traversal, const FMMExpansion *expansion, double tol);
PetscErrorCode PlanForgetCells(Plan *plan);

/* Collective. Adds their field to the top level of the tree, after its convolution; or with no tree, to the outputs. */
PetscErrorCode PlanAddImages(Plan *plan);

/* Adds that field and the background's, as the last product had them, to the jets of one point. */
void PlanEvaluateImages(const Plan *plan, const FMMCloud *points, PetscInt point, double jets[]);

/* For a cell x, which may lie one beyond the others: whether it is next to that of a point; and, if it exists, the image that it is in and
   this rank's sources there. */
PetscBool PlanIsNextTo(const Plan *plan, const FMMCloud *points, PetscInt point, const PetscInt x[3]);
PetscBool PlanFindCell(const Plan *plan, const PetscInt x[3], int image[3], FMMRange *sources);
