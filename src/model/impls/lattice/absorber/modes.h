/* The direct solver of a slab's body. With the Schur form Z_1^-1 Z_0 = Q U Q^H across,

     A = (Z_1 Q (x) I) (U (x) B_0 + I (x) B_1) (Q^H (x) I).

   The middle factor is block triangular, with a banded block for each *mode*. Eigenvectors would make it diagonal, but those of an
   absorber are so nearly parallel that rounding would spoil the linearity of the solve. */
#pragma once

#include "model/impls/lattice/absorber/section.h"

typedef struct {
  const Slab *slab;
  FMMComplex *U, *Q, *W; /* W = Q^H Z_1^-1 */
  Sections    sections;
  FMMComplex *work, *sum, *weight;
} Modes;

/* Both are collective on the team of the slab. `singular` is set, perhaps on one rank only, if it has no inverse. */
PetscErrorCode ModesSetUp(const Slab *slab, Modes *modes, PetscBool *singular);
/* In place. */
PetscErrorCode ModesSolve(const Modes *modes, PetscBool transpose, FMMComplex u[]);
size_t         ModesMemory(const Modes *modes);
PetscErrorCode ModesReset(Modes *modes);
