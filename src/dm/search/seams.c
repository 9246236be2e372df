/* The shared nodes vote on the turn between two pieces, and are then sorted by the shifts that it leaves. */
#include "dm/search/seams.h"

/* The shared nodes that vote, and those of them whose shifts are tried. */
#define VOTERS  32
#define ANCHORS 4

/* A shared node. The key is the other rank, the two pieces, and later the shift. */
typedef struct {
  int key[6];
  int x[2][3]; /* in this rank's piece, and in the other's */
} Pair;

enum { RANK, OWN_PIECE, OTHER_PIECE, SHIFT };

static int ComparePairs(const void *a, const void *b)
{
  const int *one = ((const Pair *)a)->key, *other = ((const Pair *)b)->key;

  for (int i = 0; i < SHIFT + 3; i++)
    if (one[i] != other[i]) return one[i] < other[i] ? -1 : 1;
  return 0;
}

/* The number of pairs from the first whose keys begin with the same `length` numbers. */
static PetscInt CountAlike(PetscInt n, const Pair pair[], size_t length)
{
  PetscInt count = 1;

  while (count < n && !memcmp(pair[count].key, pair->key, length * sizeof(int))) count++;
  return count;
}

static void FindShift(const Motion *turn, const Pair *pair, int shift[3])
{
  MotionApply(turn, pair->x[1], shift);
  for (int a = 0; a < 3; a++) shift[a] = pair->x[0][a] - shift[a];
}

/* A seam that lies in a line or a plane suits several turns. The earliest wins, since ranks that read the numbering agree on the axes. */
static Motion ElectTurn(PetscInt n, const Pair pair[])
{
  const int voters = (int)PetscMin(n, VOTERS);
  int       best = 0, most = 0, shift[VOTERS][3] = {{0}};

  for (int t = 0; t < TURNS && most < voters; t++) {
    const Motion turn = MotionOfTurn(t);

    for (int v = 0; v < voters; v++) FindShift(&turn, &pair[SampleOrAll(v, VOTERS, n)], shift[v]);
    for (int anchor = 0; anchor < ANCHORS; anchor++) {
      int votes = 0;

      for (int v = 0; v < voters; v++) votes += !memcmp(shift[v], shift[anchor * voters / ANCHORS], sizeof(*shift));
      if (votes > most) best = t;
      most = PetscMax(most, votes);
    }
  }
  return MotionOfTurn(best);
}

/* For the n nodes that two pieces share. */
static PetscErrorCode AppendSeams(int rank, PetscInt n, Pair pair[], PetscSegBuffer seams)
{
  const Motion turn = ElectTurn(n, pair);
  Seam        *seam;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) FindShift(&turn, &pair[i], pair[i].key + SHIFT);
  if (CountAlike(n, pair, SHIFT + 3) < n) qsort(pair, (size_t)n, sizeof(Pair), ComparePairs);
  for (PetscInt i = 0, count; i < n; i += count) {
    count = CountAlike(n - i, pair + i, SHIFT + 3);
    PetscCall(PetscSegBufferGet(seams, 1, &seam));
    *seam = (Seam){{rank, pair->key[RANK]}, {pair->key[OWN_PIECE], pair->key[OTHER_PIECE]}, (int)count, turn};
    PetscCall(PetscArraycpy(seam->motion.shift, pair[i].key + SHIFT, 3));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From both ends of the route. Returns their number. */
static PetscInt ListPairs(const Region *region, int rank, const Spot spot[], Spot *const seen[2], Pair pair[])
{
  PetscInt n = 0;

  for (int side = 0; side < 2; side++) {
    const FMMPeers *peers = &region->route.peers[side];

    for (PetscInt r = 0, first = 0; r < peers->count; first += peers->items[r++]) {
      for (PetscInt i = first; i < first + peers->items[r] && peers->rank[r] > rank; i++) {
        const Spot *own = &spot[(side ? region->received : region->sent)[i]], *other = &seen[side][i];

        if (own->piece == LOOSE || other->piece == LOOSE) continue;
        pair[n++] = (Pair){{peers->rank[r], own->piece, other->piece},
                           {{own->x[0], own->x[1], own->x[2]}, {other->x[0], other->x[1], other->x[2]}}};
      }
    }
  }
  return n;
}

PetscErrorCode SeamsFind(const Region *region, const Drawing *drawing, PetscSegBuffer seams)
{
  Spot       *seen[2];
  Pair       *pair;
  PetscMPIInt rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(region->comm, &rank));
  PetscCall(RegionExchangeSpots(region, drawing->spot, seen));
  PetscCall(PetscMalloc1(region->route.sent + region->route.received + 1, &pair));
  const PetscInt n = ListPairs(region, rank, drawing->spot, seen, pair);

  qsort(pair, (size_t)n, sizeof(Pair), ComparePairs);
  for (PetscInt i = 0, count; i < n; i += count) {
    count = CountAlike(n - i, pair + i, SHIFT);
    PetscCall(AppendSeams(rank, count, pair + i, seams));
  }
  PetscCall(PetscFree(pair));
  PetscCall(PetscFree2(seen[0], seen[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
