/* Shared memory is a window of MPI, all of which belongs to the first rank of the host. */
#include "fmm/util/pool.h"

#if defined(PETSC_HAVE_MPI_PROCESS_SHARED_MEMORY) && defined(__linux__)
  #include <sys/statvfs.h>

/* MPI keeps its windows in this file system, which containers often make small. It does not fail safely when that is full. */
static PetscBool HasRoom(size_t bytes)
{
  struct statvfs system;

  return (PetscBool)(!statvfs("/dev/shm", &system) && (double)bytes < (double)system.f_bavail * (double)system.f_frsize / 4);
}

/* An MPI may have been configured without such windows, and then fails alike on all ranks. */
static PetscErrorCode CreateWindow(MPI_Comm host, size_t bytes, MPI_Win *window, PetscBool *created)
{
  MPI_Errhandler handler;
  void          *own;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_get_errhandler(host, &handler));
  PetscCallMPI(MPI_Comm_set_errhandler(host, MPI_ERRORS_RETURN));
  *created = (PetscBool)(MPI_Win_allocate_shared((MPI_Aint)bytes, 1, MPI_INFO_NULL, host, &own, window) == MPI_SUCCESS);
  PetscCallMPI(MPI_Comm_set_errhandler(host, handler));
  PetscCallMPI(MPI_Errhandler_free(&handler));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Share(MPI_Comm comm, FMMPool *pool)
{
  PetscShmComm ranks;
  MPI_Comm     host;
  FMMTurns     turns;
  PetscBool    created = PETSC_FALSE;
  MPI_Aint     bytes;
  int          unit;
  char        *first;

  PetscFunctionBegin;
  PetscCall(PetscShmCommGet(comm, &ranks));
  PetscCall(PetscShmCommGetMpiShmComm(ranks, &host));
  PetscCall(FMMTurnsBegin(host, &turns));
  if (turns.size > 1)
    PetscCall(CreateWindow(host, !turns.rank && HasRoom(pool->bytes) ? pool->bytes + FMM_LINE : 0, &pool->window, &created));
  if (!created) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Win_shared_query(pool->window, 0, &bytes, &unit, &first));
  if (!bytes) {
    PetscCallMPI(MPI_Win_free(&pool->window));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCallMPI(MPI_Win_lock_all(MPI_MODE_NOCHECK, pool->window));
  pool->turns = turns;
  pool->data  = first + (FMM_LINE - (size_t)first % FMM_LINE) % FMM_LINE;
  PetscCall(FMMPoolSynchronise(pool));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPoolSynchronise(const FMMPool *pool)
{
  PetscFunctionBegin;
  if (!pool->data) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Win_sync(pool->window));
  PetscCallMPI(MPI_Barrier(pool->turns.comm));
  PetscCallMPI(MPI_Win_sync(pool->window));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPoolReset(FMMPool *pool)
{
  PetscFunctionBegin;
  if (pool->data) PetscCallMPI(MPI_Win_unlock_all(pool->window));
  if (pool->data) PetscCallMPI(MPI_Win_free(&pool->window));
  *pool = FMM_PRIVATE_POOL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
#else
static PetscErrorCode Share(PETSC_UNUSED MPI_Comm comm, PETSC_UNUSED FMMPool *pool)
{
  return PETSC_SUCCESS;
}

PetscErrorCode FMMPoolSynchronise(PETSC_UNUSED const FMMPool *pool)
{
  return PETSC_SUCCESS;
}

PetscErrorCode FMMPoolReset(PETSC_UNUSED FMMPool *pool)
{
  return PETSC_SUCCESS;
}
#endif

PetscErrorCode FMMPoolSetUp(MPI_Comm comm, size_t bytes, FMMPool *pool)
{
  PetscMPIInt size;

  PetscFunctionBegin;
  *pool       = FMM_PRIVATE_POOL;
  pool->bytes = bytes;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  if (size > 1) PetscCall(Share(comm, pool));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPoolTake(FMMPool *pool, size_t bytes, FMMBuffer *buffer)
{
  PetscFunctionBegin;
  if (!pool->data) PetscFunctionReturn(FMMBufferResize(buffer, bytes));
  PetscCheck(pool->used + bytes <= pool->bytes, PETSC_COMM_SELF, PETSC_ERR_PLIB, "The pool of shared memory is too small");
  PetscCall(FMMBufferReset(buffer));
  *buffer = (FMMBuffer){.data = pool->data + pool->used, .bytes = bytes};
  pool->used += (bytes + FMM_LINE - 1) / FMM_LINE * FMM_LINE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
