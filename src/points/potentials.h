/* Between the jets of points and the potentials on the nodes of a box.

   A scalar kernel has one potential. A vector kernel is summed by Laplace's alone, in the form of Papkovich and Neuber. With phi its
   kernel, and x and y measured from the centre of a box,

     u = (3 - 4 nu) Phi - grad(Phi) . x + grad(Psi),   p = -4 nu div(Phi),   Phi = sum phi f,   Psi = sum phi (y . f + 4 nu sink).

   Psi is called the moment. It follows the centre from box to box, so nothing cancels however deep the tree. */
#pragma once

#include "points/plan.h"

/* The nodes of a box, whose planes lie `plane` bytes apart. The true charges and potentials are these over, and times, the weight. */
typedef struct {
  const FMMRoutines *routines;
  FMMInterpolation   box;
  char              *data;
  size_t             plane;
  double             weight;
  const double (*pivot)[2]; /* the centre to which moments refer */
} Nodes;

/* Adds the plan's sources in the box's range to the nodes. */
void PlanSpread(const Plan *plan, const Nodes *nodes);

/* Adds the field on the nodes to the jets of the points in the range. `output` is that of the first. */
void PlanInterpolate(const Plan *plan, const Nodes *nodes, double output[]);
