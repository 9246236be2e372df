/* Finds the number of interlaced fields in a matrix that has no block size. A sample of the rows votes on each number. */
#include "dm/grid/finders.h"

#define SAMPLES     64
#define MOST_FIELDS 8

static PetscInt NodeOf(const Matrix *matrix, PetscInt entry, PetscInt fields)
{
  return (matrix->first + matrix->own.column[entry]) / fields;
}

/* Whether a row and the next one reach the same nodes. */
static PetscBool ReachesSameNodes(const Matrix *matrix, PetscInt row, PetscInt fields)
{
  const PetscInt *start = matrix->own.start;
  PetscInt        e = start[row], f = start[row + 1];

  while (e < start[row + 1] && f < start[row + 2]) {
    const PetscInt node = NodeOf(matrix, e, fields);

    if (NodeOf(matrix, f, fields) != node) return PETSC_FALSE;
    while (e < start[row + 1] && NodeOf(matrix, e, fields) == node) e++;
    while (f < start[row + 2] && NodeOf(matrix, f, fields) == node) f++;
  }
  return (PetscBool)(e == start[row + 1] && f == start[row + 2]);
}

/* For the first row of a node. */
static PetscBool HasCancellingBlocks(const Matrix *matrix, PetscInt row, PetscInt fields)
{
  const MatrixPart *own  = &matrix->own;
  PetscScalar       sum  = 0;
  PetscReal         size = 0;

  for (PetscInt e = own->start[row]; e < own->start[row + 1]; e++) {
    const PetscInt field = (e - own->start[row]) % fields;

    if ((matrix->first + own->column[e]) % fields != field) return PETSC_FALSE;
    sum += field ? own->value[e] : 0;
    size += field ? PetscAbsScalar(own->value[e]) : 0;
  }
  return (PetscBool)((own->start[row + 1] - own->start[row]) % fields == 0 && 100 * PetscAbsScalar(sum) <= size);
}

/* A vote against counts twice. A node that reaches no other abstains. */
static void Vote(const Matrix *matrix, PetscInt fields, PetscInt votes[2])
{
  const PetscInt skip = (fields - matrix->first % fields) % fields, nodes = (matrix->rows - skip) / fields;

  for (PetscInt s = 0; s < SAMPLES && nodes > 0; s++) {
    const PetscInt row  = skip + SpreadSample(s, nodes) * fields;
    PetscBool      same = PETSC_TRUE;

    if (matrix->own.start[row + 1] - matrix->own.start[row] <= fields) continue;
    for (PetscInt r = row; r + 1 < row + fields; r++) same = (PetscBool)(same && ReachesSameNodes(matrix, r, fields));
    votes[0] += same ? 1 : -2;
    votes[1] += same && HasCancellingBlocks(matrix, row, fields) ? 1 : -2;
  }
}

PetscErrorCode InterlacingFind(const Matrix *matrix, Interlacing *interlacing)
{
  PetscInt votes[MOST_FIELDS + 1][2] = {{0}};

  PetscFunctionBegin;
  for (PetscInt f = 2; f <= MOST_FIELDS; f++) Vote(matrix, f, votes[f]);
  PetscCall(FMMAllreduce(votes, 2 * (MOST_FIELDS + 1), MPIU_INT, MPI_SUM, matrix->comm));
  *interlacing = (Interlacing){1, 1};
  for (PetscInt f = 2; f <= MOST_FIELDS; f++) {
    if (votes[f][0] > 0) interlacing->possible = f;
    if (votes[f][1] > 0) interlacing->certain = f;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
