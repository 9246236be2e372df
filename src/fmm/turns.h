/* Tasks whose results every rank needs. The ranks take them in turn, and then share the results. */
#pragma once

#include "compat.h"

typedef struct {
  MPI_Comm    comm;
  PetscMPIInt rank, size, tasks;
} FMMTurns;

static inline PetscErrorCode FMMTurnsBegin(MPI_Comm comm, FMMTurns *turns)
{
  PetscFunctionBegin;
  *turns = (FMMTurns){.comm = comm};
  PetscCallMPI(MPI_Comm_rank(comm, &turns->rank));
  PetscCallMPI(MPI_Comm_size(comm, &turns->size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Counts a task, and says whether it is this rank's. */
static inline PetscBool FMMTurnsNext(FMMTurns *turns)
{
  return (PetscBool)(turns->tasks++ % turns->size == turns->rank);
}

/* Collective. Each task has made `length` numbers. */
static inline PetscErrorCode FMMTurnsEnd(const FMMTurns *turns, PetscInt length, double *const result[])
{
  PetscFunctionBegin;
  for (PetscMPIInt task = 0; task < turns->tasks && turns->size > 1; task++)
    PetscCallMPI(MPI_Bcast(result[task], (PetscMPIInt)length, MPI_DOUBLE, task % turns->size, turns->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
