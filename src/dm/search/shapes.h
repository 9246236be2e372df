/* The *shape* of a stencil is the set of offsets to a node's neighbours, as a mask with a bit for each of the 27. A *seed* is a node whose
   neighbours are joined to each other just as in a grid of some shape. That gives each its offset, up to a turn of the grid. */
#pragma once

#include "fmm/util/offsets.h"
#include "dm/search/graph.h"

typedef uint32_t Shape;

/* What the surroundings of a node show of its grid. A period of 3 nodes joins opposite neighbours, and one of 4 gives them a common
   neighbour. A longer one shows only as the piece grows. */
typedef struct {
  Shape shape;
  int   period[3]; /* 3, 4 or 0 */
  int   edges;     /* of a seed: one for each offset, or one less in a grid that is two nodes thick */
} Surroundings;

typedef struct {
  int count, steps;                                      /* the second is the work of matching them */
  int node[OFFSETS], strength[OFFSETS], offset[OFFSETS]; /* of each neighbour */
} Seed;

/* How well the offsets of a seed suit it. */
typedef double SeedScore(const void *context, int node, const Seed *seed);

/* Whether a node is a seed with these surroundings, by its edges of at least this strength. If so, gives the turn that scores best. */
PetscBool SeedMatch(const Graph *graph, int least, int node, const Surroundings *around, SeedScore *score, const void *context, Seed *seed);

typedef struct {
  Surroundings around;
  int          least;     /* the strength below which edges are left out */
  int          degree;    /* the commonest number of neighbours, before that */
  PetscBool    triangles; /* whether neighbours of a node are joined, as in elements and wide stencils */
  PetscBool    seeded;    /* whether a seed was found; if not, the shape is a guess from the degrees, or zero */
} ShapeSurvey;

void GraphFindShape(const Graph *graph, ShapeSurvey *survey);

/* The offsets o + by, for those o in the set that then still are offsets. */
static inline Shape ShapeShift(Shape set, const int by[3])
{
  /* The offsets that survive a shift from -2 to 2 along each axis. */
  static const Shape survive[3][5] = {{0x4924924, 0x6db6db6, 0x7ffffff, 0x36db6db, 0x1249249},
                                      {0x70381c0, 0x7e3f1f8, 0x7ffffff, 0x0fc7e3f, 0x01c0e07},
                                      {0x7fc0000, 0x7fffe00, 0x7ffffff, 0x003ffff, 0x00001ff}};
  const int          bits          = by[0] + 3 * by[1] + 9 * by[2];

  set &= survive[0][by[0] + 2] & survive[1][by[1] + 2] & survive[2][by[2] + 2];
  return bits >= 0 ? set << bits : set >> -bits;
}
