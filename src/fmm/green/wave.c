/* The tables of the outgoing Green's function, and Lagrange interpolation in them. The near table holds G at every offset up to a
   radius. Shell s serves the offsets whose largest coordinate, in the stencil's metric, lies between 2^s and 2^(s+1) times that radius.
   It holds samples of the envelope, which is G divided by the carrier wave exp(i kappa r). quadrature.c computes all the entries. */
#include "fmm/green/wave.h"

/* The bounds on the radius of the near table, in steps of the longest spacing. These and the other constants of this file trade set-up
   time and memory (FMMOperators in -log_view of tutorials/helmholtz) against the residual of L G = delta, which CheckWaveEquation() in
   tests/green.c measures. FMMGreenNoise() must cover the error that they leave. */
#define LEAST_NEAR_STEPS   16
#define MOST_NEAR_STEPS_2D 128
#define MOST_NEAR_STEPS_3D 72

/* The samples of a shell are no further apart than its inner radius divided by this. */
#define SHELL_SAMPLES 16

/* The points along each axis of an interpolation: MAX_ORDER in 2D and ORDER_3D in 3D. */
#define MAX_ORDER 8
#define ORDER_3D  6

/* The near table is made smaller if it would have more entries than this, but never smaller than LEAST_NEAR_STEPS allows. */
#define MAX_NEAR_ENTRIES 1e6

/* A damped G is taken to be zero where it has decayed by more than this many factors of e, to about 1e-12. */
#define EXTINCTION 28

static PetscInt Order(const FMMWave *wave)
{
  return wave->dim == 2 ? MAX_ORDER : ORDER_3D;
}

static PetscInt Entries(const FMMWaveTable *table)
{
  return table->size[0] * table->size[1] * table->size[2];
}

static FMMComplex Carrier(const FMMWave *wave, const PetscInt x[3])
{
  const double r2 =
      PetscSqr(wave->spacing[0] * (double)x[0]) + PetscSqr(wave->spacing[1] * (double)x[1]) + PetscSqr(wave->spacing[2] * (double)x[2]);
  const double r = sqrt(r2), phase = creal(wave->kappa) * r;

  return CMPLX(cos(phase), sin(phase)) * (cimag(wave->kappa) > 0 ? exp(-cimag(wave->kappa) * r) : 1);
}

/* The distance between the samples of a shell with this inner radius. It must resolve the envelope, which varies for two reasons: it
   decays algebraically, and waves on the lattice drift in phase from the carrier by about (kappa h)^2 kappa / 24 per unit length. It is
   also kept within the distance over which damping reduces G by a factor of e. */
static double SampleDistance(const FMMWave *wave, double inner)
{
  const double k = cabs(wave->kappa), h = fmax(wave->spacing[0], fmax(wave->spacing[1], wave->spacing[2]));

  return FMMBoundedRatio(1, fmax(k * k * k * h * h / 2, fabs(cimag(wave->kappa))), inner / SHELL_SAMPLES);
}

/* Tabulates the envelope from the radius `inner` to twice that, with a margin for interpolation. Each face of the shell is integrated
   with its normal as the exact axis. Entries in the hollow of the shell stay zero. */
static PetscErrorCode FormShell(const FMMStencil *stencil, const PetscInt reach[3], const FMMWave *wave, double inner, FMMWaveTable *table)
{
  const PetscInt margin = Order(wave) / 2;

  PetscFunctionBegin;
  *table = (FMMWaveTable){{1, 1, 1}, {1, 1, 1}, NULL};
  for (PetscInt a = 0; a < wave->dim; a++) {
    table->stride[a] = PetscMax((PetscInt)(SampleDistance(wave, inner) / wave->spacing[a]), 1);
    table->size[a]   = (PetscInt)fmin(2 * inner / wave->spacing[a], (double)reach[a]) / table->stride[a] + margin + 2;
  }
  PetscCall(PetscCalloc1(Entries(table), &table->value));
  for (PetscInt a = 0; a < wave->dim; a++) {
    const PetscInt first = (PetscInt)(inner / wave->spacing[a]) / table->stride[a] - margin;

    if (first < table->size[a]) PetscCall(FMMWaveIntegrate(stencil, a, first, table));
  }
  for (PetscInt i = 0; i < Entries(table); i++) {
    const PetscInt *n = table->size, *stride = table->stride;

    if (table->value[i] != 0)
      table->value[i] /= Carrier(wave, (PetscInt[]){i % n[0] * stride[0], i / n[0] % n[1] * stride[1], i / (n[0] * n[1]) * stride[2]});
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the tables for all offsets below reach[a] along each axis a. */
PetscErrorCode FMMWaveSetUp(const FMMStencil *stencil, const PetscInt reach[3], FMMWave *wave)
{
  const double steps    = PetscClipInterval(pow(MAX_NEAR_ENTRIES / FMMStencilAnisotropy(stencil), 1.0 / (double)stencil->dim),
                                            LEAST_NEAR_STEPS, stencil->dim == 2 ? MOST_NEAR_STEPS_2D : MOST_NEAR_STEPS_3D);
  double       farthest = 0;
  PetscInt     longest  = 0;

  PetscFunctionBegin;
  *wave = (FMMWave){.dim = stencil->dim, .kappa = FMMStencilWavenumber(stencil), .near = {{1, 1, 1}, {1, 1, 1}, NULL}};
  for (PetscInt a = 0; a < wave->dim; a++) {
    wave->spacing[a] = FMMStencilSpacing(stencil, a);
    wave->radius     = fmax(wave->radius, steps * wave->spacing[a]);
    farthest         = fmax(farthest, (double)reach[a] * wave->spacing[a]);
  }
  for (PetscInt a = 0; a < wave->dim; a++) {
    wave->near.size[a] = PetscMin((PetscInt)(wave->radius / wave->spacing[a]) + 1, reach[a]);
    if (wave->near.size[a] >= wave->near.size[longest]) longest = a;
  }
  PetscCall(PetscMalloc1(Entries(&wave->near), &wave->near.value));
  PetscCall(FMMWaveIntegrate(stencil, longest, 0, &wave->near));
  farthest = FMMBoundedRatio(EXTINCTION, fabs(cimag(wave->kappa)), farthest);
  for (; ldexp(wave->radius, (int)wave->shells) < farthest && wave->shells < FMM_MAX_SHELLS; wave->shells++)
    PetscCall(FormShell(stencil, reach, wave, ldexp(wave->radius, (int)wave->shells), &wave->shell[wave->shells]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weights and indices of Lagrange interpolation at the offset x along one axis. Returns their number, which is `order`, or 1 if x is
   a sample itself. G is even, so negative indices are reflected. */
static PetscInt Lagrange(PetscInt order, PetscInt x, PetscInt stride, PetscInt size, PetscInt index[MAX_ORDER], double weight[MAX_ORDER])
{
  static const double inverse[MAX_ORDER] = {1, 1, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040}; /* 1 / i! */
  const PetscInt      below = x / stride, first = PetscMin(below - order / 2 + 1, size - order);
  const double        t       = (double)x / (double)stride - (double)first;
  double              product = 1;

  index[0]  = PetscMin(below, size - 1);
  weight[0] = 1;
  if (x == below * stride) return 1;
  for (PetscInt i = 0; i < order; product *= t - (double)i++) {
    index[i]  = PetscAbsInt(first + i);
    weight[i] = product * inverse[i];
  }
  product = 1;
  for (PetscInt i = order - 1; i >= 0; product *= (double)i-- - t) weight[i] *= product * inverse[order - 1 - i];
  return order;
}

/* G at an offset that lies beyond the near table and has no negative coordinate. It is zero beyond the last shell. */
FMMComplex FMMWaveInterpolate(const FMMWave *wave, const PetscInt x[3])
{
  const double   largest    = fmax(wave->spacing[0] * (double)x[0], fmax(wave->spacing[1] * (double)x[1], wave->spacing[2] * (double)x[2]));
  const PetscInt s          = PetscMax(ilogb(largest / wave->radius), 0);
  const FMMWaveTable *table = &wave->shell[s];
  PetscInt            index[3][MAX_ORDER], n[3];
  double              weight[3][MAX_ORDER];
  FMMComplex          sum = 0;

  if (s >= wave->shells) return 0;
  for (PetscInt a = 0; a < 3; a++) n[a] = Lagrange(Order(wave), x[a], table->stride[a], table->size[a], index[a], weight[a]);
  for (PetscInt k = 0; k < n[2]; k++) {
    for (PetscInt j = 0; j < n[1]; j++) {
      const FMMComplex *line    = table->value + (index[2][k] * table->size[1] + index[1][j]) * table->size[0];
      FMMComplex        partial = 0;

      for (PetscInt i = 0; i < n[0]; i++) partial += weight[0][i] * line[index[0][i]];
      sum += weight[2][k] * weight[1][j] * partial;
    }
  }
  return sum * Carrier(wave, x);
}

size_t FMMWaveMemory(const FMMWave *wave)
{
  size_t entries = (size_t)Entries(&wave->near);

  for (PetscInt s = 0; s < wave->shells; s++) entries += (size_t)Entries(&wave->shell[s]);
  return entries * sizeof(FMMComplex);
}

PetscErrorCode FMMWaveReset(FMMWave *wave)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(wave->near.value));
  for (PetscInt s = 0; s < wave->shells; s++) PetscCall(PetscFree(wave->shell[s].value));
  PetscFunctionReturn(PETSC_SUCCESS);
}
