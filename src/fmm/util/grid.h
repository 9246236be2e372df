/* A rectangular lattice of nodes and its partition among the ranks. Nodes are numbered rank after rank, with x fastest within a rank. A
   rank owns either a brick (a rectangular block, as in a DMDA) or a contiguous range of the natural ordering (x fastest over the whole
   grid). Either way, any rank can work out who owns a node. */
#pragma once

#include "fmm/util/route.h"
#include "fmm/util/threads.h"

/* A run: `length` consecutive nodes along the x axis, of which the first is at x. */
typedef struct {
  PetscInt x[3], length;
} FMMRun;

typedef struct {
  MPI_Comm    comm;
  PetscMPIInt rank, size;
  int         threads;          /* for loops over this rank's nodes and boxes */
  PetscInt    dim;              /* 2 or 3, not counting axes of one node */
  PetscInt    extent[3];        /* nodes along each axis */
  PetscInt    parts[3];         /* bricks along each axis; all 1 in the natural ordering */
  PetscInt   *cut[3];           /* the first coordinate of each brick, then the extent */
  PetscBool   natural;          /* whether the ranks own ranges of the natural ordering */
  PetscInt   *first;            /* the first node of each rank, then the number of nodes */
  PetscInt    low[3], width[3]; /* the brick in which this rank's nodes lie */
  PetscInt    part[3];          /* its place among the bricks */
  PetscInt    nodes, runs;      /* on this rank */
  FMMRun     *run;
} FMMGrid;

PetscErrorCode FMMGridCreateBricks(MPI_Comm comm, const PetscInt parts[3], const PetscInt *const widths[3], FMMGrid **grid);
PetscErrorCode FMMGridCreateNatural(MPI_Comm comm, const PetscInt extent[3], PetscInt nodes, FMMGrid **grid);
PetscErrorCode FMMGridCreateEven(MPI_Comm comm, const PetscInt extent[3], FMMGrid **grid);
PetscErrorCode FMMGridDestroy(FMMGrid **grid);
PetscErrorCode FMMGridEqual(const FMMGrid *a, const FMMGrid *b, PetscBool *equal);
PetscMPIInt    FMMGridOwner(const FMMGrid *grid, const PetscInt x[3]);
PetscMPIInt    FMMGridBoxOwner(const FMMGrid *grid, const PetscInt size[3], const PetscInt origin[3], const PetscInt box[3]);
PetscInt       FMMGridNode(const FMMGrid *grid, const PetscInt x[3]);
PetscMPIInt    FMMGridNodeOwner(const FMMGrid *grid, PetscInt node);
void           FMMGridLocate(const FMMGrid *grid, PetscInt node, PetscInt x[3]);

/* Which of the bricks along an axis has this coordinate. Most often it is this rank's. */
static inline PetscInt FMMGridPart(const FMMGrid *grid, PetscInt axis, PetscInt x)
{
  return x >= grid->low[axis] && x < grid->low[axis] + grid->width[axis] ? grid->part[axis]
                                                                         : FMMFindInterval(grid->parts[axis], grid->cut[axis], x);
}

/* Along one axis, the node nearest the centre of a box; see FMMGridBoxOwner(). */
static inline PetscInt FMMGridBoxCentre(const FMMGrid *grid, PetscInt axis, PetscInt size, PetscInt origin, PetscInt box)
{
  return PetscClipInterval(box * size + size / 2 - origin, 0, grid->extent[axis] - 1);
}

/* The index of x in an array of this extent with x fastest. FMMUnravel() is the inverse. */
static inline PetscInt FMMRavel(const PetscInt extent[3], const PetscInt x[3])
{
  return (x[2] * extent[1] + x[1]) * extent[0] + x[0];
}

static inline void FMMUnravel(const PetscInt extent[3], PetscInt index, PetscInt x[3])
{
  x[0] = index % extent[0];
  x[1] = index / extent[0] % extent[1];
  x[2] = index / extent[0] / extent[1];
}

static inline PetscBool FMMInside(const PetscInt extent[3], const PetscInt x[3])
{
  return (PetscBool)(x[0] >= 0 && x[0] < extent[0] && x[1] >= 0 && x[1] < extent[1] && x[2] >= 0 && x[2] < extent[2]);
}

/* About the condition number of the Laplacian on it. */
static inline double FMMGridCondition(const FMMGrid *grid)
{
  return PetscSqr((double)PetscMax(grid->extent[0], PetscMax(grid->extent[1], grid->extent[2])));
}
