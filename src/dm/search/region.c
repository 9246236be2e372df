/* Each rank sends a node, with its edges, to every rank that one of those leads to. */
#include "dm/search/region.h"
#include "fmm/util/keyset.h"

/* A node travels as this heading, and then the end and the strength of each edge. */
enum { NUMBER, DEGREE, HEADING };

static int ParcelLength(int degree)
{
  return HEADING + 2 * degree;
}

/* The nodes to send, each with its rank. */
typedef struct {
  PetscInt     count, *node, *length, *start;
  PetscMPIInt *rank;
} Shipment;

/* Counts them, and lists them if there is room. `first` has the first node of each rank. */
static void ListShipment(const Graph *own, PetscMPIInt self, PetscMPIInt ranks, const PetscInt first[], Shipment *shipment)
{
  shipment->count = 0;
  for (int node = 0; node < own->nodes; node++) {
    const PetscInt before = shipment->count;

    for (int e = own->start[node]; e < own->start[node + 1]; e++) {
      if (own->to[e] >= first[self] && own->to[e] < first[self + 1]) continue;
      if (shipment->rank) {
        const PetscMPIInt rank  = (PetscMPIInt)FMMFindInterval(ranks, first, own->to[e]);
        PetscInt          known = before;

        while (known < shipment->count && shipment->rank[known] != rank) known++;
        if (known < shipment->count) continue;
        shipment->rank[known]   = rank;
        shipment->node[known]   = node;
        shipment->length[known] = ParcelLength(GraphDegree(own, node));
      }
      shipment->count++;
    }
  }
}

static void Pack(const Graph *own, int node, int number, int parcel[])
{
  parcel[NUMBER] = number;
  parcel[DEGREE] = GraphDegree(own, node);
  for (int e = own->start[node], i = HEADING; e < own->start[node + 1]; e++) {
    parcel[i++] = own->to[e];
    parcel[i++] = (int)own->strength[e];
  }
}

/* Collective. The parcels arrive in the order of their numbers. Until the route is thinned, `sent` has a node where its parcel begins. */
static PetscErrorCode Ship(const Graph *own, const PetscInt first[], Region *region, int **inbox)
{
  Shipment    shipment = {0};
  PetscMPIInt rank, size;
  int        *outbox;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(region->comm, &rank));
  PetscCallMPI(MPI_Comm_size(region->comm, &size));
  ListShipment(own, rank, size, first, &shipment);
  const PetscInt room = shipment.count + 1;

  PetscCall(PetscMalloc4(room, &shipment.rank, room, &shipment.node, room, &shipment.length, room, &shipment.start));
  ListShipment(own, rank, size, first, &shipment);
  PetscCall(FMMRouteSetUpSorted(region->comm, shipment.count, shipment.rank, shipment.length, shipment.start, &region->route));
  PetscCall(PetscMalloc2(region->route.sent, &region->sent, region->route.received, &region->received));
  PetscCall(PetscMalloc1(region->route.sent, &outbox));
  PetscCall(PetscMalloc1(region->route.received, inbox));
  for (PetscInt i = 0; i < region->route.sent; i++) region->sent[i] = -1;
  for (PetscInt i = 0; i < shipment.count; i++) {
    Pack(own, (int)shipment.node[i], (int)(first[rank] + shipment.node[i]), outbox + shipment.start[i]);
    region->sent[shipment.start[i]] = (int)shipment.node[i];
  }
  PetscCall(FMMRouteSend(&region->route, MPI_INT, outbox, *inbox));
  PetscCall(PetscFree(outbox));
  PetscCall(PetscFree4(shipment.rank, shipment.node, shipment.length, shipment.start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From global numbers to the nodes of a region. */
typedef struct {
  FMMRange  own;
  int       first;
  FMMKeySet ghosts;
} Numbering;

/* -1 for a node that is not in the region. */
static inline int NodeOf(const Numbering *numbering, int number)
{
  if (number >= numbering->first && number - numbering->first < numbering->own.count)
    return (int)numbering->own.first + number - numbering->first;
  const PetscInt ghost = FMMKeySetFind(&numbering->ghosts, number);

  return (int)(ghost < numbering->own.first ? ghost : ghost + numbering->own.count);
}

/* The edges of a node must follow those of the one before it. */
static inline void AppendEdge(const Numbering *numbering, int node, int to, int strength, Graph *graph)
{
  const int e = graph->start[node + 1];

  graph->to[e]       = NodeOf(numbering, to);
  graph->strength[e] = (signed char)strength;
  graph->start[node + 1] += graph->to[e] >= 0;
}

/* Of the parcels from `begin` up to `end` in the inbox. */
static void AppendGhosts(const Numbering *numbering, const int inbox[], PetscInt begin, PetscInt end, Region *region)
{
  for (PetscInt i = begin; i < end; i += ParcelLength(inbox[i + DEGREE])) {
    const int node = region->received[i] = NodeOf(numbering, inbox[i + NUMBER]), *edge = inbox + i + HEADING;

    region->graph.start[node + 1] = region->graph.start[node];
    for (int e = 0; e < inbox[i + DEGREE]; e++, edge += 2) AppendEdge(numbering, node, edge[0], edge[1], &region->graph);
  }
}

static PetscErrorCode Assemble(const Graph *own, int first, const int inbox[], Region *region)
{
  const PetscInt received  = region->route.received;
  Numbering      numbering = {{0, own->nodes}, first, {0}};
  Graph         *graph     = &region->graph;
  PetscInt       lower     = 0; /* where the parcels of the lower ranks end */

  PetscFunctionBegin;
  for (PetscInt i = 0; i < received; i++) region->received[i] = -1;
  for (PetscInt i = 0; i < received; i += ParcelLength(inbox[i + DEGREE])) {
    PetscCall(FMMKeySetAdd(&numbering.ghosts, inbox[i + NUMBER], NULL));
    if (inbox[i + NUMBER] >= first) continue;
    numbering.own.first++;
    lower = i + ParcelLength(inbox[i + DEGREE]);
  }
  region->own = numbering.own;
  PetscCall(GraphAllocate(own->nodes + (int)numbering.ghosts.count, own->start[own->nodes] + (int)(received / 2), graph));
  AppendGhosts(&numbering, inbox, 0, lower, region);
  for (int i = 0, node = (int)region->own.first; i < own->nodes; i++, node++) {
    graph->start[node + 1] = graph->start[node];
    for (int e = own->start[i]; e < own->start[i + 1]; e++) AppendEdge(&numbering, node, own->to[e], own->strength[e], graph);
  }
  AppendGhosts(&numbering, inbox, lower, received, region);
  PetscCall(FMMKeySetReset(&numbering.ghosts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RegionSetUp(MPI_Comm comm, const Graph *own, const PetscInt first[], Region *region)
{
  PetscMPIInt rank;
  int        *inbox = NULL;

  PetscFunctionBegin;
  *region = (Region){.comm = comm};
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCall(Ship(own, first, region, &inbox));
  PetscCall(Assemble(own, (int)first[rank], inbox, region));
  PetscCall(PetscFree(inbox));
  FMMRouteDrop(&region->route, region->sent, region->received);
  for (PetscInt i = 0; i < region->route.sent; i++) region->sent[i] += (int)region->own.first;
  GraphDetachFixedNodes(&region->graph);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RegionExchangeSpots(const Region *region, const Spot spot[], Spot *seen[2])
{
  const FMMRoute *route = &region->route;
  Spot           *outbox;
  MPI_Datatype    unit;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(route->sent, &seen[0], route->received, &seen[1]));
  PetscCall(PetscMalloc1(PetscMax(route->sent, route->received), &outbox));
  PetscCall(FMMUnitCreate(sizeof(Spot), &unit));
  for (PetscInt i = 0; i < route->sent; i++) outbox[i] = spot[region->sent[i]];
  PetscCall(FMMRouteSend(route, unit, outbox, seen[1]));
  for (PetscInt i = 0; i < route->received; i++) outbox[i] = spot[region->received[i]];
  PetscCall(FMMRouteAnswer(route, unit, outbox, seen[0]));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscCall(PetscFree(outbox));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RegionReset(Region *region)
{
  PetscFunctionBegin;
  PetscCall(GraphReset(&region->graph));
  PetscCall(FMMRouteReset(&region->route));
  PetscCall(PetscFree2(region->sent, region->received));
  PetscFunctionReturn(PETSC_SUCCESS);
}
