/* The first rank of a host makes memory that has no name, and the others map it through that rank's descriptor. A window of MPI would do
   too, but its release waits for all ranks, and so hangs a program whose ranks destroy their solvers in different orders. */
#include "fmm/util/pool.h"
#include <stdatomic.h>

#if defined(PETSC_HAVE_MPI_PROCESS_SHARED_MEMORY) && defined(__linux__)
  #include <fcntl.h>
  #include <linux/memfd.h>
  #include <sys/mman.h>
  #include <sys/resource.h>
  #include <sys/stat.h>
  #include <sys/syscall.h>
  #include <unistd.h>

/* Where the memory can be found. In another container the number of the process means another one, which its identity gives away. */
typedef struct {
  int   process, descriptor; /* the second is negative if there is no such memory */
  dev_t device;
  ino_t inode;
} Address;

/* Linux counts it as a file, and would end a process that makes it larger than its limit for those. */
static Address CreateMemory(size_t bytes)
{
  struct rlimit limit;
  struct stat   status;

  if (getrlimit(RLIMIT_FSIZE, &limit) || limit.rlim_cur < bytes) return (Address){.descriptor = -1};
  const int descriptor = (int)syscall(SYS_memfd_create, "petscfmm", MFD_CLOEXEC);

  if (descriptor >= 0 && !ftruncate(descriptor, (off_t)bytes) && !fstat(descriptor, &status))
    return (Address){getpid(), descriptor, status.st_dev, status.st_ino};
  if (descriptor >= 0) (void)close(descriptor);
  return (Address){.descriptor = -1};
}

/* NULL if it cannot be reached. */
static char *MapMemory(const Address *address, size_t bytes)
{
  char        path[64];
  struct stat status;

  if (address->descriptor < 0 || PetscSNPrintf(path, sizeof(path), "/proc/%d/fd/%d", address->process, address->descriptor)) return NULL;
  if (stat(path, &status) || status.st_dev != address->device || status.st_ino != address->inode) return NULL;
  const int descriptor = open(path, O_RDWR | O_CLOEXEC);

  if (descriptor < 0) return NULL;
  void *data = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);

  (void)close(descriptor);
  return data == MAP_FAILED ? NULL : (char *)data;
}

static PetscErrorCode Share(MPI_Comm comm, FMMPool *pool)
{
  PetscShmComm ranks;
  MPI_Comm     host;
  FMMTurns     turns;

  PetscFunctionBegin;
  PetscCall(PetscShmCommGet(comm, &ranks));
  PetscCall(PetscShmCommGetMpiShmComm(ranks, &host));
  PetscCall(FMMTurnsBegin(host, &turns));
  if (turns.size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  Address address = turns.rank ? (Address){0} : CreateMemory(pool->bytes);

  PetscCall(FMMAgree(host, sizeof(address), &address));
  pool->data = MapMemory(&address, pool->bytes);
  int mapped = pool->data != NULL;

  PetscCall(FMMAllreduce(&mapped, 1, MPI_INT, MPI_MIN, host));
  if (!turns.rank && address.descriptor >= 0) (void)close(address.descriptor);
  if (mapped) pool->turns = turns;
  else PetscCall(FMMPoolReset(pool));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPoolReset(FMMPool *pool)
{
  if (pool->data) (void)munmap(pool->data, pool->bytes);
  *pool = FMM_PRIVATE_POOL;
  return PETSC_SUCCESS;
}
#else
static PetscErrorCode Share(PETSC_UNUSED MPI_Comm comm, PETSC_UNUSED FMMPool *pool)
{
  return PETSC_SUCCESS;
}

PetscErrorCode FMMPoolReset(PETSC_UNUSED FMMPool *pool)
{
  return PETSC_SUCCESS;
}
#endif

PetscErrorCode FMMPoolSynchronise(const FMMPool *pool)
{
  PetscFunctionBegin;
  if (!pool->data) PetscFunctionReturn(PETSC_SUCCESS);
  atomic_thread_fence(memory_order_seq_cst);
  PetscCallMPI(MPI_Barrier(pool->turns.comm));
  atomic_thread_fence(memory_order_seq_cst);
  PetscFunctionReturn(PETSC_SUCCESS);
}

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
