/* The routes of the rounds, and the passes up and down them. */
#include "bem/sums.h"

/* A partial sum on its way to a rank that may read it. */
typedef struct {
  PetscInt level, key;
} Offer;

typedef struct {
  PetscSegBuffer offers, ranks, slots;
  PetscInt       count;
} Offers;

/* A tile is read on its own level by the owners of the tiles around it, and as a member by those of the tiles around its parent. */
static PetscErrorCode OfferLevel(const BEMLevels *levels, PetscInt l, Offers *offers)
{
  const BEMLevel *level = &levels->level[l];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < level->held; i++) {
    PetscMPIInt reader[2 * FMM_MAX_NEIGHBOURS], *rank;
    PetscInt    x[3], n = 0;
    Offer      *offer;
    int        *slot;

    BEMLevelsLocate(levels, l, level->holding[i], x);
    if (l) n = BEMTilingListOwners(&level->tiling, x, n, reader);
    if (l + 1 < levels->levels) n = BEMTilingListOwners(&level[1].tiling, x, n, reader);
    for (; n--; offers->count++) {
      PetscCall(PetscSegBufferGet(offers->offers, 1, &offer));
      PetscCall(PetscSegBufferGet(offers->ranks, 1, &rank));
      PetscCall(PetscSegBufferGet(offers->slots, 1, &slot));
      *offer = (Offer){l, BEMTilingKey(&level->tiling, x)};
      *rank  = reader[n];
      *slot  = (int)level->holding[i];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The route of the offers serves the sums too, without those that their ranks do not read. */
static PetscErrorCode RouteOffers(const BEMLevels *levels, const unsigned char read[], const Offers *offers, BEMRound *round)
{
  const PetscInt n = offers->count;
  PetscMPIInt   *rank;
  Offer         *offer, *outbox, *inbox;
  PetscInt      *place;
  int           *slot, *reply;

  PetscFunctionBegin;
  PetscCall(PetscSegBufferExtractInPlace(offers->offers, &offer));
  PetscCall(PetscSegBufferExtractInPlace(offers->ranks, &rank));
  PetscCall(PetscSegBufferExtractInPlace(offers->slots, &slot));
  PetscCall(PetscMalloc3(n, &place, n, &outbox, n, &reply));
  PetscCall(FMMRouteSetUpSorted(levels->level->tiling.grid->comm, n, rank, NULL, place, &round->route));
  PetscCall(PetscMalloc2(n, &round->sent, round->route.received, &round->received));
  PetscCall(PetscMalloc1(round->route.received, &inbox));
  for (PetscInt i = 0; i < n; i++) outbox[place[i]] = offer[i];
  PetscCall(FMMRouteSend(&round->route, MPIU_2INT, outbox, inbox));
  for (PetscInt i = 0; i < round->route.received; i++) {
    const BEMLevel *level = &levels->level[inbox[i].level];
    const PetscInt  tile  = FMMKeySetFind(&level->tiles, inbox[i].key);

    round->received[i] = tile >= 0 && read[level->first + tile] ? (int)(level->first + tile) : -1;
  }
  PetscCall(FMMRouteAnswer(&round->route, MPI_INT, round->received, reply));
  for (PetscInt i = 0; i < n; i++) round->sent[place[i]] = reply[place[i]] < 0 ? -1 : slot[i];
  FMMRouteDrop(&round->route, round->sent, round->received);
  PetscCall(PetscFree(inbox));
  PetscCall(PetscFree3(place, outbox, reply));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The round that delivers the sums of the levels from `low` to `high`. */
static PetscErrorCode PlanRound(const BEMLevels *levels, const unsigned char read[], PetscInt low, PetscInt high, BEMRound *round)
{
  Offers offers = {0};

  PetscFunctionBegin;
  if (levels->level->tiling.grid->size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSegBufferCreate(sizeof(Offer), 256, &offers.offers));
  PetscCall(PetscSegBufferCreate(sizeof(PetscMPIInt), 256, &offers.ranks));
  PetscCall(PetscSegBufferCreate(sizeof(int), 256, &offers.slots));
  for (PetscInt l = low; l <= high; l++) PetscCall(OfferLevel(levels, l, &offers));
  PetscCall(RouteOffers(levels, read, &offers, round));
  PetscCall(PetscSegBufferDestroy(&offers.offers));
  PetscCall(PetscSegBufferDestroy(&offers.ranks));
  PetscCall(PetscSegBufferDestroy(&offers.slots));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMSumsSetUp(const BEMLevels *levels, PetscInt planes, const unsigned char read[], BEMSums *sums)
{
  PetscInt most = 1;

  PetscFunctionBegin;
  *sums = (BEMSums){.slots = BEMLevelsCountSlots(levels), .planes = planes, .unit = planes == 1 ? MPI_DOUBLE : MPI_C_DOUBLE_COMPLEX};
  PetscCall(PetscMalloc1(sums->slots, &sums->parent));
  for (PetscInt s = 0; s < sums->slots; s++) sums->parent[s] = -1;
  for (PetscInt l = 1, base = 0; l < levels->levels; l++) {
    const BEMLevel *level = &levels->level[l];
    BEMRound       *round = &sums->round[sums->rounds];

    for (PetscInt i = 0; i < level->links; i++) sums->parent[level->link[i][0]] = level->link[i][1];
    if (!level->starts && l + 1 < levels->levels) continue;
    *round = (BEMRound){.first = base ? levels->level[base].first : 0, .end = level->first};
    sums->rounds++;
    PetscCall(PlanRound(levels, read, base ? base + 1 : 0, l, round));
    most = PetscMax(most, PetscMax(round->route.sent, round->route.received));
    base = l;
  }
  PetscCall(PetscMalloc2(planes * most, &sums->outbox, planes * most, &sums->inbox));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef PetscErrorCode Delivery(const FMMRoute *, MPI_Datatype, const void *, void *);

/* Adds the values of some slots to slots of other ranks, along a route or back. */
static PetscErrorCode Exchange(const BEMSums *sums, const BEMRound *round, PetscBool back, double value[])
{
  const PetscInt planes = sums->planes, sent = back ? round->route.received : round->route.sent;
  const PetscInt received = back ? round->route.sent : round->route.received;
  const int     *from = back ? round->received : round->sent, *to = back ? round->sent : round->received;
  Delivery      *deliver = back ? FMMRouteAnswer : FMMRouteSend;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < sent; i++)
    for (PetscInt p = 0; p < planes; p++) sums->outbox[i * planes + p] = value[from[i] * planes + p];
  PetscCall(deliver(&round->route, sums->unit, sums->outbox, sums->inbox));
  for (PetscInt i = 0; i < received; i++)
    for (PetscInt p = 0; p < planes; p++) value[to[i] * planes + p] += sums->inbox[i * planes + p];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMSumsAscend(const BEMSums *sums, double value[])
{
  const PetscInt planes = sums->planes;

  PetscFunctionBegin;
  for (const BEMRound *round = sums->round; round < sums->round + sums->rounds; round++) {
    for (PetscInt p = 0; p < planes; p++)
      for (PetscInt s = round->first; s < round->end; s++)
        if (sums->parent[s] >= 0) value[sums->parent[s] * planes + p] += value[s * planes + p];
    PetscCall(Exchange(sums, round, PETSC_FALSE, value));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMSumsDescend(const BEMSums *sums, double value[])
{
  const PetscInt planes = sums->planes;

  PetscFunctionBegin;
  for (PetscInt r = sums->rounds - 1; r >= 0; r--) {
    const BEMRound *round = &sums->round[r];

    PetscCall(Exchange(sums, round, PETSC_TRUE, value));
    for (PetscInt p = 0; p < planes; p++)
      for (PetscInt s = round->end - 1; s >= round->first; s--)
        if (sums->parent[s] >= 0) value[s * planes + p] += value[sums->parent[s] * planes + p];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t BEMSumsMemory(const BEMSums *sums)
{
  size_t bytes = (size_t)sums->slots * sizeof(int);

  for (const BEMRound *round = sums->round; round < sums->round + sums->rounds; round++)
    bytes += (size_t)(round->route.sent + round->route.received) * (sizeof(int) + (size_t)sums->planes * sizeof(double));
  return bytes;
}

PetscErrorCode BEMSumsReset(BEMSums *sums)
{
  PetscFunctionBegin;
  for (BEMRound *round = sums->round; round < sums->round + sums->rounds; round++) {
    PetscCall(FMMRouteReset(&round->route));
    PetscCall(PetscFree2(round->sent, round->received));
  }
  PetscCall(PetscFree(sums->parent));
  PetscCall(PetscFree2(sums->outbox, sums->inbox));
  PetscFunctionReturn(PETSC_SUCCESS);
}
