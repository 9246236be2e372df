/* The tables of the outgoing Green's function, and Lagrange interpolation in them. The near table holds G at every offset up to a
   radius. Shell s serves the offsets whose largest coordinate, in the stencil's metric, lies between 2^s and 2^(s+1) times that radius.
   It holds samples of the envelope, which is G divided by the carrier wave exp(i kappa r). quadrature.c computes all the entries. */
#include "fmm/green/wave.h"
#include "fmm/util/pair.h"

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

/* The set-up of the operators needs millions of these. So the phase is split into a tabulated one and a small rest, which needs only a few
   terms of Taylor's series. */
static inline FMMComplex Carrier(const FMMWave *wave, const PetscInt x[3])
{
  const double r2 =
      PetscSqr(wave->spacing[0] * (double)x[0]) + PetscSqr(wave->spacing[1] * (double)x[1]) + PetscSqr(wave->spacing[2] * (double)x[2]);
  const double  r = sqrt(r2), phases = creal(wave->kappa) * r * (FMM_PHASES / (2 * M_PI));
  const int64_t whole = (int64_t)phases;
  const double  t = (phases - (double)whole) * (2 * M_PI / FMM_PHASES), tt = t * t;

  return wave->turn[whole & (FMM_PHASES - 1)] * CMPLX(1 - tt * (0.5 - tt * (1.0 / 24)), t * (1 - tt * (1.0 / 6 - tt * (1.0 / 120)))) *
         (cimag(wave->kappa) > 0 ? exp(-cimag(wave->kappa) * r) : 1);
}

/* The weights of Lagrange interpolation between samples `stride` apart, at each offset in the middle interval. */
static void TabulateWeights(PetscInt order, PetscInt stride, double weight[])
{
  const PetscInt before = order / 2 - 1;

  for (PetscInt x = 0; x < stride; x++) {
    for (PetscInt i = 0; i < order; i++, weight++) {
      *weight = 1;
      for (PetscInt j = 0; j < order; j++)
        if (j != i) *weight *= ((double)x / (double)stride + (double)(before - j)) / (double)(i - j);
    }
  }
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
static PetscErrorCode FormShell(const FMMStencil *stencil, const PetscInt reach[3], const FMMWave *wave, double inner, FMMTurns *turns,
                                FMMWaveTable *table)
{
  const PetscInt margin = Order(wave) / 2;

  PetscFunctionBegin;
  *table = (FMMWaveTable){.stride = {1, 1, 1}, {1, 1, 1}};
  for (PetscInt a = 0; a < wave->dim; a++) {
    table->stride[a] = PetscMax((PetscInt)(SampleDistance(wave, inner) / wave->spacing[a]), 1);
    table->size[a]   = (PetscInt)fmin(2 * inner / wave->spacing[a], (double)reach[a]) / table->stride[a] + margin + 2;
    PetscCall(PetscMalloc1(table->stride[a] * Order(wave), &table->weight[a]));
    TabulateWeights(Order(wave), table->stride[a], table->weight[a]);
  }
  PetscCall(PetscCalloc1(Entries(table), &table->value));
  for (PetscInt a = 0; a < wave->dim; a++) {
    const PetscInt first = (PetscInt)(inner / wave->spacing[a]) / table->stride[a] - margin;

    if (first < table->size[a]) PetscCall(FMMWaveIntegrate(stencil, a, first, turns, table));
  }
  PetscCall(FMMTurnsEnd(turns, 2 * (size_t)Entries(table), (double *)table->value));
  for (PetscInt i = 0; i < Entries(table); i++) {
    const PetscInt *n = table->size, *stride = table->stride;

    if (table->value[i] != 0)
      table->value[i] /= Carrier(wave, (PetscInt[]){i % n[0] * stride[0], i / n[0] % n[1] * stride[1], i / (n[0] * n[1]) * stride[2]});
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Makes the tables for all offsets below reach[a] along each axis a. */
PetscErrorCode FMMWaveSetUp(MPI_Comm comm, const FMMStencil *stencil, const PetscInt reach[3], FMMWave *wave)
{
  double   steps    = PetscClipInterval(pow(MAX_NEAR_ENTRIES / FMMStencilAnisotropy(stencil), 1.0 / (double)stencil->dim), LEAST_NEAR_STEPS,
                                   stencil->dim == 2 ? MOST_NEAR_STEPS_2D : MOST_NEAR_STEPS_3D);
  double   farthest = 0;
  PetscInt longest  = 0;
  FMMTurns turns;

  PetscFunctionBegin;
  PetscCall(FMMTurnsBegin(comm, &turns));
  *wave = (FMMWave){.dim = stencil->dim, .kappa = FMMStencilWavenumber(stencil), .near = {.stride = {1, 1, 1}, {1, 1, 1}}};
  PetscCall(FMMAgreeOnAll(comm, 2, (FMMPiece[]){{&steps, sizeof(steps)}, {&wave->kappa, sizeof(wave->kappa)}}));
  PetscCall(PetscMalloc1(FMM_PHASES, &wave->turn));
  for (int j = 0; j < FMM_PHASES; j++) wave->turn[j] = cexp(CMPLX(0, 2 * M_PI * j / FMM_PHASES));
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
  PetscCall(FMMWaveIntegrate(stencil, longest, 0, &turns, &wave->near));
  PetscCall(FMMTurnsEnd(&turns, 2 * (size_t)Entries(&wave->near), (double *)wave->near.value));
  farthest = FMMBoundedRatio(EXTINCTION, fabs(cimag(wave->kappa)), farthest);
  for (; ldexp(wave->radius, (int)wave->shells) < farthest && wave->shells < FMM_MAX_SHELLS; wave->shells++)
    PetscCall(FormShell(stencil, reach, wave, ldexp(wave->radius, (int)wave->shells), &turns, &wave->shell[wave->shells]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The samples along one axis that an offset is interpolated from. G is even, so those with negative indices are reflected. */
typedef struct {
  PetscInt      first, count; /* the second is 1 if the offset is a sample itself */
  const double *weight;
} Nearby;

static inline Nearby FindNearby(const FMMWaveTable *table, PetscInt order, PetscInt axis, PetscInt x)
{
  static const double one   = 1;
  const PetscInt      below = x / table->stride[axis], rest = x % table->stride[axis];

  if (!rest) return (Nearby){PetscMin(below, table->size[axis] - 1), 1, &one};
  return (Nearby){PetscMin(below - order / 2 + 1, table->size[axis] - order), order, table->weight[axis] + rest * order};
}

/* Interpolates along y, in the columns that the interpolation along x then needs. Those sums are independent, and so overlap. */
static inline __attribute__((always_inline)) FMMPair InterpolatePlane(const PetscInt order, const FMMComplex plane[], PetscInt size,
                                                                      Nearby x, Nearby y)
{
  FMMPair column[MAX_ORDER] = {{0}}, sum = {0};

  for (PetscInt j = 0; j < y.count; j++) {
    const FMMComplex *line = plane + PetscAbsInt(y.first + j) * size;

    if (x.count == 1) sum += y.weight[j] * FMMPairOfDoubles((const double *)(line + x.first));
    for (PetscInt i = 0; i < order && x.count > 1; i++)
      column[i] += y.weight[j] * FMMPairOfDoubles((const double *)(line + PetscAbsInt(x.first + i)));
  }
  for (PetscInt i = 0; i < order && x.count > 1; i++) sum += x.weight[i] * column[i];
  return sum;
}

/* G at an offset that lies beyond the near table and has no negative coordinate. It is zero beyond the last shell. */
FMMComplex FMMWaveInterpolate(const FMMWave *wave, const PetscInt x[3])
{
  const FMMWaveTable *table   = wave->shell;
  double              largest = 0;
  Nearby              nearby[3];
  FMMPair             sum = {0};

  for (PetscInt a = 0; a < 3; a++) largest = PetscMax(largest, wave->spacing[a] * (double)x[a]);
  while (largest >= 2 * wave->radius) {
    largest /= 2;
    table++;
  }
  if (table >= wave->shell + wave->shells) return 0;
  for (PetscInt a = 0; a < 3; a++) nearby[a] = FindNearby(table, Order(wave), a, x[a]);
  for (PetscInt k = 0; k < nearby[2].count; k++) {
    const FMMComplex *plane = table->value + PetscAbsInt(nearby[2].first + k) * table->size[1] * table->size[0];

    sum += nearby[2].weight[k] * (wave->dim == 2 ? InterpolatePlane(MAX_ORDER, plane, table->size[0], nearby[0], nearby[1])
                                                 : InterpolatePlane(ORDER_3D, plane, table->size[0], nearby[0], nearby[1]));
  }
  return CMPLX(sum[0], sum[1]) * Carrier(wave, x);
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
  PetscCall(PetscFree(wave->turn));
  for (FMMWaveTable *table = wave->shell; table < wave->shell + wave->shells; table++) {
    PetscCall(PetscFree(table->value));
    for (PetscInt a = 0; a < 3; a++) PetscCall(PetscFree(table->weight[a]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
