/* The sums of a vector over the group of each tile (see groups.h), on all levels, and the transpose of that map.

   A rank adds up its own rows, and sends these partial sums straight to the ranks that read them. So one exchange serves all the levels of
   a round (see levels.h). */
#pragma once

#include "bem/levels.h"

typedef struct {
  PetscInt first, end; /* the slots that it adds to their parents */
  FMMRoute route;
  int     *sent, *received; /* the slot of each item */
} BEMRound;

typedef struct {
  PetscInt     slots, rounds;
  PetscInt     planes; /* real numbers in one value: 1, or 2 if it is complex */
  int         *parent; /* of each slot, or -1 */
  BEMRound     round[BEM_MAX_LEVELS];
  double      *outbox, *inbox;
  MPI_Datatype unit;
} BEMSums;

/* All but the memory are collective. `read` flags the slots whose whole sums this rank needs. Each is that of a tile that it owns,
   or of one around that, or of a member of those. */
PetscErrorCode BEMSumsSetUp(const BEMLevels *levels, PetscInt planes, const unsigned char read[], BEMSums *sums);
/* On entry the slots of the rows hold a vector, and the others zero. */
PetscErrorCode BEMSumsAscend(const BEMSums *sums, double value[]);
/* The transpose: each row gets the values of all the tiles that hold it. */
PetscErrorCode BEMSumsDescend(const BEMSums *sums, double value[]);
size_t         BEMSumsMemory(const BEMSums *sums);
PetscErrorCode BEMSumsReset(BEMSums *sums);
