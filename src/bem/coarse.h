/* K on the coarsest groups, factored densely by the ranks together. Waves in a cavity need it: there K has many small eigenvalues, whose
   modes extend over the whole boundary and so are missed by any inverse built from nearby rows. */
#pragma once

#include "bem/coupler.h"
#include "bem/panels.h"

typedef struct {
  MPI_Comm    comm;
  PetscMPIInt rank, *count, *first; /* the groups of each rank, and where they begin among all */
  PetscInt    size, *slot;          /* the slots are those of this rank's groups */
  FMMPanels   factors;
  FMMComplex *work;
} BEMCoarse;

/* The most groups to factor densely. */
PetscInt BEMCoarseLimit(const BEMRows *rows);
/* Collective, from the n groups of each rank. */
PetscErrorCode BEMCoarseSetUp(const BEMCoupler *coupler, const BEMTiling *tiling, PetscInt n, const BEMGroup group[], BEMCoarse *coarse);
/* Collective. Solves for the sums in the slots of `in`, and adds to each group's slot of `out` the charge of each of its rows. */
PetscErrorCode BEMCoarseAdd(const BEMCoarse *coarse, PetscBool adjoint, const FMMComplex in[], FMMComplex out[]);
PetscErrorCode BEMCoarseReset(BEMCoarse *coarse);
