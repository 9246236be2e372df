/* The products read a few vectors at a time. Their sums are in double precision whatever the storage: in single, as BLAS would have them,
   Gram-Schmidt loses its orthogonality within a few steps. */
#include "bem/space.h"
#include "fmm/util/log.h"
#include "fmm/util/pair.h"

/* The vectors that are read together. More make fewer passes over the one that they meet, until the registers run out. */
#define TOGETHER 4

#define INLINE static inline __attribute__((always_inline))

static PetscInt Numbers(const BEMSpace *space)
{
  return space->paired ? 2 * space->length : space->length;
}

PetscErrorCode BEMSpaceInitialize(PetscInt length, PetscBool single, PetscBool paired, PetscInt most, BEMSpace *space)
{
  PetscFunctionBegin;
  *space = (BEMSpace){length, single, paired, 0, most, NULL};
  PetscCall(PetscCalloc1(most, &space->vector));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMSpaceAppend(BEMSpace *space, double factor, const double x[])
{
  FMMBuffer     *vector = &space->vector[space->count++];
  const PetscInt n      = Numbers(space);

  PetscFunctionBegin;
  PetscCall(FMMBufferResize(vector, (size_t)n * (space->single ? sizeof(float) : sizeof(double))));
  if (space->single)
    for (PetscInt i = 0; i < n; i++) ((float *)vector->data)[i] = (float)(factor * x[i]);
  else
    for (PetscInt i = 0; i < n; i++) ((double *)vector->data)[i] = factor * x[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

INLINE double Number(const PetscBool single, const void *vector, PetscInt i)
{
  return single ? ((const float *)vector)[i] : ((const double *)vector)[i];
}

INLINE FMMPair Pair(const PetscBool single, const void *vector, PetscInt i)
{
  return single ? FMMPairOfFloats((const float *)vector + i) : FMMPairOfDoubles((const double *)vector + i);
}

INLINE void DotSome(const PetscBool single, const PetscBool paired, PetscInt n, const void *const v[], const double x[], FMMComplex dot[])
{
  FMMPair straight[TOGETHER] = {{0}}, crossed[TOGETHER] = {{0}};

  for (PetscInt i = 0; i + 1 < n; i += 2) {
    const FMMPair y = FMMPairOfDoubles(x + i);

    for (int j = 0; j < TOGETHER; j++) straight[j] += Pair(single, v[j], i) * y;
    for (int j = 0; j < TOGETHER && paired; j++) crossed[j] += Pair(single, v[j], i) * FMMPairSwap(y);
  }
  for (int j = 0; j < TOGETHER; j++)
    dot[j] = CMPLX(straight[j][0] + straight[j][1] + (n % 2 ? Number(single, v[j], n - 1) * x[n - 1] : 0), crossed[j][0] - crossed[j][1]);
}

INLINE void CombineSome(const PetscBool single, const PetscBool paired, PetscInt n, const void *const v[], const FMMComplex weight[],
                        double *restrict x)
{
  for (PetscInt i = 0; i + 1 < n; i += 2) {
    FMMPair sum = FMMPairOfDoubles(x + i), imaginary = {0};

    for (int j = 0; j < TOGETHER; j++) sum += creal(weight[j]) * Pair(single, v[j], i);
    for (int j = 0; j < TOGETHER && paired; j++) imaginary += cimag(weight[j]) * Pair(single, v[j], i);
    if (paired) sum += (FMMPair){-1, 1} * FMMPairSwap(imaginary);
    memcpy(x + i, &sum, sizeof(sum));
  }
  for (int j = 0; j < TOGETHER && n % 2; j++) x[n - 1] += creal(weight[j]) * Number(single, v[j], n - 1);
}

/* Calls a function with the kind of the space as constants. */
#define FOR_KIND(space, Function, ...)                                                                                                     \
  do {                                                                                                                                     \
    if ((space)->single && (space)->paired) Function(PETSC_TRUE, PETSC_TRUE, Numbers(space), __VA_ARGS__);                                 \
    else if ((space)->single) Function(PETSC_TRUE, PETSC_FALSE, Numbers(space), __VA_ARGS__);                                              \
    else if ((space)->paired) Function(PETSC_FALSE, PETSC_TRUE, Numbers(space), __VA_ARGS__);                                              \
    else Function(PETSC_FALSE, PETSC_FALSE, Numbers(space), __VA_ARGS__);                                                                  \
  } while (0)

/* The last vector stands in for any that are missing. */
static void ListSome(const BEMSpace *space, PetscInt first, const void *v[])
{
  for (int j = 0; j < TOGETHER; j++) v[j] = space->vector[PetscMin(first + j, space->count - 1)].data;
}

static PetscErrorCode LogFlops(const BEMSpace *space)
{
  return FMMLogRealFlops((space->paired ? 4.0 : 2.0) * (double)space->count * (double)Numbers(space));
}

PetscErrorCode BEMSpaceDot(const BEMSpace *space, const double x[], FMMComplex dot[])
{
  for (PetscInt first = 0; first < space->count; first += TOGETHER) {
    const void *v[TOGETHER];
    FMMComplex  some[TOGETHER];

    ListSome(space, first, v);
    FOR_KIND(space, DotSome, v, x, some);
    for (int j = 0; j < TOGETHER && first + j < space->count; j++) dot[first + j] = some[j];
  }
  return LogFlops(space);
}

/* It goes from the last vectors to the first, which BEMSpaceDot() has left in the cache, and where the next one begins. */
PetscErrorCode BEMSpaceCombine(const BEMSpace *space, double factor, const FMMComplex weight[], double x[])
{
  for (PetscInt first = (space->count + TOGETHER - 1) / TOGETHER * TOGETHER - TOGETHER; first >= 0; first -= TOGETHER) {
    const void *v[TOGETHER];
    FMMComplex  some[TOGETHER];

    ListSome(space, first, v);
    for (int j = 0; j < TOGETHER; j++) some[j] = first + j < space->count ? factor * weight[first + j] : 0;
    FOR_KIND(space, CombineSome, v, some, x);
  }
  return LogFlops(space);
}

PetscErrorCode BEMSpaceReset(BEMSpace *space)
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < space->most; j++) PetscCall(FMMBufferReset(&space->vector[j]));
  PetscCall(PetscFree(space->vector));
  *space = (BEMSpace){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
