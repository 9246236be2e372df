/* A copy of A would cost as much as several iterations, so the steps use the user's own, and follow its diagonal if that changes. */
#include "solver/relaxation.h"
#include "dm/pressure.h"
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
    const int field = relaxation->unknown[i].field;

    step[i] = field == PRESSURE_ROW || step[i] == 0 ? 0 : (field == LONE_ROW ? 1 : relaxation->damping) / step[i];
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

/* The user's vector, or else the diagonal of Pmat, and where that is zero the diagonal of B diag(A)^-1 B^T. */
static PetscErrorCode FindMass(const Givens *givens, const Matrix *matrix, const Matrix *coupled, Relaxation *relaxation)
{
  PetscReal *mass = relaxation->pressure, *weight;
  PetscBool *isPressure;
  int        inPmat = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(matrix->rows, &isPressure, coupled->rows + coupled->otherColumns + 1, &weight));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    isPressure[row]          = (PetscBool)(relaxation->unknown[row].field == PRESSURE_ROW);
    const PetscReal diagonal = isPressure[row] || relaxation->unknown[row].field >= 0 ? PetscAbsScalar(MatrixDiagonal(matrix, row)) : 0;

    if (diagonal != 0 && !isPressure[row]) weight[row] = 1 / diagonal;
    mass[row] = isPressure[row] ? diagonal : 1;
    inPmat |= isPressure[row] && diagonal != 0;
  }
  PetscErrorCode error =
      givens->settings->mass ? PressureReadMass(matrix->comm, givens->settings->mass, matrix->rows, isPressure, mass) : PETSC_SUCCESS;

  if (!error) error = PressureMassFromSchur(coupled, 1, 0, weight, mass);
  for (PetscInt row = 0; row < matrix->rows && !error; row++) mass[row] = isPressure[row] ? 1 / mass[row] : 0;
  PetscCall(PetscFree2(isPressure, weight));
  PetscCall(error);
  PetscCall(FMMAllreduce(&inPmat, 1, MPI_INT, MPI_MAX, matrix->comm));
  relaxation->source = givens->settings->mass ? "as given" : inPmat ? "from Pmat" : "estimated from the matrix";
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindPressures(const Givens *givens, const Matrix *matrix, Relaxation *relaxation)
{
  Matrix         coupled = {0};
  PetscBool      readable;
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(matrix->rows + 1, &relaxation->pressure));
  PetscCall(MatHasOperation(givens->A, MATOP_GET_ROW, &readable));
  if (readable && givens->A != givens->P) PetscCall(MatrixOpen(givens->A, &coupled));
  error = FindMass(givens, matrix, coupled.aij ? &coupled : matrix, relaxation);
  PetscCall(MatrixClose(&coupled));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RelaxationSetUp(const Givens *givens, const Matrix *matrix, const Elements *elements, Relaxation *relaxation)
{
  PetscFunctionBegin;
  *relaxation = (Relaxation){.A = matrix->aij, .unknown = elements->unknown, .scale = 1};
  PetscCall(PetscObjectReference((PetscObject)relaxation->A));
  PetscCall(MatCreateVecs(relaxation->A, &relaxation->z, &relaxation->r));
  PetscCall(VecDuplicate(relaxation->r, &relaxation->step));
  PetscCall(FindDamping(relaxation));
  FailUnless(isnormal(relaxation->damping), givens->failure, PETSC_ERR_FP,
             "Pmat holds NaN or Inf; run with -fp_trap to find where it is made");
  PetscCall(FindSteps(relaxation));
  if (elements->pressures) PetscCall(FindPressures(givens, matrix, relaxation));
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
  for (PetscInt i = 0; i < rows && relaxation->pressure; i++) y[i] += relaxation->pressure[i] * x[i];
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
  PetscCall(PetscFree(relaxation->pressure));
  PetscFunctionReturn(PETSC_SUCCESS);
}
