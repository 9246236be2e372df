/* Gives the nodes of a graph their positions in a grid. Each connected *piece* grows from a seed, with an origin of its own. */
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

PetscErrorCode GraphDraw(const Graph *graph, const ShapeSurvey *survey, Drawing *drawing);
PetscErrorCode DrawingReset(Drawing *drawing);

/* packing.c. Sets all of each piece but its periods, from a range of the nodes. */
void DrawingMeasurePieces(const Graph *graph, FMMRange nodes, const Drawing *drawing);

/* lines.c. Gives the nodes of a star stencil their positions, if they are numbered along the lines of a grid and then plane by plane, with
   any of them left out. The numbers alone then tell the axis of each edge, so that throats one node wide need no guess. */
typedef enum {
  LINES_PLAIN,    /* the last axis has two ends, though others may be periodic */
  LINES_PERIODIC, /* the last axis is periodic */
  LINES_TILED,    /* the grid is numbered box by box, as by ranks */
  LINES_KINDS
} LinesKind;

/* Takes the numbering to be of this kind, on `dim` axes. The drawing has no spots if it plainly is not, and else its misfits tell. */
PetscErrorCode GraphDrawLines(const Graph *graph, int dim, LinesKind kind, Drawing *drawing);
