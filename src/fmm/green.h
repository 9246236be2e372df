/* A fundamental solution of a stencil, L G = delta: a table near the source and an asymptotic series beyond it. */
#pragma once

#include "fmm/asymptotic.h"

/* The table grows with FMMStencilAnisotropy(), which this bounds. */
#define FMM_MAX_ANISOTROPY 2500

typedef struct {
  FMMStencil    stencil;
  FMMAsymptotic series;
  PetscInt      size[3]; /* of the table, which holds the offsets 0 <= x < size */
  double       *table;
} FMMGreen;

PetscErrorCode FMMGreenSetUp(const FMMStencil *stencil, const PetscInt extent[3], double tol, FMMGreen *green);
PetscErrorCode FMMGreenReset(FMMGreen *green);

static inline double FMMGreenEvaluate(const FMMGreen *green, PetscInt x, PetscInt y, PetscInt z)
{
  const PetscInt i = PetscAbsInt(x), j = PetscAbsInt(y), k = PetscAbsInt(z), *size = green->size;

  if (i < size[0] && j < size[1] && k < size[2]) return green->table[(k * size[1] + j) * size[0] + i];
  return FMMAsymptoticEvaluate(&green->series, i, j, k);
}
