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
  MatrixPart      own, other;  /* this rank's columns and the rest; other.mat is NULL on one rank */
  PetscInt        otherColumns;
  const PetscInt *globalColumn; /* the global number of each column of `other` */
  MatrixStorage   storage;      /* all NULL if the Mat has its own */
} Matrix;

PetscErrorCode MatrixOpen(Mat mat, Matrix *matrix);
PetscErrorCode MatrixOpenCopy(Mat mat, Matrix *matrix);
PetscErrorCode MatrixStorageAllocate(PetscInt rows, PetscInt entries, MatrixStorage *storage);
PetscErrorCode MatrixOpenStorage(MPI_Comm comm, PetscInt rows, const MatrixStorage *storage, Matrix *matrix);
PetscErrorCode MatrixCopy(const Matrix *matrix, Mat *copy);
PetscErrorCode MatrixCopyOf(Mat mat, Mat *copy);
PetscErrorCode MatrixIsFinite(const Matrix *matrix, PetscBool *finite);
PetscErrorCode MatrixClose(Matrix *matrix);
PetscErrorCode MatrixMultiplyField(const Matrix *matrix, PetscInt field, PetscInt fields, PetscBool transpose, const PetscScalar x[],
                                   PetscScalar y[]);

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

/* Walks over all the entries of a row. */
typedef struct {
  PetscInt           own, ownEnd, other, otherEnd;
  const PetscScalar *value; /* of the last entry given */
} MatrixCursor;

static inline MatrixCursor MatrixFirstEntry(const Matrix *matrix, PetscInt row)
{
  const MatrixPart *own = &matrix->own, *other = &matrix->other;

  return (MatrixCursor){own->start[row], own->start[row + 1], other->mat ? other->start[row] : 0, other->mat ? other->start[row + 1] : 0,
                        NULL};
}

/* Gives the global column of the next entry, or returns false. */
static inline PetscBool MatrixNextEntry(const Matrix *matrix, MatrixCursor *at, PetscInt *column)
{
  if (at->own < at->ownEnd) {
    at->value = &matrix->own.value[at->own];
    *column   = matrix->first + matrix->own.column[at->own++];
  } else if (at->other < at->otherEnd) {
    at->value = &matrix->other.value[at->other];
    *column   = matrix->globalColumn[matrix->other.column[at->other++]];
  } else return PETSC_FALSE;
  return PETSC_TRUE;
}

static inline PetscScalar MatrixDiagonal(const Matrix *matrix, PetscInt row)
{
  for (PetscInt e = matrix->own.start[row]; e < matrix->own.start[row + 1]; e++)
    if (matrix->own.column[e] == row) return matrix->own.value[e];
  return 0;
}

/* Whether a row has the same stencil as row - step: equal values, in columns that are greater by `step`. False if either row has an
   entry in another rank's columns. */
static inline PetscBool MatrixRowRepeats(const Matrix *matrix, PetscInt row, PetscInt step)
{
  const MatrixPart *own    = &matrix->own;
  const PetscInt    length = MatrixPartLength(own, row), here = own->start[row], before = own->start[row - step];
  PetscInt          differs = 0;

  if (length != MatrixPartLength(own, row - step) || MatrixPartLength(&matrix->other, row) || MatrixPartLength(&matrix->other, row - step))
    return PETSC_FALSE;
  for (PetscInt e = 0; e < length; e++) differs |= own->column[here + e] - own->column[before + e] - step;
  return (PetscBool)(!differs && !memcmp(own->value + here, own->value + before, (size_t)length * sizeof(PetscScalar)));
}

/* So many nodes are worth comparing with their forerunners at once. */
#define MATRIX_STRETCH 32

/* MatrixRowRepeats() for all the rows from `first` up to `end`, at the speed of reading them. */
static inline PetscBool MatrixRowsRepeat(const Matrix *matrix, PetscInt first, PetscInt end, PetscInt step)
{
  const PetscInt *start = matrix->own.start, *column = matrix->own.column, shift = start[first] - start[first - step];
  PetscInt        differs = matrix->other.mat ? matrix->other.start[end] - matrix->other.start[first - step] : 0;

  for (PetscInt row = first; row <= end; row++) differs |= start[row] - start[row - step] - shift;
  if (differs || memcmp(matrix->own.value + start[first], matrix->own.value + start[first] - shift,
                        (size_t)(start[end] - start[first]) * sizeof(PetscScalar)) != 0)
    return PETSC_FALSE;
  for (PetscInt e = start[first]; e < start[end]; e++) differs |= column[e] - column[e - shift] - step;
  return (PetscBool)!differs;
}

/* The i-th of a fixed pseudo-random sequence in 0 to n - 1. It samples rows without falling into step with the lines of a grid. */
static inline PetscInt SpreadSample(PetscInt i, PetscInt n)
{
  uint64_t bits = ((uint64_t)i + 1) * 0x9e3779b97f4a7c15ULL;

  bits = (bits ^ (bits >> 31)) * 0x9e3779b97f4a7c15ULL;
  return (PetscInt)((bits >> 16) % (uint64_t)n);
}

/* The entry of a row of this rank in a global column, or zero. It searches the row. */
static inline PetscScalar MatrixEntry(const Matrix *matrix, PetscInt row, PetscInt column)
{
  PetscInt other;

  for (MatrixCursor at = MatrixFirstEntry(matrix, row); MatrixNextEntry(matrix, &at, &other);)
    if (other == column) return *at.value;
  return 0;
}
