/* The preconditioner of the boundary equation: a factored sparse approximate inverse of K, after Schaefer, Sullivan and Owhadi (2021).

   The rows are gathered into ever larger groups (see groups.h). Restrict K to the groups of one level, invert it, and spread the result
   back over the rows. The difference between that and the same for the next level gives only charges that sum to zero in each tile. Their
   fields cancel at a distance, so that difference is nearly a sum of local updates, one for each tile (see updates.h). The updates of all
   levels add up to the inverse of K. In a cavity the coarsest groups are inverted together (see coarse.h).

   Vectors are real if G and PETSc both are, and else complex. */
#pragma once

#include "bem/green.h"
#include "bem/rows.h"
#include <petscvec.h>

typedef struct BEMInverse BEMInverse;

/* The last inverse may be NULL. If not, it is one for the same G, and its updates are used again where the rows have not changed. */
PetscErrorCode BEMInverseCreate(const BEMGreen *green, const BEMRows *rows, const BEMInverse *last, BEMInverse **inverse);
PetscErrorCode BEMInverseApply(void *inverse, PetscBool transpose, Vec x, Vec y);
/* The updates that this rank had to find, and could take neither from a translate nor from the last inverse. */
PetscInt       BEMInverseCountFound(const BEMInverse *inverse);
size_t         BEMInverseMemory(const BEMInverse *inverse);
PetscErrorCode BEMInverseDestroy(BEMInverse **inverse);
