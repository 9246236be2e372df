/* The outgoing Green's function G of a stencil with a negative or complex shift. Near the source it is tabulated at every node. Further
   out its envelope, G exp(-i kappa r), varies slowly, and is interpolated from ever sparser tables on shells of doubling radius. */
#pragma once

#include "fmm/green/stencil.h"
#include "fmm/util/turns.h"

#define FMM_MAX_SHELLS 32

/* The phases in one turn whose exponentials are tabulated. */
#define FMM_PHASES 256

/* Values at the offsets stride * index, for 0 <= index < size. */
typedef struct {
  PetscInt    stride[3], size[3];
  FMMComplex *value;
  double     *weight[3]; /* in a shell: those of interpolation, for each remainder of an offset over the stride */
} FMMWaveTable;

typedef struct {
  PetscInt     dim, shells;
  double       spacing[3];
  FMMComplex   kappa;  /* G is about exp(i kappa r) in the stencil's metric */
  double       radius; /* at which the first shell begins */
  FMMWaveTable near, shell[FMM_MAX_SHELLS];
  FMMComplex  *turn; /* exp(2 pi i j / FMM_PHASES) */
} FMMWave;

PetscErrorCode FMMWaveSetUp(MPI_Comm comm, const FMMStencil *stencil, const PetscInt reach[3], FMMWave *wave);
FMMComplex     FMMWaveInterpolate(const FMMWave *wave, const PetscInt x[3]);
size_t         FMMWaveMemory(const FMMWave *wave);
PetscErrorCode FMMWaveReset(FMMWave *wave);

/* quadrature.c. Fills the entries whose index along `axis` is at least `first`. Along that axis the Fourier integral has a closed form.
   The ranks take the planes across it in turn, and set the others to zero. */
PetscErrorCode FMMWaveIntegrate(const FMMStencil *stencil, PetscInt axis, PetscInt first, FMMTurns *turns, FMMWaveTable *table);
