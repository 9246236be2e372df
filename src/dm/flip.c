/* Decides whether to model the transpose. A sample of the rows spares most matrices the product that gives the sums of the columns. */
#include "dm/prepare.h"

#define SAMPLES 256

/* A sum counts as negative below this fraction of the diagonal, which allows for a Jacobian made by finite differences. */
#define NOISE 1e-7

/* The share of the rows that must have such a sum, and by how many times the columns must have fewer. */
#define LEAST_SHARE 0.1
#define FEWER       3

static PetscBool IsNegative(PetscScalar sum, PetscScalar diagonal)
{
  const PetscReal product = PetscRealPart(sum * PetscConj(diagonal));

  return (PetscBool)(isfinite(product) && product < -NOISE * PetscSqr(PetscAbsScalar(diagonal)));
}

/* As far as this rank's own block shows. */
static PetscBool EqualsItsColumn(const Matrix *matrix, PetscInt row)
{
  for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);)
    if (at.local < matrix->rows && MatrixEntry(matrix, at.local, at.row) != at.value) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* Of the sampled rows, by their own sums or by those given. A row with a lone diagonal has a column that says nothing, and one that equals
   its column, as for waves, gains nothing by the transpose. */
static PetscErrorCode ShareOfNegative(const Matrix *matrix, const PetscScalar given[], double *share)
{
  PetscInt total;

  PetscFunctionBegin;
  PetscCall(MatGetSize(matrix->aij, &total, NULL));
  *share = 0;
  for (PetscInt s = 0; s < SAMPLES; s++) {
    const PetscInt row = SpreadSample(s, total) - matrix->first;

    if (row < 0 || row >= matrix->rows) continue;
    const PetscScalar diagonal = MatrixDiagonal(matrix, row), sum = MatrixRowSum(matrix, row, 1);

    if (sum != diagonal && IsNegative(given ? given[row] : sum, diagonal) && (given || !EqualsItsColumn(matrix, row)))
      *share += 1.0 / SAMPLES;
  }
  PetscCall(FMMAllreduce(share, 1, MPI_DOUBLE, MPI_SUM, matrix->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShareOfNegativeColumns(const Matrix *matrix, double *share)
{
  PetscScalar *one, *sum;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(matrix->rows + 1, &one, matrix->rows + 1, &sum));
  for (PetscInt row = 0; row < matrix->rows; row++) one[row] = 1;
  PetscCall(MatrixMultiplyField(matrix, 0, 1, PETSC_TRUE, one, sum));
  PetscCall(ShareOfNegative(matrix, sum, share));
  PetscCall(PetscFree2(one, sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatrixFlipIfConservative(Matrix *matrix, PetscBool *flipped)
{
  double rows = 0, columns = 1;
  Mat    transpose;

  PetscFunctionBegin;
  PetscCall(ShareOfNegative(matrix, NULL, &rows));
  if (rows > LEAST_SHARE) PetscCall(ShareOfNegativeColumns(matrix, &columns));
  *flipped = (PetscBool)(FEWER * columns < rows);
  if (!*flipped) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatTranspose(matrix->aij, MAT_INITIAL_MATRIX, &transpose));
  PetscCall(MatrixReplace(matrix, &transpose));
  PetscFunctionReturn(PETSC_SUCCESS);
}
