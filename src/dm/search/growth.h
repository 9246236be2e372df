/* Gives the nodes of a graph their positions in a grid. Each connected *piece* grows from a seed, with an origin of its own. */
#pragma once

#include "dm/search/shapes.h"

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
  int first;     /* its least node */
} Piece;

typedef struct {
  int    pieces;
  Piece *piece;
  Spot  *spot;    /* of each node */
  double misfits; /* the edges between nodes that are not neighbours */
} Drawing;

PetscErrorCode GraphDraw(const Graph *graph, const ShapeSurvey *survey, Drawing *drawing);
PetscErrorCode DrawingReset(Drawing *drawing);
