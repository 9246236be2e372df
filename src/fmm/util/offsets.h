/* The offsets from a node to its neighbours. They are numbered (dx + 1) + 3 (dy + 1) + 9 (dz + 1), in 2D too. */
#pragma once

#include "fmm/util/bits.h"

#define OFFSETS FMM_MAX_NEIGHBOURS
#define CENTRE  13

/* The farthest that a wide stencil reaches along an axis: that of eighth order. */
#define WIDEST_STENCIL 4
/* A one-sided difference by a wall reaches twice as far. */
#define WIDEST_ROW (2 * WIDEST_STENCIL)

static inline PetscInt OffsetAlong(PetscInt offset, PetscInt axis)
{
  return (axis == 0 ? offset : axis == 1 ? offset / 3 : offset / 9) % 3 - 1;
}

/* The step in the number of an offset along an axis. */
static inline PetscInt OffsetStep(PetscInt axis)
{
  return axis == 0 ? 1 : axis == 1 ? 3 : 9;
}

/* The axes along which an offset is not zero. */
static inline PetscInt OffsetAxes(PetscInt offset)
{
  return (OffsetAlong(offset, 0) != 0) | (OffsetAlong(offset, 1) != 0) << 1 | (OffsetAlong(offset, 2) != 0) << 2;
}
