/* The heat kernel of an axis, E(t) = exp(-t M^-1 K) M^-1: the temperature at one node a time t after a unit of heat is put at another.
   It is symmetric, and on a uniform axis it is nearly a Gaussian of variance 2 t. */
#pragma once

#include "fmm/split/axis.h"
#include "fmm/split/band.h"

#define FMM_MAX_POLES 8

/* The most entries on either side of the diagonal. Coarsening keeps a band well below this. */
#define FMM_MOST_REACH 96

/* E(t) as a sum of resolvents, each of which is known by two numbers at each node. */
typedef struct {
  const FMMAxis *axis;
  int            poles;
  double         filling;  /* added to the weight of the first, to keep E positive */
  FMMComplex    *diagonal; /* [node][pole] its diagonal entry, times its weight in the sum */
  FMMComplex    *ratio;    /* [node][pole] the factor by which an entry changes as its row goes from the next node to this one */
  FMMComplex     period[FMM_MAX_POLES]; /* the product of all ratios around a periodic axis, and else zero */
} FMMHeat;

/* Each pole gives a little more than one digit. */
PetscErrorCode FMMHeatAllocate(const FMMAxis *axis, int poles, FMMHeat *heat);
void           FMMHeatSetTime(FMMHeat *heat, double time);
PetscErrorCode FMMHeatReset(FMMHeat *heat);

/* E among n of the nodes, in increasing order, without the entries that are below `cutoff` times the diagonal. */
PetscErrorCode FMMHeatSample(const FMMHeat *heat, PetscInt n, const PetscInt node[], double cutoff, FMMBand *band);
