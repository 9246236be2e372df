/* The shapes, neighbours and owners of tiles. */
#include "bem/tiling.h"

void BEMTilingInitialize(const FMMGrid *grid, const BEMRows *rows, BEMTiling *nodes)
{
  *nodes = (BEMTiling){.grid = grid};
  for (PetscInt a = 0; a < 3; a++) {
    nodes->periodic[a] = rows->periodic[a];
    nodes->count[a]    = grid->extent[a];
  }
}

PetscBool BEMTilingCoarsen(const BEMGreen *green, const BEMTiling *fine, BEMTiling *coarse)
{
  const FMMGrid *grid    = fine->grid;
  double         side[3] = {0, 0, 0}; /* of the mean tile */
  PetscInt       split;

  for (PetscInt a = 0; a < grid->dim; a++)
    side[a] = ldexp(green->operations->position(green, a, grid->extent[a]) / (double)grid->extent[a], (int)fine->shift[a]);
  split   = FMMShortAxes(grid->dim, side, fine->count, 1);
  *coarse = *fine;
  for (PetscInt a = 0; a < 3; a++) {
    coarse->shift[a] += FMMHasAxis(split, a);
    coarse->count[a] = ((grid->extent[a] - 1) >> coarse->shift[a]) + 1;
  }
  return (PetscBool)(split != 0);
}

PetscMPIInt BEMTilingOwner(const BEMTiling *tiling, const PetscInt tile[3])
{
  const PetscInt one = 1, size[3] = {one << tiling->shift[0], one << tiling->shift[1], one << tiling->shift[2]};

  return FMMGridBoxOwner(tiling->grid, size, (PetscInt[]){0, 0, 0}, tile);
}

PetscInt BEMTilingListAround(const BEMTiling *tiling, const PetscInt tile[3], PetscInt around[][3])
{
  PetscInt line[3][5], length[3], n = 0;

  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt  count = tiling->count[a];
    const PetscBool wraps = tiling->periodic[a];

    line[a][0] = tile[a];
    length[a]  = 1;
    for (PetscInt step = 1; step <= BEMTilingRadius(tiling); step++) {
      if (wraps ? length[a] < count : tile[a] >= step) line[a][length[a]++] = tile[a] - step + (tile[a] < step ? count : 0);
      if (wraps ? length[a] < count : tile[a] + step < count) line[a][length[a]++] = tile[a] + step - (tile[a] + step < count ? 0 : count);
    }
  }
  for (PetscInt k = 0; k < length[2]; k++) {
    for (PetscInt j = 0; j < length[1]; j++) {
      for (PetscInt i = 0; i < length[0]; i++, n++) {
        around[n][0] = line[0][i];
        around[n][1] = line[1][j];
        around[n][2] = line[2][k];
      }
    }
  }
  return n;
}

static PetscInt AddOwner(const BEMTiling *tiling, PetscMPIInt owner, PetscInt n, PetscMPIInt rank[])
{
  PetscInt known = 0;

  while (known < n && rank[known] != owner) known++;
  if (known == n && owner != tiling->grid->rank) rank[n++] = owner;
  return n;
}

/* The quick way for the tiles between two corners, where the owners along each axis do not depend on the others. */
static PetscInt ListOwnersOfBricks(const BEMTiling *tiling, const PetscInt low[3], const PetscInt high[3], PetscInt n, PetscMPIInt rank[])
{
  PetscInt part[3][5] = {{0}}, count[3] = {0, 0, 0};

  for (PetscInt a = 0; a < 3; a++) {
    for (PetscInt t = low[a]; t <= high[a]; t++) {
      const PetscInt p = FMMGridPart(tiling->grid, a, FMMGridBoxCentre(tiling->grid, a, (PetscInt)1 << tiling->shift[a], 0, t));

      if (!count[a] || p != part[a][count[a] - 1]) part[a][count[a]++] = p;
    }
  }
  for (PetscInt k = 0; k < count[2]; k++)
    for (PetscInt j = 0; j < count[1]; j++)
      for (PetscInt i = 0; i < count[0]; i++)
        n = AddOwner(tiling, (PetscMPIInt)FMMRavel(tiling->grid->parts, (PetscInt[]){part[0][i], part[1][j], part[2][k]}), n, rank);
  return n;
}

PetscInt BEMTilingListOwners(const BEMTiling *tiling, const PetscInt x[3], PetscInt n, PetscMPIInt rank[])
{
  const PetscMPIInt self   = tiling->grid->rank;
  const PetscInt    radius = BEMTilingRadius(tiling);
  PetscInt          tile[3], low[3], high[3], around[FMM_MAX_NEIGHBOURS][3];
  PetscBool         wraps = PETSC_FALSE;

  BEMTilingFind(tiling, x, tile);
  for (PetscInt a = 0; a < 3; a++) {
    low[a]  = PetscMax(tile[a] - radius, 0);
    high[a] = PetscMin(tile[a] + radius, tiling->count[a] - 1);
    if (tiling->periodic[a] && high[a] - low[a] < 2 * radius) wraps = PETSC_TRUE;
  }
  if (!wraps && !tiling->grid->natural) return ListOwnersOfBricks(tiling, low, high, n, rank);
  /* The rank of the owner never decreases along an axis, so a rank that owns two opposite corners owns every tile between them. */
  if (!wraps && BEMTilingOwner(tiling, low) == self && BEMTilingOwner(tiling, high) == self) return n;
  for (PetscInt c = BEMTilingListAround(tiling, tile, around) - 1; c >= 0; c--)
    n = AddOwner(tiling, BEMTilingOwner(tiling, around[c]), n, rank);
  return n;
}
