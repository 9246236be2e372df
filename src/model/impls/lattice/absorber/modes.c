/* A vector on the body is a matrix X with a column for each section, on which Z (x) B acts as B X Z^T. */
#include "model/impls/lattice/absorber/modes.h"
#include "fmm/util/log.h"

static size_t BandSize(const Modes *modes)
{
  return (size_t)SlabSection(modes->slab) * (size_t)FMMBandRows(modes->width);
}

static PetscInt FindWidth(const Slab *slab)
{
  PetscInt width = 1;

  for (PetscInt i = 0; i < SlabSection(slab) * SLAB_ENTRIES; i++)
    if (slab->B[0][i] != 0 || slab->B[1][i] != 0) width = PetscMax(width, PetscAbsInt(slab->column[i] - i / SLAB_ENTRIES));
  return width;
}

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

/* A fixed node has no entries, and gets a row of the identity. */
static PetscErrorCode FactorMode(Modes *modes, PetscInt m, FMMComplex A[], PetscBool *singular)
{
  const Slab      *slab    = modes->slab;
  const PetscInt   section = SlabSection(slab), width = modes->width, rows = FMMBandRows(width);
  const FMMComplex value = modes->U[m * slab->n[2] + m];
  PetscFunctionBegin;
  PetscCall(PetscArrayzero(A, BandSize(modes)));
  for (PetscInt i = 0; i < section * SLAB_ENTRIES; i++) {
    const PetscInt q = i / SLAB_ENTRIES, column = slab->column[i];
    FMMComplex    *entry = A + (size_t)column * (size_t)rows + 2 * width + q - column;

    if (slab->B[0][i] != 0 || slab->B[1][i] != 0) *entry += value * slab->B[0][i] + slab->B[1][i];
    else if (i % SLAB_ENTRIES == SLAB_ENTRIES / 2) *entry = 1;
  }
  PetscCall(BandFactor(section, width, A, &modes->band[m], singular));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModesSetUp(const Slab *slab, Modes *modes, PetscBool *singular)
{
  const PetscInt n = slab->n[2];
  FMMComplex    *A;

  PetscFunctionBegin;
  *modes = (Modes){.slab = slab, .width = FindWidth(slab)};
  PetscCall(PetscMalloc6(n * n, &modes->U, n * n, &modes->Q, n * n, &modes->W, SlabBody(slab), &modes->work, SlabSection(slab), &modes->sum,
                         n, &modes->weight));
  PetscCall(PetscCalloc1(n, &modes->band));
  PetscCall(Triangulate(modes, singular));
  PetscCall(FMMMallocMapped(BandSize(modes), &A));
  for (PetscInt m = 0; m < n && !*singular; m++) PetscCall(FactorMode(modes, m, A, singular));
  PetscCall(PetscFree(A));
  PetscCall(FMMLogRealFlops(16.0 * (double)SlabBody(slab) * PetscSqr((double)modes->width)));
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
    BandSolve(&modes->band[m], transpose, modes->work + m * section);
  }
  PetscCall(FMMComplexMultiply(transpose ? "N" : "T", section, n, n, modes->work, transpose ? modes->W : modes->Q, u));
  PetscCall(FMMLogRealFlops(8.0 * (double)n * (double)BandSize(modes)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t ModesMemory(const Modes *modes)
{
  const size_t n     = (size_t)modes->slab->n[2];
  size_t       bytes = (3 * n * n + (size_t)SlabBody(modes->slab)) * sizeof(FMMComplex);

  for (size_t m = 0; m < n; m++) bytes += BandMemory(&modes->band[m]);
  return bytes;
}

PetscErrorCode ModesReset(Modes *modes)
{
  PetscFunctionBegin;
  PetscCall(PetscFree6(modes->U, modes->Q, modes->W, modes->work, modes->sum, modes->weight));
  for (PetscInt m = 0; modes->band && m < modes->slab->n[2]; m++) PetscCall(BandReset(&modes->band[m]));
  PetscCall(PetscFree(modes->band));
  modes->slab = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
