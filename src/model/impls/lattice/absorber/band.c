/* Each column holds U down to its diagonal, and then the multipliers of L, which apply after the column's own exchange of rows. */
#include "model/impls/lattice/absorber/band.h"
#include "fmm/util/pair.h"

/* How many columns ahead the factors are fetched. They come from memory, and each pass skips most of a column. */
#define AHEAD 6

static inline FMMComplex *Diagonal(const Band *band, PetscInt j)
{
  return band->entry + (size_t)j * (size_t)FMMBandRows(band->width) + 2 * band->width;
}

void BandFactor(const Band *band, PetscBool *singular)
{
  FMMBandFactor(band->n, band->width, band->entry, band->pivot, singular);
  for (PetscInt j = 0; j < band->n && !*singular; j++) {
    FMMComplex *diagonal = Diagonal(band, j);
    PetscInt    reach    = PetscMin(j, 2 * band->width);

    while (reach && diagonal[-reach] == 0) reach--;
    band->reach[j] = (int)reach;
    *diagonal      = 1 / *diagonal;
  }
}

/* From a column to a later or an earlier one, as far as there is any. */
static inline ptrdiff_t Ahead(const Band *band, PetscInt j, PetscInt columns)
{
  return Diagonal(band, PetscClipInterval(j + columns, 0, band->n - 1)) - Diagonal(band, j);
}

/* y -= factor a. This and the next fetch what lies `ahead` of a. */
static inline void Subtract(PetscInt n, ptrdiff_t ahead, FMMComplex factor, const FMMComplex *restrict a, FMMComplex *restrict y)
{
  const FMMPair real = {creal(factor), creal(factor)}, imaginary = {-cimag(factor), cimag(factor)};

  for (PetscInt i = 0; i < n; i++) {
    const FMMPair entry = FMMPairOfDoubles((const double *)(a + i));
    const FMMPair rest  = FMMPairOfDoubles((const double *)(y + i)) - (real * entry + imaginary * FMMPairSwap(entry));

    __builtin_prefetch(a + i + ahead);
    memcpy(y + i, &rest, sizeof(rest));
  }
}

/* a^T x */
static inline FMMComplex Dot(PetscInt n, ptrdiff_t ahead, const FMMComplex a[], const FMMComplex x[])
{
  FMMPair straight = {0}, crossed = {0};

  for (PetscInt i = 0; i < n; i++) {
    const FMMPair entry = FMMPairOfDoubles((const double *)(a + i)), value = FMMPairOfDoubles((const double *)(x + i));

    __builtin_prefetch(a + i + ahead);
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
  for (PetscInt j = 0; j < band->n; j++) {
    Exchange(band, j, x);
    Subtract(PetscMin(band->width, band->n - 1 - j), Ahead(band, j, AHEAD), x[j], Diagonal(band, j) + 1, x + j + 1);
  }
  for (PetscInt j = band->n - 1; j >= 0; j--) {
    x[j] *= *Diagonal(band, j);
    Subtract(band->reach[j], Ahead(band, j, -AHEAD), x[j], Diagonal(band, j) - band->reach[j], x + j - band->reach[j]);
  }
}

static void SolveTranspose(const Band *band, FMMComplex x[])
{
  for (PetscInt j = 0; j < band->n; j++) {
    x[j] = (x[j] - Dot(band->reach[j], Ahead(band, j, AHEAD), Diagonal(band, j) - band->reach[j], x + j - band->reach[j])) *
           *Diagonal(band, j);
  }
  for (PetscInt j = band->n - 1; j >= 0; j--) {
    x[j] -= Dot(PetscMin(band->width, band->n - 1 - j), Ahead(band, j, -AHEAD), Diagonal(band, j) + 1, x + j + 1);
    Exchange(band, j, x);
  }
}

void BandSolve(const Band *band, PetscBool transpose, FMMComplex x[])
{
  (transpose ? SolveTranspose : Solve)(band, x);
}
