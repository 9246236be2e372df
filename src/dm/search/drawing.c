#include "dm/search/drawing.h"

/* A piece that has only fixed nodes in the range takes the position of a node that reaches them, which lies within it. */
void DrawingMeasurePieces(const Graph *graph, FMMRange nodes, const Drawing *drawing)
{
  for (int p = 0; p < drawing->pieces; p++) drawing->piece[p].nodes = 0;
  for (int fixed = 0; fixed < 2; fixed++) {
    for (int node = (int)nodes.first; node < nodes.first + nodes.count; node++) {
      if ((graph->referrer[node] != FREE_NODE) != fixed || DrawingPieceOf(graph, drawing, node) == LOOSE) continue;
      const int *x     = drawing->spot[fixed ? graph->referrer[node] : node].x;
      Piece     *piece = &drawing->piece[DrawingPieceOf(graph, drawing, node)];

      for (int a = 0; a < 3 && !piece->nodes; a++) piece->low[a] = piece->high[a] = piece->origin[a] = x[a];
      for (int a = 0; a < 3 && !fixed; a++) {
        piece->low[a]  = PetscMin(piece->low[a], x[a]);
        piece->high[a] = PetscMax(piece->high[a], x[a]);
      }
      piece->nodes++;
    }
  }
}

PetscErrorCode DrawingReset(Drawing *drawing)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(drawing->spot));
  PetscCall(PetscFree(drawing->piece));
  PetscFunctionReturn(PETSC_SUCCESS);
}
