/* A constant stencil, three nodes wide and even along every axis, held as its Fourier symbol
     s = sum over sets of axes o of symbol[o] prod_{a in o} lambda_a,   lambda_a = 2 - 2 cos(theta_a).
   symbol[0] is the shift, and symbol[1 << a] the diffusivity along axis a. */
#pragma once

#include "fmm/bits.h"

typedef struct {
  PetscInt dim;
  double   symbol[FMM_MAX_CLASSES];
} FMMStencil;

/* weight[o] is the entry at the offsets that are +-1 along the axes o and 0 along the others. */
void      FMMStencilFromWeights(PetscInt dim, const double weight[FMM_MAX_CLASSES], FMMStencil *stencil);
void      FMMStencilGetWeights(const FMMStencil *stencil, double weight[FMM_MAX_CLASSES]);
void      FMMStencilNormalize(FMMStencil *stencil);
PetscBool FMMStencilIsElliptic(const FMMStencil *stencil);
PetscBool FMMStencilIsMonotone(const FMMStencil *stencil);
PetscBool FMMStencilEqual(const FMMStencil *a, const FMMStencil *b);
double    FMMStencilSpacing(const FMMStencil *stencil, PetscInt axis);
double    FMMStencilAnisotropy(const FMMStencil *stencil);
PetscInt  FMMStencilShortAxes(const FMMStencil *stencil, const PetscInt size[3], const PetscInt count[3], PetscInt enough);
