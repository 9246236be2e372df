/* The steps from a matrix to its elements, and from those to the refined form. All are collective. An array of unknowns has one for each
   of this rank's rows, and then for each of its other columns. */
#pragma once

#include "dm/elements/elements.h"
#include "fmm/util/buffer.h"

/* An entry below this share of the diagonal is rounding. */
#define ROUNDING 1e-12

/* The share of the rows that may contradict a finding, as they do in a wrongly guessed corner. */
#define MOST_STRAYS 0.05

/* fields.c. Sets the field of each unknown, and leaves its place at zero. */
PetscErrorCode UnknownsFindFields(const Matrix *matrix, const ElementHints *hints, Unknown unknown[], Elements *elements);

/* Fetches those of the other columns. */
static inline PetscErrorCode UnknownsShare(const Matrix *matrix, Unknown unknown[])
{
  return MatrixShareItems(matrix, sizeof(Unknown), unknown);
}

/* Those of a node in 3D, and its diagonal. */
#define LATTICE_ENTRIES 7

/* search.c. If a grid fits the graph, it sets the extent and the fields of the elements, and the unknown of each row that has a `number`
   there. */
PetscErrorCode LatticeSearch(const Matrix *graph, const Matrix *matrix, const PetscInt number[], Unknown unknown[], Elements *elements,
                             PetscBool *found);

/* The same for the rows with more than so many entries in their field. Their edges are the entries of this sign, beside the diagonal's. */
PetscErrorCode LatticeSearchEntries(const Matrix *matrix, const Unknown unknown[], PetscInt entries, int sign, Unknown placed[],
                                    Elements *elements, PetscBool *found);

/* Each sets the places and fields of this rank's unknowns, and the extent, if they are `found`. Otherwise it changes nothing. */
PetscErrorCode UnknownsPlaceByCells(const Matrix *matrix, Unknown unknown[], Elements *elements, PetscBool *found); /* cells.c */
/* simplices.c */
PetscErrorCode UnknownsPlaceOnTetrahedra(const Matrix *matrix, Unknown unknown[], Elements *elements, PetscBool *found);
PetscErrorCode UnknownsPlaceOnTriangles(const Matrix *matrix, Unknown unknown[], Elements *elements, PetscBool *found);

/* order.c. `half` has the fields, and places in half cells: even on the plane between two cells, and odd within one. Sets the places of
   this rank's unknowns, for the degree and the extent of the elements. */
PetscErrorCode UnknownsOrder(const Matrix *matrix, const Elements *elements, const Unknown half[], Unknown unknown[]);

/* conductances.c. What a cell conducts along each axis, and to the ground. `rows` is zero if there is no cell. */
typedef struct {
  PetscScalar along[3], sink, rows, held; /* the last is not zero if some of its nodes are held */
} Conductance;

typedef struct {
  double       node[MOST_DEGREE + 1]; /* the positions along an axis of a cell, from 0 to 1 */
  int          periodic[3];
  PetscInt     count[3];
  PetscInt    *first; /* each rank holds a range of the cells in the natural ordering, with fields interlaced */
  Conductance *cell;
} Cells;

PetscErrorCode CellsSetUp(const Matrix *matrix, const Elements *elements, Cells *cells);
PetscErrorCode CellsReset(Cells *cells);

/* Goes on to the next stored entry in a column of the same field as the row, which must be on the grid. */
static inline PetscBool NextOfField(MatrixCursor *at, const Unknown unknown[], int field)
{
  while (MatrixNext(at))
    if (unknown[at->local].field == field) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* Zero if it is rounding. */
static inline PetscScalar SumOfField(const Matrix *matrix, const Unknown unknown[], PetscInt row)
{
  PetscScalar sum = 0, diagonal = 0;

  for (MatrixCursor at = MatrixRow(matrix, row); NextOfField(&at, unknown, unknown[row].field);) {
    sum += at.value;
    if (at.local == row) diagonal = at.value;
  }
  return islessequal(PetscAbsScalar(sum), ROUNDING * PetscAbsScalar(diagonal)) ? 0 : sum;
}

/* The steps along an axis from one place to another, around the grid if they are too many for one cell. */
static inline PetscInt StepsBetween(const Elements *elements, PetscInt axis, const Unknown *from, const Unknown *to)
{
  const PetscInt steps = to->x[axis] - from->x[axis], extent = elements->extent[axis];
  const PetscInt most = elements->degree ? elements->degree : MOST_DEGREE;

  return PetscAbsInt(steps) <= most || 2 * PetscAbsInt(steps) <= extent ? steps : steps > 0 ? steps - extent : steps + extent;
}

/* The steps from the lower side of its cell. */
static inline PetscInt PhaseOf(const Elements *elements, PetscInt axis, const Unknown *unknown)
{
  return (unknown->x[axis] + elements->shift[axis]) % elements->degree;
}
