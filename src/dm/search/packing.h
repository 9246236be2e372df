/* Puts the pieces of a graph into one grid.

   A few pieces of about the same extent, such as the components of a staggered velocity, lie over each other as *sheets*, which become
   fields. The others lie side by side beyond the first sheet. Loose nodes take any vacant places, and the grid is widened by whole faces
   until there are enough. */
#pragma once

#include "dm/search/growth.h"

/* The components of a velocity, and one more. */
#define MOST_SHEETS 4

typedef struct {
  PetscInt extent[3], sheets;
  double   places;  /* nodes times sheets */
  double   misfits; /* the edges of nodes whose positions others had taken */
} Packing;

/* place[node] is its index in the natural ordering, times the sheets, plus its sheet. It is left alone if that needs more than `most`
   places. */
PetscErrorCode DrawingPack(const Graph *graph, const Drawing *drawing, int mostSheets, double most, Packing *packing, PetscInt place[]);
