/* The definite counterpart of an indefinite matrix. The sum of a row counts as negative if its sign is not that of the diagonal. */
#include "dm/prepare.h"

PetscErrorCode MatrixReflectNegativeSums(PetscInt fields, PetscInt spared, Matrix *matrix)
{
  Mat copy;

  PetscFunctionBegin;
  PetscCall(MatrixCopy(matrix, &copy));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    const PetscScalar sum = row % fields == spared ? 0 : MatrixRowSum(matrix, row, fields);

    if (PetscRealPart(sum * PetscConj(MatrixDiagonal(matrix, row))) < 0)
      PetscCall(MatSetValue(copy, matrix->first + row, matrix->first + row, -2 * sum, ADD_VALUES));
  }
  PetscCall(MatAssemblyBegin(copy, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(copy, MAT_FINAL_ASSEMBLY));
  PetscCall(MatrixReplace(matrix, &copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}
