/* The family of models whose L is separable (see fmm/split/axis.h), and whose G is a sum of heat kernels. `exact` serves stretched grids,
   axisymmetric and polar ones and stratified media, with boundary rows for any surfaces. `weighted` serves any other diffusion, as the
   nearest such operator with a coefficient that varies. The *coefficient* of a row is its size over that of L's row. */
#pragma once

#include "model/impls/separable/fit.h"
#include "model/impls/separable/weighted/variation.h"
#include "model/modelimpl.h"

enum {
  TRIMMED = OWN_ROLE,     /* it is fixed, and lies outside the box of L */
  PLAIN   = 2 * OWN_ROLE, /* its row is that of L, with a coefficient of 1 */
  RIM     = 4 * OWN_ROLE  /* it has a link to a poorer material */
};

/* A cell Peclet number below this is noise. */
#define LEAST_WIND 1e-3

/* Sums over all ranks, in the units of L. All are numbers, so that one reduction serves. */
typedef struct {
  double solid;       /* the fixed nodes in the box */
  double held, sinks; /* the rows whose sum is not zero, and the total of those sums */
  double sources;     /* the rows whose sum is negative by more than noise */
  double plain;       /* the mass of the plain nodes */
} Tally;

typedef struct {
  Model     model;
  Reader    reader;
  Fit       fit;
  PetscBool fitted, walked;
  Tally     tally;
  double    mass;       /* of the other free nodes, times their coefficient */
  double    extreme[2]; /* the greatest coefficient, and minus the least */
  double    solidSinks; /* the total of the links to fixed nodes in the box */
  double    steepest;   /* on this rank; see Geometry */
  double    lowest;     /* the least eigenvalue that G is to invert */
  /* For the exact model. */
  PetscBool compared;
  double    irregular, window; /* the rows that are no multiple of L's; and the share of the grid in the box of the boundary rows */
  double    wire;              /* the most by which both links of such a row along an axis exceed L's */
  PetscInt  ground[3];         /* a boundary row at which a singular L is given a sink */
  double    grounding;         /* that sink, or zero */
  /* For weights. */
  Variation variation;
  double    weakest;     /* the least ratio of a link to that of L, among those that the weights do not follow */
  double    ownContrast; /* of the diagonal. Where L has taken up some of the jumps, that of the coefficient may be its square */
} Separable;

extern const ModelFamily SeparableFamily;

/* A free node, where it lies in the box, and its row. */
typedef struct {
  PetscInt     x[3];
  const Links *links; /* the reader's, or the next */
  Links        uncoupled;
  double       mass, unit; /* L's mass; and the factor from the user's row to L's units */
} Visit;

/* The functions that return an error code are collective. */

/* walk.c. A walk over this rank's free rows, from a site of {.node = -1}; a second one passes over the plain rows. The first sets the
   roles and the tally. The walker finds W, and notes each coefficient. */
PetscErrorCode SeparableBeginWalk(Separable *separable);
PetscBool      SeparableNextRow(Separable *separable, Site *site, Visit *visit);
PetscErrorCode SeparableEndWalk(Separable *separable);

/* The geometric mean of the greatest coefficient and the least, in the units of the matrix. */
static inline double SeparableMiddle(const Separable *separable)
{
  return separable->fit.summary.scale * sqrt(-separable->extreme[0] * separable->extreme[1]);
}

static inline void SeparableNoteExtremes(Separable *separable, double coefficient)
{
  separable->extreme[0] = PetscMax(separable->extreme[0], coefficient);
  separable->extreme[1] = PetscMax(separable->extreme[1], -coefficient);
}

/* separable.c. The first finds the fit, unless the least that a model may cost exceeds the budget; it offers that least if the fit
   serves. The next ends their set-ups, once `lowest` is known. */
PetscErrorCode SeparableOffer(Separable *separable, Cost least, Cost budget, Offer *offer);
PetscErrorCode SeparableFinish(Separable *separable);
/* The hold on the constants; see modelimpl.h. */
double         SeparableHold(const Separable *separable);
PetscErrorCode SeparableView(const Model *model, const char distance[], PetscViewer viewer);

/* accuracy.c. The first is what wires add to the condition number, as far as the exact model has looked. */
double SeparableSpreadOfWires(const Separable *separable);
void   SeparableTolerances(Model *model);

/* exact/multiples.c. The first walk, if most of the sampled rows are multiples of L's. The fit must be exact. */
PetscErrorCode SeparableFindMultiples(Separable *separable);

/* green.c. G takes over the axes of the fit, and the weights. */
PetscErrorCode SeparableFindGreen(Model *model);
