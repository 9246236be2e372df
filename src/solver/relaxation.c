/* A copy of A costs as much as several iterations, so the steps use the user's own, and follow its diagonal if that changes. Only a saddle
   point takes enough iterations to repay a copy, which leaves out the pressure and the zeros that are stored between the components. */
#include "solver/relaxation.h"
#include "fmm/util/noise.h"

/* So many steps of the power method come within a quarter of the largest eigenvalue, which damping then brings to this. */
#define POWER_STEPS 4
#define DAMPED      1.1

static PetscErrorCode FindSteps(Relaxation *relaxation)
{
  PetscScalar *step;
  PetscInt     rows;

  PetscFunctionBegin;
  relaxation->state = ((PetscObject)relaxation->A)->state;
  PetscCall(MatGetDiagonal(relaxation->A, relaxation->step));
  PetscCall(VecGetLocalSize(relaxation->step, &rows));
  PetscCall(VecGetArray(relaxation->step, &step));
  for (PetscInt i = 0; i < rows; i++) {
    if (step[i] != 0) step[i] = (relaxation->unknown[i].field == LONE_ROW ? 1 : relaxation->damping) / step[i];
  }
  PetscCall(VecRestoreArray(relaxation->step, &step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The iteration is on |D|^-1/2 A |D|^-1/2, which is symmetric if A is, and does not depend on the scale of a material. */
static PetscErrorCode FindDamping(Relaxation *relaxation)
{
  PetscReal largest = 0;

  PetscFunctionBegin;
  relaxation->damping = 1;
  PetscCall(FindSteps(relaxation));
  PetscCall(VecSqrtAbs(relaxation->step));
  PetscCall(FMMFillWithNoise(1, relaxation->r));
  for (int s = 0; s < POWER_STEPS; s++) {
    PetscCall(VecPointwiseMult(relaxation->z, relaxation->step, relaxation->r));
    PetscCall(MatMult(relaxation->A, relaxation->z, relaxation->r));
    PetscCall(VecPointwiseMult(relaxation->r, relaxation->step, relaxation->r));
    PetscCall(VecNorm(relaxation->r, NORM_2, &largest));
    if (!isnormal(largest)) break;
    PetscCall(VecScale(relaxation->r, 1 / largest));
  }
  relaxation->damping = DAMPED / largest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsKept(const Unknown unknown[], PetscInt row, const MatrixCursor *at)
{
  return (PetscBool)(at->value != 0 && unknown[row].field != PRESSURE_ROW && unknown[at->local].field != PRESSURE_ROW);
}

static PetscErrorCode CopyVelocities(const Matrix *matrix, const Unknown unknown[], Matrix *copy)
{
  MatrixFilling filling = {matrix->first, matrix->rows, 0, {0}};
  PetscInt      entries = 0;

  PetscFunctionBegin;
  for (PetscInt row = 0; row < matrix->rows; row++)
    for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);) entries += (PetscInt)IsKept(unknown, row, &at);
  PetscCall(MatrixStorageAllocate(matrix->rows, entries + 1, &filling.to));
  for (; filling.row < matrix->rows; filling.row++) {
    MatrixFillingBeginRow(&filling);
    for (MatrixCursor at = MatrixRow(matrix, filling.row); MatrixNext(&at);)
      if (IsKept(unknown, filling.row, &at)) MatrixFillingInsert(&filling, at.column, at.value);
  }
  PetscCall(MatrixOpenStorage(matrix->comm, matrix->rows, &filling.to, copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RelaxationSetUp(const Matrix *matrix, const Elements *elements, Relaxation *relaxation, Failure *failure)
{
  PetscFunctionBegin;
  *relaxation = (Relaxation){.unknown = elements->unknown, .scale = 1};
  if (elements->pressures) PetscCall(CopyVelocities(matrix, elements->unknown, &relaxation->velocities));
  relaxation->A = elements->pressures ? relaxation->velocities.aij : matrix->aij;
  PetscCall(PetscObjectReference((PetscObject)relaxation->A));
  PetscCall(MatCreateVecs(relaxation->A, &relaxation->z, &relaxation->r));
  PetscCall(VecDuplicate(relaxation->r, &relaxation->step));
  PetscCall(FindDamping(relaxation));
  FailUnless(isnormal(relaxation->damping), failure, PETSC_ERR_FP, "Pmat holds NaN or Inf; run with -fp_trap to find where it is made");
  PetscCall(FindSteps(relaxation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Invert(const Relaxation *relaxation, RelaxedInverse *inverse, void *context, PetscScalar z[])
{
  const PetscScalar *r;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(relaxation->r, &r));
  PetscCall(inverse(context, r, z));
  PetscCall(VecRestoreArrayRead(relaxation->r, &r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The conductances are read as if the cells were tensor products, and for simplices are all off by one factor. That is the ratio of the two
   energies of a smooth vector: the response to a load that has a slope, so that some is left beside a null space of constants. */
PetscErrorCode RelaxationFitScale(Relaxation *relaxation, RelaxedInverse *inverse, void *context)
{
  PetscScalar *entry, energy[2];
  PetscInt     rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(relaxation->r, &rows));
  PetscCall(VecGetArrayWrite(relaxation->r, &entry));
  for (PetscInt i = 0; i < rows; i++) entry[i] = relaxation->unknown[i].field ? 0 : relaxation->unknown[i].x[0];
  PetscCall(VecRestoreArrayWrite(relaxation->r, &entry));
  PetscCall(VecGetArrayWrite(relaxation->z, &entry));
  PetscCall(Invert(relaxation, inverse, context, entry));
  PetscCall(VecRestoreArrayWrite(relaxation->z, &entry));
  PetscCall(VecDot(relaxation->r, relaxation->z, &energy[0]));
  PetscCall(MatMult(relaxation->A, relaxation->z, relaxation->r));
  PetscCall(VecDot(relaxation->r, relaxation->z, &energy[1]));
  if (isnormal(PetscAbsScalar(energy[0])) && isnormal(PetscAbsScalar(energy[1])))
    relaxation->scale = PetscClipInterval(PetscAbsScalar(energy[0] / energy[1]), 0.5, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* r = x - A z. */
static PetscErrorCode FormResidual(const Relaxation *relaxation, PetscBool transpose, PetscInt rows, const PetscScalar x[])
{
  PetscScalar *r;

  PetscFunctionBegin;
  PetscCall((transpose ? MatMultTranspose : MatMult)(relaxation->A, relaxation->z, relaxation->r));
  PetscCall(VecGetArray(relaxation->r, &r));
  for (PetscInt i = 0; i < rows; i++) r[i] = x[i] - r[i];
  PetscCall(VecRestoreArray(relaxation->r, &r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RelaxationApply(Relaxation *relaxation, PetscBool transpose, PetscBool positive, RelaxedInverse *inverse, void *context,
                               const PetscScalar x[], PetscScalar y[])
{
  const PetscScalar *step, *r;
  PetscScalar       *z;
  PetscInt           rows;

  PetscFunctionBegin;
  if (relaxation->state != ((PetscObject)relaxation->A)->state) PetscCall(FindSteps(relaxation));
  PetscCall(VecGetLocalSize(relaxation->r, &rows));
  PetscCall(VecGetArrayRead(relaxation->step, &step));
  PetscCall(VecGetArrayWrite(relaxation->z, &z));
  for (PetscInt i = 0; i < rows; i++) z[i] = step[i] * x[i];
  PetscCall(VecRestoreArrayWrite(relaxation->z, &z));
  PetscCall(FormResidual(relaxation, transpose, rows, x));
  PetscCall(Invert(relaxation, inverse, context, y));
  PetscCall(VecGetArray(relaxation->z, &z));
  for (PetscInt i = 0; i < rows; i++) y[i] = z[i] += relaxation->scale * y[i];
  PetscCall(VecRestoreArray(relaxation->z, &z));
  PetscCall(FormResidual(relaxation, transpose, rows, x));
  PetscCall(VecGetArrayRead(relaxation->r, &r));
  for (PetscInt i = 0; i < rows; i++) y[i] = (positive && PetscRealPart(step[i]) < 0 ? -1 : 1) * (y[i] + step[i] * r[i]);
  PetscCall(VecRestoreArrayRead(relaxation->r, &r));
  PetscCall(VecRestoreArrayRead(relaxation->step, &step));
  PetscCall(PetscLogFlops(7.0 * (double)rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RelaxationReset(Relaxation *relaxation)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&relaxation->A));
  PetscCall(VecDestroy(&relaxation->step));
  PetscCall(VecDestroy(&relaxation->z));
  PetscCall(VecDestroy(&relaxation->r));
  PetscCall(MatrixClose(&relaxation->velocities));
  PetscFunctionReturn(PETSC_SUCCESS);
}
