/* The term of the sparse inverse that belongs to one cell (see inverse.h), found from the cell's neighbourhood alone.

   The term reads the sums over some groups, its *support*. The first `rank` are the cell's members but one, which with the whole cell say
   all that its members do. The rest come earlier in the order from coarse to fine: the whole cell, the cells around it, and for the nearest
   of those that precede it, their members. With X the inverse of K on the support, and f its first `rank` groups, the term is

     U L,   U = X(:, f),   L = X(f, f)^-1 X(f, :),

   which is X less the inverse of K on the rest of the support. */
#pragma once

#include "bem/cells.h"

/* The most members in the cells of a support. */
#define BEM_MAX_SUPPORT 40

/* The whole of a cell of the neighbourhood, in place of one of its members. */
#define BEM_WHOLE FMM_MAX_CLASSES

/* It holds no pointer, so it can be copied. A complex number counts as two real ones in the weights, and acts as a 2 by 2 block. */
typedef struct {
  size_t    bytes;
  int       rank, support;
  PetscBool blended; /* whether the cell has a group, whose blend then follows the weights */
  struct {
    unsigned char cell, member;
  } pick[BEM_MAX_SUPPORT];
  double weight[]; /* the rows of L, then the columns of U */
} BEMTerm;

/* Room for any term. */
#define BEM_TERM_BYTES                                                                                                                     \
  (sizeof(BEMTerm) + sizeof(double) * 8 * FMM_MAX_CLASSES * BEM_MAX_SUPPORT + sizeof(BEMBlend) + BEMRowBytes(BEM_MEAN_ENTRIES))

/* `planes` is 1 for real vectors, and 2 for complex ones. */
void BEMTermFind(const BEMCoupler *coupler, const BEMNeighbourhood *around, int planes, BEMTerm *term);
/* The term of the one group that holds all rows: the inverse of its entry of K. */
void BEMTermFindLast(const BEMCoupler *coupler, const BEMTiling *tiling, const BEMGroup *group, int planes, BEMTerm *term);

/* The bytes that precede the blend. */
static inline size_t BEMTermHead(const BEMTerm *term, int planes)
{
  return sizeof(BEMTerm) + sizeof(double) * (size_t)(2 * planes * planes * term->rank * term->support);
}
