/* The tree of the FMM: the boxes that hold a set of lattice points, level by level, with their sources and potentials. This header
   declares how to build one, and includes those for using it. */
#pragma once

#include "fmm/tree/passes.h"

PetscErrorCode FMMTreeCreate(const FMMGrid *grid, FMMOperators *operators, FMMOrientation orientation, PetscInt planes, PetscInt runs,
                             const FMMRun run[], FMMTree **tree);
PetscErrorCode FMMTreeCreateEmpty(const FMMGrid *grid, FMMOperators *operators, PetscInt planes, FMMTree **tree);
PetscErrorCode FMMTreeCreateWithin(const FMMTree *volume, PetscInt planes, PetscInt runs, const FMMRun run[], FMMTree **tree);

static inline PetscMPIInt FMMTreeOwner(const FMMTree *tree, PetscInt l, PetscInt key)
{
  const FMMTreeLevel *level = &tree->level[l];
  PetscInt            box[3];

  if (tree->grid->size == 1) return 0;
  FMMUnravel(level->count, key, box);
  return FMMGridBoxOwner(tree->grid, level->size, tree->origin, box);
}
