/* The operators for scattered points. A point reaches the basis of its box through a tensor grid of Chebyshev nodes, which plays the
   part of a lattice leaf. Every depth has its own order and basis. Above the leaves, the same passes as on a lattice translate between
   them. */
#pragma once

#include "fmm/operators/chebyshev.h"
#include "fmm/operators/operators.h"

/* The depth of the deepest boxes, where the root has depth 0. A Morton key has 128 bits, and needs dim of them for each depth. In 2D the
   limit is the precision of the coordinates. */
#define FMM_MAX_DEPTH(dim) ((dim) == 2 ? 48 : 42)

/* What expansions are made for. */
typedef struct {
  const FMMRadial   *radial;
  const FMMRoutines *routines;
  double             side;              /* of the root */
  PetscInt           coarsest, deepest; /* the depths that have a basis; the first is at least 2 */
  FMMTolerance       tol;
  double             budget;     /* the bytes that may go to M2L by orbits */
  PetscBool          continuous; /* whether the sources are a density, which comes arbitrarily near to every target */
  /* For the boxes of each depth, on all ranks: their parents, and their translations. These weigh the two forms of M2L. */
  double parents[FMM_MAX_LEVELS], translations[FMM_MAX_LEVELS];
} FMMExpansionNeeds;

/* Depths count down from the root, and levels count up: level l of the operators has the boxes of depth deepest - l. The top level has
   the parents of the coarsest boxes. Level 0 is left empty, since P2M and L2P connect the points to the parents of their leaves. */
typedef struct {
  FMMOperators *operators;
  FMMTolerance  tol;
  double        gap;                    /* as it was when they were made */
  PetscInt      coarsest, deepest;      /* the depths that have a basis */
  FMMExpansion *at[FMM_MAX_LEVELS];     /* by depth; all the same if the kernel is homogeneous */
  double        weight[FMM_MAX_LEVELS]; /* scales charges and potentials, so that M2L entries are near 1 in size */
} FMMExpansions;

PetscErrorCode FMMExpansionsSetUp(MPI_Comm comm, const FMMExpansionNeeds *needs, FMMExpansions *expansions);
PetscBool      FMMExpansionsServe(const FMMExpansions *expansions, const FMMExpansionNeeds *needs);
size_t         FMMExpansionsMemory(const FMMExpansions *expansions);
PetscErrorCode FMMExpansionsReset(FMMExpansions *expansions);

/* Collective. Gives a zeroed expansion the nodes that the deepest one would have, and no basis. */
PetscErrorCode FMMExpansionsChooseNodes(MPI_Comm comm, const FMMExpansionNeeds *needs, FMMExpansion *expansion);
