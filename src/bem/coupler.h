/* The *coupler* gives the entries of K, the matrix of the boundary equation, between groups of rows. */
#pragma once

#include "bem/groups.h"

typedef struct {
  PetscInt   key;
  FMMComplex value;
} BEMKept;

/* If G is invariant, it keeps the entries of G at small offsets, and some recent ones. */
typedef struct {
  const BEMGreen *green;
  const BEMRows  *rows;
  PetscInt        side[3]; /* of the table */
  FMMComplex     *table, *origin;
  BEMKept        *recent;
  int             bits; /* of their number */
} BEMCoupler;

PetscErrorCode BEMCouplerSetUp(const BEMGreen *green, const BEMRows *rows, BEMCoupler *coupler);
PetscErrorCode BEMCouplerReset(BEMCoupler *coupler);

/* K[j] is the entry between the target and source[j], which are groups on this tiling. */
void BEMCouple(const BEMCoupler *coupler, const BEMTiling *tiling, const BEMGroup *target, PetscInt n, const BEMGroup source[],
               FMMComplex K[]);
