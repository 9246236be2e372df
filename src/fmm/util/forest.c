#include "fmm/util/forest.h"
#include "fmm/util/route.h"

PetscErrorCode FMMStarForestCreate(MPI_Comm comm, PetscInt roots, PetscInt n, const PetscMPIInt rank[], const PetscInt index[], PetscSF *sf)
{
  PetscSFNode *remote;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n, &remote));
  for (PetscInt i = 0; i < n; i++) remote[i] = (PetscSFNode){.rank = rank[i], .index = index[i]};
  PetscCall(PetscSFCreate(comm, sf));
  PetscCall(PetscSFSetGraph(*sf, roots, n, NULL, PETSC_OWN_POINTER, remote, PETSC_OWN_POINTER));
  PetscCall(PetscSFSetUp(*sf));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMStarForestCreateGlobal(MPI_Comm comm, const PetscInt first[], PetscInt block, PetscInt n, const PetscInt global[],
                                         PetscSF *sf)
{
  PetscMPIInt  rank, size;
  PetscInt     leaves = 0, *local = NULL;
  PetscSFNode *remote;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscMalloc1(n, &remote));
  for (PetscInt i = 0; i < n && !local; i++)
    if (global[i] < 0) PetscCall(PetscMalloc1(n, &local));
  for (PetscInt i = 0, owner = 0; i < n; i++) {
    if (global[i] < 0) continue;
    if (local) local[leaves] = i;
    if (global[i] < block * first[owner] || global[i] >= block * first[owner + 1]) owner = FMMFindInterval(size, first, global[i] / block);
    remote[leaves++] = (PetscSFNode){.rank = owner, .index = global[i] - block * first[owner]};
  }
  PetscCall(PetscSFCreate(comm, sf));
  PetscCall(PetscSFSetGraph(*sf, block * (first[rank + 1] - first[rank]), leaves, local, PETSC_OWN_POINTER, remote, PETSC_OWN_POINTER));
  PetscFunctionReturn(PETSC_SUCCESS);
}
