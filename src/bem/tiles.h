/* Sorts the groups of one level (see groups.h) into the tiles of the next. The owner of a tile gets its members and those of the tiles
   around it, from whichever ranks have them. */
#pragma once

#include "bem/coupler.h"
#include "bem/levels.h"

typedef struct {
  PetscInt  count;  /* the tiles with members, which have the first slots of their level */
  PetscInt *start;  /* where each tile's begin in `member` */
  BEMGroup *member; /* in the natural ordering within each tile */
  uint64_t *shape;  /* a hash of each tile's members, relative to its corner */
  char     *parcels;
} BEMTiles;

/* A tile, and then those around it that have members. */
typedef struct {
  const BEMTiling *fine, *coarse;
  PetscInt         count;
  struct {
    PetscInt        x[3], slot, members;
    const BEMGroup *member;
  } tile[FMM_MAX_NEIGHBOURS];
  uint64_t shape;     /* of the first tile */
  uint64_t signature; /* equal for neighbourhoods that are translates */
} BEMNeighbourhood;

/* Collective. Appends a level with this tiling, from the n groups that this rank owns on the last one. */
PetscErrorCode BEMTilesFill(BEMLevels *levels, const BEMTiling *tiling, PetscInt n, const BEMGroup owned[], BEMTiles *tiles);
/* Returns false if the tile is another rank's. */
PetscBool      BEMTilesGetNeighbourhood(const BEMLevels *levels, const BEMTiles *tiles, PetscInt tile, BEMNeighbourhood *around);
PetscErrorCode BEMTilesReset(BEMTiles *tiles);
