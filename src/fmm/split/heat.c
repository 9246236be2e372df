/* E(t) is the inverse Laplace transform of (K + z M)^-1. The midpoint rule on the contour of Trefethen, Weideman and Schmelzer (2006)
   makes it the real part of a few such resolvents. The inverse of a tridiagonal matrix is its diagonal times products of ratios, and two
   recurrences give all of those, so the entries of E cost a time linear in the length of the axis. */
#include "fmm/split/heat.h"

#define NEGLIGIBLE 1e-100

static inline FMMComplex Inverse(FMMComplex z)
{
  return conj(z) * (1 / (creal(z) * creal(z) + cimag(z) * cimag(z)));
}

static inline FMMComplex Flush(FMMComplex z)
{
  return fabs(creal(z)) + fabs(cimag(z)) < NEGLIGIBLE ? 0 : z;
}

static inline PetscBool IsClose(FMMComplex a, FMMComplex b)
{
  return (PetscBool)(fabs(creal(a - b)) + fabs(cimag(a - b)) <= 1e-14 * (fabs(creal(a)) + fabs(cimag(a))));
}

/* The upper half of the contour, for a unit time. */
static void PlacePole(int poles, int m, FMMComplex *z, FMMComplex *weight)
{
  const double angle = M_PI * (m + 0.5) / poles, cotangent = 1 / tan(0.6407 * angle);

  *z      = 2 * poles * CMPLX(0.5017 * angle * cotangent - 0.6122, 0.2645 * angle);
  *weight = -2 * I * cexp(*z) * CMPLX(0.5017 * (cotangent - 0.6407 * angle * (1 + cotangent * cotangent)), 0.2645);
}

/* The rule approximates exp(-x) by a rational function, which dips below zero where that has died out. Interpolation across a jump can
   magnify the dips until G is indefinite. The first pole has a positive real part, and so adds a positive function; this is the weight
   that it needs to fill them. */
static double WeightOfDips(int poles)
{
  FMMComplex z[FMM_MAX_POLES] = {0}, weight[FMM_MAX_POLES];
  double     most             = 0;

  for (int m = 0; m < poles; m++) PlacePole(poles, m, &z[m], &weight[m]);
  for (int step = 0; step < 200; step++) {
    const double x   = exp(step / 20.0);
    double       sum = 0;

    for (int m = 0; m < poles; m++) sum += creal(weight[m] * Inverse(x + z[m]));
    most = fmax(most, -sum / creal(Inverse(x + z[0])));
  }
  return 1.1 * most;
}

PetscErrorCode FMMHeatAllocate(const FMMAxis *axis, int poles, FMMHeat *heat)
{
  PetscFunctionBegin;
  *heat = (FMMHeat){.axis = axis, .poles = poles, .filling = WeightOfDips(poles)};
  PetscCall(PetscMalloc2(axis->n * poles, &heat->diagonal, axis->n * poles, &heat->ratio));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMHeatReset(FMMHeat *heat)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(heat->diagonal, heat->ratio));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* K + z M is a ladder: each node has the conductance sink + z mass to the ground, and link - z coupling to the next. One rung takes the
   conductance y of all that lies behind it to (y + ground) / (1 + (y + ground) / link). A periodic axis is an endless ladder, whose
   conductance is the stable fixed point of one whole period of these Moebius maps. */
static FMMComplex EndlessLadder(const FMMAxis *axis, FMMComplex z, PetscBool upward)
{
  FMMComplex a = 1, b = 0, c = 0, d = 1, root; /* y -> (a y + b) / (c y + d) */

  if (!axis->periodic) return 0;
  for (PetscInt step = 0; step < axis->n; step++) {
    const PetscInt   i = upward ? step : axis->n - 1 - step, rung = upward ? i : FMMWrap(i - 1, axis->n);
    const FMMComplex ground = axis->sink[i] + z * axis->mass[i], resistance = Inverse(axis->link[rung] - z * axis->coupling[rung]);
    const double     scale = fabs(creal(d)) + fabs(cimag(d)) > 1e30 ? 1e-30 : 1;

    a = scale * (a + ground * c);
    b = scale * (b + ground * d);
    c = scale * c + resistance * a;
    d = scale * d + resistance * b;
  }
  root = csqrt((d - a) * (d - a) + 4 * b * c);
  if (creal(root * conj(a + d)) < 0) root = -root;
  return cabs(d - a + root) >= cabs(a - d + root) ? 2 * b * Inverse(d - a + root) : (a - d + root) * Inverse(2 * c);
}

void FMMHeatSetTime(FMMHeat *heat, double time)
{
  const FMMAxis *axis  = heat->axis;
  const int      poles = heat->poles;
  FMMComplex     z[FMM_MAX_POLES], weight[FMM_MAX_POLES], below[FMM_MAX_POLES], above[FMM_MAX_POLES];

  for (int m = 0; m < poles; m++) {
    PlacePole(poles, m, &z[m], &weight[m]);
    if (!m) weight[m] += heat->filling;
    z[m] /= time;
    weight[m] /= time;
    below[m]        = EndlessLadder(axis, z[m], PETSC_TRUE);
    above[m]        = EndlessLadder(axis, z[m], PETSC_FALSE);
    heat->period[m] = axis->periodic;
  }
  for (PetscInt i = 0; i < axis->n; i++) {
    for (int m = 0; m < poles; m++) {
      const FMMComplex behind = below[m] + axis->sink[i] + z[m] * axis->mass[i], link = axis->link[i] - z[m] * axis->coupling[i];
      const FMMComplex ratio = link * Inverse(link + behind);

      heat->diagonal[i * poles + m] = behind;
      heat->ratio[i * poles + m]    = ratio;
      below[m]                      = behind * ratio;
      if (axis->periodic) heat->period[m] = Flush(heat->period[m] * ratio);
    }
  }
  for (int m = 0; m < poles; m++) weight[m] *= Inverse(1 - heat->period[m]);
  for (PetscInt i = axis->n - 1; i >= 0; i--) {
    const PetscInt rung = i ? i - 1 : axis->n - 1;

    for (int m = 0; m < poles; m++) {
      const FMMComplex behind = above[m] + axis->sink[i] + z[m] * axis->mass[i], link = axis->link[rung] - z[m] * axis->coupling[rung];

      heat->diagonal[i * poles + m] = weight[m] * Inverse(heat->diagonal[i * poles + m] + above[m]);
      above[m]                      = behind * link * Inverse(link + behind);
    }
  }
}

/* E between two nodes, given the product of the ratios from the lower to the upper. Heat also comes the other way round a period. */
static double Entry(const FMMHeat *heat, PetscInt lower, PetscInt upper, const FMMComplex product[])
{
  double sum = 0;

  for (int m = 0; m < heat->poles; m++) {
    sum += creal(heat->diagonal[upper * heat->poles + m] * product[m]);
    if (heat->period[m] != 0 && product[m] != 0)
      sum += creal(heat->diagonal[lower * heat->poles + m] * heat->period[m] * Inverse(product[m]));
  }
  return sum;
}

/* step[c][pole] is the product of the ratios from sampled node c to the next. */
static void MultiplyRatios(const FMMHeat *heat, PetscInt n, const PetscInt node[], FMMComplex step[])
{
  const int poles = heat->poles;

  for (PetscInt c = 0; c < n; c++) {
    const PetscInt end = c + 1 < n ? node[c + 1] : heat->axis->n;

    for (int m = 0; m < poles; m++) step[c * poles + m] = heat->ratio[node[c] * poles + m];
    for (PetscInt i = node[c] + 1; i < end; i++)
      for (int m = 0; m < poles; m++) step[c * poles + m] = Flush(step[c * poles + m] * heat->ratio[i * poles + m]);
  }
}

/* below[d] is the entry of sampled node c that lies d before the diagonal. Returns the last d that counts. One small entry may be a
   change of sign, so it takes two to end the row. */
static PetscInt SampleRow(const FMMHeat *heat, PetscInt n, const PetscInt node[], const FMMComplex step[], const double diagonal[],
                          PetscInt c, double cutoff, double below[])
{
  const PetscInt most = PetscMin(heat->axis->periodic ? n / 2 : c, FMM_MOST_REACH);
  FMMComplex     product[FMM_MAX_POLES];
  PetscInt       last = 0;

  for (int m = 0; m < heat->poles; m++) product[m] = 1;
  for (PetscInt d = 1; d <= PetscMin(most, last + 2); d++) {
    const PetscInt other = FMMWrap(c - d, n);

    for (int m = 0; m < heat->poles; m++) product[m] = Flush(product[m] * step[other * heat->poles + m]);
    below[d] = Entry(heat, node[other], node[c], product);
    if (fabs(below[d]) > cutoff * fmin(fabs(diagonal[c]), fabs(diagonal[other]))) last = d;
  }
  return last;
}

/* The rows of `below` follow one another. Half way round a period, the row of each of the two nodes has the entry as one before its
   diagonal. */
static void FillSymmetrically(PetscInt n, PetscBool periodic, const double diagonal[], const double below[], const PetscInt last[],
                              FMMBand *band)
{
  const PetscInt reach = band->width / 2;

  for (PetscInt c = 0; c < n; below += last[c++]) {
    band->first[c]                       = c - reach;
    band->value[c * band->width + reach] = diagonal[c];
    for (PetscInt d = 1; d <= last[c]; d++) {
      const double value = below[d] / (periodic && 2 * d == n ? 2 : 1);

      band->value[c * band->width + reach - d] = band->value[FMMWrap(c - d, n) * band->width + reach + d] = value;
    }
  }
}

/* Whether sampled node c sees the axis as the one before it does, to the accuracy of any G. So do most of those on a long, uniform axis. */
static PetscBool Repeats(const FMMHeat *heat, const PetscInt node[], const FMMComplex step[], PetscInt c)
{
  const FMMComplex *diagonal = heat->diagonal;
  const int         poles    = heat->poles;

  for (int m = 0; m < poles && c > 1; m++)
    if (!IsClose(step[(c - 1) * poles + m], step[(c - 2) * poles + m]) ||
        !IsClose(diagonal[node[c] * poles + m], diagonal[node[c - 1] * poles + m]) || heat->period[m] != 0)
      return PETSC_FALSE;
  return (PetscBool)(c > 1);
}

PetscErrorCode FMMHeatSample(const FMMHeat *heat, PetscInt n, const PetscInt node[], double cutoff, FMMBand *band)
{
  const PetscInt stride = PetscMin(n, FMM_MOST_REACH) + 1;
  FMMComplex    *step, ones[FMM_MAX_POLES];
  double        *diagonal, *below;
  PetscInt      *last, reach = 0, used = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc4(n * heat->poles, &step, n, &diagonal, n * stride, &below, n, &last));
  MultiplyRatios(heat, n, node, step);
  for (int m = 0; m < heat->poles; m++) ones[m] = 1;
  for (PetscInt c = 0; c < n; c++) diagonal[c] = Entry(heat, node[c], node[c], ones);
  for (PetscInt c = 0, repeats = 0; c < n; c++) {
    repeats = Repeats(heat, node, step, c) ? repeats + 1 : 0;
    if (repeats && repeats > last[c - 1] + 2) {
      last[c] = last[c - 1];
      PetscCall(PetscArraycpy(below + used + 1, below + used + 1 - last[c], last[c]));
    } else last[c] = SampleRow(heat, n, node, step, diagonal, c, cutoff, below + used);
    used += last[c];
    reach = PetscMax(reach, last[c]);
  }
  PetscCall(FMMBandAllocate(n, 2 * reach + 1, band));
  FillSymmetrically(n, heat->axis->periodic, diagonal, below, last, band);
  PetscCall(PetscFree4(step, diagonal, below, last));
  PetscFunctionReturn(PETSC_SUCCESS);
}
