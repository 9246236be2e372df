/* What the owner of a slab reads from its rows. */
#pragma once

#include "dm/layers/slab.h"

/* The entries of a row by their offsets, in the axes of the slab. They are zero in the row and in the column of a fixed node. */
typedef struct {
  FMMComplex value[OFFSETS];
} SlabRow;

/* Sets the B, the Z, the links and the reflection. */
PetscErrorCode SlabFit(const Enclosure *enclosure, const SlabRow row[], Slab *slab, double *misfit);
