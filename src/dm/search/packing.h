/* Puts the pieces of a graph into one grid.

   A few pieces of about the same extent, such as the components of a staggered velocity, lie over each other as *sheets*, which become
   fields. The others lie side by side beyond the first sheet. Loose nodes take any vacant places, and the grid is widened by whole faces
   until there are enough. */
#pragma once

#include "dm/search/drawing.h"

/* The components of a velocity, and one more. */
#define MOST_SHEETS 4

/* Where a piece lies in the grid. */
typedef struct {
  PetscInt piece, sheet;
  PetscInt width[3], corner[3];
  int      axis[3]; /* of its piece, for each of the grid */
  PetscInt height;  /* its width along the axis that the shelves are stacked on */
} Box;

typedef struct {
  PetscInt extent[3], sheets;
  int      period[3]; /* of the largest piece */
  double   places;    /* nodes times sheets */
  Box     *box;       /* of each piece */
} Packing;

/* For the pieces of a drawing, once they are measured, in a graph of so many nodes. The caller frees the boxes. */
PetscErrorCode PackingSetUp(const Drawing *drawing, double nodes, int mostSheets, Packing *packing);

/* The spot of a node in the grid, with its sheet for its piece, unless it is loose. */
Spot PackingMove(const Packing *packing, const Drawing *drawing, int node);

/* That of the rows that have its column, if a node is fixed; or -1 if any will do. */
PetscInt PackingSheet(const Packing *packing, const Graph *graph, const Drawing *drawing, int node);

/* A *place* is an index in the natural ordering, times the sheets, plus a sheet. */
static inline PetscInt PackingPlace(const Packing *packing, const Spot *moved)
{
  return ((moved->x[2] * packing->extent[1] + moved->x[1]) * packing->extent[0] + moved->x[0]) * packing->sheets + moved->piece;
}

/* Gives every node of a graph its own place. `misfits` is raised by the edges of those whose positions others had taken. */
PetscErrorCode PackingAssign(const Packing *packing, const Graph *graph, const Drawing *drawing, PetscInt place[], double *misfits);
