/* Routes, and helpers for PETSc's star forests (PetscSF). A forest pays for each item when it is set up. A route sends one message to each
   of its ranks, and tells them only how long that is, so it also suits items that travel once. */
#include "fmm/util/route.h"
#include "fmm/util/keyset.h"

PetscErrorCode FMMStarForestCreate(MPI_Comm comm, PetscInt roots, PetscInt n, const PetscMPIInt rank[], const PetscInt index[], PetscSF *sf)
{
  PetscSFNode *remote;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n, &remote));
  for (PetscInt i = 0; i < n; i++) remote[i] = (PetscSFNode){.rank = rank[i], .index = index ? index[i] : 0};
  PetscCall(PetscSFCreate(comm, sf));
  PetscCall(PetscSFSetGraph(*sf, roots, n, NULL, PETSC_OWN_POINTER, remote, PETSC_OWN_POINTER));
  PetscCall(PetscSFSetUp(*sf));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMStarForestCreateGlobal(MPI_Comm comm, PetscInt roots, PetscInt n, const PetscInt global[], PetscSF *sf)
{
  PetscLayout layout;

  PetscFunctionBegin;
  PetscCall(PetscLayoutCreateFromSizes(comm, roots, PETSC_DECIDE, 1, &layout));
  PetscCall(PetscSFCreate(comm, sf));
  PetscCall(PetscSFSetGraphLayout(*sf, layout, n, NULL, PETSC_OWN_POINTER, global));
  PetscCall(PetscLayoutDestroy(&layout));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMCheckCount(MPI_Comm comm, double count, double most, const char things[])
{
  PetscFunctionBegin;
  PetscCall(FMMAllreduce(&count, 1, MPI_DOUBLE, MPI_MAX, comm));
  PetscCheck(count <= most, comm, PETSC_ERR_SUP, "A rank has %.3g %s, too many to index (the limit is %.3g); use more ranks", count, things,
             most);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMUnitCreate(size_t bytes, MPI_Datatype *unit)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Type_contiguous((int)(bytes / sizeof(int)), MPI_INT, unit));
  PetscCallMPI(MPI_Type_commit(unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SortByRank(const PetscMPIInt destination[], FMMRoute *route)
{
  FMMPeers *to    = route->peers;
  FMMKeySet ranks = {0};
  PetscInt *next;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(route->sent, &route->order));
  for (PetscInt i = 0; i < route->sent; i++) PetscCall(FMMKeySetAdd(&ranks, destination[i], &route->order[i]));
  to->count = (PetscMPIInt)ranks.count;
  PetscCall(PetscCalloc2(to->count, &to->rank, to->count, &to->items));
  PetscCall(PetscCalloc1(to->count + 1, &next));
  for (PetscInt i = 0; i < route->sent; i++) {
    to->rank[route->order[i]] = destination[i];
    to->items[route->order[i]]++;
  }
  for (PetscMPIInt r = 0; r < to->count; r++) next[r + 1] = next[r] + to->items[r];
  for (PetscInt i = 0; i < route->sent; i++) route->order[i] = next[route->order[i]]++;
  PetscCall(PetscFree(next));
  PetscCall(FMMKeySetReset(&ranks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMRouteSetUp(MPI_Comm comm, PetscInt n, const PetscMPIInt destination[], FMMRoute *route)
{
  PetscMPIInt size;

  PetscFunctionBegin;
  *route = (FMMRoute){.sent = n};
  PetscCallMPI(MPI_Comm_size(comm, &size));
  if (size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCommDuplicate(comm, &route->comm, &route->tag));
  PetscCall(PetscCalloc1(2, &route->peers));
  FMMPeers *to = route->peers, *from = to + 1;

  PetscCall(SortByRank(destination, route));
  PetscCall(PetscCommBuildTwoSided(route->comm, 1, MPI_INT, to->count, to->rank, to->items, &from->count, &from->rank, &from->items));
  PetscCall(PetscSortMPIIntWithArray(from->count, from->rank, from->items));
  for (PetscMPIInt r = 0; r < from->count; r++) route->received += from->items[r];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On either side the items are in the order of the peers. */
static PetscErrorCode Exchange(const FMMRoute *route, PetscBool back, MPI_Datatype unit, size_t bytes, const char *outbox, char *inbox)
{
  const FMMPeers *to = &route->peers[back], *from = &route->peers[!back];
  MPI_Request    *request;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(from->count + to->count, &request));
  for (PetscMPIInt r = 0; r < from->count; inbox += bytes * (size_t)from->items[r++])
    PetscCallMPI(MPI_Irecv(inbox, from->items[r], unit, from->rank[r], route->tag, route->comm, &request[r]));
  for (PetscMPIInt r = 0; r < to->count; outbox += bytes * (size_t)to->items[r++])
    PetscCallMPI(MPI_Isend(outbox, to->items[r], unit, to->rank[r], route->tag, route->comm, &request[from->count + r]));
  PetscCallMPI(MPI_Waitall(from->count + to->count, request, MPI_STATUSES_IGNORE));
  PetscCall(PetscFree(request));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Deliver(const FMMRoute *route, PetscBool back, MPI_Datatype unit, const char *outbox, char *inbox)
{
  PetscMPIInt size;
  char       *sorted;

  PetscFunctionBegin;
  if (!route->peers) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Type_size(unit, &size));
  const size_t bytes = (size_t)size;

  PetscCall(PetscMalloc1(bytes * (size_t)route->sent + 1, &sorted));
  for (PetscInt i = 0; i < route->sent && !back; i++) memcpy(sorted + bytes * (size_t)route->order[i], outbox + bytes * (size_t)i, bytes);
  PetscCall(Exchange(route, back, unit, bytes, back ? outbox : sorted, back ? sorted : inbox));
  for (PetscInt i = 0; i < route->sent && back; i++) memcpy(inbox + bytes * (size_t)i, sorted + bytes * (size_t)route->order[i], bytes);
  PetscCall(PetscFree(sorted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMRouteSend(const FMMRoute *route, MPI_Datatype unit, const void *outbox, void *inbox)
{
  return Deliver(route, PETSC_FALSE, unit, outbox, inbox);
}

PetscErrorCode FMMRouteAnswer(const FMMRoute *route, MPI_Datatype unit, const void *answers, void *replies)
{
  return Deliver(route, PETSC_TRUE, unit, answers, replies);
}

PetscErrorCode FMMRouteReset(FMMRoute *route)
{
  PetscFunctionBegin;
  if (!route->peers) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree2(route->peers[0].rank, route->peers[0].items));
  PetscCall(PetscFree(route->peers[1].rank));
  PetscCall(PetscFree(route->peers[1].items));
  PetscCall(PetscFree(route->peers));
  PetscCall(PetscFree(route->order));
  PetscCall(PetscCommDestroy(&route->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
