/* What the types of model have in common. The functions that return an error code are collective, unless they append a row. */
#pragma once

#include "fmm/util/buffer.h"
#include "model/cost.h"

extern const ModelType LineModel, StencilModel, PiecewiseModel, WavesModel, DampedModel, MeanModel, SeparableModel, WeightedModel,
    ContinuumModel;

#define NOT_ELLIPTIC                                                                                                                       \
  "The typical row of Pmat is not that of an elliptic operator along every axis; pass a Laplacian-like Pmat, or set the block size if "    \
  "fields are interlaced"

/* The role of a node is a set of these, and of any that its family defines from OWN_ROLE on. */
enum {
  FIXED      = 1,
  REGULAR    = 2,  /* its row of B is that of L */
  NEAR_FIXED = 4,  /* a neighbour is fixed */
  OUTER      = 8,  /* its row reaches beyond its neighbours, or on a lattice lies on a face of the grid */
  APART      = 16, /* it is free, but a correction solves for it in place of the sum */
  OWN_ROLE   = 32
};

static inline PetscBool IsInterior(unsigned char role)
{
  return (PetscBool) !(role & (FIXED | NEAR_FIXED | OUTER));
}

/* model.c */
PetscErrorCode ModelAllocate(const ModelType *type, const Givens *givens, const Survey *survey, Model **model);
PetscErrorCode ModelDestroy(Model **model);
PetscErrorCode FindingsDestroy(Findings **findings);
/* Frees what lasts only as long as the set-up. */
PetscErrorCode ModelForget(Model *model);
PetscErrorCode ModelAppendRow(const Model *model, const Site *site, const Row *row);
PetscErrorCode ModelAssembleRows(Model *model);
/* With a random vector, on the nodes whose role has the given bits within the mask. */
PetscErrorCode ModelProbeSymmetry(const Model *model, unsigned char mask, unsigned char role, Asymmetry *asymmetry);
/* Ends a view with the boundary equation and G, or with the field that they are shared with. */
PetscErrorCode ModelViewParts(const Model *model, PetscViewer viewer);

/* fixed.c. The first ends a pass that has set the roles of this rank's nodes: it tells the ghosts, and marks the nodes beside fixed ones.
   The second gives the sum of this rank's lifted entries over the diagonals of their rows, unless that pointer is NULL. */
PetscErrorCode ModelShareRoles(Model *model);
PetscErrorCode ModelLiftFixedColumns(Model *model, PetscScalar *lifted);
PetscErrorCode ModelListFollowers(Model *model);
/* Zeroes the entries of a row in fixed columns. */
void ModelDropFixedColumns(const Model *model, Row *row);
/* Follows setUp(). If that has left W NULL, it is the inverse of the diagonal. */
PetscErrorCode ModelFinishWeights(Model *model);

static inline PetscScalar ModelWeightAt(const Model *model, PetscInt node)
{
  return model->weight ? model->weight[node] : 1 / model->survey->diagonal[node];
}

/* smoother.c. The first makes the model a corrected one, for which the other two serve as `before` and `after`. */
PetscErrorCode ModelSetUpSweeps(Model *model, PetscInt sweeps);
PetscErrorCode ModelSweepBefore(Model *model, PetscBool transpose, PetscScalar f[]);
PetscErrorCode ModelSweepAfter(Model *model, PetscBool transpose, PetscScalar z[]);

/* components.c. `value` is over the patch, and its positive entries on this rank's nodes define a set. Each becomes the least in its
   connected part of that set, on the ghosts too. Only entries above `least` in magnitude connect. */
PetscErrorCode ModelSpreadLeast(const Model *model, PetscReal least, PetscReal value[]);

/* What inclusions.c needs to know of the jumps of a model that has listed its boundary rows; see bem/balances.h. */
typedef struct {
  const PetscScalar *size;    /* over the patch: the inverse of W */
  PetscReal          middle;  /* the geometric mean of the greatest and the least of those */
  PetscReal          weakest; /* link of L */
  PetscBool          any;     /* whether any row inside the grid is not L's */
  const PetscInt    *ground;  /* the node at which a singular model is given a sink, or NULL */
} ModelJumps;

PetscErrorCode ModelBalanceInclusions(Model *model, const ModelJumps *jumps);

/* constants.c. The *hold* on the constants is their Rayleigh quotient over the lowest eigenvalue of any other mode. Below the first
   bound they are solved for apart, and below the second a boundary equation is as good as singular. */
#define WEAKLY_HELD 0.3
#define FLOATING    1e-3

/* The first does nothing unless they are weakly held and split off orthogonally. The second takes them for a null space. */
PetscErrorCode ModelSplitOffConstants(Model *model, double hold);
PetscErrorCode ModelProjectConstants(Model *model);
/* Whether walls cut off a chamber in which no row has a sum above `firm` times its diagonal. */
PetscErrorCode ModelFindLooseChamber(const Model *model, double firm, PetscBool *found);
PetscErrorCode ModelRemoveConstant(Model *model, PetscScalar f[]);
PetscErrorCode ModelRestoreConstant(const Model *model, PetscScalar z[]);

/* accuracy.c. At their usual tolerances a sum bears a jump of this contrast, and an adaptive boundary solve this sensitivity. */
#define CONTRAST_BORNE    10
#define SENSITIVITY_BORNE 300

/* What a type on a grid knows of its own errors. */
typedef struct {
  double    tolerance, tightest; /* of G: the default, and the least that it can meet */
  double    wanted;              /* the tolerance that would make an exact model exact in spite of its jumps */
  double    spread;              /* if rows are approximated: the greatest ratio of a link to that of the model, over the least */
  double    strata;              /* a contrast that the weights do not show, as that within L */
  PetscBool unbounded;           /* whether the approximated rows may hide the smoothest modes altogether */
} ModelErrors;

/* A G that has been made already serves if it is about as accurate as wanted, and not far more; or just so, if the user gave that. */
static inline PetscBool ModelToleranceServes(const Model *model, double tol, double wanted)
{
  return (PetscBool)(model->givens->settings->tol > 0 ? tol == wanted : tol <= 2 * wanted && tol >= wanted / 10);
}

/* Completes the accuracy, in which the type has set `boundary`, `single` and `refinements`. */
void ModelSetAccuracy(Model *model, const ModelErrors *errors);

/* In a grid whose longest side is `aspect` times its shortest, a smooth residual on the walls has that much more energy than its norm
   shows, and so has one on a jump. */
static inline double ModelBoundaryTolerance(const Model *model, double usual, double aspect)
{
  return usual / PetscClipInterval(aspect / 2 * fmax(1, model->sensitivity / SENSITIVITY_BORNE), 1, 1e3);
}

static inline double ModelWeightRatio(const Model *model)
{
  return model->leastWeight > 0 ? model->greatestWeight / model->leastWeight : 1;
}
