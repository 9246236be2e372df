/* A star forest pays for each item when it is set up. A route sends one message to each of its ranks, and tells them only how long that is,
   so it also suits items that travel once. */
#include "fmm/util/route.h"
#include "fmm/util/keyset.h"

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

static PetscErrorCode SortByRank(PetscInt n, const PetscMPIInt destination[], const PetscInt length[], PetscInt place[], FMMRoute *route)
{
  FMMPeers *to    = route->peers;
  FMMKeySet ranks = {0};
  PetscInt *next;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) PetscCall(FMMKeySetAdd(&ranks, destination[i], &place[i]));
  to->count = (PetscMPIInt)ranks.count;
  PetscCall(PetscMalloc1(to->count, &to->rank));
  PetscCall(PetscCalloc1(to->count, &to->items));
  PetscCall(PetscCalloc1(to->count + 1, &next));
  for (PetscInt i = 0; i < n; i++) {
    to->rank[place[i]] = destination[i];
    to->items[place[i]] += length ? (PetscMPIInt)length[i] : 1;
  }
  for (PetscMPIInt r = 0; r < to->count; r++) next[r + 1] = next[r] + to->items[r];
  route->sent = next[to->count];
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt peer = place[i];

    place[i] = next[peer];
    next[peer] += length ? length[i] : 1;
  }
  PetscCall(PetscFree(next));
  PetscCall(FMMKeySetReset(&ranks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMRouteSetUpSorted(MPI_Comm comm, PetscInt n, const PetscMPIInt destination[], const PetscInt length[], PetscInt place[],
                                   FMMRoute *route)
{
  PetscFunctionBegin;
  *route = (FMMRoute){0};
  PetscCall(PetscCommDuplicate(comm, &route->comm, &route->tag));
  PetscCall(PetscCalloc1(2, &route->peers));
  FMMPeers *to = route->peers, *from = to + 1;

  PetscCall(SortByRank(n, destination, length, place, route));
  PetscCall(PetscCommBuildTwoSided(route->comm, 1, MPI_INT, to->count, to->rank, to->items, &from->count, &from->rank, &from->items));
  PetscCall(PetscSortMPIIntWithArray(from->count, from->rank, from->items));
  for (PetscMPIInt r = 0; r < from->count; r++) route->received += from->items[r];
  PetscCall(PetscMalloc1(from->count + to->count, &route->request));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMRouteSetUp(MPI_Comm comm, PetscInt n, const PetscMPIInt destination[], FMMRoute *route)
{
  PetscMPIInt size;
  PetscInt   *order;

  PetscFunctionBegin;
  *route = (FMMRoute){.sent = n};
  PetscCallMPI(MPI_Comm_size(comm, &size));
  if (size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(n, &order));
  PetscCall(FMMRouteSetUpSorted(comm, n, destination, NULL, order, route));
  route->order = order;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMRouteDuplicate(const FMMRoute *route, FMMRoute *copy)
{
  PetscFunctionBegin;
  *copy = (FMMRoute){.sent = route->sent, .received = route->received};
  PetscCall(PetscCommDuplicate(route->comm, &copy->comm, &copy->tag));
  PetscCall(PetscMalloc1(2, &copy->peers));
  PetscCall(PetscMalloc1(route->peers[0].count + route->peers[1].count, &copy->request));
  for (int side = 0; side < 2; side++) {
    FMMPeers *peers = &copy->peers[side];

    peers->count = route->peers[side].count;
    PetscCall(PetscMalloc1(peers->count, &peers->rank));
    PetscCall(PetscMalloc1(peers->count, &peers->items));
    PetscCall(PetscArraycpy(peers->rank, route->peers[side].rank, peers->count));
    PetscCall(PetscArraycpy(peers->items, route->peers[side].items, peers->count));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Returns the number of items that are left. */
static PetscInt Drop(FMMPeers *peers, int number[])
{
  PetscMPIInt count = 0;
  PetscInt    kept  = 0;

  for (PetscInt r = 0, i = 0; r < peers->count; r++) {
    const PetscInt before = kept;

    for (const PetscInt end = i + peers->items[r]; i < end; i++)
      if (number[i] >= 0) number[kept++] = number[i];
    peers->rank[count]  = peers->rank[r];
    peers->items[count] = (PetscMPIInt)(kept - before);
    count += kept > before;
  }
  peers->count = count;
  return kept;
}

void FMMRouteDrop(FMMRoute *route, int sent[], int received[])
{
  route->sent     = Drop(&route->peers[0], sent);
  route->received = Drop(&route->peers[1], received);
}

/* On either side the items are in the order of the peers. */
static PetscErrorCode Exchange(const FMMRoute *route, PetscBool back, MPI_Datatype unit, size_t bytes, const char *outbox, char *inbox)
{
  const FMMPeers *to = &route->peers[back], *from = &route->peers[!back];
  MPI_Request    *request = route->request;

  PetscFunctionBegin;
  if (!from->count && !to->count) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscMPIInt r = 0; r < from->count; inbox += bytes * (size_t)from->items[r++])
    PetscCallMPI(MPI_Irecv(inbox, from->items[r], unit, from->rank[r], route->tag, route->comm, &request[r]));
  for (PetscMPIInt r = 0; r < to->count; outbox += bytes * (size_t)to->items[r++])
    PetscCallMPI(MPI_Isend(outbox, to->items[r], unit, to->rank[r], route->tag, route->comm, &request[from->count + r]));
  PetscCallMPI(MPI_Waitall(from->count + to->count, request, MPI_STATUSES_IGNORE));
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

  if (!route->order) PetscFunctionReturn(Exchange(route, back, unit, bytes, outbox, inbox));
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
  for (int side = 0; side < 2; side++) {
    PetscCall(PetscFree(route->peers[side].rank));
    PetscCall(PetscFree(route->peers[side].items));
  }
  PetscCall(PetscFree(route->peers));
  PetscCall(PetscFree(route->order));
  PetscCall(PetscFree(route->request));
  PetscCall(PetscCommDestroy(&route->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
