/* A constant stencil that is three nodes wide and even along every axis. It is held as its Fourier symbol,

     s(theta) = sum over sets of axes o of symbol[o] prod_{a in o} lambda_a,   lambda_a = 2 - 2 cos(theta_a).

   So symbol[0] is the shift (the term with no derivative), and symbol[1 << a] is the diffusivity along axis a. `imaginary` holds the
   imaginary parts. A negative or complex shift makes it a wave stencil; any other is called definite.

   In the stencil's metric one step along axis a has the length 1 / sqrt(diffusivity), which makes the operator isotropic for long waves. */
#pragma once

#include "fmm/util/bits.h"
#include "fmm/util/complex.h"

/* Euler's constant, which the 2D kernels have beside their logarithm. */
#define FMM_EULER_GAMMA 0.57721566490153286

typedef struct {
  PetscInt dim;
  double   symbol[FMM_MAX_CLASSES], imaginary[FMM_MAX_CLASSES];
  int      outgoing; /* +1 if undamped waves leave as exp(+i k r), and -1 if as exp(-i k r) */
} FMMStencil;

/* weight[o] is the entry at the offsets that are +-1 along the axes o and 0 along the others. */
void       FMMStencilFromWeights(PetscInt dim, const FMMComplex weight[FMM_MAX_CLASSES], FMMStencil *stencil);
void       FMMStencilGetWeights(const FMMStencil *stencil, FMMComplex weight[FMM_MAX_CLASSES]);
void       FMMStencilNormalize(FMMStencil *stencil);
void       FMMStencilDropRounding(FMMStencil *stencil, double rounding);
PetscBool  FMMStencilIsWave(const FMMStencil *stencil);
PetscBool  FMMStencilIsElliptic(const FMMStencil *stencil);
PetscBool  FMMStencilIsMonotone(const FMMStencil *stencil);
PetscBool  FMMStencilEqual(const FMMStencil *a, const FMMStencil *b);
double     FMMStencilSpacing(const FMMStencil *stencil, PetscInt axis);
double     FMMStencilAnisotropy(const FMMStencil *stencil);
FMMComplex FMMStencilWavenumber(const FMMStencil *stencil);
double     FMMStencilWavelengths(const FMMStencil *stencil, const PetscInt size[3]);
PetscInt   FMMStencilShortAxes(const FMMStencil *stencil, const PetscInt size[3], const PetscInt count[3]);

/* The lesser of a / b and `most`, for a > 0 and b >= 0, with no division by zero. */
static inline double FMMBoundedRatio(double a, double b, double most)
{
  return b * most > a ? a / b : most;
}

/* Unlike a comparison, this raises no floating-point exception on a NaN. */
static inline PetscBool FMMIsFinite(FMMComplex value)
{
  return (PetscBool)(isfinite(creal(value)) && isfinite(cimag(value)));
}

static inline FMMComplex FMMStencilSymbol(const FMMStencil *stencil, PetscInt o)
{
  return CMPLX(stencil->symbol[o], stencil->imaginary[o]);
}

static inline void FMMStencilSetSymbol(FMMStencil *stencil, PetscInt o, FMMComplex value)
{
  stencil->symbol[o]    = creal(value);
  stencil->imaginary[o] = cimag(value);
}
