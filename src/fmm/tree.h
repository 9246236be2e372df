/* The boxes that hold a set of lattice points, level by level, and their expansions.

   Boxes are aligned to the whole grid, and each has one owner, which does all its arithmetic. A rank that has a point or a
   child in another's box sends its share up and is sent the result down, so a level costs a bounded number of messages. */
#pragma once

#include "fmm/grid.h"
#include "fmm/keyset.h"
#include "fmm/operators.h"
#include "fmm/route.h"

/* The operators are real, so complex data is two real planes. */
#define FMM_PLANES ((PetscInt)(sizeof(PetscScalar) / sizeof(PetscReal)))

/* A level stores its owned boxes, then the foreign ones to which it contributes, then one of zeros, then the halo. */
typedef struct {
  FMMKeySet      owned; /* by their places in the natural ordering of the level */
  PetscInt       foreign, halo;
  FMMRoute       shares;     /* from foreign boxes to their owners */
  int           *shared;     /* the owned box of each share received */
  PetscSF        haloForest; /* from owned boxes to the halos of other ranks */
  int           *parent;     /* see FMMKernels */
  int           *neighbours; /* see FMMInteractions */
  unsigned char *orbits;
  int           *order;    /* owned boxes, those with the same orbits together */
  int           *inVolume; /* for a subtree, the same boxes in the enclosing tree */
  MPI_Datatype   unit;     /* one box */
  FMMBuffer      sources[FMM_PLANES], targets, inbox;
} FMMTreeLevel;

typedef struct FMMTree {
  const FMMGrid        *grid;
  FMMOperators         *operators;
  const struct FMMTree *volume; /* the tree that encloses this one, or NULL */
  PetscInt              points;
  int                  *place; /* of each point in the leaves' storage */
  size_t                bytes; /* in a number of the present storage; 0 before the first pass */
  FMMTreeLevel         *level;
} FMMTree;

/* tree.c. The points are those of the runs, in order. They are distinct on each rank, but may be any rank's nodes. */
PetscErrorCode FMMTreeCreate(const FMMGrid *grid, FMMOperators *operators, PetscInt runs, const FMMRun run[], FMMTree **tree);
PetscErrorCode FMMTreeCreateWithin(const FMMTree *volume, PetscInt runs, const FMMRun run[], FMMTree **tree);
PetscErrorCode FMMTreeAllocate(FMMTree *tree);
size_t         FMMTreeMemory(const FMMTree *tree);
PetscErrorCode FMMTreeDestroy(FMMTree **tree);

/* neighbours.c */
PetscErrorCode FMMTreeFindNeighbours(FMMTree *tree, PetscInt l);

/* passes.c */
PetscErrorCode FMMSetSources(FMMTree *tree, PetscReal factor, const PetscScalar charge[]);
PetscErrorCode FMMAddSources(FMMTree *volume, const FMMTree *within);
PetscErrorCode FMMEvaluate(const FMMTree *sources, FMMTree *targets, PetscReal factor, PetscScalar potential[]);

static inline PetscMPIInt FMMTreeOwner(const FMMTree *tree, PetscInt l, PetscInt key)
{
  const FMMLevel *level = &tree->operators->level[l];
  PetscInt        box[3];

  if (tree->grid->size == 1) return 0;
  FMMUnravel(level->count, key, box);
  return FMMGridBoxOwner(tree->grid, level->size, tree->operators->origin, box);
}

/* Sends each key to the owner of its box on level l. The caller frees `owner` and `inbox`. */
PetscErrorCode FMMTreeSendKeys(const FMMTree *tree, PetscInt l, const FMMKeySet *keys, FMMRoute *route, PetscMPIInt **owner,
                               PetscInt **inbox);
