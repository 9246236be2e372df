/* Moves the rows of a matrix to their places on the grid. It is built there in compressed form. */
#include "dm/grid/embedding.h"
#include "bem/rows.h"
#include "fmm/util/buffer.h"
#include "fmm/util/route.h"

/* A row travels as this heading, then its columns, and then its values. All are counted in PetscInt, and the values need not be aligned. */
enum { PLACE, USER_ROW, LENGTH, HEADING };

#define INTS_IN_VALUE ((PetscInt)(sizeof(PetscScalar) / sizeof(PetscInt)))

static PetscInt ParcelLength(PetscInt entries)
{
  return HEADING + entries * (1 + INTS_IN_VALUE);
}

typedef struct {
  const Embedding *embedding;
  const Matrix    *from;
  PetscInt        *place; /* of this rank's rows, and then of its other columns */
  PetscInt        *inbox, received;
} Move;

static void PackRow(const Move *move, PetscInt row, PetscInt parcel[])
{
  PetscInt *column = parcel + HEADING, *value = column + MatrixRowLength(move->from, row);

  parcel[PLACE]    = move->place[row];
  parcel[USER_ROW] = move->from->first + row;
  parcel[LENGTH]   = MatrixRowLength(move->from, row);
  for (MatrixCursor at = MatrixRow(move->from, row); MatrixNext(&at); value += INTS_IN_VALUE) {
    *column++ = move->place[at.local];
    memcpy(value, &at.value, sizeof(at.value));
  }
}

/* Collective. An int must count what a rank sends and receives, which is taken to be its longest row for each place. */
static PetscErrorCode CheckParcels(const Embedding *embedding, const Matrix *matrix)
{
  PetscInt longest = 0;

  for (PetscInt r = 0; r < matrix->rows; r++) longest = PetscMax(longest, MatrixRowLength(matrix, r));
  return FMMCheckCount(matrix->comm,
                       (double)PetscMax(matrix->rows, embedding->grid->nodes * embedding->fields) *
                           (double)(ParcelLength(PetscMin(longest, BEM_MAX_ENTRIES * embedding->fields)) + 1),
                       INT_MAX, "numbers in the rows that are to move to their grid");
}

/* Sends the rows whose places are on other ranks. */
static PetscErrorCode SendRows(Move *move)
{
  const Embedding *embedding = move->embedding;
  const Matrix    *matrix    = move->from;
  PetscInt         n         = 0, *length, *start, *outbox;
  PetscMPIInt     *owner;
  FMMRoute         route;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(matrix->rows, &owner, matrix->rows, &length, matrix->rows, &start));
  for (PetscInt r = 0; r < matrix->rows; r++) {
    if (EmbeddingOwns(embedding, move->place[r])) continue;
    owner[n]    = FMMGridNodeOwner(embedding->grid, move->place[r] / embedding->fields);
    length[n++] = ParcelLength(MatrixRowLength(matrix, r));
  }
  PetscCall(FMMRouteSetUpSorted(matrix->comm, n, owner, length, start, &route));
  move->received = route.received;
  PetscCall(FMMMallocMapped(route.received + 1, &move->inbox));
  PetscCall(FMMMallocMapped(route.sent + 1, &outbox));
  for (PetscInt r = 0, i = 0; r < matrix->rows; r++)
    if (!EmbeddingOwns(embedding, move->place[r])) PackRow(move, r, outbox + start[i++]);
  PetscCall(FMMRouteSend(&route, MPIU_INT, outbox, move->inbox));
  PetscCall(FMMRouteReset(&route));
  PetscCall(PetscFree(outbox));
  PetscCall(PetscFree3(owner, length, start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `source` is a row of this rank, or beyond those a heading in the inbox, or -1 for a vacant place. Returns the user's number for it. */
static PetscInt FillRow(const Move *move, PetscInt source, MatrixFilling *filling)
{
  const Matrix *from = move->from;

  MatrixFillingBeginRow(filling);
  if (source < 0) MatrixFillingInsert(filling, filling->first + filling->row, 1);
  if (source < 0) return -1;
  if (source >= from->rows) {
    const PetscInt *parcel = move->inbox + (source - from->rows), *column = parcel + HEADING;
    PetscScalar     value;

    for (PetscInt e = 0; e < parcel[LENGTH]; e++) {
      memcpy(&value, column + parcel[LENGTH] + e * INTS_IN_VALUE, sizeof(value));
      MatrixFillingInsert(filling, column[e], value);
    }
    return parcel[USER_ROW];
  }
  for (MatrixCursor at = MatrixRow(from, source); MatrixNext(&at);) MatrixFillingInsert(filling, move->place[at.local], at.value);
  return from->first + source;
}

/* Leaves in userRow the source of each row. Returns a bound on the entries. */
static PetscInt ListSources(const Move *move, const MatrixFilling *filling)
{
  PetscInt *source = filling->to.userRow, entries = filling->rows;

  for (PetscInt p = 0; p < filling->rows; p++) source[p] = -1;
  for (PetscInt r = 0; r < move->from->rows; r++) {
    if (!EmbeddingOwns(move->embedding, move->embedding->place[r])) continue;
    source[move->embedding->place[r] - filling->first] = r;
    entries += MatrixRowLength(move->from, r) - 1;
  }
  for (PetscInt i = 0; i < move->received; i += ParcelLength(move->inbox[i + LENGTH])) {
    source[move->inbox[i + PLACE] - filling->first] = move->from->rows + i;
    entries += move->inbox[i + LENGTH] - 1;
  }
  return entries + 1;
}

PetscErrorCode EmbeddingPlaceMatrix(const Embedding *embedding, Matrix *matrix)
{
  MPI_Comm       comm    = matrix->comm;
  Move           move    = {embedding, matrix, NULL, NULL, 0};
  MatrixFilling  filling = {EmbeddingFirstPlace(embedding), embedding->grid->nodes * embedding->fields, 0, {0}};
  MatrixStorage *to      = &filling.to;

  PetscFunctionBegin;
  if (!embedding->place) PetscFunctionReturn(PETSC_SUCCESS);
  if (embedding->elements.degree) PetscFunctionReturn(ElementsRefine(&embedding->elements, embedding->grid, embedding->forest, matrix));
  PetscCall(FMMMallocMapped(matrix->rows + matrix->otherColumns + 1, &move.place));
  PetscCall(PetscArraycpy(move.place, embedding->place, matrix->rows));
  PetscCall(MatrixShare(matrix, MPIU_INT, sizeof(PetscInt), move.place));
  if (embedding->forest) PetscCall(CheckParcels(embedding, matrix));
  if (embedding->forest) PetscCall(SendRows(&move));
  PetscCall(FMMMallocMapped(filling.rows + 1, &to->userRow));
  PetscCall(MatrixStorageAllocate(filling.rows, ListSources(&move, &filling), to));
  for (; filling.row < filling.rows; filling.row++) to->userRow[filling.row] = FillRow(&move, to->userRow[filling.row], &filling);
  PetscCall(PetscFree(move.place));
  PetscCall(PetscFree(move.inbox));
  PetscCall(MatrixClose(matrix));
  PetscCall(MatrixOpenStorage(comm, filling.rows, to, matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}
