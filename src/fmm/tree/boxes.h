/* The data of a tree: its boxes on this rank, level by level.

   Boxes are aligned to the whole grid, whatever its partition. Each has one owner, which does all its arithmetic. A rank may have a
   point or a child in a box that another rank owns, which is then foreign to it. It keeps a copy of that box for its own contribution,
   called its share. The share goes to the owner in the upward pass, and the owner returns the box's potentials in the downward pass. The
   halo consists of copies of the boxes of other ranks that touch this rank's own.

   Boxes are shaped, numbered and owned along the axes of the grid, even if the operators are turned against it, so that nodes and boxes
   keep the same order in memory. Only what the vector routines read is turned: the places in a leaf, the reflections of children, and
   the order of neighbours. */
#pragma once

#include "fmm/operators/operators.h"
#include "fmm/util/grid.h"
#include "fmm/tree/emitters.h"
#include "fmm/util/keyset.h"
#include "fmm/util/route.h"

/* One level on one rank. Its sources are stored in this order: the owned boxes, the foreign boxes, one box of zeros that stands for
   every missing neighbour, and the halo. Its targets (the potentials) have only the first two groups. */
typedef struct {
  PetscInt       size[3], count[3]; /* on a lattice: nodes in a box, and boxes in the grid, along each axis */
  FMMKeySet      owned;             /* the keys: indices in the natural ordering of the level */
  PetscInt       foreign, halo;
  FMMRoute       shares;     /* from foreign boxes to their owners */
  int           *shared;     /* the owned box to which each share received is added */
  PetscSFNode   *origin;     /* the owner of each box of the halo, and its index there; until the halos are connected */
  int           *parent;     /* of each owned box; see `up` in FMMRoutines */
  int           *children;   /* for grids and lean M2L, a bit for each child of an owned box that has targets, by its reflection */
  int           *charged;    /* for lean M2L, the same for the sources of every stored box */
  int           *neighbours; /* see FMMInteractions */
  unsigned char *orbits;
  int           *order;    /* the owned boxes in the order in which they are convolved */
  PetscInt       inner;    /* how many of those, from the first, need no halo */
  FMMEmitters    emitters; /* found at the first convolution that can use them */
  int           *inVolume; /* in a subtree, the index of each box in the enclosing tree */
  MPI_Datatype   unit;     /* one box */
  FMMBuffer      sources, targets, inbox;
} FMMTreeLevel;

/* The exchange that fills the halos of all levels, in one message from each neighbouring rank. A route asks for the boxes, and they come
   as its answers. The messages are described in place, so that they need no buffers. */
typedef struct {
  FMMRoute route;
  PetscInt (*box[2])[2]; /* the level and the index of each box that this rank asks for, and of each that it is asked for */
  MPI_Datatype *type;    /* of the message for each peer, in the same order */
} FMMHalos;

typedef struct {
  const FMMGrid *grid;
  FMMOperators  *operators;
  FMMOrientation orientation; /* of the grid in the operators */
  PetscInt       origin[3];   /* the position of node 0 in the first leaf */
  PetscInt       points;
  PetscInt       planes;     /* real arrays summed together: real and imaginary parts, and fields */
  PetscBool      haloFilled; /* whether the halos were filled after the last upward pass */
  int           *place;      /* of each point in the leaves' storage */
  size_t         bytes;      /* in a number of the present storage; 0 before the first pass */
  FMMTreeLevel  *level;
  FMMBuffer      sources, work; /* the sources of all levels, and work space for each thread */
  FMMHalos       halos;
} FMMTree;

static inline PetscInt FMMCountStored(const FMMTreeLevel *level)
{
  return level->owned.count + level->foreign + 1 + level->halo;
}

/* neighbours.c. The lists of neighbours of the boxes, and the halos. */
PetscErrorCode FMMTreeFindNeighbours(FMMTree *tree);
void           FMMListOffsets(PetscInt classes, PetscInt offset[][3], int orbitOf[]);
PetscErrorCode FMMTreeLevelAllocateLists(PetscInt classes, FMMTreeLevel *level);
void           FMMTreeLevelOrder(PetscInt classes, FMMTreeLevel *level);

/* halos.c. All are collective. The first follows each allocation of the sources. */
PetscErrorCode FMMHalosSetUp(FMMTree *tree);
PetscErrorCode FMMHalosBegin(const FMMTree *tree);
PetscErrorCode FMMHalosEnd(const FMMTree *tree);
PetscErrorCode FMMHalosReset(FMMHalos *halos);

/* storage.c. The storage of a tree's boxes, and its release. */
PetscErrorCode FMMTreeAllocate(FMMTree *tree);
size_t         FMMTreeMemory(const FMMTree *tree);
PetscErrorCode FMMTreeDestroy(FMMTree **tree);

/* pairwise.c. M2L on a level whose operators are lean. Overwrites the targets of all owned boxes. The halo must be filled. */
PetscErrorCode FMMTranslatePairwise(FMMTree *tree, PetscInt l);
