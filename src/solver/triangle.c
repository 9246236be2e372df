/* All is in the user's numbering, so that it serves a pressure whether that is on the grid or not. */
#include "solver/triangle.h"

#define SAMPLES 4096

static PetscScalar PhaseOf(PetscScalar value)
{
  return isnormal(PetscAbsScalar(value)) ? value / PetscAbsScalar(value) : 0;
}

/* Of the Schur complement -B K^-1 G, from its diagonal as this rank's block shows it. A symmetric matrix with K positive has -1. */
static PetscErrorCode FindPhase(const Matrix *matrix, const PetscScalar weight[], PetscScalar *phase)
{
  PetscFunctionBegin;
  *phase = 0;
  for (PetscInt s = 0; s < PetscMin(SAMPLES, matrix->rows); s++) {
    const PetscInt row = SampleOrAll(s, SAMPLES, matrix->rows);

    for (MatrixCursor at = MatrixRow(matrix, row); weight[row] != 0 && MatrixNext(&at);)
      if (at.local < matrix->rows && weight[at.local] == 0 && at.value != 0)
        *phase -= PhaseOf(at.value) * PhaseOf(MatrixEntry(matrix, at.local, at.row)) * PetscConj(PhaseOf(MatrixDiagonal(matrix, at.local)));
  }
  PetscCall(FMMAllreduce(phase, 1, MPIU_SCALAR, MPIU_SUM, matrix->comm));
  *phase = *phase != 0 ? PhaseOf(*phase) : -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a row has entries of the other kind: in pressures if it is none, and in other fields if it is one. Returns their number. */
static PetscInt CountCouplings(const Matrix *matrix, const PetscScalar weight[], PetscInt row)
{
  PetscInt count = 0;

  for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);) count += (weight[at.local] == 0) != (weight[row] == 0) && at.value != 0;
  return count;
}

/* Sets D, and turns W into D W. A pressure that is coupled to nothing has the sign of its diagonal. */
static PetscErrorCode FindSigns(const Matrix *matrix, PetscScalar weight[], Vec signs)
{
  PetscScalar *sign, phase;

  PetscFunctionBegin;
  PetscCall(FindPhase(matrix, weight, &phase));
  PetscCall(MatGetDiagonal(matrix->aij, signs));
  PetscCall(VecGetArray(signs, &sign));
  for (PetscInt row = 0; row < matrix->rows; row++)
    sign[row] = weight[row] != 0 && CountCouplings(matrix, weight, row) ? PetscConj(phase) : isless(PetscRealPart(sign[row]), 0) ? -1 : 1;
  for (PetscInt row = 0; row < matrix->rows; row++) weight[row] *= sign[row];
  PetscCall(VecRestoreArray(signs, &sign));
  PetscCall(MatrixShare(matrix, MPIU_SCALAR, sizeof(PetscScalar), weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormGradient(const Matrix *matrix, const PetscScalar weight[], Matrix *gradient)
{
  MatrixFilling filling = {matrix->first, matrix->rows, 0, {0}};
  PetscInt      entries = 0;

  PetscFunctionBegin;
  for (PetscInt row = 0; row < matrix->rows; row++) entries += weight[row] == 0 ? CountCouplings(matrix, weight, row) : 0;
  int any = entries > 0;

  PetscCall(FMMAllreduce(&any, 1, MPI_INT, MPI_MAX, matrix->comm));
  if (!any) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatrixStorageAllocate(matrix->rows, entries + 1, &filling.to));
  for (; filling.row < matrix->rows; filling.row++) {
    MatrixFillingBeginRow(&filling);
    for (MatrixCursor at = MatrixRow(matrix, filling.row); weight[filling.row] == 0 && MatrixNext(&at);)
      if (weight[at.local] != 0 && at.value != 0) MatrixFillingInsert(&filling, at.column, -at.value * weight[at.local]);
  }
  PetscCall(MatrixOpenStorage(matrix->comm, matrix->rows, &filling.to, gradient));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TriangleSetUp(const Solver *solver, Mat A, Mat P, Triangle *triangle)
{
  Matrix       matrix;
  PetscScalar *weight;
  PetscBool    readable;

  PetscFunctionBegin;
  triangle->examined = PETSC_TRUE;
  PetscCall(MatHasOperation(A, MATOP_GET_ROW, &readable));
  PetscCall(MatrixOpen(readable ? A : P, &matrix));
  PetscCall(MatCreateVecs(P, &triangle->work, NULL));
  PetscCall(MatCreateVecs(matrix.aij, NULL, &triangle->sign));
  PetscCall(PetscCalloc1(matrix.rows + matrix.otherColumns + 1, &weight));
  for (PetscInt i = 0; i < solver->pressure.count; i++) weight[solver->pressure.row[i]] = solver->pressure.weight[i];
  PetscCall(MatrixShare(&matrix, MPIU_SCALAR, sizeof(PetscScalar), weight));
  PetscCall(FindSigns(&matrix, weight, triangle->sign));
  PetscCall(FormGradient(&matrix, weight, &triangle->gradient));
  PetscCall(PetscFree(weight));
  PetscCall(MatrixClose(&matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* to = D from. The vectors may be of any type. */
static PetscErrorCode MultiplyBySigns(const Triangle *triangle, Vec from, Vec to)
{
  const PetscScalar *sign;
  PetscScalar       *entry;

  PetscFunctionBegin;
  PetscCall(VecCopy(from, to));
  PetscCall(VecGetArrayRead(triangle->sign, &sign));
  PetscCall(VecGetArray(to, &entry));
  for (PetscInt i = 0; i < triangle->gradient.rows; i++) entry[i] *= sign[i];
  PetscCall(VecRestoreArray(to, &entry));
  PetscCall(VecRestoreArrayRead(triangle->sign, &sign));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TriangleBefore(const Triangle *triangle, PetscBool transpose, Vec x)
{
  return transpose ? MultiplyBySigns(triangle, x, triangle->work) : MatMultAdd(triangle->gradient.aij, x, x, triangle->work);
}

PetscErrorCode TriangleAfter(const Triangle *triangle, PetscBool transpose, Vec y)
{
  PetscFunctionBegin;
  if (!transpose) PetscFunctionReturn(MultiplyBySigns(triangle, y, y));
  PetscCall(MatMultTranspose(triangle->gradient.aij, y, triangle->work));
  PetscCall(VecAXPY(y, 1, triangle->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TriangleReset(Triangle *triangle)
{
  PetscFunctionBegin;
  PetscCall(MatrixClose(&triangle->gradient));
  PetscCall(VecDestroy(&triangle->sign));
  PetscCall(VecDestroy(&triangle->work));
  triangle->examined = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
