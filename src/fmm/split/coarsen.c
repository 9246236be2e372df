/* On a uniform axis smooth functions are interpolated by polynomials, which repeated second derivatives annihilate. In general they are
   interpolated by the functions that repeated products with M^-1 K annihilate. Those have the right kink wherever the spacing or the
   coefficient changes, so no notion of geometry is needed. */
#include "fmm/split/coarsen.h"
#include <float.h>

#define ORDER FMM_MAX_INTERPOLATION

/* Weights whose magnitudes sum to more than this would amplify errors, and a lower order is taken. */
#define LARGEST_WEIGHTS 10

/* A node that has only such weights is kept, until the time is this many times that in which it could have gone. */
#define PATIENCE 1e5

/* The trace of K^-1 M on the nodes strictly between two that are held at zero: the sum of the times in which its modes decay. */
static double EscapeTime(const FMMAxis *axis, PetscInt from, PetscInt to)
{
  double total = 0, behind = 0, time = 0; /* the first two are resistances */

  for (PetscInt i = from; i < to; i++) total += 1 / axis->link[FMMWrap(i, axis->n)];
  for (PetscInt i = from + 1; i < to; i++) {
    behind += 1 / axis->link[FMMWrap(i - 1, axis->n)];
    time += axis->mass[FMMWrap(i, axis->n)] * behind * (total - behind) / total;
  }
  return time;
}

/* That time between the nodes so many places before and after one of n, scaled as if it were one place. */
static double TimeAround(const FMMAxis *axis, PetscInt n, const PetscInt node[], PetscInt c, PetscInt places)
{
  const PetscInt low  = axis->periodic ? c - places : PetscMax(c - places, 0),
                 high = axis->periodic ? c + places : PetscMin(c + places, n - 1);

  return EscapeTime(axis, node[FMMWrap(low, n)] - (low < 0 ? axis->n : 0), node[FMMWrap(high, n)] + (high >= n ? axis->n : 0)) *
         PetscSqr(2.0 / (double)(high - low));
}

/* The functions u_0, u_1, ... with K u_0 = K u_1 = 0 and K u_j = -M u_(j-2), near one node. There u_0 is 1, u_1 has a unit flux, and
   all else is zero; on a uniform axis they are the powers over their factorials. M is lumped. */
typedef struct {
  PetscInt at;                        /* it may have run around a periodic axis */
  double   value[ORDER], flux[ORDER]; /* the flux is through the link above the node */
} March;

static void Balance(const FMMAxis *axis, int order, double sign, March *march)
{
  const PetscInt i = FMMWrap(march->at, axis->n);

  for (int j = 0; j < order; j++)
    march->flux[j] += sign * (axis->sink[i] * march->value[j] + (j > 1 ? axis->mass[i] * march->value[j - 2] : 0));
}

/* False if the functions grow out of bounds, as they do in a strong sink. */
static PetscBool MarchTo(const FMMAxis *axis, int order, PetscInt to, March *march)
{
  while (march->at != to) {
    const PetscBool upward     = (PetscBool)(to > march->at);
    const double    resistance = (upward ? 1 : -1) / axis->link[FMMWrap(march->at - !upward, axis->n)];

    if (!upward) Balance(axis, order, -1, march);
    for (int j = 0; j < order; j++) march->value[j] += resistance * march->flux[j];
    march->at += upward ? 1 : -1;
    if (upward) Balance(axis, order, 1, march);
    if (fabs(march->value[0]) > 1e60) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* Gaussian elimination on n equations, each scaled to a largest entry of 1, whose right-hand side is their last column. */
static PetscBool Solve(int n, double A[ORDER][ORDER + 1], double x[])
{
  for (int i = 0; i < n; i++) {
    double largest = DBL_MIN;

    for (int j = 0; j < n; j++) largest = PetscMax(largest, fabs(A[i][j]));
    for (int j = 0; j <= n; j++) A[i][j] *= 1 / largest;
  }
  for (int k = 0; k < n; k++) {
    int pivot = k;

    for (int i = k + 1; i < n; i++)
      if (fabs(A[i][k]) > fabs(A[pivot][k])) pivot = i;
    if (fabs(A[pivot][k]) < 1e-13) return PETSC_FALSE;
    for (int j = k; j <= n; j++) {
      const double swapped = A[pivot][j];

      A[pivot][j] = A[k][j];
      A[k][j]     = swapped;
    }
    for (int i = k + 1; i < n; i++) {
      const double factor = A[i][k] / A[k][k];

      for (int j = k + 1; j <= n; j++) A[i][j] -= factor * A[k][j];
    }
  }
  for (int i = n - 1; i >= 0; i--) {
    x[i] = A[i][n];
    for (int j = i + 1; j < n; j++) x[i] -= A[i][j] * x[j];
    x[i] /= A[i][i];
  }
  return PETSC_TRUE;
}

/* The weights at a node of the `order` nodes at `from`, of which so many lie below it. Returns the sum of their magnitudes, or
   HUGE_VAL if there are none. */
static double SolveForWeights(const FMMAxis *axis, PetscInt node, int order, const PetscInt from[], int lower, double weight[])
{
  double A[ORDER][ORDER + 1] = {{0}}, size = 0;

  A[0][order] = 1;
  for (int side = 0; side < 2; side++) {
    March march = {node, {1}, {0, 1}};

    for (int c = side ? lower : lower - 1; c >= 0 && c < order; c += side ? 1 : -1) {
      if (!MarchTo(axis, order, from[c], &march)) return HUGE_VAL;
      for (int j = 0; j < order; j++) A[j][c] = march.value[j];
    }
  }
  if (!Solve(order, A, weight)) return HUGE_VAL;
  for (int c = 0; c < order; c++) size += fabs(weight[c]);
  return size;
}

/* The latest weights. Along a uniform part of an axis the next node has the same. */
typedef struct {
  PetscInt node, offset[ORDER], uniform; /* the axis does not change from the first of its nodes up to the last of these */
  int      order;
  double   size, weight[ORDER];
} Latest;

static PetscBool RepeatsNode(const FMMAxis *axis, PetscInt i)
{
  return (PetscBool)(axis->link[i] == axis->link[i - 1] && axis->mass[i] == axis->mass[i - 1] && axis->sink[i] == axis->sink[i - 1]);
}

static double FindWeights(const FMMAxis *axis, PetscInt node, int order, const PetscInt from[], int lower, double weight[], Latest *latest)
{
  int same = order == latest->order && latest->node + latest->offset[0] >= 0 && from[order - 1] < axis->n;

  for (int c = 0; c < order; c++) same &= from[c] - node == latest->offset[c];
  while (same && latest->uniform < from[order - 1] && RepeatsNode(axis, latest->uniform + 1)) latest->uniform++;
  if (!same || latest->uniform < from[order - 1]) {
    *latest = (Latest){.node = node, .uniform = from[0], .order = order};
    for (int c = 0; c < order; c++) latest->offset[c] = from[c] - node;
    latest->size = SolveForWeights(axis, node, order, from, lower, latest->weight);
  }
  for (int c = 0; c < order; c++) weight[c] = latest->weight[c];
  return latest->size;
}

/* The `order` kept nodes around a node that lies between those numbered `above` - 1 and `above`. Returns the number of the first. */
static PetscInt ListNearest(const FMMAxis *axis, PetscInt m, const PetscInt kept[], PetscInt above, int order, PetscInt from[])
{
  const PetscInt first = axis->periodic ? above - order / 2 : PetscClipInterval(above - order / 2, 0, m - order);

  for (int c = 0; c < order; c++) from[c] = kept[FMMWrap(first + c, m)] + (first + c < 0 ? -axis->n : first + c >= m ? axis->n : 0);
  return first;
}

/* The row of such a node. Where even two nodes give no weights, heat has died out. Returns whether the highest order has weights, but
   too large ones. */
static PetscBool InterpolateNode(const FMMAxis *axis, PetscInt node, PetscInt m, const PetscInt kept[], PetscInt above, int most,
                                 PetscInt *first, double weight[], Latest *latest)
{
  PetscBool unsound = PETSC_FALSE;

  for (int order = most; order >= 2; order -= 2) {
    PetscInt from[ORDER] = {0};

    *first            = ListNearest(axis, m, kept, above, order, from);
    const double size = FindWeights(axis, node, order, from, (int)(above - *first), weight, latest);

    if (size < LARGEST_WEIGHTS) break;
    if (order == most) unsound = (PetscBool)(size < HUGE_VAL);
    for (int c = 0; c < order; c++) weight[c] = 0;
  }
  return unsound;
}

/* Interpolation reaches a few nodes further than the gap, so heat must have smoothed those too. The first node always stays, and so does
   the last unless the axis is periodic. */
static PetscInt DropNodes(const FMMAxis *axis, PetscInt n, const PetscInt node[], double time, int order, PetscInt kept[])
{
  PetscInt m = 1;

  kept[0] = node[0];
  for (PetscInt c = 1; c < n; c++) {
    const PetscBool may = (PetscBool)(kept[m - 1] == node[c - 1] && (c + 1 < n || axis->periodic) && m + n - c > order);

    if (!may || TimeAround(axis, n, node, c, 1) > time || TimeAround(axis, n, node, c, PetscMin(3, n / 2)) > 1.2 * time)
      kept[m++] = node[c];
  }
  return m;
}

/* From the m kept nodes to all n. Marks those for which the full order gives weights that are too large. */
static PetscErrorCode Interpolate(const FMMAxis *axis, PetscInt n, const PetscInt node[], PetscInt m, const PetscInt kept[], int order,
                                  PetscBool unsound[], FMMBand *band)
{
  Latest latest = {0};

  PetscFunctionBegin;
  PetscCall(FMMBandAllocate(n, m < n ? order : 1, band));
  for (PetscInt c = 0, above = 0; c < n; c++) {
    unsound[c] = PETSC_FALSE;
    if (above < m && kept[above] == node[c]) {
      band->first[c]               = above++;
      band->value[c * band->width] = 1;
    } else unsound[c] = InterpolateNode(axis, node[c], m, kept, above, order, &band->first[c], band->value + c * band->width, &latest);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Beside a jump, the kept nodes may be too few on one side for sound weights. The node then stays after all. */
PetscErrorCode FMMCoarsen(const FMMAxis *axis, PetscInt n, const PetscInt node[], double time, int order, PetscInt *count, PetscInt kept[],
                          FMMBand *band)
{
  PetscInt  *few, m;
  PetscBool *unsound;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(n, &few, n, &unsound));
  m = DropNodes(axis, n, node, time, order, few);
  PetscCall(Interpolate(axis, n, node, m, few, order, unsound, band));
  *count = 0;
  for (PetscInt c = 0, above = 0; c < n; c++) {
    if (above < m && few[above] == node[c]) kept[(*count)++] = few[above++];
    else if (unsound[c] && TimeAround(axis, n, node, c, 1) * PATIENCE > time) kept[(*count)++] = node[c];
  }
  if (*count > m) PetscCall(FMMBandReset(band));
  if (*count > m) PetscCall(Interpolate(axis, n, node, *count, kept, order, unsound, band));
  PetscCall(PetscFree2(few, unsound));
  PetscFunctionReturn(PETSC_SUCCESS);
}
