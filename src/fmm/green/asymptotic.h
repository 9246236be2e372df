/* The asymptotic series of the lattice Green's function far from its source. It is derived at the top of asymptotic.c. */
#pragma once

#include "fmm/green/stencil.h"

typedef struct {
  PetscInt dim;
  double   metric[3];              /* squared spacings */
  double   decay;                  /* kappa, the root of the shift */
  double   amplitude;              /* the constant before the continuum kernel */
  double   radius;                 /* where the 2D logarithm crosses zero */
  double   quartic[3][3];          /* Q4(k) = sum quartic[a][b] k_a^2 k_b^2 */
  double   quadratic[3], constant; /* the terms of lower order in Q4(d/dx) of a radial function */
} FMMAsymptotic;

void   FMMAsymptoticInitialize(const FMMStencil *stencil, const PetscInt extent[3], FMMAsymptotic *series);
double FMMAsymptoticEvaluate(const FMMAsymptotic *series, PetscInt x, PetscInt y, PetscInt z);
void   FMMAsymptoticEvaluateMany(const FMMAsymptotic *series, PetscInt n, const double *const x[3], double *restrict value);
