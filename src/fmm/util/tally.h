/* Sums by label, across the ranks. Each rank has terms for a few labels, and gets their totals. One rank keeps the tally of a label. */
#pragma once

#include "fmm/util/grid.h"
#include "fmm/util/route.h"

typedef struct {
  FMMRoute     route;
  PetscInt    *account; /* of each term received */
  PetscInt     accounts;
  PetscScalar *inbox, *total;
} FMMTally;

/* Collective. The labels are distinct global nodes of the grid, whose owners keep the tallies. */
PetscErrorCode FMMTallySetUp(const FMMGrid *grid, PetscInt n, const PetscInt label[], FMMTally *tally);
/* Collective. Replaces this rank's term for each of its labels by the total. */
PetscErrorCode FMMTallySum(const FMMTally *tally, PetscScalar value[]);
PetscErrorCode FMMTallyReset(FMMTally *tally);
