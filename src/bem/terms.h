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

/* The weights are stored in vectors of this many. */
#define BEM_LANES 4

/* It holds no pointer, so it can be copied. A complex number counts as two real ones in `rank` and `length`, and a weight is then a 2 by 2
   block. Any fixed weights make a linear operator, so single precision will do. */
typedef struct {
  int       rank, length; /* of L; the length is padded to whole vectors */
  int       support, bytes;
  PetscBool blended; /* whether the cell has a group, whose blend then follows the weights */
  struct {
    unsigned char cell, member;
  } pick[BEM_MAX_SUPPORT];
  _Alignas(double) float weight[]; /* L and then U^T, each as [vector][row][lane] */
} BEMTerm;

/* Room for any term. */
#define BEM_TERM_BYTES                                                                                                                     \
  (sizeof(BEMTerm) + sizeof(float) * 8 * FMM_MAX_CLASSES * BEM_MAX_SUPPORT + sizeof(BEMBlend) + BEMRowBytes(BEM_MEAN_ENTRIES))

/* `planes` is 1 for real vectors, and 2 for complex ones. */
void BEMTermFind(const BEMCoupler *coupler, const BEMNeighbourhood *around, int planes, BEMTerm *term);
/* The term of the one group that holds all rows: the inverse of its entry of K. */
void BEMTermFindLast(const BEMCoupler *coupler, const BEMTiling *tiling, const BEMGroup *group, int planes, BEMTerm *term);

/* The bytes that precede the blend. */
static inline int BEMTermHead(const BEMTerm *term)
{
  return (int)sizeof(BEMTerm) + (int)sizeof(float) * 2 * term->rank * term->length;
}

/* out += U L in, or its transpose, for n terms. `slot` lists where their numbers are, `length` for each. */
void BEMTermsAdd(PetscInt n, const BEMTerm *const term[], const int slot[], PetscBool transpose, const double in[], double out[]);
