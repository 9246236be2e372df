/* The exchange of groups, their sorting, and the neighbourhoods of tiles. */
#include "bem/tiles.h"
#include "fmm/util/buffer.h"

/* Sends each group to the other ranks that own a tile around its own. The parcels that arrive follow one another, `bytes` in all. */
static PetscErrorCode Exchange(const BEMTiling *tiling, PetscInt n, const BEMGroup owned[], size_t *bytes, char **inbox)
{
  PetscSegBuffer destinations, groups;
  PetscMPIInt   *destination, rank[FMM_MAX_NEIGHBOURS];
  PetscInt       sent = 0, *group, *length, *place;
  double        *outbox;
  FMMRoute       route;

  PetscFunctionBegin;
  PetscCall(PetscSegBufferCreate(sizeof(PetscMPIInt), 256, &destinations));
  PetscCall(PetscSegBufferCreate(sizeof(PetscInt), 256, &groups));
  for (PetscInt i = 0; i < n; i++) {
    for (PetscInt r = BEMTilingListOwners(tiling, owned[i].x, 0, rank); r--; sent++) {
      PetscCall(PetscSegBufferGet(destinations, 1, &destination));
      PetscCall(PetscSegBufferGet(groups, 1, &group));
      *destination = rank[r];
      *group       = i;
    }
  }
  PetscCall(PetscSegBufferExtractInPlace(destinations, &destination));
  PetscCall(PetscSegBufferExtractInPlace(groups, &group));
  PetscCall(PetscMalloc2(sent, &length, sent, &place));
  for (PetscInt i = 0; i < sent; i++) length[i] = (PetscInt)(BEMParcelBytes(&owned[group[i]]) / sizeof(double));
  PetscCall(FMMRouteSetUpSorted(tiling->grid->comm, sent, destination, length, place, &route));
  *bytes = (size_t)route.received * sizeof(double);
  PetscCall(PetscMalloc1(route.sent, &outbox));
  PetscCall(PetscMalloc1(*bytes, inbox));
  for (PetscInt i = 0; i < sent; i++) BEMParcelPack(&owned[group[i]], (char *)(outbox + place[i]));
  PetscCall(FMMRouteSend(&route, MPI_DOUBLE, outbox, *inbox));
  PetscCall(FMMRouteReset(&route));
  PetscCall(PetscFree(outbox));
  PetscCall(PetscFree2(length, place));
  PetscCall(PetscSegBufferDestroy(&destinations));
  PetscCall(PetscSegBufferDestroy(&groups));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The place of a group in its tile, with a bit for each axis along which it is in the upper half. */
static PetscInt Octant(const BEMTiling *fine, const BEMTiling *coarse, const BEMGroup *group)
{
  PetscInt octant = 0;

  for (PetscInt a = 0; a < 3; a++) octant |= (group->x[a] >> fine->shift[a] & (coarse->shift[a] - fine->shift[a])) << a;
  return octant;
}

/* The groups are in two lists: those of this rank, and those received. */
static PetscErrorCode Sort(BEMLevels *levels, const PetscInt count[2], const BEMGroup *const list[2], BEMTiles *tiles)
{
  const BEMLevel *level = &levels->level[levels->levels - 1];
  const PetscInt  n     = count[0] + count[1];
  PetscInt       *tileOf;
  unsigned char  *octants;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(n, &tileOf, n, &octants));
  for (PetscInt i = 0; i < n; i++) {
    const BEMGroup *group = i < count[0] ? &list[0][i] : &list[1][i - count[0]];

    PetscCall(BEMLevelsSlot(levels, group->x, &tileOf[i]));
    tileOf[i] -= level->first;
    octants[tileOf[i]] |= (unsigned char)(1 << Octant(&level[-1].tiling, &level->tiling, group));
  }
  tiles->count = level->tiles.count;
  PetscCall(PetscCalloc2(tiles->count + 1, &tiles->start, tiles->count, &tiles->shape));
  PetscCall(FMMMallocMapped(n, &tiles->member));
  for (PetscInt c = 0; c < tiles->count; c++) tiles->start[c + 1] = tiles->start[c] + __builtin_popcount(octants[c]);
  for (PetscInt i = 0; i < n; i++) {
    const BEMGroup *group  = i < count[0] ? &list[0][i] : &list[1][i - count[0]];
    const PetscInt  octant = Octant(&level[-1].tiling, &level->tiling, group), c = tileOf[i];

    tiles->member[tiles->start[c] + __builtin_popcount(octants[c] & ((1U << octant) - 1))] = *group;
    tiles->shape[c] += BEMHash(group->row->shape, octant);
  }
  PetscCall(PetscFree2(tileOf, octants));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMTilesFill(BEMLevels *levels, const BEMTiling *tiling, PetscInt n, const BEMGroup owned[], BEMTiles *tiles)
{
  PetscInt  received = 0, *slot;
  size_t    bytes    = 0;
  BEMGroup *ghost;

  PetscFunctionBegin;
  *tiles = (BEMTiles){0};
  if (tiling->grid->size > 1) PetscCall(Exchange(tiling, n, owned, &bytes, &tiles->parcels));
  PetscCall(PetscMalloc2(bytes / BEMRowBytes(0), &ghost, n, &slot));
  for (size_t at = 0; at < bytes; at += BEMParcelBytes(&ghost[received++])) {
    ghost[received] = BEMParcelUnpack(tiles->parcels + at);
    PetscCall(BEMLevelsSlot(levels, ghost[received].x, &ghost[received].slot));
  }
  for (PetscInt i = 0; i < n; i++) slot[i] = owned[i].slot;
  PetscCall(BEMLevelsAppend(levels, tiling));
  PetscCall(Sort(levels, (PetscInt[]){n, received}, (const BEMGroup *[]){owned, ghost}, tiles));
  PetscCall(BEMLevelsLink(levels, n, slot));
  PetscCall(PetscFree2(ghost, slot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool BEMTilesGetNeighbourhood(const BEMLevels *levels, const BEMTiles *tiles, PetscInt tile, BEMNeighbourhood *around)
{
  const BEMLevel *level = &levels->level[levels->levels - 1];
  PetscInt        x[3], y[FMM_MAX_NEIGHBOURS][3], n;

  BEMTilingFind(&level->tiling, tiles->member[tiles->start[tile]].x, x);
  if (BEMTilingOwner(&level->tiling, x) != level->tiling.grid->rank) return PETSC_FALSE;
  around->fine      = &level[-1].tiling;
  around->coarse    = &level->tiling;
  around->count     = 0;
  around->shape     = tiles->shape[tile];
  around->signature = (uint64_t)levels->levels;
  n                 = BEMTilingListAround(&level->tiling, x, y);
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt c = FMMKeySetFind(&level->tiles, FMMRavel(level->tiling.count, y[i]));

    if (c < 0 || c >= tiles->count) continue;
    around->signature = BEMHashOffset(around->signature + tiles->shape[c], y[i][0] - x[0], y[i][1] - x[1], y[i][2] - x[2]);
    for (PetscInt a = 0; a < 3; a++) around->tile[around->count].x[a] = y[i][a];
    around->tile[around->count].slot     = level->first + c;
    around->tile[around->count].members  = tiles->start[c + 1] - tiles->start[c];
    around->tile[around->count++].member = tiles->member + tiles->start[c];
  }
  return PETSC_TRUE;
}

PetscErrorCode BEMTilesReset(BEMTiles *tiles)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(tiles->start, tiles->shape));
  PetscCall(PetscFree(tiles->member));
  PetscCall(PetscFree(tiles->parcels));
  PetscFunctionReturn(PETSC_SUCCESS);
}
