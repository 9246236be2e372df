/* Tells the pressures and the lone rows from the rest, and the components of a vector from each other. Without a block size, the components
   of a node are *twins*: rows that store the same columns. They are consecutive, or else each rank has one component after the other. Those
   that store no entries for each other need no telling apart: they are pieces of the graph, and the search makes them fields. */
#include "dm/elements/steps.h"

#define SAMPLES     256
#define MOST_FIELDS 32

static PetscBool IsLone(const Matrix *matrix, PetscInt row)
{
  for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);)
    if (at.value != 0 && at.column != at.row) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* Amat decides, if it has a diagonal that can be read. */
static PetscErrorCode MarkRowsOffGrid(const Matrix *matrix, Mat coupled, Unknown unknown[], int *pressures)
{
  const PetscScalar *entry;
  PetscBool          readable;
  Vec                diagonal;

  PetscFunctionBegin;
  PetscCall(MatHasOperation(coupled, MATOP_GET_ROW, &readable));
  PetscCall(MatCreateVecs(readable ? coupled : matrix->aij, NULL, &diagonal));
  PetscCall(MatGetDiagonal(readable ? coupled : matrix->aij, diagonal));
  PetscCall(VecGetArrayRead(diagonal, &entry));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    unknown[row] = (Unknown){.field = entry[row] == 0 ? PRESSURE_ROW : IsLone(matrix, row) ? LONE_ROW : 0};
    *pressures |= entry[row] == 0;
  }
  PetscCall(VecRestoreArrayRead(diagonal, &entry));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool PartsAreTwins(const MatrixPart *part, PetscInt row, PetscInt other)
{
  const PetscInt length = MatrixPartLength(part, row);

  return (PetscBool)(length == MatrixPartLength(part, other) &&
                     (!length || !memcmp(part->column + part->start[row], part->column + part->start[other], length * sizeof(PetscInt))));
}

static PetscBool AreTwins(const Matrix *matrix, PetscInt row, PetscInt other)
{
  return (PetscBool)(PartsAreTwins(&matrix->own, row, other) && PartsAreTwins(&matrix->other, row, other));
}

/* The next row in a direction, pressures aside, if it stores the same columns; or else -1. */
static PetscInt FindTwin(const Matrix *matrix, const Unknown unknown[], PetscInt row, PetscInt step)
{
  PetscInt next = row + step;

  while (next >= 0 && next < matrix->rows && unknown[next].field == PRESSURE_ROW) next += step;
  return next >= 0 && next < matrix->rows && AreTwins(matrix, row, next) ? next : -1;
}

/* The nodes within an edge or a cell are twins too, but those at its corners are not. So all runs of twins must be multiples, but for
   those that the end of a rank may have cut. */
static PetscErrorCode CountComponents(const Matrix *matrix, const Unknown unknown[], PetscInt *components)
{
  PetscInt fits[4] = {0, 0, 0, 0};

  PetscFunctionBegin;
  for (PetscInt s = 0; s < SAMPLES && matrix->rows; s++) {
    const PetscInt row = SpreadSample(s, matrix->rows);
    PetscInt       run = 1;

    if (unknown[row].field < 0) continue;
    for (PetscInt step = -1; step <= 1; step += 2)
      for (PetscInt twin = row; (twin = FindTwin(matrix, unknown, twin, step)) >= 0;) run++;
    for (PetscInt n = 1; n <= 3 && row >= run && row + run < matrix->rows; n++) fits[n] += run % n == 0;
  }
  PetscCall(FMMAllreduce(fits, 4, MPIU_INT, MPI_SUM, matrix->comm));
  *components = fits[1] && fits[3] == fits[1] ? 3 : fits[1] && fits[2] == fits[1] ? 2 : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void NumberComponents(const Matrix *matrix, PetscInt components, PetscBool blocked, Unknown unknown[])
{
  PetscInt run = 1; /* the first, which may have begun on another rank */

  for (PetscInt twin = 0; matrix->rows && (twin = FindTwin(matrix, unknown, twin, 1)) >= 0;) run++;
  for (PetscInt row = 0, component = 0; row < matrix->rows && components > 1; row++) {
    if (unknown[row].field == PRESSURE_ROW) continue;
    if (blocked) component = row % components;
    else if (!row) component = (components - run % components) % components;
    else component = FindTwin(matrix, unknown, row, -1) < 0 ? 0 : (component + 1) % components;
    if (unknown[row].field >= 0) unknown[row].field = (int)component;
  }
}

/* The rows between the pressures at either end, as a multiple of n. A pinned pressure is a lone row, and may be the first or the last. */
static FMMRange FindStack(const Matrix *matrix, const Unknown unknown[], PetscInt n)
{
  PetscInt first = 0, end = matrix->rows;

  for (PetscInt row = 0; row < end && unknown[row].field < 0; row++)
    if (unknown[row].field == PRESSURE_ROW) first = row + 1;
  for (PetscInt row = end - 1; row >= first && unknown[row].field < 0; row--)
    if (unknown[row].field == PRESSURE_ROW) end = row;
  if ((end - first) % n == 1 && end < matrix->rows && unknown[end - 1].field < 0) end--;
  if ((end - first) % n == 1 && first > 0 && unknown[first].field < 0) first++;
  return (FMMRange){first, end - first};
}

/* Numbers the components if they come one after the other, before any pressures or after them. */
static PetscErrorCode FindStackedComponents(const Matrix *matrix, Unknown unknown[], PetscInt *components)
{
  int fits[2];

  PetscFunctionBegin;
  for (PetscInt n = 2; n <= 3; n++) {
    const FMMRange stack = FindStack(matrix, unknown, n);
    const PetscInt nodes = stack.count / n;

    fits[n - 2] = stack.count % n == 0;
    for (PetscInt s = 0; s < SAMPLES && nodes; s++) {
      const PetscInt row = stack.first + SpreadSample(s, nodes * (n - 1));

      fits[n - 2] &= unknown[row].field < 0 || unknown[row + nodes].field < 0 || AreTwins(matrix, row, row + nodes);
    }
  }
  PetscCall(FMMAllreduce(fits, 2, MPI_INT, MPI_MIN, matrix->comm));
  *components          = fits[1] ? 3 : fits[0] ? 2 : 1;
  const FMMRange stack = FindStack(matrix, unknown, *components);

  for (PetscInt i = 0; i < stack.count; i++)
    if (unknown[stack.first + i].field >= 0) unknown[stack.first + i].field = (int)(i / (stack.count / *components));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A field of a DMDA that has only pressures and unused rows gets no number. There are no fields if there are too many. */
PetscErrorCode UnknownsFindFields(const Matrix *matrix, const ElementHints *hints, Unknown unknown[], Elements *elements)
{
  PetscInt components            = hints->fields;
  int      used[MOST_FIELDS + 1] = {0}, number[MOST_FIELDS] = {0}; /* the last of the first is for the pressures */

  PetscFunctionBegin;
  if (components > MOST_FIELDS) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MarkRowsOffGrid(matrix, hints->coupled, unknown, &used[MOST_FIELDS]));
  if (components == 1 && !hints->grid) PetscCall(CountComponents(matrix, unknown, &components));
  NumberComponents(matrix, components, (PetscBool)(hints->fields > 1), unknown);
  if (components == 1 && !hints->grid) PetscCall(FindStackedComponents(matrix, unknown, &components));
  for (PetscInt row = 0; row < matrix->rows; row++)
    if (unknown[row].field >= 0) used[unknown[row].field] = 1;
  PetscCall(FMMAllreduce(used, MOST_FIELDS + 1, MPI_INT, MPI_MAX, matrix->comm));
  elements->pressures = (PetscBool)used[MOST_FIELDS];
  for (PetscInt f = 0; f < components; f++)
    if (used[f]) number[f] = (int)elements->fields++;
  for (PetscInt row = 0; row < matrix->rows; row++)
    if (unknown[row].field >= 0) unknown[row].field = number[unknown[row].field];
  PetscCall(UnknownsShare(matrix, unknown));
  PetscFunctionReturn(PETSC_SUCCESS);
}
