/* Places the nodes of quadrilaterals and hexahedra. A row stores the nodes of all cells that touch its own node. So a row that is no longer
   than any of its neighbours is *inner*: it has one cell alone. The first inner row of a cell is its *leader*, and a row's leaders name its
   cells. A row with two joins them by a face. The search places the cells, and each node lies amid its own. */
#include "dm/elements/steps.h"

#define MOST_CELLS 8
#define NOT_INNER  (-1)

typedef struct {
  const Matrix  *matrix;
  const Unknown *unknown;
  PetscInt      *leader; /* the global row, of each inner row and column */
  PetscInt      *number; /* among all cells, of each leader; and else -1 */
  PetscInt      *start;  /* of each row's leaders in `list` */
  PetscInt      *list;
  Unknown       *half; /* the cell of each leader, and at last the place of each unknown in half cells */
} Finder;

/* Where fields are `mixed`, the entries between them may have been dropped where they are zero, and do not count. */
static PetscErrorCode FindLeaders(const Finder *finder, PetscBool mixed)
{
  const Matrix *matrix = finder->matrix;
  PetscInt     *length = finder->number;

  PetscFunctionBegin;
  for (PetscInt row = 0; row < matrix->rows; row++) {
    length[row] = mixed ? 0 : MatrixRowLength(matrix, row);
    for (MatrixCursor at = MatrixRow(matrix, row); mixed && NextOfField(&at, finder->unknown, finder->unknown[row].field);) length[row]++;
  }
  PetscCall(MatrixShare(matrix, MPIU_INT, sizeof(PetscInt), length));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    const int field  = finder->unknown[row].field;
    PetscInt  leader = field < 0 ? NOT_INNER : matrix->first + row;

    for (MatrixCursor at = MatrixRow(matrix, row); leader != NOT_INNER && NextOfField(&at, finder->unknown, field);)
      if (length[at.local] <= length[row]) leader = length[at.local] < length[row] ? NOT_INNER : PetscMin(leader, at.column);
    finder->leader[row] = leader;
  }
  PetscCall(MatrixShare(matrix, MPIU_INT, sizeof(PetscInt), finder->leader));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Between simplices the inner rows that meet do not agree on a leader. `most` is the most nodes of a cell, or zero if there are no cells.
 */
static PetscErrorCode MeasureCells(const Finder *finder, PetscInt *cells, PetscInt *most)
{
  const Matrix *matrix   = finder->matrix;
  double        count[2] = {0, 0}; /* of the leaders, and of those that meet another's rows */

  PetscFunctionBegin;
  *most = 0;
  for (PetscInt row = 0; row < matrix->rows; row++) {
    PetscInt nodes = 0, strays = 0;

    if (finder->leader[row] != matrix->first + row) continue;
    for (MatrixCursor at = MatrixRow(matrix, row); NextOfField(&at, finder->unknown, finder->unknown[row].field); nodes++)
      strays |= finder->leader[at.local] != NOT_INNER && finder->leader[at.local] != at.row;
    *most = PetscMax(*most, nodes);
    count[0]++;
    count[1] += (double)strays;
  }
  *cells = (PetscInt)count[0];
  PetscCall(FMMAllreduce(count, 2, MPI_DOUBLE, MPI_SUM, matrix->comm));
  PetscCall(FMMAllreduce(most, 1, MPIU_INT, MPI_MAX, matrix->comm));
  if (count[1] > 0) *most = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode JoinCells(const Finder *finder, PetscInt cells, Matrix *graph)
{
  const Matrix *matrix = finder->matrix;
  PetscInt     *number = finder->number, *start = finder->start, last[2] = {-1, -1}, next;
  Mat           edges;

  PetscFunctionBegin;
  PetscCall(
      MatCreateAIJ(matrix->comm, cells, cells, PETSC_DETERMINE, PETSC_DETERMINE, LATTICE_ENTRIES, NULL, LATTICE_ENTRIES, NULL, &edges));
  PetscCall(MatSetOption(edges, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRange(edges, &next, NULL));
  for (PetscInt i = next; i < next + cells; i++) PetscCall(MatSetValue(edges, i, i, LATTICE_ENTRIES, INSERT_VALUES));
  for (PetscInt row = 0; row < matrix->rows; row++) number[row] = finder->leader[row] == matrix->first + row ? next++ : -1;
  PetscCall(MatrixShare(matrix, MPIU_INT, sizeof(PetscInt), number));
  start[0] = 0;
  for (PetscInt row = 0; row < matrix->rows; row++) {
    const int field = finder->unknown[row].field;
    PetscInt *own = finder->list + start[row], n = 0;

    for (MatrixCursor at = MatrixRow(matrix, row); field >= 0 && MatrixNext(&at);)
      if (number[at.local] >= 0 && finder->unknown[at.local].field == field && n < MOST_CELLS) own[n++] = at.local;
    start[row + 1] = start[row] + n;
    if (n != 2 || (own[0] == last[0] && own[1] == last[1])) continue;
    for (int i = 0; i < 2; i++) PetscCall(MatSetValue(edges, number[last[i] = own[i]], number[own[1 - i]], -1, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(edges, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(edges, MAT_FINAL_ASSEMBLY));
  PetscCall(MatrixOpen(edges, graph));
  PetscCall(MatDestroy(&edges));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A node of the first cell and the last lies on the plane that closes a period. One with no cell stays off the grid. */
static Unknown Amid(const Finder *finder, PetscInt row, int periodic[3])
{
  const PetscInt *own = finder->list + finder->start[row], n = finder->start[row + 1] - finder->start[row];
  Unknown amid = {.field = n ? finder->half[own[0]].field : finder->unknown[row].field < 0 ? finder->unknown[row].field : STRAY_ROW};

  for (PetscInt a = 0; a < 3 && n; a++) {
    int low = INT_MAX, high = 0;

    for (PetscInt c = 0; c < n; c++) {
      low  = PetscMin(low, finder->half[own[c]].x[a]);
      high = PetscMax(high, finder->half[own[c]].x[a]);
    }
    amid.x[a] = high - low <= 1 ? low + high + 1 : 2 * low;
    periodic[a] |= high - low > 1 && !low;
  }
  return amid;
}

static PetscErrorCode PlaceNodes(const Finder *finder, Unknown unknown[], Elements *elements)
{
  const Matrix *matrix      = finder->matrix;
  int           periodic[3] = {0, 0, 0};

  PetscFunctionBegin;
  PetscCall(UnknownsShare(matrix, finder->half));
  for (PetscInt row = 0; row < matrix->rows; row++) unknown[row] = Amid(finder, row, periodic);
  PetscCall(FMMAllreduce(periodic, 3, MPI_INT, MPI_MAX, matrix->comm));
  for (PetscInt a = 0; a < elements->dim; a++) elements->extent[a] = elements->extent[a] * elements->degree + !periodic[a];
  PetscCall(PetscArraycpy(finder->half, unknown, matrix->rows));
  PetscCall(UnknownsShare(matrix, finder->half));
  PetscCall(UnknownsOrder(matrix, elements, finder->half, unknown));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The degree whose cells have so many nodes, or zero. In 3D every cell of a small mesh may have lost some to a held side. In 2D a count
   that is no square is that of a single layer of hexahedra. */
static PetscInt DegreeOf(PetscInt dim, PetscInt nodes)
{
  for (PetscInt p = 2; p <= MOST_DEGREE; p++)
    if (nodes <= PetscPowInt(p + 1, dim) && nodes > (dim == 3 ? p * p * p : p * (p + 2))) return p;
  return 0;
}

static PetscErrorCode Find(const Finder *finder, Unknown unknown[], Elements *elements, PetscBool *found)
{
  Elements guess = *elements;
  PetscInt cells = 0, nodes = 0;
  Matrix   graph;

  PetscFunctionBegin;
  PetscCall(FindLeaders(finder, (PetscBool)(elements->pressures || elements->fields > 1)));
  PetscCall(MeasureCells(finder, &cells, &nodes));
  if (!DegreeOf(2, nodes) && !DegreeOf(3, nodes)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(JoinCells(finder, cells, &graph));
  PetscCall(LatticeSearch(&graph, finder->matrix, finder->number, finder->half, &guess, found));
  PetscCall(MatrixClose(&graph));
  guess.dim    = guess.extent[2] > 1 ? 3 : 2;
  guess.degree = DegreeOf(guess.dim, nodes);
  *found       = (PetscBool)(*found && guess.degree);
  if (!*found) PetscFunctionReturn(PETSC_SUCCESS);
  *elements = guess;
  PetscCall(PlaceNodes(finder, unknown, elements));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode UnknownsPlaceByCells(const Matrix *matrix, Unknown unknown[], Elements *elements, PetscBool *found)
{
  const PetscInt size   = matrix->rows + matrix->otherColumns + 1;
  Finder         finder = {matrix, unknown, NULL, NULL, NULL, NULL, NULL};

  PetscFunctionBegin;
  *found = PETSC_FALSE;
  PetscCall(PetscMalloc5(size, &finder.leader, size, &finder.number, size, &finder.start, (size_t)MOST_CELLS * (size_t)size, &finder.list,
                         size, &finder.half));
  PetscCall(Find(&finder, unknown, elements, found));
  PetscCall(PetscFree5(finder.leader, finder.number, finder.start, finder.list, finder.half));
  PetscFunctionReturn(PETSC_SUCCESS);
}
