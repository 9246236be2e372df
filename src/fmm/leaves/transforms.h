/* What is done to the polynomials of a leaf one axis at a time: the changes between coefficients and values at nodes, those between a box
   and its children, and the product with a coordinate and the derivative. */
#pragma once

#include "fmm/leaves/legendre.h"
#include "fmm/simd/routines.h"

/* A tensor grid of nodes that is symmetric about the centre of the box [-1, 1]^dim. Values on it are in mirror form, with x fastest. */
typedef struct {
  int       half, count;                                              /* nodes along half an axis, and in all */
  double    node[3][FMM_MAX_ORDER / 2], weight[3][FMM_MAX_ORDER / 2]; /* the second gives the mean along an axis */
  FMMSparse analysis[3], synthesis[3];
} FMMRule;

/* A matrix along an axis has a part that keeps the parity and a part that flips it. */
typedef struct {
  FMMSparse split[3][2], join[3][2], coordinate[3], derivative[3];
} FMMAxes;

/* The zeros and the extrema of Chebyshev's polynomial of the first degree that a leaf lacks, and the zeros of Legendre's. The extrema
   are a little closer to the centre along y and z, so that they avoid the diagonals, on which the zeros lie. */
typedef enum { FMM_RULE_ZEROS, FMM_RULE_EXTREMA, FMM_RULE_GAUSS } FMMRuleKind;

/* A rule that interpolates at the given nodes, which ascend, and at their mirror images. If the first is 0 it comes twice. */
PetscErrorCode FMMRuleSetUp(const FMMPolynomials *set, int half, const double node[], FMMRule *rule);
PetscErrorCode FMMRuleSetUpKind(const FMMPolynomials *set, FMMRuleKind kind, FMMRule *rule);
PetscErrorCode FMMRuleReset(FMMRule *rule);

/* The coordinates of node i. Returns its weight. */
double FMMRuleNode(const FMMPolynomials *set, const FMMRule *rule, int i, double t[3]);

/* From values to factor times their coefficients, and from coefficients to values. All inputs here start on a cache line. `values` has room
   for two arrays of FMMRuleRoom() numbers. The first function overwrites it. */
void FMMAnalyse(const FMMRoutines *routines, const FMMRule *rule, double factor, double values[], double coefficient[]);
void FMMSynthesise(const FMMRoutines *routines, const FMMRule *rule, const double coefficient[], double values[]);

PetscErrorCode FMMAxesSetUp(const FMMPolynomials *set, FMMAxes *axes);
PetscErrorCode FMMAxesReset(FMMAxes *axes);

/* The first sets the children of a box, which lie `stride` apart with x fastest, to factor times its polynomial. The second is its
   transpose, which adds to the box and overwrites the children. */
void FMMAxesSplit(const FMMRoutines *routines, const FMMAxes *axes, double factor, const double box[], ptrdiff_t stride, double children[],
                  double work[]);
void FMMAxesJoin(const FMMRoutines *routines, const FMMAxes *axes, double factor, ptrdiff_t stride, double children[], double box[],
                 double work[]);

static inline ptrdiff_t FMMRuleRoom(const FMMRule *rule)
{
  ptrdiff_t most = rule->count;

  for (int a = 0; a < 3; a++) most = PetscMax(most, rule->analysis[a].rows * rule->analysis[a].classes);
  return (most + FMM_GROUP - 1) / FMM_GROUP * FMM_GROUP;
}
