/* Hands a graph that has been derived from the matrix to the search for a grid. */
#include "dm/search/search.h"
#include "dm/elements/steps.h"

PetscErrorCode LatticeSearch(const Matrix *graph, const Matrix *matrix, const PetscInt number[], Unknown unknown[], Elements *elements,
                             PetscBool *found)
{
  Finding  finding;
  PetscInt nodes, *place, x[3];

  PetscFunctionBegin;
  PetscCall(MatGetSize(graph->aij, &nodes, NULL));
  PetscCall(FMMMallocMapped(graph->rows + 1, &place));
  *found = (PetscBool)(nodes > 1 && (double)nodes < INT_MAX / LATTICE_ENTRIES);
  if (*found) PetscCall(EmbeddingSearch(graph, 1, MostPlaces((double)nodes, 1), ALWAYS_WHOLE, &finding, place));
  *found = (PetscBool)(*found && finding.misfit <= MOST_MISFIT && finding.places <= MostPlaces((double)nodes, 1));
  if (*found) {
    memcpy(elements->extent, finding.extent, sizeof(finding.extent));
    elements->fields = finding.sheets;
  }
  for (PetscInt row = 0; row < matrix->rows && *found; row++) {
    if (number[row] < 0) continue;
    FMMUnravel(finding.extent, place[number[row] - graph->first] / finding.sheets, x);
    unknown[row] = (Unknown){{(int)x[0], (int)x[1], (int)x[2]}, (int)(place[number[row] - graph->first] % finding.sheets)};
  }
  PetscCall(PetscFree(place));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsLonger(const Matrix *matrix, const Unknown unknown[], PetscInt row, PetscInt entries)
{
  if (unknown[row].field < 0 || MatrixRowLength(matrix, row) <= entries) return PETSC_FALSE;
  for (MatrixCursor at = MatrixRow(matrix, row); entries >= 0 && NextOfField(&at, unknown, unknown[row].field);) entries--;
  return (PetscBool)(entries < 0);
}

/* Counts the edges of a row, and adds them unless `filling` is NULL. */
static PetscInt AddEdges(const Matrix *matrix, const Unknown unknown[], const PetscInt number[], PetscInt row, int sign,
                         MatrixFilling *filling)
{
  const PetscScalar diagonal = MatrixDiagonal(matrix, row), inverse = diagonal != 0 ? sign / diagonal : 0;
  PetscInt          count = 0;

  for (MatrixCursor at = MatrixRow(matrix, row); NextOfField(&at, unknown, unknown[row].field);) {
    if (at.local != row && (number[at.local] < 0 || !isgreater(PetscRealPart(at.value * inverse), ROUNDING))) continue;
    if (filling) MatrixFillingInsert(filling, number[at.local], at.local == row ? LATTICE_ENTRIES : -1);
    count++;
  }
  return count;
}

PetscErrorCode LatticeSearchEntries(const Matrix *matrix, const Unknown unknown[], PetscInt entries, int sign, Unknown placed[],
                                    Elements *elements, PetscBool *found)
{
  MatrixFilling filling = {0};
  PetscInt      edges   = 1, *number;
  Matrix        graph;

  PetscFunctionBegin;
  PetscCall(FMMMallocMapped(matrix->rows + matrix->otherColumns + 1, &number));
  for (PetscInt row = 0; row < matrix->rows; row++) number[row] = IsLonger(matrix, unknown, row, entries) ? filling.rows++ : -1;
  PetscCallMPI(MPI_Scan(&filling.rows, &filling.first, 1, MPIU_INT, MPI_SUM, matrix->comm));
  filling.first -= filling.rows;
  for (PetscInt row = 0; row < matrix->rows; row++) number[row] += number[row] < 0 ? 0 : filling.first;
  PetscCall(MatrixShare(matrix, MPIU_INT, sizeof(PetscInt), number));
  for (PetscInt row = 0; row < matrix->rows; row++) edges += number[row] < 0 ? 0 : AddEdges(matrix, unknown, number, row, sign, NULL);
  PetscCall(MatrixStorageAllocate(filling.rows, edges, &filling.to));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    if (number[row] < 0) continue;
    MatrixFillingBeginRow(&filling);
    (void)AddEdges(matrix, unknown, number, row, sign, &filling);
    filling.row++;
  }
  PetscCall(MatrixOpenStorage(matrix->comm, filling.rows, &filling.to, &graph));
  PetscCall(LatticeSearch(&graph, matrix, number, placed, elements, found));
  PetscCall(MatrixClose(&graph));
  PetscCall(PetscFree(number));
  PetscFunctionReturn(PETSC_SUCCESS);
}
