/* The inverse of a separable operator, split by scale. Since 1 / x is the integral of exp(-t x) over all times, and the exponential of a
   separable operator is a tensor product,
     G = sum over terms of  weight  E_x(t) (x) E_y(t) (x) E_z(t),
   with the heat kernels E of the axes. Their times are the *rungs* of a ladder, and grow geometrically. The walls of the box are part of
   each E.

   A kernel of a longer time reaches further, and is smoother. So it is sampled on a smaller *set* of nodes, where it is again a narrow
   band, and is interpolated from those. The terms that share their nodes form a *level*. This splits G by scale where the FMM splits it by
   distance, and has the same passes: charges go up the levels, each level sums its terms, and potentials come down.

   Where cells change shape from place to place, heat spreads faster along one axis than along another. A term then has a rung of its own
   for each axis, and the levels branch. */
#pragma once

#include "fmm/split/axis.h"
#include "fmm/split/band.h"

#define FMM_MAX_RUNGS 96

/* The accuracy of G at which a solve takes the least time, and the best that it can have. */
#define FMM_SPLIT_USUAL_TOLERANCE    1e-2
#define FMM_SPLIT_TIGHTEST_TOLERANCE 1e-6

/* What is known of the weights that are to follow; see weights.h. */
typedef struct {
  PetscBool weighted;
  double    ratio[3][3]; /* the most by which the coefficient of one axis exceeds that of another; zeros if they are all alike */
} FMMShapes;

static inline PetscBool FMMShapesDiffer(const FMMShapes *shapes)
{
  return (PetscBool)(shapes->ratio[0][0] > 0);
}

/* It stands for the times from the end of the one before to its own end. The first stands for all shorter times. */
typedef struct {
  double   time, end;
  PetscInt set;
  FMMBand  heat[3]; /* on the nodes of that set */
} FMMRung;

typedef struct {
  PetscInt count[3], *node[3]; /* the nodes of each axis that it keeps */
  FMMRange rungs;
  FMMBand  down[3], up[3], same[3]; /* the interpolation from the next set, its transpose, and the identity */
  PetscInt reach[3];                /* how many nodes beyond its own a rank needs, for its rungs and for the sets on either side */
} FMMNodeSet;

typedef struct {
  PetscInt rung[3];
  double   begin[3], end[3]; /* of the times that those stand for; one that stands for all later ones ends at HUGE_VAL */
  double   span, decay;      /* the length of the time that they share; and the mean factor by which the shift damps it */
} FMMTerm;

typedef struct {
  PetscInt set[3];
  PetscInt finer; /* an earlier level, whose sets are at most one step finer; -1 for the first */
  FMMRange terms;
} FMMSplitLevel;

typedef struct {
  FMMSeparable   model;
  double         tol;
  int            poles; /* see FMMHeat */
  PetscInt       rungs, sets;
  FMMRung        rung[FMM_MAX_RUNGS];
  FMMNodeSet     set[FMM_MAX_RUNGS];
  FMMRange       used[3];    /* the rungs that tell one time from another along each axis */
  PetscBool      endless[3]; /* whether heat outlasts the last of those */
  PetscBool      byAxis;     /* whether a term may have unlike rungs */
  double         lead[3][3]; /* the most by which the time of one axis may then exceed that of another; at least 1 */
  PetscInt       terms, levels;
  FMMPool        pool; /* of the heat kernels */
  FMMTerm       *term;
  FMMSplitLevel *level;
} FMMSplit;

/* Collective; every rank gets the same. Takes over the model's axes. G inverts the modes whose eigenvalues are at least `lowest`. */
PetscErrorCode FMMSplitCreate(MPI_Comm comm, FMMSeparable *model, double lowest, double tol, const FMMShapes *shapes, FMMSplit **split);
size_t         FMMSplitMemory(const FMMSplit *split);
PetscErrorCode FMMSplitDestroy(FMMSplit **split);

/* terms.c. The step of the first that follows the rungs and their sets. It finds those that are used, the terms, and the levels. */
PetscErrorCode FMMSplitListTerms(MPI_Comm comm, const FMMShapes *shapes, FMMSplit *split);

static inline double FMMRungBegin(const FMMSplit *split, PetscInt k)
{
  return k ? split->rung[k - 1].end : 0;
}

/* With the decay that the shift causes in its time. */
static inline double FMMRungWeight(const FMMSplit *split, PetscInt k)
{
  return (split->rung[k].end - FMMRungBegin(split, k)) * exp(-fmin(split->rung[k].time * split->model.shift, 100));
}

static inline const FMMNodeSet *FMMLevelSet(const FMMSplit *split, PetscInt l, PetscInt axis)
{
  return &split->set[split->level[l].set[axis]];
}

/* Along one axis, between a level and its finer one. */
static inline const FMMBand *FMMLevelTransfer(const FMMSplit *split, PetscInt l, PetscInt axis, PetscBool up)
{
  const FMMNodeSet *fine = FMMLevelSet(split, split->level[l].finer, axis);

  return fine == FMMLevelSet(split, l, axis) ? &fine->same[axis] : up ? &fine->up[axis] : &fine->down[axis];
}
