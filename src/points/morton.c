/* Sorts points along the Morton curve, and divides the curve among the ranks so that they have nearly equal numbers of points. The key
   of a point interleaves the bits of its coordinates in the root box. So the points of any box of the tree have consecutive keys. */
#include "points/morton.h"
#include "fmm/util/route.h"

/* Lists shorter than this are sorted by insertion, which is quadratic but spares the 256 counters of a radix pass. To measure it, watch
   FMMTree in -log_view of tutorials/nbody. */
#define SHORT_LIST 48

typedef struct {
  MortonKey key;
  PetscInt  index;
} Item;

/* A point on its way to another rank. */
typedef struct {
  double      x[3];
  PetscSFNode origin;
} Parcel;

/* How many of n sorted keys are less than the bound. */
PetscInt CountKeysBelow(PetscInt n, const MortonKey key[], MortonKey bound)
{
  PetscInt low = 0;

  while (low < n) {
    const PetscInt middle = low + (n - low) / 2;

    if (key[middle] < bound) low = middle + 1;
    else n = middle;
  }
  return low;
}

PetscMPIInt CurveOwner(const Curve *curve, MortonKey key)
{
  return (PetscMPIInt)CountKeysBelow(curve->size, curve->splitter, key + 1) - 1;
}

/* Computes sum[0] + sum[1] = corner + side place along an axis, for the side at a depth, to twice the precision of a double. M2L assumes
   that the centres of boxes are exact multiples of a side apart. Rounding a centre would in effect move all the points of its box, and by a
   large fraction of its side if the box is small or far from the origin. */
void CurveFindCentre(const Curve *curve, PetscInt axis, PetscInt depth, double place, double sum[2])
{
  const double corner = curve->corner[axis], side = CurveSide(curve, axis, depth);
  const double product = fma(side, place, 0), rounded = corner + product, taken = rounded - corner;

  sum[0] = rounded;
  sum[1] = (corner - (rounded - taken)) + (product - taken) + fma(side, place, -product);
}

/* What turns coordinates into keys. spread[b] holds the bits of the byte b, moved dim places apart. */
typedef struct {
  uint64_t spread[256];
  double   scale[3], last[3];
} Keyer;

static void KeyerInitialize(const Curve *curve, Keyer *keyer)
{
  keyer->spread[0] = 0;
  for (int b = 1; b < 256; b++) keyer->spread[b] = keyer->spread[b / 2] << curve->dim | (uint64_t)(b % 2);
  for (PetscInt a = 0; a < curve->dim; a++) {
    keyer->scale[a] = 1 / CurveSide(curve, a, FMM_MAX_DEPTH(curve->dim));
    keyer->last[a]  = (double)(CurveBoxesAlong(curve, a, FMM_MAX_DEPTH(curve->dim)) - 1);
  }
}

/* A coordinate in the curve's unit, brought into the period of its axis if there is one. */
static double Wrap(const Curve *curve, PetscInt axis, double x)
{
  const double period = curve->period[axis], low = curve->corner[axis];

  if (period == 0 || (x >= low && x < low + period)) return x;
  x = fmod(x, period);
  return x < low ? x + period : x < low + period ? x : x - period;
}

/* The key of the point at factor times x. Each half of it is made in one word. */
static MortonKey Key(const Curve *curve, const Keyer *keyer, const double x[], double factor)
{
  const int dim = (int)curve->dim, bits = FMM_MAX_DEPTH(dim) / 2;
  uint64_t  word[2] = {0, 0};

  for (int a = 0; a < dim; a++) {
    const double  place = (Wrap(curve, a, factor * x[a]) - curve->corner[a]) * keyer->scale[a];
    const int64_t cell  = (int64_t)PetscClipInterval(place, 0, keyer->last[a]);

    for (int w = 0; w < 2; w++) {
      const int64_t half = w ? cell >> bits : cell & ((1 << bits) - 1);

      word[w] |= (keyer->spread[half & 255] | keyer->spread[half >> 8 & 255] << 8 * dim | keyer->spread[half >> 16] << 16 * dim) << a;
    }
  }
  return (MortonKey)word[1] << dim * bits | word[0];
}

/* A stable sort by the byte of the keys at `shift`, and then recursively by the lower bytes. `spare` is work space for n items. */
static void RadixSort(PetscInt n, Item item[], Item spare[], int shift) // NOLINT(misc-no-recursion): sixteen deep at most
{
  PetscInt end[257] = {0};

  if (n < SHORT_LIST || shift < 0) {
    for (PetscInt i = 1, j; i < n; i++) {
      const Item next = item[i];

      for (j = i; j > 0 && item[j - 1].key > next.key; j--) item[j] = item[j - 1];
      item[j] = next;
    }
    return;
  }
  for (PetscInt i = 0; i < n; i++) end[((item[i].key >> shift) & 255) + 1]++;
  for (int digit = 0; digit < 256; digit++) end[digit + 1] += end[digit];
  for (PetscInt i = 0; i < n; i++) spare[end[(item[i].key >> shift) & 255]++] = item[i];
  memcpy(item, spare, (size_t)n * sizeof(Item));
  for (PetscInt digit = 0, first = 0; digit < 256; first = end[digit++])
    if (end[digit] - first > 1) RadixSort(end[digit] - first, item + first, spare, shift - 8);
}

/* Allocates the coordinates of `count` points. The vector routines also compute on the spare entries past the last point, so those are
   put at the corner of the root box, where their distances are within the range of a kernel's table. */
PetscErrorCode CloudAllocate(const Curve *curve, PetscInt count, FMMCloud *cloud)
{
  const size_t length = (size_t)count + FMM_OVERHANG;

  PetscFunctionBegin;
  *cloud = (FMMCloud){0};
  PetscCall(PetscCalloc1((size_t)curve->dim * length, &cloud->x[0]));
  for (PetscInt a = 0; a < curve->dim; a++) {
    cloud->corner[a] = curve->corner[a];
    cloud->x[a]      = cloud->x[0] + (size_t)a * length;
    for (size_t i = (size_t)count; i < length; i++) cloud->x[a][i] = curve->corner[a];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sorts n points by key. The coordinates of point i are factor times those at x + i stride. The parcels say where the points came from;
   if they are NULL, the points are those that the user gave on this rank. */
static PetscErrorCode Sort(const Curve *curve, PetscInt n, const double x[], ptrdiff_t stride, double factor, const Parcel parcel[],
                           SortedPoints *sorted)
{
  Keyer keyer;
  Item *item, *spare;

  PetscFunctionBegin;
  KeyerInitialize(curve, &keyer);
  PetscCall(PetscMalloc2(n, &item, n, &spare));
  for (PetscInt i = 0; i < n; i++) item[i] = (Item){Key(curve, &keyer, x + i * stride, factor), i};
  RadixSort(n, item, spare, curve->dim == 2 ? 88 : 120);
  sorted->count = n;
  PetscCall(PetscMalloc1(n, &sorted->key));
  PetscCall(PetscMalloc1(n, &sorted->origin));
  PetscCall(CloudAllocate(curve, n, &sorted->cloud));
  for (PetscInt i = 0; i < n; i++) {
    sorted->key[i]    = item[i].key;
    sorted->origin[i] = parcel ? parcel[item[i].index].origin : (PetscSFNode){.rank = curve->rank, .index = item[i].index};
    for (PetscInt a = 0; a < curve->dim; a++) sorted->cloud.x[a][i] = Wrap(curve, a, factor * x[item[i].index * stride + a]);
  }
  PetscCall(PetscFree2(item, spare));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Finds the first key of each rank's part of the curve. For rank r it is the largest key with no more than r / size of all
   points below it. All ranks' keys are found together, one bit at a time from the top. */
static PetscErrorCode FindSplitters(Curve *curve, PetscInt sets, const SortedPoints sorted[])
{
  double *below, total = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(curve->size, &below));
  for (PetscInt s = 0; s < sets; s++) total += (double)sorted[s].count;
  PetscCall(FMMAllreduce(&total, 1, MPI_DOUBLE, MPI_SUM, curve->comm));
  for (int bit = (int)(curve->dim * FMM_MAX_DEPTH(curve->dim)) - 1; bit >= 0; bit--) {
    for (PetscMPIInt r = 0; r < curve->size; r++) {
      below[r] = 0;
      for (PetscInt s = 0; s < sets; s++)
        below[r] += (double)CountKeysBelow(sorted[s].count, sorted[s].key, curve->splitter[r] | (MortonKey)1 << bit);
    }
    PetscCall(FMMAllreduce(below, curve->size, MPI_DOUBLE, MPI_SUM, curve->comm));
    for (PetscMPIInt r = 1; r < curve->size; r++)
      if (below[r] <= total * r / curve->size) curve->splitter[r] |= (MortonKey)1 << bit;
  }
  PetscCall(PetscFree(below));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Sends each point to the rank whose part of the curve holds it, and sorts those that arrive. */
static PetscErrorCode MoveToOwners(const Curve *curve, SortedPoints *points)
{
  Parcel      *outbox, *inbox;
  PetscMPIInt *owner;
  FMMRoute     route;
  MPI_Datatype unit;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(points->count, &outbox, points->count, &owner));
  for (PetscInt i = 0; i < points->count; i++) {
    for (PetscInt a = 0; a < curve->dim; a++) outbox[i].x[a] = points->cloud.x[a][i];
    outbox[i].origin = points->origin[i];
    owner[i]         = CurveOwner(curve, points->key[i]);
  }
  PetscCall(FMMRouteSetUp(curve->comm, points->count, owner, &route));
  PetscCall(PetscMalloc1(route.received + 1, &inbox));
  PetscCall(FMMUnitCreate(sizeof(Parcel), &unit));
  PetscCall(FMMRouteSend(&route, unit, outbox, inbox));
  PetscCall(SortedPointsReset(points));
  PetscCall(Sort(curve, route.received, (const double *)inbox, sizeof(Parcel) / sizeof(double), 1, inbox, points));
  PetscCall(FMMRouteReset(&route));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscCall(PetscFree(inbox));
  PetscCall(PetscFree2(outbox, owner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CurveDistribute(Curve *curve, PetscInt sets, const GivenPoints given[], SortedPoints sorted[])
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc1(curve->size, &curve->splitter));
  for (PetscInt s = 0; s < sets; s++) PetscCall(Sort(curve, given[s].count, given[s].x, curve->dim, 1 / curve->unit, NULL, &sorted[s]));
  if (curve->size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindSplitters(curve, sets, sorted));
  for (PetscInt s = 0; s < sets; s++) PetscCall(MoveToOwners(curve, &sorted[s]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SortedPointsReset(SortedPoints *points)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(points->key));
  PetscCall(PetscFree(points->origin));
  PetscCall(PetscFree(points->cloud.x[0]));
  PetscCall(PetscFree(points->cloud.high[0]));
  *points = (SortedPoints){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
