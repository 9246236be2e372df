/* Finds the grid of a matrix from its graph, whatever the numbering. Each rank searches its own region (see region.h), and the results
   are joined. If they do not fit together, as when rows are dealt out to the ranks at random, the first rank searches the whole
   graph. */
#pragma once

#include "dm/matrix.h"
#include "fmm/util/route.h"

/* The share of the links that may join nodes which are not neighbours. Each makes a boundary row, so more would still be solved, but
   slowly. */
#define MOST_MISFIT 0.05

typedef struct {
  PetscInt  extent[3], sheets; /* see packing.h */
  PetscInt  degree;            /* the commonest number of neighbours */
  PetscInt  hub, hubDegree;    /* the node with most neighbours, and their number */
  PetscBool triangles;         /* see shapes.h */
  PetscBool ordered;           /* whether the numbering may run along lines; see lines.c */
  PetscBool whole;             /* whether one rank has searched the whole graph; the five above are known only then */
  double    misfit;            /* the share of the edges that join nodes which are not neighbours; 1 if no shape of stencil fits */
  double    places;            /* that the grid has */
} Finding;

/* When the whole graph is searched, if the regions fail. */
typedef enum {
  REGIONS_ONLY,  /* an int cannot count its edges */
  UNLESS_A_MESH, /* the regions are no lattices themselves, and there is another way to serve the matrix */
  ALWAYS_WHOLE
} Persistence;

/* The grid costs its places, vacant ones too. It may have 32 for each node, or a million in all. */
static inline double MostPlaces(double nodes, PetscInt fields)
{
  return fmin(fmax(32 * nodes, 1e6), FMM_MAX_INDEX / (double)fields);
}

/* Collective. If the grid has at most so many places, and some shape fits, `place` gives that of each of this rank's nodes; see
   PackingPlace(). An int must count the nodes of all ranks. */
PetscErrorCode EmbeddingSearch(const Matrix *matrix, PetscInt fields, double most, Persistence persistence, Finding *finding,
                               PetscInt place[]);
