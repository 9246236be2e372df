/* The nodes of Lagrange elements of degree p on a box form a grid, on which the rows repeat with period p. Each *cell* of p steps along
   every axis is one quadrilateral or hexahedron, or a few simplices. The 5- or 7-point operator on the same nodes has about the same energy
   for every vector, so it stands in for the matrix, as its *refined* form.  */
#pragma once

#include "dm/coordinates.h"
#include "fmm/util/grid.h"

#define MOST_DEGREE 8

/* The fields of the rows that are not on the grid. A pressure has no diagonal in the matrix that couples it. For a stray no place was
   found. */
enum { LONE_ROW = -1, PRESSURE_ROW = -2, STRAY_ROW = -3 };

typedef struct {
  int x[3], field;
} Unknown;

typedef struct {
  PetscInt    degree; /* zero if the matrix is not of such elements; then nothing else is set */
  PetscInt    dim, fields, extent[3];
  PetscInt    shift[3];  /* cells begin where a coordinate plus this is a multiple of the degree */
  PetscBool   pressures; /* whether any rank has one */
  Unknown    *unknown;   /* of this rank's rows and other columns. Several may have one place; that costs only iterations */
  const char *source;    /* of their places, for viewers */
} Elements;

/* What may tell the places of the rows. The graph does, if the other two are absent. */
typedef struct {
  const FMMGrid     *grid; /* whose nodes have the rows in turn, or NULL */
  PetscInt           fields;
  const Coordinates *points;
  Mat                coupled; /* Amat, which may show a pressure that Pmat does not */
  const char        *source;  /* of the grid */
} ElementHints;

/* All but the last are collective. */
PetscErrorCode ElementsFind(const Matrix *matrix, const ElementHints *hints, Elements *elements);
/* For another matrix with the same grid, whose other columns may differ. */
PetscErrorCode ElementsShare(const Matrix *matrix, Elements *elements);
/* refined.c. Replaces the open matrix by its refined form, on a grid of their extent. `forest` leads from its rows to the user's. */
PetscErrorCode ElementsRefine(const Elements *elements, const FMMGrid *grid, PetscSF forest, Matrix *matrix);
PetscErrorCode ElementsReset(Elements *elements);
