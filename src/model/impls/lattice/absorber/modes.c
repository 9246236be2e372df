/* A vector on the body is a matrix X with a column for each section, on which Z (x) B acts as B X Z^T. */
#include "model/impls/lattice/absorber/modes.h"

/* W^T = Z_1^-T conj(Q) is found column by column, and then transposed. */
static PetscErrorCode Triangulate(Modes *modes, PetscBool *singular)
{
  const PetscInt n = modes->slab->n[2];
  FMMComplex    *factors;
  PetscBLASInt  *pivot;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(n * n, &factors, n, &pivot));
  PetscCall(PetscArraycpy(factors, modes->slab->Z[1], n * n));
  PetscCall(PetscArraycpy(modes->U, modes->slab->Z[0], n * n));
  FMMComplexFactor(n, factors, pivot, singular);
  for (PetscInt j = 0; j < n && !*singular; j++) FMMComplexSolve("N", n, factors, pivot, modes->U + j * n);
  if (!*singular) PetscCall(FMMComplexSchur(n, modes->U, modes->Q, singular));
  for (PetscInt m = 0; m < n && !*singular; m++) {
    for (PetscInt j = 0; j < n; j++) modes->weight[j] = conj(modes->Q[m * n + j]);
    FMMComplexSolve("T", n, factors, pivot, modes->weight);
    for (PetscInt j = 0; j < n; j++) modes->W[j * n + m] = modes->weight[j];
  }
  PetscCall(PetscFree2(factors, pivot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Schur form is a choice, so the first rank of the team makes it. */
PetscErrorCode ModesSetUp(const Slab *slab, Modes *modes, PetscBool *singular)
{
  const PetscInt n      = slab->n[2];
  const size_t   square = (size_t)(n * n) * sizeof(FMMComplex);

  PetscFunctionBegin;
  *modes = (Modes){.slab = slab};
  PetscCall(PetscCalloc6(n * n, &modes->U, n * n, &modes->Q, n * n, &modes->W, SlabBody(slab), &modes->work, SlabSection(slab), &modes->sum,
                         n, &modes->weight));
  if (!slab->team.rank) PetscCall(Triangulate(modes, singular));
  PetscCall(FMMAgreeOnAll(slab->team.comm, 4,
                          (FMMPiece[]){{singular, sizeof(*singular)}, {modes->U, square}, {modes->Q, square}, {modes->W, square}}));
  PetscCall(SectionsSetUp(slab, modes->U, n + 1, &modes->sections, singular));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes from mode m what those that are already solved give to it: the later ones, or for the transpose the earlier. */
static PetscErrorCode SubtractSolved(const Modes *modes, PetscBool transpose, PetscInt m)
{
  const Slab    *slab = modes->slab;
  const PetscInt n = slab->n[2], section = SlabSection(slab), first = transpose ? 0 : m + 1, count = transpose ? m : n - first;
  FMMComplex    *y = modes->work + m * section;

  PetscFunctionBegin;
  if (!count) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < count; i++) modes->weight[i] = modes->U[transpose ? m * n + i : (first + i) * n + m];
  PetscCall(FMMComplexMultiply("N", section, 1, count, modes->work + first * section, modes->weight, modes->sum));
  for (PetscInt i = 0; i < section * SLAB_ENTRIES; i++) {
    if (slab->B[0][i] == 0) continue;
    if (transpose) y[slab->column[i]] -= slab->B[0][i] * modes->sum[i / SLAB_ENTRIES];
    else y[i / SLAB_ENTRIES] -= slab->B[0][i] * modes->sum[slab->column[i]];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModesSolve(const Modes *modes, PetscBool transpose, FMMComplex u[])
{
  const PetscInt n = modes->slab->n[2], section = SlabSection(modes->slab);

  PetscFunctionBegin;
  PetscCall(FMMComplexMultiply(transpose ? "N" : "T", section, n, n, u, transpose ? modes->Q : modes->W, modes->work));
  for (PetscInt step = 0; step < n; step++) {
    const PetscInt m = transpose ? step : n - 1 - step;

    PetscCall(SubtractSolved(modes, transpose, m));
    PetscCall(SectionsSolve(&modes->sections, m, transpose, modes->work + m * section));
  }
  PetscCall(FMMComplexMultiply(transpose ? "N" : "T", section, n, n, modes->work, transpose ? modes->W : modes->Q, u));

  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t ModesMemory(const Modes *modes)
{
  return (3 * PetscSqr((size_t)modes->slab->n[2]) + (size_t)SlabBody(modes->slab)) * sizeof(FMMComplex) + SectionsMemory(&modes->sections);
}

PetscErrorCode ModesReset(Modes *modes)
{
  PetscFunctionBegin;
  PetscCall(PetscFree6(modes->U, modes->Q, modes->W, modes->work, modes->sum, modes->weight));
  PetscCall(SectionsReset(&modes->sections));
  PetscFunctionReturn(PETSC_SUCCESS);
}
