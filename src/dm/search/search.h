/* Finds the lattice of a matrix from its graph, whatever the numbering. The first rank does the search, in time and memory linear in the
   entries of all ranks. */
#pragma once

#include "dm/matrix.h"

typedef struct {
  PetscInt  extent[3], sheets; /* see packing.h */
  PetscInt  degree;            /* the commonest number of neighbours */
  PetscInt  hub, hubDegree;    /* the node with most neighbours, and their number */
  PetscBool triangles;         /* see shapes.h */
  double    misfit;            /* the share of the edges that join nodes which are not neighbours; 1 if no shape of stencil fits */
  double    places, most;      /* that the grid has, and may have */
} Finding;

/* Collective. If the grid has no more places than it may, and some shape fits, `place` gives that of each of this rank's nodes; see
   EmbeddingPack(). */
PetscErrorCode LatticeSearch(const Matrix *matrix, PetscInt fields, Finding *finding, PetscInt place[]);
