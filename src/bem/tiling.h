/* A tiling of the grid by boxes of nodes, the *tiles*. On level 0 each tile is one node, and each further level doubles them along their
   short axes. Every tile has one owning rank, which any rank can work out. */
#pragma once

#include "bem/green.h"
#include "bem/rows.h"
#include "fmm/util/bits.h"

typedef struct {
  const FMMGrid *grid;
  PetscBool      periodic[3];
  PetscInt       shift[3], count[3]; /* along each axis a tile has 2^shift nodes, and the grid has `count` tiles */
} BEMTiling;

void BEMTilingInitialize(const FMMGrid *grid, const BEMRows *rows, BEMTiling *nodes);
/* Returns false if one tile covers the grid already. */
PetscBool BEMTilingCoarsen(const BEMGreen *green, const BEMTiling *fine, BEMTiling *coarse);

PetscMPIInt BEMTilingOwner(const BEMTiling *tiling, const PetscInt tile[3]);
/* Lists a tile and then those *around* it, across periodic faces too. Returns their number, at most FMM_MAX_NEIGHBOURS. */
PetscInt BEMTilingListAround(const BEMTiling *tiling, const PetscInt tile[3], PetscInt around[][3]);
/* Adds to a list of n ranks the other ranks that own the tile of node x or one around it. Returns the new length. */
PetscInt BEMTilingListOwners(const BEMTiling *tiling, const PetscInt x[3], PetscInt n, PetscMPIInt rank[]);

/* How many tiles away those around a tile may be. In 2D the boundary is a curve with few rows in a tile, so they reach further. */
static inline PetscInt BEMTilingRadius(const BEMTiling *tiling)
{
  return tiling->grid->dim == 2 ? 2 : 1;
}

static inline void BEMTilingFind(const BEMTiling *tiling, const PetscInt x[3], PetscInt tile[3])
{
  for (PetscInt a = 0; a < 3; a++) tile[a] = x[a] >> tiling->shift[a];
}

/* The index of the tile of node x, in the natural ordering of the tiles. */
static inline PetscInt BEMTilingKey(const BEMTiling *tiling, const PetscInt x[3])
{
  PetscInt tile[3];

  BEMTilingFind(tiling, x, tile);
  return FMMRavel(tiling->count, tile);
}

/* The shortest way from one tile to another along an axis. */
static inline PetscInt BEMTilingSteps(const BEMTiling *tiling, PetscInt axis, PetscInt from, PetscInt to)
{
  const PetscInt steps = to - from, count = tiling->count[axis];

  return !tiling->periodic[axis] || 2 * PetscAbsInt(steps) <= count ? steps : steps < 0 ? steps + count : steps - count;
}

/* The tiles around that of node x have places from 0 to FMM_MAX_NEIGHBOURS - 1. Returns that of the tile of node y, or -1. */
static inline PetscInt BEMTilingPlace(const BEMTiling *tiling, const PetscInt x[3], const PetscInt y[3])
{
  const PetscInt radius = BEMTilingRadius(tiling);
  PetscInt       place  = 0;

  for (PetscInt a = 0; a < tiling->grid->dim; a++) {
    const PetscInt steps = BEMTilingSteps(tiling, a, x[a] >> tiling->shift[a], y[a] >> tiling->shift[a]);

    if (PetscAbsInt(steps) > radius) return -1;
    place = place * (2 * radius + 1) + steps + radius;
  }
  return place;
}
