/* Set-up work whose results every rank needs. The tasks are dealt out to the ranks in turn (round robin), and one reduction then collects
   the results.

   On a cluster of unlike processors, BLAS and libm round differently from rank to rank. That is harmless in a number that varies
   smoothly with its input. It is not harmless in a discrete choice, such as a count, a pivot, the sign of a singular vector, or whether
   to fail. The first rank therefore makes every such choice, and FMMAgree() passes it to the others. */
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

/* Collective. Overwrites `data` on every rank with the first rank's. */
static inline PetscErrorCode FMMAgree(MPI_Comm comm, size_t bytes, void *data)
{
  PetscFunctionBegin;
  for (size_t done = 0; done < bytes; done += INT_MAX)
    PetscCallMPI(MPI_Bcast((char *)data + done, (PetscMPIInt)PetscMin(bytes - done, INT_MAX), MPI_BYTE, 0, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One of several arrays that travel together. */
typedef struct {
  void  *data;
  size_t bytes;
} FMMPiece;

/* Collective. The same for n arrays, in one message. */
static inline PetscErrorCode FMMAgreeOnAll(MPI_Comm comm, int n, const FMMPiece piece[])
{
  PetscMPIInt size;
  size_t      bytes = 0;
  char       *all;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  if (size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  for (int i = 0; i < n; i++) bytes += piece[i].bytes;
  PetscCall(PetscMalloc1(bytes + 1, &all));
  for (size_t i = 0, at = 0; i < (size_t)n; at += piece[i++].bytes) PetscCall(PetscMemcpy(all + at, piece[i].data, piece[i].bytes));
  PetscCall(FMMAgree(comm, bytes, all));
  for (size_t i = 0, at = 0; i < (size_t)n; at += piece[i++].bytes) PetscCall(PetscMemcpy(piece[i].data, all + at, piece[i].bytes));
  PetscCall(PetscFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Whether all ranks have the same numbers, of which there are at most eight. */
static inline PetscErrorCode FMMAreSame(MPI_Comm comm, int count, const double number[], PetscBool *same)
{
  double first[8];
  int    differs = 0;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(first, number, count));
  PetscCall(FMMAgree(comm, (size_t)count * sizeof(double), first));
  for (int i = 0; i < count; i++) differs |= first[i] != number[i] && !(isnan(first[i]) && isnan(number[i]));
  PetscCall(FMMAllreduce(&differs, 1, MPI_INT, MPI_MAX, comm));
  *same = (PetscBool)!differs;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every rank calls this once for each task, in the same order. It returns true on the one rank that is to do the task. */
static inline PetscBool FMMTurnsNext(FMMTurns *turns)
{
  return (PetscBool)(turns->tasks++ % turns->size == turns->rank);
}

/* Collective. Gives every rank the results of all tasks, in an array that has zeros for those that it has not done. */
static inline PetscErrorCode FMMTurnsEnd(const FMMTurns *turns, size_t numbers, double result[])
{
  PetscFunctionBegin;
  for (size_t done = 0; done < numbers && turns->size > 1; done += INT_MAX)
    PetscCall(FMMAllreduce(result + done, (PetscMPIInt)PetscMin(numbers - done, INT_MAX), MPI_DOUBLE, MPI_SUM, turns->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
