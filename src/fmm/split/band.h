/* A banded matrix along one axis, in double precision. Along a periodic axis its columns run past the ends, and stand for their images. */
#pragma once

#include "fmm/util/pool.h"
#include "fmm/simd/routines.h"

typedef struct {
  PetscInt  rows, width;
  PetscInt *first;   /* the column of each row's first entry */
  double   *value;   /* [row][width] */
  FMMBuffer storage; /* of both */
} FMMBand;

static inline size_t FMMBandBytes(PetscInt rows, PetscInt width)
{
  return (size_t)rows * ((size_t)width * sizeof(double) + sizeof(PetscInt));
}

PetscErrorCode FMMBandAllocate(PetscInt rows, PetscInt width, FMMBand *band);
PetscErrorCode FMMBandReset(FMMBand *band);

/* Collective. Of n bands with so many rows, each has been made by one rank of the pool, and is zeros on the others. All get them. */
PetscErrorCode FMMBandsMoveToPool(PetscInt n, FMMBand *const band[], const PetscInt rows[], FMMPool *pool);

/* The band has so many columns, which is also the period if it has one. */
PetscErrorCode FMMBandTranspose(const FMMBand *band, PetscInt columns, FMMBand *transposed);

/* The columns of the entries of a row that are not zero. */
FMMRange FMMBandSupport(const FMMBand *band, PetscInt row);

/* Some rows and columns of the band, times a factor, in blocks of this height. The packed columns count from the first of those. */
PetscErrorCode FMMBandPack(const FMMBand *band, FMMRange rows, FMMRange columns, double factor, int height, size_t bytes,
                           FMMPackedBand *packed);
PetscErrorCode FMMPackedBandReset(FMMPackedBand *packed);
