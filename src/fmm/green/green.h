/* The Green's function G, or kernel, that the FMM sums, as a function of the offset between two lattice nodes. It has three forms. For a
   definite stencil L it solves L G = delta, and is a table near the source and an asymptotic series beyond. For a wave stencil it is the
   outgoing solution of the same equation (wave.h). For scattered points it is a continuum kernel (radial.h) sampled on a fine lattice. */
#pragma once

#include "fmm/green/asymptotic.h"
#include "fmm/green/radial.h"
#include "fmm/green/wave.h"

/* The levels of noise that FMMGreenNoise() chooses from. */
#define FMM_NOISE_ROUNDING        1e-15
#define FMM_NOISE_QUADRATURE      1e-11
#define FMM_NOISE_INTERPOLATED_2D 1e-8
#define FMM_NOISE_INTERPOLATED_3D 3e-7

/* The largest FMMStencilAnisotropy() that is accepted. The table grows in proportion to it, so this limit trades the range of stencils
   against memory and set-up time (FMMGreenMemory(), and FMMOperators in -log_view). */
#define FMM_MAX_ANISOTROPY 2500

/* The most wavelengths across the grid, as FMMStencilWavelengths() counts them. In 2D the bases of the top levels grow with that number,
   and in 3D the tables of G. To measure it, watch FMMOperators in -log_view and the memory in -ksp_view of tutorials/helmholtz. */
#define FMM_MAX_WAVELENGTHS(dim) ((dim) == 2 ? 256 : 64)

typedef struct {
  FMMStencil       stencil;
  FMMAsymptotic    series;
  PetscInt         size[3]; /* of the table, which holds the offsets 0 <= x < size */
  double          *table;
  PetscInt         parts;  /* 1 if G is real; 2 if it has an imaginary part too */
  FMMWave          wave;   /* for a wave stencil, in place of the table and the series */
  const FMMRadial *radial; /* if not NULL, G is this kernel times `factor`, on a lattice of these steps */
  double           step[3], factor;
} FMMGreen;

PetscErrorCode FMMGreenSetUp(MPI_Comm comm, const FMMStencil *stencil, const PetscInt extent[3], double tol, FMMGreen *green);
PetscErrorCode FMMGreenReset(FMMGreen *green);

size_t FMMGreenMemory(const FMMGreen *green);

/* FMMGreenCouple() at n offsets that are whole numbers, and not zero. Imaginary parts are stored n numbers further on. */
void FMMGreenCoupleMany(const FMMGreen *green, PetscInt n, double *const offset[3], double value[]);

static inline PetscBool FMMGreenIsTabulated(const FMMGreen *green, const PetscInt x[3])
{
  return (PetscBool)(PetscAbsInt(x[0]) < green->size[0] && PetscAbsInt(x[1]) < green->size[1] && PetscAbsInt(x[2]) < green->size[2]);
}

/* The G of a stencil at an offset from the source, given in nodes. For a continuum kernel use FMMGreenCouple(). */
static inline FMMComplex FMMGreenEvaluate(const FMMGreen *green, PetscInt x, PetscInt y, PetscInt z)
{
  const PetscInt i = PetscAbsInt(x), j = PetscAbsInt(y), k = PetscAbsInt(z), *size = green->size;

  if (FMMGreenIsTabulated(green, (PetscInt[]){i, j, k})) {
    const PetscInt entry = (k * size[1] + j) * size[0] + i;

    return green->parts == 1 ? green->table[entry] : green->wave.near.value[entry];
  }
  return green->parts == 1 ? FMMAsymptoticEvaluate(&green->series, i, j, k) : FMMWaveInterpolate(&green->wave, (PetscInt[]){i, j, k});
}

/* G at an offset in nodes, in any of its forms. */
static inline FMMComplex FMMGreenCouple(const FMMGreen *green, PetscInt x, PetscInt y, PetscInt z)
{
  if (!green->radial) return FMMGreenEvaluate(green, x, y, z);
  return green->factor *
         FMMRadialEvaluate(green->radial, (double[]){green->step[0] * (double)x, green->step[1] * (double)y, green->step[2] * (double)z});
}

/* An estimate of the relative error of G that varies erratically from one offset to the next. It comes from rounding and, for waves,
   from quadrature and interpolation. The search for a basis stops at this level. Too small a value spends basis functions on noise
   (FMMOperators and FMMM2L in -log_view), and too large a value limits the accuracy that tests/fmm checks. */
static inline double FMMGreenNoise(const FMMGreen *green)
{
  if (green->parts == 1 || green->radial) return FMM_NOISE_ROUNDING;
  return !green->wave.shells ? FMM_NOISE_QUADRATURE : green->stencil.dim == 2 ? FMM_NOISE_INTERPOLATED_2D : FMM_NOISE_INTERPOLATED_3D;
}

/* Stores the real part of a value of G, and if it has one the imaginary part `gap` numbers further on. */
static inline void FMMGreenStore(const FMMGreen *green, FMMComplex value, PetscInt gap, double *to)
{
  to[0] = creal(value);
  if (green->parts == 2) to[gap] = cimag(value);
}
