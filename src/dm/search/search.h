/* Finds the grid of a matrix from its graph, whatever the numbering. The first rank does the search, in time and memory linear in the
   entries of all ranks. */
#pragma once

#include "dm/matrix.h"

/* The share of the links that may join nodes which are not neighbours. Each makes a boundary row, so more would still be solved, but
   slowly. */
#define MOST_MISFIT 0.05

typedef struct {
  PetscInt  extent[3], sheets; /* see packing.h */
  PetscInt  degree;            /* the commonest number of neighbours */
  PetscInt  hub, hubDegree;    /* the node with most neighbours, and their number */
  PetscBool triangles;         /* see shapes.h */
  PetscBool ordered;           /* whether the numbering may run along lines; see lines.h */
  double    misfit;            /* the share of the edges that join nodes which are not neighbours; 1 if no shape of stencil fits */
  double    places;            /* that the grid has */
} Finding;

/* Collective. If the grid has at most so many places, and some shape fits, `place` gives that of each of this rank's nodes; see
   DrawingPack(). An int must count the rows and entries of all ranks. */
PetscErrorCode EmbeddingSearch(const Matrix *matrix, PetscInt fields, double most, Finding *finding, PetscInt place[]);
