/* The graph of a matrix, or of a part of it. A vertex is a node, with all its interlaced fields. An edge is an entry between the
   same field of two nodes that is more than rounding. */
#pragma once

#include "dm/matrix.h"

/* The strength of the largest edge of a node. */
#define FULL_STRENGTH 100

#define FREE_NODE (-1)

typedef struct {
  int          nodes;
  int         *start, *to;
  signed char *strength; /* never zero; positive if the entry has the sign of a conductance, opposite to the diagonal's */
  int         *referrer; /* FREE_NODE if it has edges. Else it is fixed, and this is a node whose row has its column, or itself */
} Graph;

/* This rank's nodes, whose edges lead to global numbers. It is the start of a whole graph, or of a region; see region.h. */
PetscErrorCode GraphOfOwnRows(const Matrix *matrix, PetscInt fields, Graph *graph);
/* Collective. Replaces that by the whole graph on the first rank, and by none on the others. An int must count its edges. */
PetscErrorCode GraphGather(MPI_Comm comm, Graph *graph);
/* Makes room for a graph. The second ends its making: it finds the fixed nodes, and leaves out the edges to them. */
PetscErrorCode GraphAllocate(int nodes, int edges, Graph *graph);
void           GraphDetachFixedNodes(Graph *graph);
/* Drops the edges of less than this strength. */
void           GraphFilter(Graph *graph, int least);
PetscErrorCode GraphReset(Graph *graph);

static inline int GraphDegree(const Graph *graph, int node)
{
  return graph->start[node + 1] - graph->start[node];
}

/* staggered.c. If the graph is that of a staggered velocity, drops the edges between its components, which so become pieces. */
PetscErrorCode GraphPartComponents(Graph *graph);
