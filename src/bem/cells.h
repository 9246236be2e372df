/* Sorts the groups of one level (see groups.h) into the cells of the next. The owner of a cell gets its members and those of the cells
   around it, from whichever ranks have them. */
#pragma once

#include "bem/groups.h"
#include "bem/levels.h"

typedef struct {
  PetscInt  count;  /* the cells with members, which have the first slots of their level */
  PetscInt *start;  /* where each cell's begin in `member` */
  BEMGroup *member; /* in the natural ordering within each cell */
  uint64_t *shape;  /* a hash of each cell's members, relative to its corner */
  char     *parcels;
} BEMCells;

/* A cell, and then those around it that have members. */
typedef struct {
  const BEMTiling *fine, *coarse;
  PetscInt         count;
  struct {
    PetscInt        x[3], slot, members;
    const BEMGroup *member;
  } cell[FMM_MAX_NEIGHBOURS];
  uint64_t shape;     /* of the first cell */
  uint64_t signature; /* equal for neighbourhoods that are translates */
} BEMNeighbourhood;

/* Collective. Appends a level with this tiling, from the n groups that this rank owns on the last one. */
PetscErrorCode BEMCellsFill(BEMLevels *levels, const BEMTiling *tiling, PetscInt n, const BEMGroup owned[], BEMCells *cells);
/* Returns false if the cell is another rank's. */
PetscBool      BEMCellsGetNeighbourhood(const BEMLevels *levels, const BEMCells *cells, PetscInt cell, BEMNeighbourhood *around);
PetscErrorCode BEMCellsReset(BEMCells *cells);
