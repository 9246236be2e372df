/* Hands a graph that has been derived from the matrix to the search for a grid. */
#include "dm/search/search.h"
#include "dm/elements/steps.h"

/* Those of a node in 3D, and its diagonal. */
#define ENTRIES 7

PetscErrorCode LatticeSetUp(MPI_Comm comm, PetscInt nodes, Lattice *lattice)
{
  PetscFunctionBegin;
  *lattice = (Lattice){.nodes = nodes};
  PetscCall(MatCreateAIJ(comm, nodes, nodes, PETSC_DETERMINE, PETSC_DETERMINE, ENTRIES, NULL, ENTRIES, NULL, &lattice->edges));
  PetscCall(MatSetOption(lattice->edges, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRange(lattice->edges, &lattice->first, NULL));
  for (PetscInt i = lattice->first; i < lattice->first + nodes; i++) PetscCall(MatSetValue(lattice->edges, i, i, ENTRIES, INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeAddEdge(const Lattice *lattice, PetscInt from, PetscInt to)
{
  return MatSetValue(lattice->edges, from, to, -1, INSERT_VALUES);
}

PetscErrorCode LatticeSearch(Lattice *lattice, const Matrix *matrix, const PetscInt number[], Unknown unknown[], Elements *elements,
                             PetscBool *found)
{
  Matrix   graph;
  Finding  finding;
  PetscInt nodes, *place, x[3];

  PetscFunctionBegin;
  PetscCall(MatAssemblyBegin(lattice->edges, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(lattice->edges, MAT_FINAL_ASSEMBLY));
  PetscCall(MatGetSize(lattice->edges, &nodes, NULL));
  PetscCall(MatrixOpen(lattice->edges, &graph));
  PetscCall(MatDestroy(&lattice->edges));
  PetscCall(PetscMalloc1(lattice->nodes + 1, &place));
  *found = (PetscBool)(nodes > 1 && (double)nodes < INT_MAX / ENTRIES);
  if (*found) PetscCall(EmbeddingSearch(&graph, 1, MostPlaces((double)nodes, 1), ALWAYS_WHOLE, &finding, place));
  *found = (PetscBool)(*found && finding.misfit <= MOST_MISFIT && finding.places <= MostPlaces((double)nodes, 1));
  if (*found) {
    memcpy(elements->extent, finding.extent, sizeof(finding.extent));
    elements->fields = finding.sheets;
  }
  for (PetscInt row = 0; row < matrix->rows && *found; row++) {
    if (number[row] < 0) continue;
    FMMUnravel(finding.extent, place[number[row] - lattice->first] / finding.sheets, x);
    unknown[row] = (Unknown){{(int)x[0], (int)x[1], (int)x[2]}, (int)(place[number[row] - lattice->first] % finding.sheets)};
  }
  PetscCall(PetscFree(place));
  PetscCall(MatrixClose(&graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsLonger(const Matrix *matrix, const Unknown unknown[], PetscInt row, PetscInt entries)
{
  if (unknown[row].field < 0 || MatrixRowLength(matrix, row) <= entries) return PETSC_FALSE;
  for (MatrixCursor at = MatrixRow(matrix, row); entries >= 0 && NextOfField(&at, unknown, unknown[row].field);) entries--;
  return (PetscBool)(entries < 0);
}

PetscErrorCode LatticeSearchEntries(const Matrix *matrix, const Unknown unknown[], PetscInt entries, int sign, Unknown placed[],
                                    Elements *elements, PetscBool *found)
{
  PetscInt nodes = 0, *number;
  Lattice  lattice;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(matrix->rows + matrix->otherColumns + 1, &number));
  for (PetscInt row = 0; row < matrix->rows; row++) number[row] = IsLonger(matrix, unknown, row, entries) ? nodes++ : -1;
  PetscCall(LatticeSetUp(matrix->comm, nodes, &lattice));
  for (PetscInt row = 0; row < matrix->rows; row++) number[row] += number[row] < 0 ? 0 : lattice.first;
  PetscCall(MatrixShare(matrix, MPIU_INT, sizeof(PetscInt), number));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    if (number[row] < 0) continue;
    const PetscScalar diagonal = MatrixDiagonal(matrix, row);

    for (MatrixCursor at = MatrixRow(matrix, row); diagonal != 0 && NextOfField(&at, unknown, unknown[row].field);)
      if (number[at.local] >= 0 && at.local != row && isgreater(sign * PetscRealPart(at.value / diagonal), ROUNDING))
        PetscCall(LatticeAddEdge(&lattice, number[row], number[at.local]));
  }
  PetscCall(LatticeSearch(&lattice, matrix, number, placed, elements, found));
  PetscCall(PetscFree(number));
  PetscFunctionReturn(PETSC_SUCCESS);
}
