/* Recognises the pressure of a saddle point [A B^T; B -C], and estimates its Schur complement B A^-1 B^T + C.

   A pressure row is a divergence, so it couples to every velocity field through a first derivative: its entries in that field sum to
   zero, and their first moment does not. A velocity row couples in that way to one field only, the pressure. */
#include "dm/pressure.h"

/* The nodes on each rank that vote on which field is the pressure. More are less easily misled by walls, and cost set-up time. The
   effect of this constant and of those below shows in -ksp_view and in the iterations of tutorials/stokes. */
#define SAMPLES 64

/* Entries are a first derivative if their sum is below this share of their magnitudes, and their first moment is above it. A larger
   share allows for more uneven rows in the first test, and for fewer in the second. */
#define DERIVATIVE_SHARE 0.1

/* A row responds to a constant pressure if its pressure entries sum to more than this share of their magnitudes. A lower share takes
   errors of the assembly for a response, and a higher one misses a weak pin. */
#define RESPONSE_SHARE 1e-3

/* A pin makes the rows of at most this many nodes respond, those of a 3 x 3 x 3 stencil. More would take a small outlet for a pin. */
#define PIN_NODES 27

/* A row is that of a mass matrix if its sum exceeds its diagonal divided by this. A larger divisor admits a mass matrix with more
   stabilisation added, and risks taking a stabilisation alone for one. */
#define MASS_DIVISOR 4

/* 1 for a first derivative of another field, 2 for a higher one, as between the displacements of a solid, and else 0. */
static int OrderOfDerivative(const Matrix *matrix, PetscInt row, PetscInt fields, PetscInt of)
{
  const MatrixPart *own = &matrix->own;
  PetscScalar       sum = 0, moment = 0;
  PetscReal         size = 0;

  for (PetscInt e = own->start[row]; e < own->start[row + 1]; e++) {
    const PetscInt steps = own->column[e] / fields - row / fields;

    if (own->column[e] % fields != of) continue;
    sum += own->value[e];
    moment += own->value[e] * (PetscReal)steps;
    size += PetscAbsScalar(own->value[e]);
  }
  return PetscAbsScalar(sum) >= DERIVATIVE_SHARE * size ? 0 : PetscAbsScalar(moment) > DERIVATIVE_SHARE * size ? 1 : 2;
}

/* The one field that has a positive count, or -1. */
static PetscInt OnlyPositive(PetscInt fields, const PetscInt count[])
{
  PetscInt found = -1, positive = 0;

  for (PetscInt f = 0; f < fields; f++) {
    positive += count[f] > 0;
    if (count[f] > 0) found = f;
  }
  return positive == 1 ? found : -1;
}

PetscErrorCode PressureFind(const Matrix *matrix, PetscInt fields, PetscInt *field)
{
  const PetscInt nodes = matrix->rows / fields, samples = PetscMin(nodes, SAMPLES);
  PetscInt      *votes;

  PetscFunctionBegin;
  *field = -1;
  if (fields < 3) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc1(2 * fields, &votes));
  for (PetscInt s = 0; s < samples * fields; s++) {
    const PetscInt f = s % fields, row = (nodes > SAMPLES ? SpreadSample(s / fields, nodes) : s / fields) * fields + f;
    PetscInt       count[3] = {0, 0, 0};

    for (PetscInt other = 0; other < fields; other++) count[other == f ? 0 : OrderOfDerivative(matrix, row, fields, other)]++;
    /* A row cut short by a wall or by another rank may be misread. So a row with two or more derivatives votes for its field, and one
       with a single derivative, like a velocity row, votes against. No divergence has a higher one. */
    votes[f] += count[2] ? -2 : count[1] >= 2 ? 2 : -count[1];
    votes[fields + f] += count[1] >= 2 && MatrixDiagonal(matrix, row) == 0;
  }
  PetscCall(FMMAllreduce(votes, 2 * (PetscMPIInt)fields, MPIU_INT, MPI_SUM, matrix->comm));
  /* A field that the flow carries, such as a temperature, has derivatives of the velocities too. Divergences with no diagonal then
     decide. */
  *field = OnlyPositive(fields, votes + fields) >= 0 ? OnlyPositive(fields, votes + fields) : OnlyPositive(fields, votes);
  PetscCall(PetscFree(votes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscScalar sum;         /* of a row's entries in the pressure */
  PetscReal   size, other; /* of their magnitudes, and of those in other fields */
} RowSums;

static RowSums SumRow(const Matrix *matrix, PetscInt row, PetscInt fields, PetscInt field)
{
  RowSums sums = {0, 0, 0};

  for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);) {
    if (at.column % fields != field) sums.other += PetscAbsScalar(at.value);
    else sums = (RowSums){sums.sum + at.value, sums.size + PetscAbsScalar(at.value), sums.other};
  }
  return sums;
}

/* Counts the rows that respond to a constant pressure, that is, whose pressure entries do not sum to zero. In an enclosed flow none
   does. With an outlet a whole face of them does, and with a pinned pressure node only the few around it. */
PetscErrorCode PressureFindPin(const Matrix *matrix, PetscInt fields, PetscInt field, unsigned char coupled[], PetscReal *energy)
{
  double total[2] = {0, 0}; /* the rows that respond, and their contribution to the energy */

  PetscFunctionBegin;
  for (PetscInt row = 0; row < matrix->rows; row++) {
    const RowSums   sums = SumRow(matrix, row, fields, field);
    const PetscReal sum  = PetscAbsScalar(sums.sum);

    if (row % fields == field) coupled[row / fields] = sums.other > 0;
    if (sums.other == 0 || !(sum > RESPONSE_SHARE * sums.size)) continue;
    total[0] += 1;
    total[1] += row % fields == field ? sum : sum * sum / PetscAbsScalar(MatrixDiagonal(matrix, row));
  }
  PetscCall(FMMAllreduce(total, 2, MPI_DOUBLE, MPI_SUM, matrix->comm));
  *energy = total[0] <= PIN_NODES * (double)fields ? total[1] : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tells a mass matrix from a stabilisation by the row sums, which vanish for the second. The majority of the rows decides. */
PetscErrorCode PressureMassFromBlock(const Matrix *matrix, PetscInt fields, PetscInt field, PetscReal mass[], PetscBool *found)
{
  const PetscInt n       = matrix->rows / fields;
  PetscInt       balance = 0;
  PetscScalar   *one, *sum;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(n, &one, n, &sum));
  for (PetscInt i = 0; i < n; i++) one[i] = 1;
  PetscCall(MatrixMultiplyField(matrix, field, fields, PETSC_FALSE, one, sum));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal diagonal = PetscAbsScalar(MatrixDiagonal(matrix, i * fields + field));

    balance += diagonal > 0 && PetscAbsScalar(sum[i]) > diagonal / MASS_DIVISOR ? 1 : -1;
  }
  PetscCall(FMMAllreduce(&balance, 1, MPIU_INT, MPI_SUM, matrix->comm));
  *found = (PetscBool)(balance > 0);
  for (PetscInt i = 0; i < n && *found; i++) mass[i] = PetscAbsScalar(MatrixDiagonal(matrix, i * fields + field));
  PetscCall(PetscFree2(one, sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PressureMassFromSchur(const Matrix *matrix, PetscInt fields, PetscInt field, PetscReal weight[], PetscReal mass[])
{
  PetscFunctionBegin;
  PetscCall(MatrixShare(matrix, MPIU_REAL, sizeof(PetscReal), weight));
  for (PetscInt i = 0; i < matrix->rows / fields; i++) {
    if (mass[i] != 0) continue;
    for (MatrixCursor at = MatrixRow(matrix, i * fields + field); MatrixNext(&at);)
      mass[i] += at.column == at.row ? PetscAbsScalar(at.value) : PetscSqr(PetscAbsScalar(at.value)) * weight[at.local];
    /* A pressure that is coupled to nothing is in the null space, so any positive value will do. */
    if (mass[i] == 0) mass[i] = 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PressureReadMass(MPI_Comm comm, Vec given, PetscInt rows, const PetscBool isPressure[], PetscReal mass[])
{
  const PetscScalar *value;
  PetscInt           size, pressures = 0;

  PetscFunctionBegin;
  for (PetscInt r = 0; r < rows; r++) pressures += (PetscInt)isPressure[r];
  PetscCall(VecGetLocalSize(given, &size));
  int fits[3] = {size == rows, size == pressures, 1}; /* as all rows, as the pressures, and in its signs */

  PetscCall(VecGetArrayRead(given, &value));
  for (PetscInt r = 0, p = 0; r < rows && (fits[0] || fits[1]); r++) {
    if (!isPressure[r]) continue;
    mass[r] = PetscRealPart(value[fits[0] ? r : p++]);
    fits[2] &= isgreaterequal(mass[r], 0) != 0;
  }
  PetscCall(VecRestoreArrayRead(given, &value));
  PetscCall(FMMAllreduce(fits, 3, MPI_INT, MPI_MIN, comm));
  PetscCheck(
      fits[0] || fits[1], comm, PETSC_ERR_ARG_SIZ,
      "The vector given to PCFMMSetPressureMass() has the wrong local size; give it the layout of the solution, or of its pressure field");
  PetscCheck(
      fits[2], comm, PETSC_ERR_ARG_OUTOFRANGE,
      "The vector given to PCFMMSetPressureMass() has a negative or NaN entry; give the diagonal of the mass matrix over the viscosity");
  PetscFunctionReturn(PETSC_SUCCESS);
}
