/* Symmetric Gauss-Seidel sweeps S on one field, before and after the inverse F of a model that is only near the field's block A.
   Together they are a preconditioner M with
     I - M A = (I - S A) (I - F A) (I - S A).
   The sweeps remove the local, rough error that the model leaves. M is symmetric and definite when A and F are. They are PETSc's MatSOR(),
   local to each rank, with an exchange between one and the next. */
#include "model/modelimpl.h"

PetscErrorCode ModelSetUpSweeps(Model *model, PetscInt sweeps)
{
  Smoother     *smoother = &model->smoother;
  const Matrix *matrix   = model->givens->matrix;
  IS            rows;
  MatInfo       info;

  PetscFunctionBegin;
  smoother->sweeps = sweeps;
  model->corrected = PETSC_TRUE;
  if (model->fields == 1) PetscCall(MatrixCopy(matrix, &smoother->A[0]));
  else {
    PetscCall(ISCreateStride(matrix->comm, model->grid->nodes, matrix->first + model->field, model->fields, &rows));
    PetscCall(MatCreateSubMatrix(matrix->aij, rows, rows, MAT_INITIAL_MATRIX, &smoother->A[0]));
    PetscCall(ISDestroy(&rows));
  }
  PetscCall(MatGetInfo(smoother->A[0], MAT_LOCAL, &info));
  model->bytes += (size_t)info.nz_used * (sizeof(PetscScalar) + sizeof(PetscInt)) + 2 * (size_t)model->grid->nodes * sizeof(PetscScalar);
  PetscCall(MatCreateVecs(smoother->A[0], &smoother->solution, &smoother->rhs));
  PetscCall(VecCreateMPIWithArray(matrix->comm, 1, model->grid->nodes, PETSC_DETERMINE, NULL, &smoother->field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sweeps on A u = f from u = 0, keeps u, and replaces f by its residual. */
PetscErrorCode ModelSweepBefore(Model *model, PetscBool transpose, PetscScalar f[])
{
  Smoother        *smoother = &model->smoother;
  const MatSORType fromZero = (MatSORType)(SOR_LOCAL_SYMMETRIC_SWEEP | SOR_ZERO_INITIAL_GUESS);

  PetscFunctionBegin;
  if (!smoother->A[transpose]) PetscCall(MatTranspose(smoother->A[0], MAT_INITIAL_MATRIX, &smoother->A[1]));
  PetscCall(VecPlaceArray(smoother->field, f));
  PetscCall(VecCopy(smoother->field, smoother->rhs));
  PetscCall(VecSet(smoother->solution, 0));
  PetscCall(MatSOR(smoother->A[transpose], smoother->rhs, 1, fromZero, 0, smoother->sweeps, 1, smoother->solution));
  PetscCall(MatResidual(smoother->A[transpose], smoother->rhs, smoother->solution, smoother->field));
  PetscCall(VecResetArray(smoother->field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds u to the correction z for that residual, and sweeps again. */
PetscErrorCode ModelSweepAfter(Model *model, PetscBool transpose, PetscScalar z[])
{
  const Smoother *smoother = &model->smoother;

  PetscFunctionBegin;
  PetscCall(VecPlaceArray(smoother->field, z));
  PetscCall(VecAXPY(smoother->field, 1, smoother->solution));
  PetscCall(MatSOR(smoother->A[transpose], smoother->rhs, 1, SOR_LOCAL_SYMMETRIC_SWEEP, 0, smoother->sweeps, 1, smoother->field));
  PetscCall(VecResetArray(smoother->field));
  PetscFunctionReturn(PETSC_SUCCESS);
}
