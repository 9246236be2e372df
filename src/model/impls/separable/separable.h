/* The family of models whose L is separable (see fmm/split/axis.h), and whose G is a sum of heat kernels. `exact` serves stretched grids,
   axisymmetric and polar ones and stratified media, with boundary rows for any surfaces. `weighted` serves any other diffusion, as the
   nearest such operator with a coefficient that varies. The *coefficient* of a row is its size over that of L's row. */
#pragma once

#include "model/impls/separable/fit.h"
#include "model/modelimpl.h"

enum {
  TRIMMED = OWN_ROLE,    /* it is fixed, and lies outside the box of L */
  PLAIN   = 2 * OWN_ROLE /* its row is that of L, with a coefficient of 1 */
};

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
  double    extreme[3]; /* the greatest coefficient, minus the least, and for weights minus the least ratio of a link to that of L */
  double    solidRows, solidSinks; /* the rows that have links to fixed nodes in the box, and the total of those */
  double    lowest;                /* the least eigenvalue that G is to invert */
  /* For the exact model. */
  PetscBool surfaces;  /* whether the rows that are no multiple of L's lie on surfaces, and call for it */
  double    irregular; /* their number */
  PetscInt  ground[3]; /* a boundary row at which a singular L is given a sink */
  double    grounding; /* that sink, or zero */
  /* For weights. */
  float    *root, *reaction; /* see FMMVariation; NULL if G needs none */
  PetscBool strong;          /* whether the reaction outweighs the links in many rows */
  double    deviation;       /* of the logarithm of the coefficient */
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

static inline void SeparableNoteExtremes(Separable *separable, double coefficient)
{
  separable->extreme[0] = PetscMax(separable->extreme[0], coefficient);
  separable->extreme[1] = PetscMax(separable->extreme[1], -coefficient);
}

/* separable.c. The first makes the offer of the exact model, or of weights. The next ends their set-ups, once `lowest` is known. */
PetscErrorCode SeparableOffer(Separable *separable, PetscBool exact, Cost budget, Offer *offer);
PetscErrorCode SeparableFinish(Separable *separable);
/* The hold on the constants; see modelimpl.h. */
double         SeparableHold(const Separable *separable);
void           SeparableTolerances(Model *model);
PetscErrorCode SeparableView(const Model *model, const char distance[], PetscViewer viewer);

/* exact/multiples.c. The first walk, if most of the sampled rows are multiples of L's. */
PetscErrorCode SeparableFindMultiples(Separable *separable);

/* green.c. G takes over the axes of the fit, and the weights. */
PetscErrorCode SeparableFindGreen(Model *model);
