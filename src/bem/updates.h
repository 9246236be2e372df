/* The update of the sparse inverse that belongs to one tile (see inverse.h), found from the tile's neighbourhood alone.

   The update reads the sums over some groups, its *support*. The first of them, as many as the `rank` of the update, are all the tile's
   members but one. That one is not needed, since it is the whole tile less the others. The rest come earlier in the order from
   coarse to fine: the whole tile, the tiles around it, and for the nearest of those that precede it, their members. With X the inverse of K
   on the support, and f its first `rank` groups, the update is

     U L,   U = X(:, f),   L = X(f, f)^-1 X(f, :),

   which is X less the inverse of K on the rest of the support. */
#pragma once

#include "bem/tiles.h"

/* The most members in the tiles of a support. */
#define BEM_MAX_SUPPORT 40

/* The whole of a tile of the neighbourhood, in place of one of its members. */
#define BEM_WHOLE FMM_MAX_CLASSES

/* The weights are stored in vectors of this many. */
#define BEM_LANES 4

/* It holds no pointer, so it can be copied. A complex number counts as two real ones in `rank` and `length`, and a weight is then a 2 by 2
   block. Any fixed weights make a linear operator, so single precision will do. */
typedef struct {
  int       rank, length; /* of L; the length is padded to whole vectors */
  int       support, bytes;
  PetscBool blended; /* whether the tile has a group, whose blend then follows the weights */
  struct {
    unsigned char tile, member;
  } pick[BEM_MAX_SUPPORT];
  _Alignas(double) float weight[]; /* L and then U^T, each as [vector][row][lane] */
} BEMUpdate;

/* Room for any update. */
#define BEM_UPDATE_BYTES                                                                                                                   \
  (sizeof(BEMUpdate) + sizeof(float) * 8 * FMM_MAX_CLASSES * BEM_MAX_SUPPORT + sizeof(BEMBlend) + BEMRowBytes(BEM_MEAN_ENTRIES))

/* `planes` is 1 for real vectors, and 2 for complex ones. */
void BEMUpdateFind(const BEMCoupler *coupler, const BEMNeighbourhood *around, int planes, BEMUpdate *update);
/* The update of the one group that holds all rows: the inverse of its entry of K. */
void BEMUpdateFindLast(const BEMCoupler *coupler, const BEMTiling *tiling, const BEMGroup *group, int planes, BEMUpdate *update);

/* The bytes that precede the blend. */
static inline int BEMUpdateHead(const BEMUpdate *update)
{
  return (int)sizeof(BEMUpdate) + (int)sizeof(float) * 2 * update->rank * update->length;
}

/* out += U L in, or its transpose, for n updates. `slot` lists where their numbers are, `length` for each. */
void BEMUpdatesAdd(PetscInt n, const BEMUpdate *const update[], const int slot[], PetscBool transpose, const double in[], double out[]);
