/* Stencils for the tests of the FMM. */
#pragma once

#include "fmm/green/stencil.h"

/* -sum diffusivity[a] d^2/dx_a^2 + shift on a unit lattice, by finite differences or Q1 elements. */
static inline FMMStencil MakeStencil(PetscInt dim, PetscBool q1, const double diffusivity[3], FMMComplex shift)
{
  const double stiffness[2] = {2, -1}, mass[2] = {q1 ? 2.0 / 3 : 1, q1 ? 1.0 / 6 : 0};
  FMMComplex   weight[FMM_MAX_CLASSES] = {0};
  FMMStencil   stencil;

  for (PetscInt o = 0; o < (1 << dim); o++) {
    for (PetscInt term = 0; term <= dim; term++) {
      FMMComplex product = term < dim ? diffusivity[term] : shift;

      for (PetscInt a = 0; a < dim; a++) product *= (a == term ? stiffness : mass)[FMMHasAxis(o, a)];
      weight[o] += product;
    }
  }
  FMMStencilFromWeights(dim, weight, &stencil);
  FMMStencilSetSymbol(&stencil, 0, shift);
  return stencil;
}
