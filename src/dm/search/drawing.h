/* A *drawing* holds the positions of the nodes of a graph in a grid. Each connected *piece* has an origin of its own. */
#pragma once

#include "dm/search/shapes.h"
#include "fmm/util/threads.h"

/* In place of a piece: a node that has no position, since it is fixed or fits nowhere. */
#define LOOSE (-1)

typedef struct {
  int   x[3];
  int   piece;  /* or a negative state */
  Shape used;   /* the offsets to its neighbours that have positions */
  int   parent; /* until it has a position, a neighbour that has one */
} Spot;

typedef struct {
  int low[3], high[3];
  int period[3]; /* zero unless it closes on itself along the axis; positions are then to be taken modulo that */
  int origin[3]; /* the position of its least node */
  int nodes;     /* with the fixed ones that its rows reach */
} Piece;

typedef struct {
  int    pieces;
  Piece *piece;
  Spot  *spot;    /* of each node */
  double misfits; /* the edges between nodes that are not neighbours */
} Drawing;

PetscErrorCode DrawingReset(Drawing *drawing);

/* Sets all of each piece but its periods, from a range of the nodes. */
void DrawingMeasurePieces(const Graph *graph, FMMRange nodes, const Drawing *drawing);

/* A fixed node belongs to the piece of the rows that have its column. */
static inline int DrawingPieceOf(const Graph *graph, const Drawing *drawing, int node)
{
  return drawing->spot[graph->referrer[node] == FREE_NODE ? node : graph->referrer[node]].piece;
}
