/* Recognises the pressure among the interlaced fields of a saddle point.

   A pressure row is a divergence, so it couples to every velocity field through a first derivative: its entries in that field sum to
   zero, and their first moment does not. A velocity row couples in that way to one field only, the pressure. */
#include "dm/prepare.h"

/* The nodes on each rank that vote on which field is the pressure. More are less easily misled by walls, and cost set-up time. The
   effect of this constant and of the next shows in -ksp_view and in the iterations of tutorials/stokes. */
#define SAMPLES 64

/* Entries are a first derivative if their sum is below this share of their magnitudes, and their first moment is above it. A larger
   share allows for more uneven rows in the first test, and for fewer in the second. */
#define DERIVATIVE_SHARE 0.1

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
    const PetscInt f = s % fields, row = SampleOrAll(s / fields, SAMPLES, nodes) * fields + f;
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
