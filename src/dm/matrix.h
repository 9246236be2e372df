/* Read-only access to this rank's rows of the user's matrix, in compressed form. */
#pragma once

#include "compat.h"
#include <petscmat.h>

typedef struct {
  Mat                mat;
  const PetscInt    *start, *column;
  const PetscScalar *value;
} MatrixPart;

/* Compressed rows that the library has made: the entries in this rank's columns, and the others, whose columns are global. */
typedef struct {
  PetscInt    *userRow; /* the user's number for each row, for messages */
  PetscInt    *start[2], *column[2];
  PetscScalar *value[2];
} MatrixStorage;

typedef struct {
  MPI_Comm        comm;
  Mat             aij;         /* the matrix itself, or a copy if it has another format */
  PetscInt        rows, first; /* the rows on this rank, and the global number of the first */
  MatrixPart      own, other;  /* this rank's columns and the rest; other.mat is NULL if the Mat is sequential */
  PetscInt        otherColumns;
  const PetscInt *globalColumn; /* the global number of each column of `other` */
  MatrixStorage   storage;      /* its arrays of entries are NULL if the Mat has its own */
} Matrix;

PetscErrorCode MatrixOpen(Mat mat, Matrix *matrix);
PetscErrorCode MatrixStorageAllocate(PetscInt rows, PetscInt entries, MatrixStorage *storage);
PetscErrorCode MatrixOpenStorage(MPI_Comm comm, PetscInt rows, const MatrixStorage *storage, Matrix *matrix);
PetscErrorCode MatrixCopy(const Matrix *matrix, Mat *copy);
PetscErrorCode MatrixCopyOf(Mat mat, Mat *copy);
PetscErrorCode MatrixIsFinite(const Matrix *matrix, PetscBool *finite);
PetscErrorCode MatrixReplace(Matrix *matrix, Mat *mat);
PetscErrorCode MatrixClose(Matrix *matrix);
PetscErrorCode MatrixShare(const Matrix *matrix, MPI_Datatype unit, size_t bytes, void *data);
PetscErrorCode MatrixShareItems(const Matrix *matrix, size_t bytes, void *data);
PetscErrorCode MatrixMultiplyField(const Matrix *matrix, PetscInt field, PetscInt fields, PetscBool transpose, const PetscScalar x[],
                                   PetscScalar y[]);

/* Storage as it is filled, row by row. */
typedef struct {
  PetscInt      first, rows, row;
  MatrixStorage to;
} MatrixFilling;

static inline void MatrixFillingBeginRow(MatrixFilling *filling)
{
  for (int side = 0; side < 2; side++) filling->to.start[side][filling->row + 1] = filling->to.start[side][filling->row];
}

/* Keeps the columns of the present row in order. Each may come once. */
static inline void MatrixFillingInsert(MatrixFilling *filling, PetscInt column, PetscScalar value)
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

/* The entries of (A - A^T) x over the diagonal, in magnitude. */
typedef struct {
  PetscReal sum, most;
} Asymmetry;

/* Collective. For the block of one field, on the nodes where `mask` is not zero. It gives A x too. */
PetscErrorCode MatrixProbeSymmetry(const Matrix *matrix, PetscInt field, PetscInt fields, const PetscScalar x[], const PetscScalar mask[],
                                   PetscScalar Ax[], Asymmetry *asymmetry);

static inline PetscInt MatrixPartLength(const MatrixPart *part, PetscInt row)
{
  return part->mat ? part->start[row + 1] - part->start[row] : 0;
}

static inline PetscInt MatrixRowLength(const Matrix *matrix, PetscInt row)
{
  return MatrixPartLength(&matrix->own, row) + MatrixPartLength(&matrix->other, row);
}

static inline PetscInt MatrixUserRow(const Matrix *matrix, PetscInt row)
{
  return matrix->storage.userRow ? matrix->storage.userRow[row] : matrix->first + row;
}

/* Walks over the stored entries of a row: for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);) */
typedef struct {
  const Matrix *matrix;
  PetscInt      row, own, ownEnd, other, otherEnd;
  PetscInt      column; /* among those of all ranks, as the row is */
  PetscInt      local;  /* among this rank's rows, followed by the other columns that they reach */
  PetscInt      node;   /* set by PatchNextEntry() alone */
  PetscScalar   value;
} MatrixCursor;

static inline MatrixCursor MatrixRow(const Matrix *matrix, PetscInt row)
{
  const MatrixPart *own = &matrix->own, *other = &matrix->other;

  return (MatrixCursor){matrix,
                        matrix->first + row,
                        own->start[row],
                        own->start[row + 1],
                        other->mat ? other->start[row] : 0,
                        .otherEnd = other->mat ? other->start[row + 1] : 0};
}

static inline PetscBool MatrixNext(MatrixCursor *at)
{
  const Matrix *matrix = at->matrix;

  if (at->own < at->ownEnd) {
    at->value  = matrix->own.value[at->own];
    at->local  = matrix->own.column[at->own++];
    at->column = matrix->first + at->local;
  } else if (at->other < at->otherEnd) {
    at->value  = matrix->other.value[at->other];
    at->local  = matrix->rows + matrix->other.column[at->other++];
    at->column = matrix->globalColumn[at->local - matrix->rows];
  } else return PETSC_FALSE;
  return PETSC_TRUE;
}

/* The same for the entries that are not zero and lie in the row's own field. */
static inline PetscBool MatrixNextInField(MatrixCursor *at, PetscInt fields)
{
  while (MatrixNext(at))
    if (at->value != 0 && (fields == 1 || (at->column - at->row) % fields == 0)) return PETSC_TRUE;
  return PETSC_FALSE;
}

static inline PetscScalar MatrixRowSum(const Matrix *matrix, PetscInt row, PetscInt fields)
{
  PetscScalar sum = 0;

  for (MatrixCursor at = MatrixRow(matrix, row); MatrixNextInField(&at, fields);) sum += at.value;
  return sum;
}

/* The entry of a row of this rank in a global column, or zero. It searches the row. */
static inline PetscScalar MatrixEntry(const Matrix *matrix, PetscInt row, PetscInt column)
{
  for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);)
    if (at.column == column) return at.value;
  return 0;
}

static inline PetscScalar MatrixDiagonal(const Matrix *matrix, PetscInt row)
{
  return MatrixEntry(matrix, row, matrix->first + row);
}

/* So many nodes are worth comparing with their forerunners at once. */
#define MATRIX_STRETCH 32

/* Whether each row from `first` up to `end` has as many entries in a part as the row `step` before it, in columns that are further on by
   as much. `number` maps the part's columns, or is NULL. */
static inline PetscBool MatrixPartAligns(const MatrixPart *part, const PetscInt number[], PetscInt first, PetscInt end, PetscInt step)
{
  const PetscInt *start = part->start, *column = part->column, shift = start[first] - start[first - step];
  PetscInt        differs = 0;

  for (PetscInt row = first; row <= end; row++) differs |= start[row] - start[row - step] - shift;
  for (PetscInt e = start[first], last = differs ? 0 : start[end]; e < last; e++)
    differs |= (number ? number[column[e]] - number[column[e - shift]] : column[e] - column[e - shift]) - step;
  return (PetscBool)!differs;
}

/* Whether rows that do have the values of the earlier ones too. */
static inline PetscBool MatrixPartRepeats(const MatrixPart *part, PetscInt first, PetscInt end, PetscInt step)
{
  const PetscInt *start = part->start;

  return (PetscBool)!memcmp(part->value + start[first], part->value + start[first - step],
                            (size_t)(start[end] - start[first]) * sizeof(PetscScalar));
}

static inline PetscBool MatrixRowsAreLocal(const Matrix *matrix, PetscInt first, PetscInt end)
{
  return (PetscBool)(!matrix->other.mat || matrix->other.start[end] == matrix->other.start[first]);
}

/* Whether the rows align, and have no column of another rank. */
static inline PetscBool MatrixRowsAlign(const Matrix *matrix, PetscInt first, PetscInt end, PetscInt step)
{
  return (PetscBool)(MatrixRowsAreLocal(matrix, first - step, end) && MatrixPartAligns(&matrix->own, NULL, first, end, step));
}

/* Whether they align and repeat, in all their columns. */
static inline PetscBool MatrixRowsRepeat(const Matrix *matrix, PetscInt first, PetscInt end, PetscInt step)
{
  if (!MatrixPartRepeats(&matrix->own, first, end, step) || !MatrixPartAligns(&matrix->own, NULL, first, end, step)) return PETSC_FALSE;
  return (PetscBool)(MatrixRowsAreLocal(matrix, first - step, end) ||
                     (MatrixPartAligns(&matrix->other, matrix->globalColumn, first, end, step) &&
                      MatrixPartRepeats(&matrix->other, first, end, step)));
}

/* The i-th of a fixed pseudo-random sequence in 0 to n - 1. It samples rows without falling into step with the lines of a grid. */
static inline PetscInt SpreadSample(PetscInt i, PetscInt n)
{
  uint64_t bits = ((uint64_t)i + 1) * 0x9e3779b97f4a7c15ULL;

  bits = (bits ^ (bits >> 31)) * 0x9e3779b97f4a7c15ULL;
  return (PetscInt)((bits >> 16) % (uint64_t)n);
}

/* The i-th of at most so many samples. If there are no more than that, they are all of 0 to n - 1. */
static inline PetscInt SampleOrAll(PetscInt i, PetscInt samples, PetscInt n)
{
  return n > samples ? SpreadSample(i, n) : i;
}
