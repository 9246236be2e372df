/* A *pool* is memory for operators that every rank reads and none changes. The ranks of one host share a single copy, and take turns to
   fill it. That divides the work and the memory among them, and lets one cache serve all. Where memory cannot be shared, each rank has
   its own arrays and every turn. */
#pragma once

#include "fmm/util/buffer.h"
#include "fmm/util/turns.h"

typedef struct {
  FMMTurns turns; /* among the ranks that share it */
  char    *data;  /* NULL if it is not shared */
  size_t   used, bytes;

} FMMPool;

/* One that is not shared, and needs no reset. */
#define FMM_PRIVATE_POOL ((FMMPool){.turns = {PETSC_COMM_SELF, 0, 1, 0}})

/* Collective. The arrays that are taken may come to so many bytes, each rounded up to a cache line. Pages that stay unused cost nothing. */
PetscErrorCode FMMPoolSetUp(MPI_Comm comm, size_t bytes, FMMPool *pool);
/* All ranks take the same arrays in the same order. The caller resets the buffer as usual. */
PetscErrorCode FMMPoolTake(FMMPool *pool, size_t bytes, FMMBuffer *buffer);
/* Collective. It parts any rank's writes from the reads of others, before and after. */
PetscErrorCode FMMPoolSynchronise(const FMMPool *pool);
PetscErrorCode FMMPoolReset(FMMPool *pool);

/* Of the bytes that are counted for a rank's arrays, those that are the share of other ranks. */
static inline size_t FMMPoolSaving(const FMMPool *pool)
{
  return pool->data ? pool->used - pool->used / (size_t)pool->turns.size : 0;
}
