/* The storage of a split G on this rank, for charges and potentials within a *window*: a box of the grid, which may be all of it. On each
   coarser level the window is the nodes that the finer one is interpolated from.

   A rank owns the nodes of each level that lie in its brick of the grid, and keeps a halo around them. If the grid is shared out in the
   natural ordering, its brick is the planes that it has nodes in. */
#pragma once

#include "fmm/split/split.h"
#include "fmm/util/grid.h"
#include <petscsf.h>

/* The shape of an array on one level. Coordinates count the level's nodes, and may run past the ends of a periodic axis. */
typedef struct {
  FMMRange  own[3], held[3]; /* the second includes the halo */
  ptrdiff_t line, plane, size;
} FMMBrick;

/* The bands of a tensor product, from one brick to another. */
typedef struct {
  FMMPackedBand band[3];
} FMMProduct;

typedef struct {
  FMMRange    window[3];
  FMMBrick    brick;
  PetscSF     halo; /* NULL on one rank with no periodic axis */
  FMMBuffer   charges, potentials;
  FMMProduct *term, up, down; /* the last two are from and to its finer level */
  float     **weight;         /* NULL, or for each term the root of its weight; that is NULL where it would be all zeros */
  PetscBool   unused;         /* whether no rank has a weight on it, nor on the levels that come from it */
  PetscBool   shared;         /* whether the first serves all terms, and leaves out their spans */
} FMMWindowLevel;

typedef struct {
  const FMMSplit    *split;
  const FMMGrid     *grid;
  FMMWindowLevel    *level;
  const FMMRoutines *routines;
  float    *local, *mask;       /* over the finest level, or NULL: a diagonal that is added to G, and one that goes on either side of it */
  FMMBuffer slabs, weighted[2]; /* work space: for each thread, and for a level that has weights */
} FMMWindow;

/* Collective. The window is given in the nodes of the split's axes; along a periodic one it is widened to all of them. */
PetscErrorCode FMMWindowCreate(const FMMGrid *grid, const FMMSplit *split, const FMMRange box[3], FMMWindow **window);
size_t         FMMWindowMemory(const FMMWindow *window);
PetscErrorCode FMMWindowDestroy(FMMWindow **window);

/* Collective. Fills the halo of an array of a level, whose numbers have so many bytes. */
PetscErrorCode FMMWindowExchange(const FMMWindowLevel *level, size_t bytes, void *data);

static inline ptrdiff_t FMMBrickPlace(const FMMBrick *brick, const PetscInt x[3])
{
  return (x[2] - brick->held[2].first) * brick->plane + (x[1] - brick->held[1].first) * brick->line + x[0] - brick->held[0].first;
}

static inline PetscBool FMMBrickOwnsNodes(const FMMBrick *brick)
{
  return (PetscBool)(brick->own[0].count && brick->own[1].count && brick->own[2].count);
}

/* The place on the finest level of a node of the grid that this rank owns and that lies in the window. */
static inline ptrdiff_t FMMWindowPlace(const FMMWindow *window, const PetscInt x[3])
{
  const FMMAxis *axis = window->split->model.axis;

  return FMMBrickPlace(&window->level[0].brick, (PetscInt[]){x[0] - axis[0].first, x[1] - axis[1].first, x[2] - axis[2].first});
}

static inline PetscErrorCode FMMProductReset(FMMProduct *product)
{
  PetscFunctionBegin;
  for (PetscInt a = 0; a < 3; a++) PetscCall(FMMPackedBandReset(&product->band[a]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
