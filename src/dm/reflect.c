/* A sum is negative if it opposes its diagonal. */
#include "dm/reflect.h"

/* What is to be added to the diagonal. */
static PetscScalar Reflection(const Matrix *matrix, PetscInt fields, PetscInt row)
{
  PetscScalar sum = 0;
  PetscInt    column;

  for (MatrixCursor at = MatrixFirstEntry(matrix, row); MatrixNextEntry(matrix, &at, &column);)
    if (column % fields == row % fields) sum += *at.value;
  return PetscRealPart(sum * PetscConj(MatrixDiagonal(matrix, row))) < 0 ? -2 * sum : 0;
}

PetscErrorCode MatrixReflectNegativeSums(PetscInt fields, PetscInt spared, Matrix *matrix)
{
  Mat copy;

  PetscFunctionBegin;
  PetscCall(MatrixCopy(matrix, &copy));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    const PetscScalar change = row % fields == spared ? 0 : Reflection(matrix, fields, row);

    if (change != 0) PetscCall(MatSetValue(copy, matrix->first + row, matrix->first + row, change, ADD_VALUES));
  }
  PetscCall(MatAssemblyBegin(copy, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(copy, MAT_FINAL_ASSEMBLY));
  PetscCall(MatrixClose(matrix));
  PetscCall(MatrixOpen(copy, matrix));
  PetscCall(MatDestroy(&copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}
