/* The mass is the user's, or else that of Pmat. Where those have none, the diagonal of B diag(K)^-1 G + C stands in. */
#include "solver/pressure.h"

/* A row responds to a constant pressure if its pressure entries sum to more than this share of their magnitudes. A lower share takes
   errors of the assembly for a response, and a higher one misses a weak pin. */
#define RESPONSE_SHARE 1e-3

/* Over the mass, the other eigenvalues of the Schur complement are about this or more. */
#define LEAST_EIGENVALUE 0.1

/* A row is that of a mass matrix if its sum exceeds its diagonal divided by this. A larger divisor admits a mass matrix with more
   stabilisation added, and risks taking a stabilisation alone for one. */
#define MASS_DIVISOR 4

typedef struct {
  PetscScalar sum;         /* of a row's entries in the pressure */
  PetscReal   size, other; /* of their magnitudes, and of those in other fields */
} RowSums;

static RowSums SumRow(const Matrix *matrix, const unsigned char kind[], PetscInt row)
{
  RowSums sums = {0, 0, 0};

  for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);) {
    if (kind[at.local] < LOOSE_ROW) sums.other += PetscAbsScalar(at.value);
    else sums = (RowSums){sums.sum + at.value, sums.size + PetscAbsScalar(at.value), sums.other};
  }
  return sums;
}

/* Sets the product with a constant pressure, which in an enclosed flow is zero, and tells the pressures that are coupled. */
static PetscErrorCode FindResponse(const Matrix *matrix, unsigned char kind[], Vec response)
{
  PetscScalar *entry;

  PetscFunctionBegin;
  PetscCall(MatrixShare(matrix, MPI_UNSIGNED_CHAR, 1, kind));
  PetscCall(VecGetArrayWrite(response, &entry));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    const RowSums sums = kind[row] == OTHER_ROW ? (RowSums){0, 0, 0} : SumRow(matrix, kind, row);

    if (kind[row] == LOOSE_ROW && sums.other != 0) kind[row] = COUPLED_ROW;
    entry[row] = sums.other != 0 && isgreater(PetscAbsScalar(sums.sum), RESPONSE_SHARE * sums.size) ? sums.sum : 0;
  }
  PetscCall(VecRestoreArrayWrite(response, &entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The vector has an entry for every row, or for each pressure. */
static PetscErrorCode ReadMass(const Matrix *matrix, Vec given, const unsigned char kind[], PetscReal mass[])
{
  const PetscScalar *value;
  PetscInt           size, pressures = 0;

  PetscFunctionBegin;
  for (PetscInt r = 0; r < matrix->rows; r++) pressures += kind[r] >= LOOSE_ROW;
  PetscCall(VecGetLocalSize(given, &size));
  int fits[3] = {size == matrix->rows, size == pressures, 1}; /* as all rows, as the pressures, and in its signs */

  PetscCall(VecGetArrayRead(given, &value));
  for (PetscInt r = 0, p = 0; r < matrix->rows && (fits[0] || fits[1]); r++) {
    if (kind[r] < LOOSE_ROW) continue;
    mass[r] = PetscRealPart(value[fits[0] ? r : p++]);
    fits[2] &= isgreaterequal(mass[r], 0) != 0;
  }
  PetscCall(VecRestoreArrayRead(given, &value));
  PetscCall(FMMAllreduce(fits, 3, MPI_INT, MPI_MIN, matrix->comm));
  PetscCheck(
      fits[0] || fits[1], matrix->comm, PETSC_ERR_ARG_SIZ,
      "The vector given to PCFMMSetPressureMass() has the wrong local size; give it the layout of the solution, or of its pressure field");
  PetscCheck(
      fits[2], matrix->comm, PETSC_ERR_ARG_OUTOFRANGE,
      "The vector given to PCFMMSetPressureMass() has a negative or NaN entry; give the diagonal of the mass matrix over the viscosity");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tells a mass matrix from a stabilisation by the row sums, which vanish for the second. The majority of the rows decides. */
static PetscErrorCode TakeMassFromBlock(const Matrix *matrix, unsigned char kind[], PetscReal mass[], PetscBool *found)
{
  PetscInt balance = 0;

  PetscFunctionBegin;
  PetscCall(MatrixShare(matrix, MPI_UNSIGNED_CHAR, 1, kind));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    if (kind[row] < LOOSE_ROW) continue;
    mass[row] = PetscAbsScalar(MatrixDiagonal(matrix, row));
    balance += mass[row] != 0 && isgreater(PetscAbsScalar(SumRow(matrix, kind, row).sum), mass[row] / MASS_DIVISOR) ? 1 : -1;
  }
  PetscCall(FMMAllreduce(&balance, 1, MPIU_INT, MPI_SUM, matrix->comm));
  *found = (PetscBool)(balance > 0);
  if (!*found) PetscCall(PetscArrayzero(mass, matrix->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A pressure that is coupled to nothing is in the null space, so any
   positive value will do. */
static PetscErrorCode EstimateMass(const Matrix *matrix, const unsigned char kind[], PetscReal mass[])
{
  PetscReal *inverse;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(matrix->rows + matrix->otherColumns + 1, &inverse));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    const PetscReal diagonal = kind[row] == VELOCITY_ROW ? PetscAbsScalar(MatrixDiagonal(matrix, row)) : 0;

    if (diagonal != 0) inverse[row] = 1 / diagonal;
  }
  PetscCall(MatrixShare(matrix, MPIU_REAL, sizeof(PetscReal), inverse));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    if (kind[row] < LOOSE_ROW || mass[row] != 0) continue;
    for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);)
      mass[row] += at.column == at.row ? PetscAbsScalar(at.value) : PetscSqr(PetscAbsScalar(at.value)) * inverse[at.local];
    if (mass[row] == 0) mass[row] = 1;
  }
  PetscCall(PetscFree(inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ListRows(PetscInt rows, const unsigned char kind[], const PetscReal mass[], Pressure *pressure, Failure *failure)
{
  int finite = 1;

  PetscFunctionBegin;
  for (PetscInt row = 0; row < rows; row++) {
    pressure->count += kind[row] >= LOOSE_ROW;
    pressure->coupled += kind[row] == COUPLED_ROW;
  }
  PetscCall(PetscMalloc2(pressure->count, &pressure->row, pressure->count, &pressure->weight));
  for (PetscInt row = 0, next[2] = {pressure->coupled, 0}; row < rows; row++) {
    if (kind[row] < LOOSE_ROW) continue;
    const PetscInt i = next[kind[row] == COUPLED_ROW]++;

    finite &= isfinite(mass[row]) != 0;
    pressure->row[i]    = row;
    pressure->weight[i] = 1 / mass[row];
  }
  PetscCall(FMMAllreduce(&finite, 1, MPI_INT, MPI_MIN, pressure->comm));
  FailUnless(finite, failure, PETSC_ERR_FP, "A pressure row or mass holds NaN or Inf; run with -fp_trap to find where it is made");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindWeights(const Givens *givens, const Matrix *P, const Matrix *coupled, unsigned char kind[], PetscReal mass[],
                                  Vec response, Pressure *pressure)
{
  PetscBool inPmat = PETSC_FALSE;

  PetscFunctionBegin;
  if (givens->settings->mass) PetscCall(ReadMass(P, givens->settings->mass, kind, mass));
  else if (givens->A != givens->P) PetscCall(TakeMassFromBlock(P, kind, mass, &inPmat));
  pressure->source = givens->settings->mass ? "as given" : inPmat ? "from Pmat" : "estimated from the matrix";
  PetscCall(EstimateMass(coupled, kind, mass));
  PetscCall(FindResponse(coupled, kind, response));
  PetscCall(ListRows(P->rows, kind, mass, pressure, givens->failure));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PressureSetUp(const Givens *givens, const Matrix *P, const Matrix *coupled, unsigned char kind[], Vec response,
                             Pressure *pressure)
{
  PetscReal     *mass;
  PetscErrorCode error;

  PetscFunctionBegin;
  *pressure = (Pressure){.comm = PetscObjectComm(givens->owner)};
  PetscCall(PetscCalloc1(P->rows + 1, &mass));
  error = FindWeights(givens, P, coupled, kind, mass, response, pressure);
  PetscCall(PetscFree(mass));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PressureFindLift(Pressure *pressure, Vec response, Vec image)
{
  const PetscScalar *g, *y;
  PetscScalar        sum[3] = {0, 0, 0}; /* the energy in the velocities, that in C, and the mass */
  PetscInt           rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(response, &rows));
  PetscCall(VecGetArrayRead(response, &g));
  PetscCall(VecGetArrayRead(image, &y));
  for (PetscInt r = 0; r < rows; r++) sum[0] += PetscConj(g[r]) * y[r];
  for (PetscInt i = 0; i < pressure->coupled; i++) {
    sum[0] -= PetscConj(g[pressure->row[i]]) * y[pressure->row[i]];
    sum[1] += g[pressure->row[i]];
    sum[2] += 1 / pressure->weight[i];
  }
  PetscCall(VecRestoreArrayRead(image, &y));
  PetscCall(VecRestoreArrayRead(response, &g));
  PetscCall(FMMAllreduce(sum, 3, MPIU_SCALAR, MPIU_SUM, pressure->comm));
  const PetscReal energy = PetscAbsScalar(sum[0]) + PetscAbsScalar(sum[1]);

  if (isnormal(energy) && energy < LEAST_EIGENVALUE * PetscRealPart(sum[2])) pressure->lift = 1 / energy;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PressureApply(const Pressure *pressure, const PetscScalar x[], PetscScalar y[])
{
  PetscScalar level = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < pressure->coupled && pressure->lift > 0; i++) level += x[pressure->row[i]] * pressure->lift;
  if (pressure->lift > 0) PetscCall(FMMAllreduce(&level, 1, MPIU_SCALAR, MPIU_SUM, pressure->comm));
  for (PetscInt i = 0; i < pressure->count; i++)
    y[pressure->row[i]] = pressure->weight[i] * x[pressure->row[i]] + (i < pressure->coupled ? level : 0);
  PetscCall(PetscLogFlops(2.0 * (double)pressure->count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PressureReset(Pressure *pressure)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(pressure->row, pressure->weight));
  *pressure = (Pressure){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
