/* The numbering of the tiles that a rank has to do with. Each has a *slot*: first come the rank's own rows, and then level by level.

   A rank adds its rows up through the levels, to partial sums of their tiles. Before too many ranks would contribute to one tile, the
   partial sums are sent to the owners of the tiles, who go on from the whole sums. The levels between two such exchanges are a *round*. */
#pragma once

#include "bem/tiling.h"
#include "fmm/util/keyset.h"

/* Each level doubles a side of the tiles. */
#define BEM_MAX_LEVELS 64

/* The slots of one level, while the sums are being planned. */
typedef struct {
  BEMTiling tiling;
  FMMKeySet tiles;  /* on level 0, only those of other ranks */
  PetscInt  first;  /* the slot of the first of them */
  PetscBool starts; /* whether a round starts from this level */
  PetscInt  held;
  PetscInt *holding; /* the slots in which this rank has a partial sum */
  PetscInt  links;
  int (*link)[2]; /* the slots below that are added to those, and to which */
} BEMLevel;

typedef struct {
  const BEMRows *rows;
  PetscInt       levels;
  BEMLevel       level[BEM_MAX_LEVELS];
} BEMLevels;

PetscErrorCode BEMLevelsInitialize(const FMMGrid *grid, const BEMRows *rows, BEMLevels *levels);
/* The level below gets no more slots after this. */
PetscErrorCode BEMLevelsAppend(BEMLevels *levels, const BEMTiling *tiling);
/* The slot of the tile of node x on the top level, which is added if it is new. */
PetscErrorCode BEMLevelsSlot(BEMLevels *levels, const PetscInt x[3], PetscInt *slot);
/* Gives the top level the slots for this rank's partial sums. The list is that of the tiles with rows that it owns on the level below. */
PetscErrorCode BEMLevelsLink(BEMLevels *levels, PetscInt owned, const PetscInt ownedSlot[]);
PetscErrorCode BEMLevelsReset(BEMLevels *levels);

static inline PetscInt BEMLevelsCountSlots(const BEMLevels *levels)
{
  return levels->level[levels->levels - 1].first + levels->level[levels->levels - 1].tiles.count;
}

/* A node in the tile of a slot of level l. */
void BEMLevelsLocate(const BEMLevels *levels, PetscInt l, PetscInt slot, PetscInt x[3]);
