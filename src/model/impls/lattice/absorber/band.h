/* The LU factors of a narrow band. A solve waits for memory, so they are packed in the order in which it reads them, without the room that
   pivoting might have filled, and in single precision. Whatever their rounding, the solve is linear, and the two are exact transposes. */
#pragma once

#include "fmm/util/dense.h"

typedef struct {
  PetscInt        n, width;
  PetscBLASInt   *pivot;
  int            *reach;   /* the entries of each column of U above its diagonal, without the zeros at the top */
  FMMComplex     *inverse; /* of the diagonal of U */
  float _Complex *L, *U;   /* `width` multipliers for each column; and the columns of U, each over its diagonal */
  size_t          upper;   /* the entries of U */
} Band;

/* The matrix is laid out as for FMMBandFactor(), and is spoilt. The band must be reset even if it is singular. */
PetscErrorCode BandFactor(PetscInt n, PetscInt width, FMMComplex A[], Band *band, PetscBool *singular);
size_t         BandMemory(const Band *band);
PetscErrorCode BandReset(Band *band);

/* Overwrites the right-hand side. */
void BandSolve(const Band *band, PetscBool transpose, FMMComplex x[]);
