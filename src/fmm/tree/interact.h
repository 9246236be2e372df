/* The interactions between the boxes of a level: M2L, and on a lattice P2P. */
#pragma once

#include "fmm/operators/operators.h"
#include "fmm/tree/emitters.h"

/* The convolutions of some levels, and the threads that run them. */
typedef struct {
  const FMMRoutines *routines;
  int                threads;
  char              *work;
  size_t             bytes; /* of `work` for each thread */
  int                count;
  FMMInteractions    list[FMM_MAX_LEVELS];
  const FMMEmitters *emitters[FMM_MAX_LEVELS]; /* that go with each list, or NULL */
} FMMConvolutions;

/* Runs them, logs their flops, and empties the set. */
PetscErrorCode FMMInteract(FMMConvolutions *set);
