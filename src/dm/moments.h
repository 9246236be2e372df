/* To long waves a row is its sum, its first moment and the tensor of its second moments. A model has at best the diagonal of that tensor,
   and only for the entries in the row's own field. The rest multiplies the condition number of the preconditioned matrix. */
#pragma once

#include "dm/grid/embedding.h"

/* From a sample of the rows, and the same on all ranks. A pressure and its columns do not count. */
typedef struct {
  double active, entries; /* for each row: the share that have entries beside their diagonal; and in those, the entries of their field */
  double stored;          /* the entries that a row stores */
  double mixed, coupling; /* the condition numbers that mixed derivatives add, and the entries between fields */
} RowSample;

/* Collective. The matrix is that on the grid, or for elements the user's. `pressure` is a field of the grid, or -1. */
PetscErrorCode RowSampleTake(const Matrix *matrix, const Embedding *embedding, PetscInt pressure, RowSample *sample);
