/* A split G for an operator that is only roughly separable: the sum over the axes of -d (c_a du), plus r u. The derivatives are the
   model's, and the coefficients c_a and the reaction r vary from node to node.

   A term spreads a charge over a blob, and what that blob feels of c and r is their means over it. The heat kernel of each rung stands for
   an interval of times around its own. By the true time t, heat has spread along axis a as in the model by the time c_a t. The weight of a
   term is the integral of exp(-r t) over those t at which, for every axis, c_a t is in the interval of the term's rung. Its root goes on
   either side of the term, so that G stays symmetric. */
#pragma once

#include "fmm/split/window.h"

/* The arrays are over this rank's nodes of the grid. */
typedef struct {
  const float *root[3];  /* of each c_a, or just of one for all; it is the root that is averaged, which measures better than c */
  const float *reaction; /* over the mass of the node, or NULL; a negative mean counts as zero */
  const float *mask;     /* 0 on the nodes that G must leave alone, and else 1; or NULL */
  PetscBool    strong;   /* whether r matters already within a few nodes */
  float        solid;    /* zero, unless the roots are zero on some nodes, on any rank; and then the greatest root */
} FMMVariation;

/* Collective. It precedes FMMWindowUseRoutines(). */
PetscErrorCode FMMWindowWeigh(FMMWindow *window, const FMMVariation *variation);
