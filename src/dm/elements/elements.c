/* Finds the places of the rows, from whatever tells them, and then the period with which the rows repeat. */
#include "dm/elements/steps.h"
#include "dm/grid/finders.h"
#include "dm/search/search.h"

#define SAMPLES 128

/* A row within a cell has at least this many entries, and one at its corner at least half as many again. */
#define FEWEST_ENTRIES 5

/* The least share of the rows on a side that reach the next. On tetrahedra a quarter are vertices, which do. */
#define CROSSING 0.125

static PetscInt CountEntries(const Matrix *matrix, PetscInt row)
{
  const PetscReal least = ROUNDING * PetscAbsScalar(MatrixDiagonal(matrix, row));
  PetscInt        count = 0;

  for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);) count += isgreater(PetscAbsScalar(at.value), least) != 0;
  return count;
}

static PetscBool HasLongerNeighbour(const Matrix *matrix, PetscInt row, PetscInt entries)
{
  for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);)
    if (at.local < matrix->rows && 2 * MatrixRowLength(matrix, at.local) >= 3 * entries &&
        2 * CountEntries(matrix, at.local) >= 3 * entries)
      return PETSC_TRUE;
  return PETSC_FALSE;
}

/* A quick look that spares a stencil the rest. Three rows in four have a longer neighbour, which on a few ranks is mostly on their own. */
static PetscErrorCode AreRowsUneven(const Matrix *matrix, PetscBool *uneven)
{
  PetscInt balance = 0;

  PetscFunctionBegin;
  for (PetscInt s = 0; s < PetscMin(SAMPLES, matrix->rows); s++) {
    const PetscInt row = SpreadSample(s, matrix->rows), entries = CountEntries(matrix, row);

    if (entries > 1) balance += entries >= FEWEST_ENTRIES && HasLongerNeighbour(matrix, row, entries) ? 3 : -1;
  }
  PetscCall(FMMAllreduce(&balance, 1, MPIU_INT, MPI_SUM, matrix->comm));
  *uneven = (PetscBool)(balance > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void PlaceOnGrid(const Matrix *matrix, const ElementHints *hints, Unknown unknown[], Elements *elements)
{
  for (PetscInt row = 0, x[3]; row < matrix->rows; row++) {
    FMMGridLocate(hints->grid, (matrix->first + row) / hints->fields, x);
    for (PetscInt a = 0; a < 3; a++) unknown[row].x[a] = (int)x[a];
  }
  memcpy(elements->extent, hints->grid->extent, sizeof(elements->extent));
}

static PetscErrorCode PlaceByPoints(const Matrix *matrix, const ElementHints *hints, Unknown unknown[], Elements *elements,
                                    PetscBool *found)
{
  PetscInt *place, rows, x[3];

  PetscFunctionBegin;
  PetscCall(MatGetSize(matrix->aij, &rows, NULL));
  PetscCall(PetscMalloc1(matrix->rows, &place));
  PetscCall(EmbeddingLocatePoints(matrix, hints->fields, hints->points, MostPlaces((double)rows, elements->fields), PETSC_FALSE,
                                  elements->extent, place, found));
  for (PetscInt row = 0; row < matrix->rows && *found; row++) {
    FMMUnravel(elements->extent, place[row / hints->fields], x);
    for (PetscInt a = 0; a < 3; a++) unknown[row].x[a] = (int)x[a];
  }
  PetscCall(PetscFree(place));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The most steps that a row takes down and up each axis. */
static void MeasureReach(const Matrix *matrix, const Elements *elements, const Unknown unknown[], PetscInt row, PetscInt reach[3][2])
{
  const PetscReal least = ROUNDING * PetscAbsScalar(MatrixDiagonal(matrix, row));

  memset(reach, 0, 3 * sizeof(*reach));
  for (MatrixCursor at = MatrixRow(matrix, row); unknown[row].field >= 0 && NextOfField(&at, unknown, unknown[row].field);) {
    for (PetscInt a = 0; a < 3 && isgreater(PetscAbsScalar(at.value), least); a++) {
      const PetscInt steps = StepsBetween(elements, a, &unknown[row], &unknown[at.local]);

      reach[a][steps > 0] = PetscMax(reach[a][steps > 0], PetscAbsInt(steps));
    }
  }
}

/* Only a row on the side of a cell reaches right across one. So the degree is the longest reach that is common, and the rows that have it
   show where cells begin. */
static PetscErrorCode FindPeriod(const Matrix *matrix, const Unknown unknown[], Elements *elements)
{
  PetscInt votes[MOST_DEGREE + 1][3][MOST_DEGREE] = {{{0}}}, reach[3][2], total[MOST_DEGREE + 1] = {0}, all = 0;

  PetscFunctionBegin;
  for (PetscInt s = 0; s < 4 * SAMPLES && matrix->rows; s++) {
    const PetscInt row = SpreadSample(s, matrix->rows);

    MeasureReach(matrix, elements, unknown, row, reach);
    for (PetscInt a = 0; a < 3; a++) {
      const PetscInt most = PetscMax(reach[a][0], reach[a][1]);

      if (most && most <= MOST_DEGREE) votes[most][a][unknown[row].x[a] % most]++;
    }
  }
  PetscCall(FMMAllreduce(votes, sizeof(votes) / sizeof(PetscInt), MPIU_INT, MPI_SUM, matrix->comm));
  for (PetscInt i = 0; i < (MOST_DEGREE + 1) * 3 * MOST_DEGREE; i++) {
    total[i / 3 / MOST_DEGREE] += votes[i / 3 / MOST_DEGREE][i / MOST_DEGREE % 3][i % MOST_DEGREE];
    all += votes[i / 3 / MOST_DEGREE][i / MOST_DEGREE % 3][i % MOST_DEGREE];
  }
  for (PetscInt p = 2; p <= MOST_DEGREE; p++)
    if ((double)total[p] > MOST_STRAYS * (double)all) elements->degree = p;
  for (PetscInt a = 0, p = elements->degree; a < 3 && p; a++) {
    PetscInt side = 0;

    for (PetscInt phase = 1; phase < p; phase++)
      if (votes[p][a][phase] > votes[p][a][side]) side = phase;
    elements->shift[a] = (p - side) % p;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A row must stay within the cells of its node, and along every axis many on a side must cross one. A stencil seems to do both around a
   period as short as a cell. */
static PetscErrorCode VerifyPeriod(const Matrix *matrix, const Unknown unknown[], Elements *elements)
{
  const PetscInt p        = elements->degree;
  double         count[5] = {0}; /* of the rows that cross along each axis; of all; and of those that stray */

  PetscFunctionBegin;
  for (PetscInt s = 0, reach[3][2]; s < 4 * SAMPLES && matrix->rows; s++) {
    const PetscInt row    = SpreadSample(s, matrix->rows);
    int            strays = 0;

    MeasureReach(matrix, elements, unknown, row, reach);
    for (PetscInt a = 0; a < 3; a++) {
      const PetscInt phase = PhaseOf(elements, a, &unknown[row]);

      count[a] += reach[a][0] == p || reach[a][1] == p;
      strays |= reach[a][0] > (phase ? phase : p) || reach[a][1] > p - phase;
    }
    count[3] += unknown[row].field >= 0;
    count[4] += strays || unknown[row].field == STRAY_ROW;
  }
  PetscCall(FMMAllreduce(count, 5, MPI_DOUBLE, MPI_SUM, matrix->comm));
  for (PetscInt a = 0; a < elements->dim; a++)
    if (count[4] > 3 * MOST_STRAYS * count[3] || count[a] * (double)p < CROSSING * count[3] || elements->extent[a] <= 2 * p)
      elements->degree = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Settle(const Matrix *matrix, const char source[], Unknown unknown[], Elements *elements)
{
  PetscFunctionBegin;
  elements->source = source;
  elements->degree = 0;
  elements->dim    = elements->extent[2] > 1 ? 3 : 2;
  if (elements->extent[0] == 1 || elements->extent[1] == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(UnknownsShare(matrix, unknown));
  PetscCall(FindPeriod(matrix, unknown, elements));
  if (elements->degree) PetscCall(VerifyPeriod(matrix, unknown, elements));
  PetscCall(PetscInfo(
      NULL, "Elements on a grid of %" PetscInt_FMT " x %" PetscInt_FMT " x %" PetscInt_FMT ", %s, have degree %" PetscInt_FMT "\n",
      elements->extent[0], elements->extent[1], elements->extent[2], source, elements->degree));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Place(const Matrix *matrix, const ElementHints *hints, Unknown unknown[], Elements *elements)
{
  PetscBool found = PETSC_FALSE;

  PetscFunctionBegin;
  if (hints->grid) {
    PlaceOnGrid(matrix, hints, unknown, elements);
    PetscFunctionReturn(Settle(matrix, hints->source, unknown, elements));
  }
  if (hints->points->dim) PetscCall(PlaceByPoints(matrix, hints, unknown, elements, &found));
  if (found) PetscCall(Settle(matrix, "from the coordinates", unknown, elements));
  if (elements->degree) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(UnknownsPlaceByCells(matrix, unknown, elements, &found));
  if (!found) PetscCall(UnknownsPlaceOnTetrahedra(matrix, unknown, elements, &found));
  if (!found) PetscCall(UnknownsPlaceOnTriangles(matrix, unknown, elements, &found));
  if (found) PetscCall(Settle(matrix, "found from the graph of the matrix", unknown, elements));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ElementsFind(const Matrix *matrix, const ElementHints *hints, Elements *elements)
{
  PetscBool uneven = PETSC_FALSE;

  PetscFunctionBegin;
  *elements = (Elements){0};
  PetscCall(AreRowsUneven(matrix, &uneven));
  if (!uneven) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMMallocMapped(matrix->rows + matrix->otherColumns + 1, &elements->unknown));
  PetscCall(UnknownsFindFields(matrix, hints, elements->unknown, elements));
  if (elements->fields) PetscCall(Place(matrix, hints, elements->unknown, elements));
  if (!elements->degree) PetscCall(ElementsReset(elements));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ElementsShare(const Matrix *matrix, Elements *elements)
{
  Unknown *own = elements->unknown;

  PetscFunctionBegin;
  PetscCall(FMMMallocMapped(matrix->rows + matrix->otherColumns + 1, &elements->unknown));
  PetscCall(PetscArraycpy(elements->unknown, own, matrix->rows));
  PetscCall(PetscFree(own));
  PetscCall(UnknownsShare(matrix, elements->unknown));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ElementsReset(Elements *elements)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(elements->unknown));
  *elements = (Elements){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
