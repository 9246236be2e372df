/* The local essential tree: the levels of the FMM on this rank, and the sources that it needs from other ranks. */
#pragma once

#include "points/traversal.h"

PetscErrorCode TraversalCountTranslations(const Traversal *traversal, FMMExpansionNeeds *needs);
PetscErrorCode TraversalBuildTree(Traversal *traversal);
PetscErrorCode TraversalFetchGhosts(Traversal *traversal);
