/* The products read a few vectors at a time, and their time is that of reading them. Single precision would halve it, but will not do even
   where K is applied in it. The rounding of K is the residual of a small error in the potential; that of a stored vector is not, and a
   nearly singular K amplifies it. */
#include "ksp/space.h"
#include "fmm/util/log.h"
#include "fmm/util/pair.h"

/* The vectors that are read together. More make fewer passes over the one that they meet, until the registers run out. */
#define TOGETHER 4

#define INLINE static inline __attribute__((always_inline))

static PetscInt Numbers(const FMMSpace *space)
{
  return space->paired ? 2 * space->length : space->length;
}

PetscErrorCode FMMSpaceInitialize(PetscInt length, PetscBool paired, PetscInt most, FMMSpace *space)
{
  PetscFunctionBegin;
  *space = (FMMSpace){length, paired, 0, most, NULL};
  PetscCall(PetscCalloc1(most, &space->vector));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMSpaceAppend(FMMSpace *space, double factor, const double x[])
{
  FMMBuffer     *vector = &space->vector[space->count++];
  const PetscInt n      = Numbers(space);

  PetscFunctionBegin;
  PetscCall(FMMBufferResize(vector, (size_t)n * sizeof(double)));
  for (PetscInt i = 0; i < n; i++) ((double *)vector->data)[i] = factor * x[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The partial sums let the compiler vectorise it. */
FMMComplex FMMSpaceInner(const FMMSpace *space, const double x[], const double y[])
{
  const PetscInt n       = Numbers(space);
  double         real[8] = {0}, imaginary = 0;
  PetscInt       i = 0;

  for (; i + 8 <= n; i += 8)
    for (int l = 0; l < 8; l++) real[l] += x[i + l] * y[i + l];
  for (; i < n; i++) real[0] += x[i] * y[i];
  for (i = 0; i < n && space->paired && x != y; i += 2) imaginary += x[i] * y[i + 1] - x[i + 1] * y[i];
  return CMPLX(real[0] + real[1] + real[2] + real[3] + real[4] + real[5] + real[6] + real[7], imaginary);
}

INLINE void DotSome(const PetscBool paired, PetscInt n, const double *const v[], const double x[], FMMComplex dot[])
{
  FMMPair straight[TOGETHER] = {{0}}, crossed[TOGETHER] = {{0}};

  for (PetscInt i = 0; i + 1 < n; i += 2) {
    const FMMPair y = FMMPairOfDoubles(x + i);

    for (int j = 0; j < TOGETHER; j++) straight[j] += FMMPairOfDoubles(v[j] + i) * y;
    for (int j = 0; j < TOGETHER && paired; j++) crossed[j] += FMMPairOfDoubles(v[j] + i) * FMMPairSwap(y);
  }
  for (int j = 0; j < TOGETHER; j++)
    dot[j] = CMPLX(straight[j][0] + straight[j][1] + (n % 2 ? v[j][n - 1] * x[n - 1] : 0), crossed[j][0] - crossed[j][1]);
}

INLINE void CombineSome(const PetscBool paired, PetscInt n, const double *const v[], const FMMComplex weight[], double *restrict x)
{
  for (PetscInt i = 0; i + 1 < n; i += 2) {
    FMMPair sum = FMMPairOfDoubles(x + i), imaginary = {0};

    for (int j = 0; j < TOGETHER; j++) sum += creal(weight[j]) * FMMPairOfDoubles(v[j] + i);
    for (int j = 0; j < TOGETHER && paired; j++) imaginary += cimag(weight[j]) * FMMPairOfDoubles(v[j] + i);
    if (paired) sum += (FMMPair){-1, 1} * FMMPairSwap(imaginary);
    memcpy(x + i, &sum, sizeof(sum));
  }
  for (int j = 0; j < TOGETHER && n % 2; j++) x[n - 1] += creal(weight[j]) * v[j][n - 1];
}

/* The last vector stands in for any that are missing. */
static void ListSome(const FMMSpace *space, PetscInt first, const double *v[])
{
  for (int j = 0; j < TOGETHER; j++) v[j] = (const double *)space->vector[PetscMin(first + j, space->count - 1)].data;
}

static PetscErrorCode LogFlops(const FMMSpace *space)
{
  return FMMLogRealFlops((space->paired ? 4.0 : 2.0) * (double)space->count * (double)Numbers(space));
}

/* dot[j] = v_j^H x, over this rank's part. */
static PetscErrorCode DotAll(const FMMSpace *space, const double x[], FMMComplex dot[])
{
  for (PetscInt first = 0; first < space->count; first += TOGETHER) {
    const double *v[TOGETHER];
    FMMComplex    some[TOGETHER];

    ListSome(space, first, v);
    if (space->paired) DotSome(PETSC_TRUE, Numbers(space), v, x, some);
    else DotSome(PETSC_FALSE, Numbers(space), v, x, some);
    for (int j = 0; j < TOGETHER && first + j < space->count; j++) dot[first + j] = some[j];
  }
  return LogFlops(space);
}

/* It goes from the last vectors to the first, which DotAll() has left in the cache, and where the next one begins. */
PetscErrorCode FMMSpaceCombine(const FMMSpace *space, double factor, const FMMComplex weight[], double x[])
{
  for (PetscInt first = (space->count + TOGETHER - 1) / TOGETHER * TOGETHER - TOGETHER; first >= 0; first -= TOGETHER) {
    const double *v[TOGETHER];
    FMMComplex    some[TOGETHER];

    ListSome(space, first, v);
    for (int j = 0; j < TOGETHER; j++) some[j] = first + j < space->count ? factor * weight[first + j] : 0;
    if (space->paired) CombineSome(PETSC_TRUE, Numbers(space), v, some, x);
    else CombineSome(PETSC_FALSE, Numbers(space), v, some, x);
  }
  return LogFlops(space);
}

PetscErrorCode FMMSpaceProject(const FMMSpace *space, MPI_Comm comm, PetscMPIInt more, FMMComplex dot[], double x[], FMMComplex sum[],
                               double *taken)
{
  PetscFunctionBegin;
  PetscCall(DotAll(space, x, dot));
  PetscCall(FMMAllreduce(dot, 2 * ((PetscMPIInt)space->count + more), MPI_DOUBLE, MPI_SUM, comm));
  PetscCall(FMMSpaceCombine(space, -1, dot, x));
  *taken = 0;
  for (PetscInt j = 0; j < space->count; j++) {
    *taken += PetscSqr(creal(dot[j])) + PetscSqr(cimag(dot[j]));
    sum[j] += dot[j];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMSpaceReset(FMMSpace *space)
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < space->most; j++) PetscCall(FMMBufferReset(&space->vector[j]));
  PetscCall(PetscFree(space->vector));
  *space = (FMMSpace){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
