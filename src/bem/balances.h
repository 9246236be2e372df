/* An *inclusion* conducts far better than what surrounds it. Its rows are then nearly dependent: their sum S^T A, with S the indicator of
   its nodes, leaves only the weak links out of it. So K has an eigenvalue as small as one over the contrast, and an error of G upsets the
   level of the inclusion by that much more.

   That sum is its *balance*: the flux out of it equals its sources, F z = S^T b, where F = S^T A. Neither side suffers from cancellation,
   and F reaches only the nodes at its surface, and those that have a sink. The balance is added to each of the inclusion's boundary rows,
   times a factor from the column U, which changes no solution and lifts the eigenvalue to about 1. So B becomes B + U F, and R f becomes R
   f + U S^T W^-1 f, where W scales the rows of A into those of B. */
#pragma once

#include "fmm/util/tally.h"

typedef struct {
  PetscInt    inclusion, index;
  PetscScalar value;
} BEMShare;

/* A sparse matrix with a row for each inclusion. */
typedef struct {
  PetscInt  count;
  BEMShare *share;
} BEMShares;

typedef struct {
  PetscInt     count, total; /* the inclusions that this rank has a part in, and all of them */
  FMMTally     tally;
  PetscScalar *sum;     /* work space for them */
  BEMShares    sources; /* S^T W^-1, by this rank's nodes */
  BEMShares    flux;    /* F, by the places of nodes in the natural ordering; then by the points of the layer, once there is one */
  BEMShares    rows;    /* U^T, by this rank's boundary rows */
} BEMBalances;

/* Collective. y += factor to^T from x, where `from` and `to` are two of the three matrices. */
PetscErrorCode BEMBalancesAdd(const BEMBalances *balances, const BEMShares *from, const PetscScalar x[], PetscScalar factor,
                              const BEMShares *to, PetscScalar y[]);
size_t         BEMBalancesMemory(const BEMBalances *balances);
PetscErrorCode BEMBalancesReset(BEMBalances *balances);
