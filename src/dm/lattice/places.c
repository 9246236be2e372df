/* Vectors move by a star forest, unless every row stays on its rank. The matrix is built in place in compressed form. */
#include "dm/lattice/places.h"
#include "fmm/util/buffer.h"
#include "fmm/util/route.h"

static PetscInt FirstPlace(const Lattice *lattice)
{
  return lattice->grid->first[lattice->grid->rank] * lattice->fields;
}

static PetscBool IsOwn(const Lattice *lattice, PetscInt place)
{
  return (PetscBool)(place >= FirstPlace(lattice) && place - FirstPlace(lattice) < lattice->grid->nodes * lattice->fields);
}

PetscErrorCode LatticeConnectPlaces(PetscInt rows, Lattice *lattice)
{
  int moves = 0;

  PetscFunctionBegin;
  lattice->rows = rows;
  if (!lattice->place) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt r = 0; r < rows && lattice->grid->size > 1; r++) moves |= !IsOwn(lattice, lattice->place[r]);
  PetscCall(FMMAllreduce(&moves, 1, MPI_INT, MPI_MAX, lattice->grid->comm));
  if (moves)
    PetscCall(
        FMMStarForestCreateGlobal(lattice->grid->comm, lattice->grid->nodes * lattice->fields, rows, lattice->place, &lattice->forest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeToGrid(const Lattice *lattice, const PetscScalar user[], PetscScalar grid[])
{
  const PetscInt first = FirstPlace(lattice);

  PetscFunctionBegin;
  if (lattice->forest) {
    PetscCall(PetscSFReduceBegin(lattice->forest, MPIU_SCALAR, user, grid, MPI_REPLACE));
    PetscCall(PetscSFReduceEnd(lattice->forest, MPIU_SCALAR, user, grid, MPI_REPLACE));
  } else if (lattice->place)
    for (PetscInt r = 0; r < lattice->rows; r++) grid[lattice->place[r] - first] = user[r];
  else PetscCall(PetscArraycpy(grid, user, lattice->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeFromGrid(const Lattice *lattice, const PetscScalar grid[], PetscScalar user[])
{
  const PetscInt first = FirstPlace(lattice);

  PetscFunctionBegin;
  if (lattice->forest) {
    PetscCall(PetscSFBcastBegin(lattice->forest, MPIU_SCALAR, grid, user, MPI_REPLACE));
    PetscCall(PetscSFBcastEnd(lattice->forest, MPIU_SCALAR, grid, user, MPI_REPLACE));
  } else if (lattice->place)
    for (PetscInt r = 0; r < lattice->rows; r++) user[r] = grid[lattice->place[r] - first];
  else PetscCall(PetscArraycpy(user, grid, lattice->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A row travels as a heading, with its place and the user's number for it, and then its entries, whose `row` is -1. */
typedef struct {
  PetscInt    column, row;
  PetscScalar value;
} Entry;

typedef struct {
  const Lattice *lattice;
  const Matrix  *from;
  PetscInt      *number; /* the places of the columns of other ranks */
  Entry         *inbox;
  PetscInt       received;
} Move;

static PetscErrorCode NumberColumns(Move *move)
{
  const Matrix *matrix = move->from;
  PetscSF       forest;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(matrix->otherColumns + 1, &move->number));
  PetscCall(FMMStarForestCreateGlobal(matrix->comm, matrix->rows, matrix->otherColumns, matrix->globalColumn, &forest));
  PetscCall(PetscSFBcastBegin(forest, MPIU_INT, move->lattice->place, move->number, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(forest, MPIU_INT, move->lattice->place, move->number, MPI_REPLACE));
  PetscCall(PetscSFDestroy(&forest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Entry *PackRow(const Move *move, PetscInt row, Entry *entry)
{
  const Matrix *matrix = move->from;

  *entry++ = (Entry){move->lattice->place[row], matrix->first + row, 0};
  for (int side = 0; side < 2; side++) {
    const MatrixPart *part   = side ? &matrix->other : &matrix->own;
    const PetscInt   *number = side ? move->number : move->lattice->place;

    for (PetscInt e = 0; e < MatrixPartLength(part, row); e++)
      *entry++ = (Entry){number[part->column[part->start[row] + e]], -1, part->value[part->start[row] + e]};
  }
  return entry;
}

static PetscMPIInt Destination(const Lattice *lattice, PetscInt row)
{
  return IsOwn(lattice, lattice->place[row]) ? -1 : FMMGridNodeOwner(lattice->grid, lattice->place[row] / lattice->fields);
}

/* Sends the rows whose places are on other ranks. The search has made sure that an int counts the entries of all. */
static PetscErrorCode SendRows(Move *move)
{
  const Matrix     *matrix = move->from;
  const PetscMPIInt size   = move->lattice->grid->size;
  PetscMPIInt      *count[2], *first[2]; /* sent, and received */
  Entry            *outbox, **next;
  MPI_Datatype      unit;

  PetscFunctionBegin;
  PetscCall(PetscCalloc5(size, &count[0], size, &count[1], size + 1, &first[0], size + 1, &first[1], size, &next));
  for (PetscInt r = 0; r < matrix->rows; r++)
    if (Destination(move->lattice, r) >= 0) count[0][Destination(move->lattice, r)] += 1 + (PetscMPIInt)MatrixRowLength(matrix, r);
  PetscCallMPI(MPI_Alltoall(count[0], 1, MPI_INT, count[1], 1, MPI_INT, matrix->comm));
  for (int i = 0; i < 2; i++)
    for (PetscMPIInt r = 0; r < size; r++) first[i][r + 1] = first[i][r] + count[i][r];
  move->received = first[1][size];
  PetscCall(FMMMallocMapped(first[0][size] + 1, &outbox));
  PetscCall(FMMMallocMapped(move->received + 1, &move->inbox));
  for (PetscMPIInt r = 0; r < size; r++) next[r] = outbox + first[0][r];
  for (PetscInt r = 0; r < matrix->rows; r++) {
    const PetscMPIInt rank = Destination(move->lattice, r);

    if (rank >= 0) next[rank] = PackRow(move, r, next[rank]);
  }
  PetscCall(FMMUnitCreate(sizeof(Entry), &unit));
  PetscCallMPI(MPI_Alltoallv(outbox, count[0], first[0], unit, move->inbox, count[1], first[1], unit, matrix->comm));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscCall(PetscFree(outbox));
  PetscCall(PetscFree5(count[0], count[1], first[0], first[1], next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The compressed rows of the matrix on the grid, as they are filled. */
typedef struct {
  PetscInt      first, rows, row;
  MatrixStorage to;
} Filling;

/* Keeps the columns of the present row in order. */
static inline void Insert(Filling *filling, PetscInt column, PetscScalar value)
{
  const PetscBool other = (PetscBool)(column < filling->first || column >= filling->first + filling->rows);
  const PetscInt  start = filling->to.start[other][filling->row];
  PetscInt       *to    = filling->to.column[other], e;

  if (value == 0) return;
  if (!other) column -= filling->first;
  for (e = filling->to.start[other][filling->row + 1]++; e > start && to[e - 1] > column; e--) {
    to[e]                       = to[e - 1];
    filling->to.value[other][e] = filling->to.value[other][e - 1];
  }
  to[e]                       = column;
  filling->to.value[other][e] = value;
}

/* `source` is a row of this rank, or beyond those a heading in the inbox, or -1 for a vacant place. Returns the user's number for it. */
static PetscInt FillRow(const Move *move, PetscInt source, Filling *filling)
{
  const Matrix *from = move->from;

  for (int side = 0; side < 2; side++) filling->to.start[side][filling->row + 1] = filling->to.start[side][filling->row];
  if (source < 0) Insert(filling, filling->first + filling->row, 1);
  if (source < 0) return -1;
  if (source >= from->rows) {
    const Entry *heading = move->inbox + (source - from->rows);

    for (const Entry *e = heading + 1; e < move->inbox + move->received && e->row < 0; e++) Insert(filling, e->column, e->value);
    return heading->row;
  }
  for (PetscInt e = from->own.start[source]; e < from->own.start[source + 1]; e++)
    Insert(filling, move->lattice->place[from->own.column[e]], from->own.value[e]);
  for (PetscInt e = 0; e < MatrixPartLength(&from->other, source); e++)
    Insert(filling, move->number[from->other.column[from->other.start[source] + e]], from->other.value[from->other.start[source] + e]);
  return from->first + source;
}

/* Leaves in userRow the source of each row. Returns a bound on the entries. */
static PetscInt ListSources(const Move *move, const Filling *filling)
{
  PetscInt *source = filling->to.userRow, entries = filling->rows + move->received;

  for (PetscInt p = 0; p < filling->rows; p++) source[p] = -1;
  for (PetscInt r = 0; r < move->from->rows; r++) {
    if (!IsOwn(move->lattice, move->lattice->place[r])) continue;
    source[move->lattice->place[r] - filling->first] = r;
    entries += MatrixRowLength(move->from, r) - 1;
  }
  for (PetscInt i = 0; i < move->received; i++)
    if (move->inbox[i].row >= 0) source[move->inbox[i].column - filling->first] = move->from->rows + i;
  return entries + 1;
}

PetscErrorCode LatticePlaceMatrix(const Lattice *lattice, Matrix *matrix)
{
  MPI_Comm       comm    = matrix->comm;
  Move           move    = {lattice, matrix, NULL, NULL, 0};
  Filling        filling = {FirstPlace(lattice), lattice->grid->nodes * lattice->fields, 0, {0}};
  MatrixStorage *to      = &filling.to;

  PetscFunctionBegin;
  if (!lattice->place) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(NumberColumns(&move));
  if (lattice->forest) PetscCall(SendRows(&move));
  PetscCall(FMMMallocMapped(filling.rows + 1, &to->userRow));
  PetscCall(MatrixStorageAllocate(filling.rows, ListSources(&move, &filling), to));
  for (; filling.row < filling.rows; filling.row++) to->userRow[filling.row] = FillRow(&move, to->userRow[filling.row], &filling);
  PetscCall(PetscFree(move.number));
  PetscCall(PetscFree(move.inbox));
  PetscCall(MatrixClose(matrix));
  PetscCall(MatrixOpenStorage(comm, filling.rows, to, matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}
