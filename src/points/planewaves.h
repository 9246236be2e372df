/* Turns the boxes that the traversal gave plane waves into the levels of fmm/waves/level.h. */
#pragma once

#include "points/traversal.h"

/* Collective. */
PetscErrorCode TraversalBuildWaves(Traversal *traversal);
