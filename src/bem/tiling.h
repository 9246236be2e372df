/* A tiling of the grid by boxes of nodes, the *cells*. On level 0 each cell is one node, and each further level doubles them along their
   short axes. Every cell has one owning rank, which any rank can work out. */
#pragma once

#include "bem/green.h"
#include "bem/rows.h"
#include "fmm/util/bits.h"

typedef struct {
  const FMMGrid *grid;
  PetscBool      periodic[3];
  PetscInt       shift[3], count[3]; /* along each axis a cell has 2^shift nodes, and the grid has `count` cells */
} BEMTiling;

void BEMTilingInitialize(const FMMGrid *grid, const BEMRows *rows, BEMTiling *nodes);
/* Returns false if one cell covers the grid already. */
PetscBool BEMTilingCoarsen(const BEMGreen *green, const BEMTiling *fine, BEMTiling *coarse);

PetscMPIInt BEMTilingOwner(const BEMTiling *tiling, const PetscInt cell[3]);
/* Lists a cell and then those *around* it, across periodic faces too. Returns their number, at most FMM_MAX_NEIGHBOURS. */
PetscInt BEMTilingListAround(const BEMTiling *tiling, const PetscInt cell[3], PetscInt around[][3]);
/* Adds to a list of n ranks the other ranks that own the cell of node x or one around it. Returns the new length. */
PetscInt BEMTilingListOwners(const BEMTiling *tiling, const PetscInt x[3], PetscInt n, PetscMPIInt rank[]);

/* How many cells away those around a cell may be. In 2D the boundary is a curve with few rows in a cell, so they reach further. */
static inline PetscInt BEMTilingRadius(const BEMTiling *tiling)
{
  return tiling->grid->dim == 2 ? 2 : 1;
}

static inline void BEMTilingFind(const BEMTiling *tiling, const PetscInt x[3], PetscInt cell[3])
{
  for (PetscInt a = 0; a < 3; a++) cell[a] = x[a] >> tiling->shift[a];
}

/* The index of the cell of node x, in the natural ordering of the cells. */
static inline PetscInt BEMTilingKey(const BEMTiling *tiling, const PetscInt x[3])
{
  PetscInt cell[3];

  BEMTilingFind(tiling, x, cell);
  return FMMRavel(tiling->count, cell);
}

/* The shortest way from one cell to another along an axis. */
static inline PetscInt BEMTilingSteps(const BEMTiling *tiling, PetscInt axis, PetscInt from, PetscInt to)
{
  const PetscInt steps = to - from, count = tiling->count[axis];

  return !tiling->periodic[axis] || 2 * PetscAbsInt(steps) <= count ? steps : steps < 0 ? steps + count : steps - count;
}

/* The cells around that of node x have places from 0 to FMM_MAX_NEIGHBOURS - 1. Returns that of the cell of node y, or -1. */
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
