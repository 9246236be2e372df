/* Each rank looks after a range of the places. It is told which are taken, and hands out the others to the nodes that have none. */
#include "dm/search/region.h"

/* For each sheet, and then for any. */
#define KINDS (MOST_SHEETS + 1)

/* What each rank tells all others. They are sums over the ranks before it, once they have been gathered. */
typedef struct {
  PetscInt64 vacant[MOST_SHEETS], loose[KINDS], edges, misfits;
} Census;

typedef struct {
  const Region  *region;
  const Drawing *drawing;
  const Packing *packing;
  PetscMPIInt    rank, size;
  PetscInt       range; /* of the places on each rank, which begins with the first sheet */
  unsigned char *taken;
  Census         own, *before;
} Settlement;

static PetscBool AreNeighbours(const Packing *packing, PetscBool star, const Spot *one, const Spot *other)
{
  PetscInt steps = 0, most = 0;

  for (int a = 0; a < 3; a++) {
    const PetscInt apart = abs(one->x[a] - other->x[a]), along = packing->period[a] ? PetscMin(apart, packing->period[a] - apart) : apart;

    steps += along;
    most = PetscMax(most, along);
  }
  return (PetscBool)(one->piece == other->piece && (star ? steps : most) == 1);
}

/* Collective. Moves the spots into the grid, with their sheets for pieces, and checks this rank's edges there. The ghosts are where their
   owners have them. */
static PetscErrorCode CheckEdges(Settlement *settlement, PetscBool star, Spot spot[])
{
  const Region *region = settlement->region;
  const Graph  *graph  = &region->graph;
  Spot         *seen[2];

  PetscFunctionBegin;
  for (int node = 0; node < graph->nodes; node++) spot[node] = PackingMove(settlement->packing, settlement->drawing, node);
  PetscCall(RegionExchangeSpots(region, spot, seen));
  for (PetscInt i = 0; i < region->route.received; i++) spot[region->received[i]] = seen[1][i];
  PetscCall(PetscFree2(seen[0], seen[1]));
  for (int node = (int)region->own.first; RegionOwns(region, node); node++) {
    settlement->own.edges += GraphDegree(graph, node);
    for (int e = graph->start[node]; e < graph->start[node + 1]; e++) {
      const Spot *other = &spot[graph->to[e]];

      /* A loose node that no other row uses only states a boundary condition. */
      if (spot[node].piece != LOOSE) settlement->own.misfits += !AreNeighbours(settlement->packing, star, &spot[node], other);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Sends n numbers to their ranks, and replaces each by what `answer` gives for it there. */
typedef PetscInt Answer(Settlement *settlement, PetscInt question);

static PetscErrorCode Ask(Settlement *settlement, Answer *answer, PetscInt n, const PetscMPIInt rank[], PetscInt question[])
{
  FMMRoute  route;
  PetscInt *inbox;

  PetscFunctionBegin;
  PetscCall(FMMRouteSetUp(settlement->region->comm, n, rank, &route));
  PetscCall(PetscMalloc1(route.received, &inbox));
  PetscCall(FMMRouteSend(&route, MPIU_INT, question, inbox));
  for (PetscInt i = 0; i < route.received; i++) inbox[i] = answer(settlement, inbox[i]);
  PetscCall(FMMRouteAnswer(&route, MPIU_INT, inbox, question));
  PetscCall(PetscFree(inbox));
  PetscCall(FMMRouteReset(&route));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The place, or -1 if it has been taken. */
static PetscInt Claim(Settlement *settlement, PetscInt place)
{
  unsigned char *taken = &settlement->taken[place - settlement->rank * settlement->range];

  if (*taken) return -1;
  *taken = 1;
  settlement->own.vacant[place % settlement->packing->sheets]--;
  return place;
}

/* The next vacant place of a sheet. The census has done its work, and now marks where each search goes on. */
static PetscInt HandOut(Settlement *settlement, PetscInt sheet)
{
  PetscInt64 *next = &settlement->own.vacant[sheet];

  while (settlement->taken[*next]) *next += settlement->packing->sheets;
  settlement->taken[*next] = 1;
  return settlement->rank * settlement->range + (PetscInt)*next;
}

static PetscInt KindOf(const Settlement *settlement, int node)
{
  const PetscInt sheet = PackingSheet(settlement->packing, &settlement->region->graph, settlement->drawing, node);

  return sheet < 0 ? MOST_SHEETS : sheet;
}

/* Collective. A node whose position another has taken gets no place. */
static PetscErrorCode ClaimPlaces(Settlement *settlement, const Spot spot[], PetscMPIInt rank[], PetscInt question[], PetscInt place[])
{
  const FMMRange own = settlement->region->own;
  PetscInt       n   = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < own.count; i++) {
    if (spot[own.first + i].piece == LOOSE) continue;
    question[n] = PackingPlace(settlement->packing, &spot[own.first + i]);
    rank[n]     = (PetscMPIInt)(question[n] / settlement->range);
    n++;
  }
  PetscCall(Ask(settlement, Claim, n, rank, question));
  for (int i = 0, node = (int)own.first, asked = 0; i < own.count; i++, node++) {
    place[i] = spot[node].piece == LOOSE ? -1 : question[asked++];
    if (place[i] >= 0) continue;
    settlement->own.loose[KindOf(settlement, node)]++;
    if (spot[node].piece != LOOSE) settlement->own.misfits += 2 * (PetscInt64)GraphDegree(&settlement->region->graph, node);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. */
static PetscErrorCode TakeCensus(Settlement *settlement)
{
  const int   length = (int)(sizeof(Census) / sizeof(PetscInt64));
  PetscInt64 *number;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(settlement->size + 1, &settlement->before));
  number = (PetscInt64 *)(settlement->before + 1);
  PetscCallMPI(MPI_Allgather(&settlement->own, length, MPIU_INT64, number, length, MPIU_INT64, settlement->region->comm));
  for (int i = length; i < length * settlement->size; i++) number[i] += number[i - length];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The loose nodes of a sheet take its vacancies in turn, and those of no sheet take what is left. Sets the rank that has the vacancy of the
   k-th node of a kind, and returns its sheet. */
static PetscInt FindVacancy(const Settlement *settlement, PetscInt kind, PetscInt64 k, PetscMPIInt *rank)
{
  const Census *all   = &settlement->before[settlement->size];
  PetscInt      sheet = kind % MOST_SHEETS;

  for (; kind == MOST_SHEETS && (k += all->loose[sheet]) >= all->vacant[sheet]; sheet++) k -= all->vacant[sheet];
  if (settlement->before[*rank].vacant[sheet] > k) *rank = 0;
  while (settlement->before[*rank + 1].vacant[sheet] <= k) ++*rank;
  return sheet;
}

/* Collective. */
static PetscErrorCode FillVacancies(Settlement *settlement, PetscMPIInt rank[], PetscInt question[], PetscInt place[])
{
  const FMMRange own         = settlement->region->own;
  Census         next        = settlement->before[settlement->rank];
  PetscMPIInt    last[KINDS] = {0};
  PetscInt       n           = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < own.count; i++) {
    if (place[i] >= 0) continue;
    const PetscInt kind = KindOf(settlement, (int)(own.first + i));

    question[n] = FindVacancy(settlement, kind, next.loose[kind]++, &last[kind]);
    rank[n++]   = last[kind];
  }
  for (PetscInt s = 0; s < MOST_SHEETS; s++) settlement->own.vacant[s] = s;
  PetscCall(Ask(settlement, HandOut, n, rank, question));
  for (PetscInt i = 0, asked = 0; i < own.count; i++)
    if (place[i] < 0) place[i] = question[asked++];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RegionSettle(const Region *region, const Drawing *drawing, const Packing *packing, PetscBool star, PetscInt place[],
                            double *misfit)
{
  const PetscInt nodes      = (PetscInt)packing->places / packing->sheets;
  Settlement     settlement = {region, drawing, packing, .taken = NULL};
  PetscMPIInt   *rank;
  PetscInt      *question, loose = 0;
  Spot          *spot;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(region->comm, &settlement.rank));
  PetscCallMPI(MPI_Comm_size(region->comm, &settlement.size));
  const PetscInt each = nodes / settlement.size + 1;

  settlement.range = each * packing->sheets;
  for (PetscInt s = 0; s < packing->sheets; s++)
    settlement.own.vacant[s] = PetscClipInterval(nodes - settlement.rank * (PetscInt64)each, 0, each);
  PetscCall(PetscCalloc1(settlement.range, &settlement.taken));
  PetscCall(PetscMalloc3(region->graph.nodes, &spot, region->own.count, &rank, region->own.count, &question));
  PetscCall(CheckEdges(&settlement, star, spot));
  PetscCall(ClaimPlaces(&settlement, spot, rank, question, place));
  PetscCall(TakeCensus(&settlement));
  const Census *all = &settlement.before[settlement.size];

  for (PetscInt kind = 0; kind < KINDS; kind++) loose += all->loose[kind] > 0;
  if (loose) PetscCall(FillVacancies(&settlement, rank, question, place));
  *misfit = (double)all->misfits / fmax((double)all->edges, 1);
  PetscCall(PetscFree3(spot, rank, question));
  PetscCall(PetscFree(settlement.taken));
  PetscCall(PetscFree(settlement.before));
  PetscFunctionReturn(PETSC_SUCCESS);
}
