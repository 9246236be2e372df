/* The work lists of a product, made from the boxes of the traversal. */
#pragma once

#include "points/traversal.h"

PetscErrorCode TraversalListWork(Traversal *traversal, PetscInt depth);
