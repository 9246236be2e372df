/* The multipliers of a column of L apply after that column's own exchange of rows. */
#include "model/impls/lattice/absorber/band.h"
#include "fmm/util/buffer.h"
#include "fmm/util/pair.h"

static const FMMComplex *Diagonal(const Band *band, const FMMComplex A[], PetscInt j)
{
  return A + (size_t)j * (size_t)FMMBandRows(band->width) + 2 * band->width;
}

static PetscInt Below(const Band *band, PetscInt j)
{
  return PetscMin(band->width, band->n - 1 - j);
}

static void Pack(const FMMComplex A[], Band *band)
{
  float _Complex *U = band->U;

  for (PetscInt j = 0; j < band->n; j++) {
    const FMMComplex *diagonal = Diagonal(band, A, j);

    band->inverse[j] = 1 / *diagonal;
    for (PetscInt i = 0; i < Below(band, j); i++) band->L[j * band->width + i] = (float _Complex)diagonal[1 + i];
    for (PetscInt i = -band->reach[j]; i < 0; i++) *U++ = (float _Complex)(diagonal[i] * band->inverse[j]);
  }
}

PetscErrorCode BandFactor(PetscInt n, PetscInt width, FMMComplex A[], Band *band, PetscBool *singular)
{
  PetscFunctionBegin;
  *band = (Band){.n = n, width};
  PetscCall(PetscMalloc3(n, &band->pivot, n, &band->reach, n, &band->inverse));
  FMMBandFactor(n, width, A, band->pivot, singular);
  if (*singular) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt j = 0; j < n; j++) {
    PetscInt reach = PetscMin(j, 2 * width);

    while (reach && Diagonal(band, A, j)[-reach] == 0) reach--;
    band->reach[j] = (int)reach;
    band->upper += (size_t)reach;
  }
  PetscCall(FMMMallocMapped((size_t)n * (size_t)width + band->upper, &band->L));
  band->U = band->L + (size_t)n * (size_t)width;
  Pack(A, band);
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t BandMemory(const Band *band)
{
  return ((size_t)band->n * (size_t)band->width + band->upper) * sizeof(*band->L) +
         (size_t)band->n * (sizeof(PetscBLASInt) + sizeof(int) + sizeof(FMMComplex));
}

PetscErrorCode BandReset(Band *band)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(band->pivot, band->reach, band->inverse));
  PetscCall(PetscFree(band->L));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y -= factor a, for n entries `step` apart. The one that the next column needs comes first. */
static inline void Subtract(PetscInt n, const ptrdiff_t step, FMMComplex factor, const float _Complex *restrict a, FMMComplex *restrict y)
{
  const FMMPair real = {creal(factor), creal(factor)}, imaginary = {-cimag(factor), cimag(factor)};

  for (; n > 0; n--, a += step, y += step) {
    const FMMPair entry = FMMPairOfFloats((const float *)a);
    const FMMPair rest  = FMMPairOfDoubles((const double *)y) - (real * entry + imaginary * FMMPairSwap(entry));

    memcpy(y, &rest, sizeof(rest));
  }
}

/* a^T x */
static inline FMMComplex Dot(PetscInt n, const float _Complex a[], const FMMComplex x[])
{
  FMMPair straight = {0}, crossed = {0};

  for (PetscInt i = 0; i < n; i++) {
    const FMMPair entry = FMMPairOfFloats((const float *)(a + i)), value = FMMPairOfDoubles((const double *)(x + i));

    straight += entry * value;
    crossed += FMMPairSwap(entry) * value;
  }
  return CMPLX(straight[0] - straight[1], crossed[0] + crossed[1]);
}

static inline void Exchange(const Band *band, PetscInt j, FMMComplex x[])
{
  const FMMComplex other = x[band->pivot[j] - 1];

  x[band->pivot[j] - 1] = x[j];
  x[j]                  = other;
}

static void Solve(const Band *band, FMMComplex x[])
{
  const float _Complex *U = band->U + band->upper;

  for (PetscInt j = 0; j < band->n; j++) {
    Exchange(band, j, x);
    Subtract(Below(band, j), 1, x[j], band->L + j * band->width, x + j + 1);
  }
  for (PetscInt j = band->n - 1; j >= 0; U -= band->reach[j--]) {
    if (j) Subtract(band->reach[j], -1, x[j], U - 1, x + j - 1);
    x[j] *= band->inverse[j];
  }
}

static void SolveTranspose(const Band *band, FMMComplex x[])
{
  const float _Complex *U = band->U;

  for (PetscInt j = 0; j < band->n; U += band->reach[j++]) x[j] = x[j] * band->inverse[j] - Dot(band->reach[j], U, x + j - band->reach[j]);
  for (PetscInt j = band->n - 1; j >= 0; j--) {
    x[j] -= Dot(Below(band, j), band->L + j * band->width, x + j + 1);
    Exchange(band, j, x);
  }
}

void BandSolve(const Band *band, PetscBool transpose, FMMComplex x[])
{
  (transpose ? SolveTranspose : Solve)(band, x);
}
