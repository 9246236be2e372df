/* The sweeps are PETSc's MatSOR(), local to each rank, with an exchange between one and the next. */
#include "model/smoother.h"

PetscErrorCode SmootherSetUp(Model *model, PetscInt sweeps, Smoother *smoother)
{
  const Matrix *matrix = model->givens->matrix;
  IS            rows;

  PetscFunctionBegin;
  smoother->sweeps = sweeps;
  model->corrected = PETSC_TRUE;
  model->bytes += 2 * (size_t)model->grid->nodes * sizeof(PetscScalar);
  if (model->fields == 1) PetscCall(MatrixCopy(matrix, &smoother->A[0]));
  else {
    PetscCall(ISCreateStride(matrix->comm, model->grid->nodes, matrix->first + model->field, model->fields, &rows));
    PetscCall(MatCreateSubMatrix(matrix->aij, rows, rows, MAT_INITIAL_MATRIX, &smoother->A[0]));
    PetscCall(ISDestroy(&rows));
  }
  PetscCall(MatCreateVecs(smoother->A[0], &smoother->solution, &smoother->rhs));
  PetscCall(VecCreateMPIWithArray(matrix->comm, 1, model->grid->nodes, PETSC_DETERMINE, NULL, &smoother->field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SmootherBefore(Smoother *smoother, PetscBool transpose, PetscScalar f[])
{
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

PetscErrorCode SmootherAfter(const Smoother *smoother, PetscBool transpose, PetscScalar z[])
{
  PetscFunctionBegin;
  PetscCall(VecPlaceArray(smoother->field, z));
  PetscCall(VecAXPY(smoother->field, 1, smoother->solution));
  PetscCall(MatSOR(smoother->A[transpose], smoother->rhs, 1, SOR_LOCAL_SYMMETRIC_SWEEP, 0, smoother->sweeps, 1, smoother->field));
  PetscCall(VecResetArray(smoother->field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SmootherReset(Smoother *smoother)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&smoother->A[0]));
  PetscCall(MatDestroy(&smoother->A[1]));
  PetscCall(VecDestroy(&smoother->rhs));
  PetscCall(VecDestroy(&smoother->solution));
  PetscCall(VecDestroy(&smoother->field));
  PetscFunctionReturn(PETSC_SUCCESS);
}
