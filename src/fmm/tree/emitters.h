/* M2L usually takes one product with an orbit's matrix for each target box, whether it has one source in that orbit or all. It can
   instead take one for each source box, and add the result to all its targets; such a source is an *emitter*. That is cheaper around a
   cluster of small boxes, where many targets each see a few of the same sources. */
#pragma once

#include "fmm/simd/routines.h"

typedef struct {
  int source, target[FMM_MAX_CLASSES]; /* as in FMMEmission, with -1 for none */
} FMMEmitter;

typedef struct {
  unsigned char *orbits; /* those that are left to each row of the tables; NULL until these are found */
  PetscInt       count[FMM_MAX_CLASSES];
  FMMEmitter    *emitter[FMM_MAX_CLASSES]; /* by orbit */
} FMMEmitters;

/* Whether the routines can emit for a list. */
static inline PetscBool FMMMayEmit(const FMMInteractions *list)
{
  return (PetscBool)(list->level->orbit[0]->apart && !list->row && list->planes <= FMM_LONG_BATCH);
}

/* Takes out of such a list the orbits that its emitters serve, and finds those at the first call. It has so many stored sources. The one at
   `zeros` stands for none, and comes after all targets. */
PetscErrorCode FMMEmittersTakeOver(PetscInt stored, PetscInt zeros, FMMInteractions *list, FMMEmitters *emitters);
PetscErrorCode FMMEmittersReset(FMMEmitters *emitters);
