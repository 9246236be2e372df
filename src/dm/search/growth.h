/* The two ways to draw a graph. In the first, each piece grows from a seed. */
#pragma once

#include "dm/search/drawing.h"

PetscErrorCode GraphDraw(const Graph *graph, const ShapeSurvey *survey, Drawing *drawing);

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
