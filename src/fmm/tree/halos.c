/* The sources of all levels lie in one array, so an MPI datatype can pick a peer's boxes out of it. */
#include "fmm/tree/boxes.h"
#include "fmm/util/log.h"

static PetscMPIInt CountPeers(const FMMHalos *halos)
{
  return halos->route.peers ? halos->route.peers[0].count + halos->route.peers[1].count : 0;
}

/* Collective. Tells the owners which boxes they are to send. */
static PetscErrorCode Connect(FMMTree *tree)
{
  FMMHalos    *halos = &tree->halos;
  PetscMPIInt *owner;
  PetscInt     n = 0, *place, (*wanted)[2];

  PetscFunctionBegin;
  for (PetscInt l = 0; l < tree->operators->levels; l++) n += tree->level[l].halo;
  PetscCall(PetscMalloc3(n, &owner, n, &place, n, &wanted));
  for (PetscInt l = 0, i = 0; l < tree->operators->levels; l++)
    for (PetscInt b = 0; b < tree->level[l].halo; b++) owner[i++] = (PetscMPIInt)tree->level[l].origin[b].rank;
  PetscCall(FMMRouteSetUpSorted(tree->grid->comm, n, owner, NULL, place, &halos->route));
  PetscCall(PetscMalloc2(n, &halos->box[0], halos->route.received, &halos->box[1]));
  for (PetscInt l = 0, i = 0; l < tree->operators->levels; l++) {
    FMMTreeLevel *level = &tree->level[l];

    for (PetscInt b = 0; b < level->halo; b++, i++) {
      wanted[place[i]][0] = halos->box[0][place[i]][0] = l;
      wanted[place[i]][1]                              = level->origin[b].index;
      halos->box[0][place[i]][1]                       = FMMCountStored(level) - level->halo + b;
    }
    PetscCall(PetscFree(level->origin));
  }
  PetscCall(FMMRouteSend(&halos->route, MPIU_2INT, wanted, halos->box[1]));
  PetscCall(PetscFree3(owner, place, wanted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DescribeMessage(const FMMTree *tree, PetscMPIInt n, PetscInt (*box)[2], MPI_Datatype *type)
{
  int      *ints;
  MPI_Aint *start;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(n, &ints, n, &start));
  for (PetscMPIInt i = 0; i < n; i++) {
    const size_t bytes = (size_t)tree->planes * (size_t)tree->operators->packed[box[i][0]].length * tree->bytes;

    ints[i]  = (int)(bytes / sizeof(int));
    start[i] = tree->level[box[i][0]].sources.data + (size_t)box[i][1] * bytes - tree->sources.data;
  }
  PetscCallMPI(MPI_Type_create_hindexed(n, ints, start, MPI_INT, type));
  PetscCallMPI(MPI_Type_commit(type));
  PetscCall(PetscFree2(ints, start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FreeTypes(FMMHalos *halos)
{
  PetscFunctionBegin;
  for (PetscMPIInt p = 0; p < CountPeers(halos) && halos->type; p++) PetscCallMPI(MPI_Type_free(&halos->type[p]));
  PetscCall(PetscFree(halos->type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMHalosSetUp(FMMTree *tree)
{
  FMMHalos   *halos = &tree->halos;
  PetscMPIInt size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(tree->grid->comm, &size));
  if (size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  if (!halos->route.peers) PetscCall(Connect(tree));
  PetscCall(FreeTypes(halos));
  PetscCall(PetscMalloc1(CountPeers(halos), &halos->type));
  for (PetscInt side = 0, p = 0; side < 2; side++) {
    const FMMPeers *peers = &halos->route.peers[side];

    for (PetscInt r = 0, first = 0; r < peers->count; first += peers->items[r++])
      PetscCall(DescribeMessage(tree, peers->items[r], halos->box[side] + first, &halos->type[p++]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMHalosBegin(const FMMTree *tree)
{
  const FMMRoute     *route   = &tree->halos.route;
  const MPI_Datatype *type    = tree->halos.type;
  MPI_Request        *request = route->request;

  PetscFunctionBegin;
  if (!route->peers) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_EXCHANGE));
  for (PetscMPIInt r = 0; r < route->peers[0].count; r++, type++, request++)
    PetscCallMPI(MPI_Irecv(tree->sources.data, 1, *type, route->peers[0].rank[r], route->tag, route->comm, request));
  for (PetscMPIInt r = 0; r < route->peers[1].count; r++, type++, request++)
    PetscCallMPI(MPI_Isend(tree->sources.data, 1, *type, route->peers[1].rank[r], route->tag, route->comm, request));
  PetscCall(FMMLogEnd(FMM_EVENT_EXCHANGE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMHalosEnd(const FMMTree *tree)
{
  PetscFunctionBegin;
  if (!tree->halos.route.peers) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_EXCHANGE));
  PetscCallMPI(MPI_Waitall(CountPeers(&tree->halos), tree->halos.route.request, MPI_STATUSES_IGNORE));
  PetscCall(FMMLogEnd(FMM_EVENT_EXCHANGE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMHalosReset(FMMHalos *halos)
{
  PetscFunctionBegin;
  PetscCall(FreeTypes(halos));
  PetscCall(PetscFree2(halos->box[0], halos->box[1]));
  PetscCall(FMMRouteReset(&halos->route));
  PetscFunctionReturn(PETSC_SUCCESS);
}
