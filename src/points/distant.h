/* The part of the traversal for boxes that do not touch and have no bases. */
#pragma once

#include "points/traversal.h"

/* Collective. Lists and decides the distant pairs of one depth, after its touching pairs, and marks the boxes that get plane waves. */
PetscErrorCode TraversalVisitDistant(Traversal *traversal, PetscInt depth);

/* The offset, in sides, from the other box of a pair to this one. */
static inline void FindOffset(const Box *box, const Box *other, PetscInt offset[3])
{
  for (int a = 0; a < 3; a++) offset[a] = (PetscInt)(box->cell[a] - other->cell[a]);
}
