/* A hill in the coefficient nearly floats: a function that is constant on it has little energy, which a scaled model cannot see.
   That leaves one small eigenvalue, which CG would have to find again and again. A few steps of z <- (I - omega M A) z from z = 1
   keep that function and damp the rest, and M + z z^T / (z^T A z) no longer has the outlier. */
#include "pc/solver.h"

/* The mode is kept if the last step leaves this much of its energy. */
#define PERSISTENT 0.5

/* r = A z, on the free nodes of the block's field and interlaced, and the energy z^T A z. */
static PetscErrorCode Residual(const Matrix *matrix, const Model *model, const PetscScalar z[], PetscScalar work[], PetscScalar r[],
                               PetscScalar *energy)
{
  PetscFunctionBegin;
  PetscCall(MatrixMultiplyField(matrix, model->field, model->fields, PETSC_FALSE, z, work));
  *energy = 0;
  for (PetscInt i = 0; i < model->grid->nodes; i++) {
    r[i * model->fields + model->field] = work[i];
    *energy += z[i] * work[i];
  }
  PetscCall(FMMAllreduce(energy, 1, MPIU_SCALAR, MPIU_SUM, matrix->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The kernels must be chosen. */
PetscErrorCode SolverFindOutlier(const Solver *solver, const Matrix *matrix, Block *block)
{
  static const PetscReal omega[] = {1, 0.6, 0.8};
  const Model           *model   = &block->model;
  const PetscInt         n       = model->grid->nodes;
  KSPConvergedReason     reason  = KSP_CONVERGED_ATOL;
  PetscScalar           *z, *work, *r, *y, before = 0, energy = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n + 1, &z));
  PetscCall(PetscCalloc3(n + 1, &work, matrix->rows + 1, &r, matrix->rows + 1, &y));
  for (PetscInt i = 0; i < n; i++) z[i] = model->weight[i] != 0;
  PetscCall(Residual(matrix, model, z, work, r, &energy));
  for (size_t step = 0; step < PETSC_STATIC_ARRAY_LENGTH(omega) && reason > 0; step++) {
    PetscCall(SolverInvertModels(solver, PETSC_FALSE, (Demand){.flexible = PETSC_TRUE}, r, y, &reason));
    for (PetscInt i = 0; i < n; i++) z[i] -= omega[step] * y[i * model->fields + model->field];
    before = energy;
    PetscCall(Residual(matrix, model, z, work, r, &energy));
  }
  PetscCall(PetscFree3(work, r, y));
  if (reason > 0 && PetscAbsScalar(energy) > PERSISTENT * PetscAbsScalar(before) && PetscAbsScalar(energy) < PetscAbsScalar(before))
    block->outlier = (Outlier){z, energy};
  else PetscCall(PetscFree(z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y += z z^T x / (z^T A z), on the block's field. */
PetscErrorCode BlockCorrectOutlier(const Block *block, const PetscScalar x[], PetscScalar y[])
{
  const Model       *model = &block->model;
  const PetscScalar *z     = block->outlier.mode;
  PetscScalar        sum   = 0;

  PetscFunctionBegin;
  if (!z) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < model->grid->nodes; i++) sum += z[i] * x[i * model->fields + model->field];
  PetscCall(FMMAllreduce(&sum, 1, MPIU_SCALAR, MPIU_SUM, model->grid->comm));
  sum /= block->outlier.energy;
  for (PetscInt i = 0; i < model->grid->nodes; i++) y[i * model->fields + model->field] += sum * z[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}
