/* The *survey* of one field's block of the matrix is all that is known of its rows before any model is tried. It comes from one pass over
   all of them (survey.c) and a closer look at a few hundred (sample.c), and does not change once it is made. */
#pragma once

#include "dm/patch.h"
#include "fmm/green/stencil.h"
#include "fmm/util/failure.h"

/* Entries that agree to this fraction of the diagonal are the same. */
#define SAME_ENTRY 1e-10

/* A row sum below this fraction of the diagonal is rounding. */
#define ZERO_SUM 1e-14

/* A stencil that a smaller share of the sampled rows have cannot be that of most rows. */
#define LEAST_AGREEMENT 0.6

/* A row whose sum is more than this share of its diagonal hardly feels its neighbours. */
#define DOMINANT_SUM 0.8

/* The shape of a row is a set of these. */
enum {
  LONE    = 1, /* beside its diagonal, which may be a huge penalty, the rest of it is rounding */
  ALIGNED = 2, /* its entries lie at the same offsets as those of the node before it, and none is of another rank */
  REPEATS = 4  /* they have the same offsets and the same values */
};

typedef struct {
  const Patch   *patch;
  PetscInt       field;
  unsigned char *shape;    /* over the patch */
  PetscScalar   *diagonal; /* likewise */
  /* The rest is from the sample, and only on a grid. */
  FMMStencil commonest, typical; /* the stencil that most rows have, and the mean one */
  double     agreement;          /* the share of the rows away from walls that have the commonest; 1 if there are none */
  double     differing;          /* the share of all nodes that are such rows, and have not */
  double     uneven;             /* and that are such rows with links that count, but are not near the next */
  FMMStencil material;           /* the mean of the rows that are nearly even, and have links that count; its dimension is 0 if none is */
  PetscBool  elliptic;           /* whether any row is near the typical one */
  PetscBool  waves;              /* whether the matrix carries waves, so that no definite operator is near it */
  double     negative;           /* if so, about how many eigenvalues are negative */
  double     medium;             /* and the share by which the least shift falls short of the greatest */
} Survey;

/* Collective. It refuses rows that no model can serve. After an error or a failure the survey must still be reset. */
PetscErrorCode SurveySetUp(const Patch *patch, PetscInt field, Survey *survey, Failure *failure);
PetscErrorCode SurveyReset(Survey *survey);

/* Collective. The last step of SurveySetUp(). */
PetscErrorCode SurveySample(Survey *survey);

/* The least eigenvalue but zero of a stencil without its shift, between Neumann faces. */
double LowestEigenvalue(const FMMStencil *stencil, const FMMGrid *grid);
