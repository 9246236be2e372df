/* The conversion of a level's operators to the precision and the layout of the vector routines. */
#pragma once

#include "fmm/operators/level.h"
#include "fmm/simd/routines.h"

PetscErrorCode FMMPackInteractions(const FMMGreen *green, const FMMLevel *level, const FMMLevel *child, const FMMRoutines *routines,
                                   FMMPool *pool, FMMPackedLevel *packed);
size_t         FMMPackedBytes(const FMMGreen *green, const FMMLevel *level);
PetscErrorCode FMMPackBlankInteractions(PetscInt classes, PetscInt slots, PetscInt parts, const FMMRoutines *routines,
                                        FMMPackedLevel *packed);
void           FMMBlocksSetRow(const FMMRoutines *routines, PetscInt classes, PetscInt row, const double values[], FMMBlocks *blocks);
void           FMMPackedLevelBorrow(const FMMPackedLevel *lender, FMMPackedLevel *packed);
PetscErrorCode FMMPackBasis(const FMMLevel *level, const FMMLevel *parent, const FMMRoutines *routines, FMMPackedLevel *packed);
PetscErrorCode FMMPackMatrix(const FMMRoutines *routines, PetscInt rows, PetscInt columns, const double A[], FMMBlocks *blocks);
PetscErrorCode FMMPackLinks(const FMMLevel *level, const FMMLevel *parent, FMMPackedLevel *packed);
PetscErrorCode FMMPackedLevelReset(FMMPackedLevel *packed);

/* Where a row of an orbit has the entries, one for each parity, that multiply a slot of term e. */
static inline PetscInt FMMTermColumn(PetscInt classes, int orbit, int e, PetscInt slot)
{
  return (slot * classes & -FMM_GROUP) * FMMOrbitSize(orbit) + e * FMM_GROUP + slot * classes % FMM_GROUP;
}
