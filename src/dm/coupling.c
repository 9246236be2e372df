/* Two fields are taken one by one if [A B; C D] is near [A 0; 0 D], which the eigenvalues of A^-1 B D^-1 C measure. For the shortest waves
   they are about |B| |C| / (|A| |D|), by the sums of the magnitudes in a row. That does not depend on the units of either field. */
#include "dm/prepare.h"

#define SAMPLES 64

/* The eigenvalues of the preconditioned matrix then spread over the root of this, to both sides, which no restarted method can bear. */
#define STRONG 1000

/* Only so many fields are compared. */
#define MOST_FIELDS 8

static void Vote(const Matrix *matrix, PetscInt fields, PetscInt node, PetscInt votes[MOST_FIELDS][MOST_FIELDS])
{
  const PetscInt n                              = PetscMin(fields, MOST_FIELDS);
  PetscReal      size[MOST_FIELDS][MOST_FIELDS] = {{0}};

  for (PetscInt f = 0; f < n; f++)
    for (MatrixCursor at = MatrixRow(matrix, node * fields + f); MatrixNext(&at);)
      if (at.column % fields < n) size[f][at.column % fields] += PetscAbsScalar(at.value);
  for (PetscInt f = 0; f < n; f++)
    for (PetscInt g = 0; g < f; g++)
      if (isnormal(size[f][f]) && isnormal(size[g][g]) && isfinite(size[f][g]) && isfinite(size[g][f]))
        votes[g][f] += size[f][g] / size[f][f] * (size[g][f] / size[g][g]) > STRONG ? 1 : -1;
}

PetscErrorCode MatrixRefuseStrongCoupling(const Matrix *matrix, PetscInt fields)
{
  PetscInt votes[MOST_FIELDS][MOST_FIELDS] = {{0}};

  PetscFunctionBegin;
  for (PetscInt s = 0; s < SAMPLES && matrix->rows; s++) Vote(matrix, fields, SpreadSample(s, matrix->rows / fields), votes);
  PetscCall(FMMAllreduce(votes, MOST_FIELDS * MOST_FIELDS, MPIU_INT, MPI_SUM, matrix->comm));
  for (int i = 0; i < MOST_FIELDS * MOST_FIELDS; i++)
    PetscCheck(votes[i / MOST_FIELDS][i % MOST_FIELDS] <= 0, matrix->comm, PETSC_ERR_SUP,
               "Fields %d and %d of Pmat are coupled too strongly to be taken one by one, as PCFMM takes them; use -pc_type lu, with "
               "-pc_factor_mat_solver_type mumps on several ranks",
               i / MOST_FIELDS, i % MOST_FIELDS);
  PetscFunctionReturn(PETSC_SUCCESS);
}
