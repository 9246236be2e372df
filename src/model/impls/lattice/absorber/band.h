/* Solves with the factors that FMMBandFactor() leaves. LAPACK's own solve calls the BLAS twice for each unknown, and reads all the room
   that pivoting might have filled. On the narrow bands of a slab that takes several times as long. */
#pragma once

#include "fmm/util/dense.h"

typedef struct {
  PetscInt      n, width;
  FMMComplex   *entry; /* laid out as in dense.h */
  PetscBLASInt *pivot;
  int          *reach; /* the entries of each column of U above its diagonal, without the zeros at the top */
} Band;

/* Factors in place, and stores the reciprocals of the diagonal of U. */
void BandFactor(const Band *band, PetscBool *singular);

/* Overwrites the right-hand side. */
void BandSolve(const Band *band, PetscBool transpose, FMMComplex x[]);
