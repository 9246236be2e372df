/* Makes PETSc's star forests (PetscSF), which copy items between the ranks that own them and those that use them. */
#pragma once

#include "compat.h"
#include <petscsf.h>

/* Creates a star forest with `roots` roots on this rank, whose leaf i is attached to root index[i] of rank[i]. */
PetscErrorCode FMMStarForestCreate(MPI_Comm comm, PetscInt roots, PetscInt n, const PetscMPIInt rank[], const PetscInt index[],
                                   PetscSF *sf);

/* The same, with roots given by their numbers among those of all ranks. Those of rank r begin at `block` times first[r]. A leaf with
   a negative number has none. It is set up at its first use. */
PetscErrorCode FMMStarForestCreateGlobal(MPI_Comm comm, const PetscInt first[], PetscInt block, PetscInt n, const PetscInt global[],
                                         PetscSF *sf);
