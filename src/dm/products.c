/* Products with the block of one field of a matrix, and what they show of its symmetry. */
#include "dm/matrix.h"

/* y = A x or A^T x, where A is the diagonal block of one of the interlaced fields. The arrays have one value for each node of this rank. */
PetscErrorCode MatrixMultiplyField(const Matrix *matrix, PetscInt field, PetscInt fields, PetscBool transpose, const PetscScalar x[],
                                   PetscScalar y[])
{
  Vec                in, out;
  PetscScalar       *to;
  const PetscScalar *from;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(matrix->aij, &in, NULL));
  PetscCall(VecDuplicate(in, &out));
  PetscCall(VecGetArray(in, &to));
  for (PetscInt i = 0; i < matrix->rows / fields; i++) to[i * fields + field] = x[i];
  PetscCall(VecRestoreArray(in, &to));
  PetscCall((transpose ? MatMultTranspose : MatMult)(matrix->aij, in, out));
  PetscCall(VecGetArrayRead(out, &from));
  for (PetscInt i = 0; i < matrix->rows / fields; i++) y[i] = from[i * fields + field];
  PetscCall(VecRestoreArrayRead(out, &from));
  PetscCall(VecDestroy(&in));
  PetscCall(VecDestroy(&out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatrixProbeSymmetry(const Matrix *matrix, PetscInt field, PetscInt fields, const PetscScalar x[], const PetscScalar mask[],
                                   PetscScalar Ax[], Asymmetry *asymmetry)
{
  const PetscInt n = matrix->rows / fields;
  PetscScalar   *xA;

  PetscFunctionBegin;
  *asymmetry = (Asymmetry){0, 0};
  PetscCall(PetscMalloc1(n, &xA));
  PetscCall(MatrixMultiplyField(matrix, field, fields, PETSC_FALSE, x, Ax));
  PetscCall(MatrixMultiplyField(matrix, field, fields, PETSC_TRUE, x, xA));
  for (PetscInt i = 0; i < n; i++) {
    if (mask[i] == 0 || Ax[i] == xA[i]) continue;
    const PetscReal gap = PetscAbsScalar((Ax[i] - xA[i]) / MatrixDiagonal(matrix, i * fields + field));

    *asymmetry = (Asymmetry){asymmetry->sum + gap, PetscMax(asymmetry->most, gap)};
  }
  PetscCall(FMMAllreduce(&asymmetry->sum, 1, MPIU_REAL, MPIU_SUM, matrix->comm));
  PetscCall(FMMAllreduce(&asymmetry->most, 1, MPIU_REAL, MPIU_MAX, matrix->comm));
  PetscCall(PetscFree(xA));
  PetscFunctionReturn(PETSC_SUCCESS);
}
