/* The outgoing Green's function of a wave stencil, computed as the Fourier integral of 1 / symbol.

   Along one axis, called the exact axis, the symbol is alpha + beta lambda and the integral has a closed form. At offset z it is

     rho^|z| / D,   D^2 = alpha (alpha + 4 beta),   rho = 2 beta / (alpha + 2 beta + D),

   with the sign of D that makes |rho| < 1. The other axes take composite Gauss rules, on a contour that leaves the real axis to pass the
   branch points of D. The side on which it passes selects the outgoing wave. For a tensor grid of offsets the quadrature sums are matrix
   products. */
#include "fmm/green/wave.h"
#include "fmm/util/dense.h"
#include <petscdt.h>

/* The furthest that the contour runs from the real axis, however short the offsets are. See GAUSS for how to measure it. */
#define MAX_DEPTH 0.25

/* A mode that has decayed by this many factors of e is below the rounding of double precision. */
#define NEGLIGIBLE_DECAY 36

/* The most radians by which cos(theta x) advances across one panel. See GAUSS for how to measure it. */
#define PANEL_PHASE 16

/* The points of the Gauss rule on each panel. This and the constants that shape the contour and its panels trade set-up time
   (FMMOperators in -log_view of tutorials/helmholtz) against the residual of L G = delta, which CheckWaveEquation() in tests/green.c
   measures. */
#define GAUSS 16

/* For offsets up to x, the contour runs at most DEPTH / x from the real axis. A deeper contour keeps further from the branch points, and
   needs fewer panels. But cos(theta x) grows on it by exp(DEPTH), and so does the rounding error. */
#define DEPTH 4.0

/* The quadrature rule along one axis. */
typedef struct {
  PetscInt    count;
  FMMComplex *lambda; /* 2 - 2 cos(theta) at each point */
  FMMComplex *cosine; /* [point][offset]: weight cos(theta x) / pi */
} Rule;

/* A path in the complex theta plane. It leaves 0 at 45 degrees, runs at `depth` from the real axis, returns to the axis at `rejoin`, and
   follows it to `end`. */
typedef struct {
  double depth, rejoin, end;
  double finest; /* the scale of the singularities nearest to zero */
  double side;   /* -1 below the axis, +1 above */
} Contour;

static Contour ChooseContour(const FMMStencil *stencil, PetscInt axis, double longest, double distance)
{
  const double spacing = FMMStencilSpacing(stencil, axis), k = cabs(FMMStencilWavenumber(stencil)) * spacing;
  Contour contour = {.depth = fmin(DEPTH / longest, MAX_DEPTH), .finest = k / 2, .side = creal(FMMStencilWavenumber(stencil)) > 0 ? -1 : 1};

  contour.rejoin = fmin(1.3 * k + 3 * fmin(contour.depth, k), M_PI);
  /* At this distance along the exact axis, modes of larger theta have decayed below rounding, so the integral may stop early. */
  contour.end   = distance > 0 ? fmin(contour.rejoin + NEGLIGIBLE_DECAY * spacing / distance, M_PI) : M_PI;
  contour.depth = fmin(contour.depth, contour.rejoin / 3);
  return contour;
}

static FMMComplex PointOnContour(const Contour *contour, double t)
{
  return CMPLX(t, contour->side * PetscClipInterval(fmin(t, contour->rejoin - t), 0, contour->depth));
}

/* The end of the panel that starts at t. Panels double in length away from zero, until the oscillation of the cosine or the distance to
   the branch points limits them. No panel crosses a corner of the contour. */
static double NextBreak(const Contour *contour, double longest, double t)
{
  const double corner[] = {contour->depth, contour->rejoin - contour->depth, contour->rejoin, contour->end};
  double       next     = t + fmin(fmax(t, contour->finest), PANEL_PHASE / longest);

  if (t < contour->rejoin) next = fmin(next, t + 2.5 * contour->depth);
  else next = fmin(next, t + 2 * (t - contour->rejoin) + 3 * contour->depth);
  for (int c = 0; c < 4; c++)
    if (t < corner[c]) return fmin(next, corner[c]);
  return contour->end;
}

/* Makes the rule along one axis for the offsets of a table, which lie at least `distance` from the source along the exact axis. The
   third axis of a 2D grid gets a rule of one point. */
static PetscErrorCode RuleSetUp(const FMMStencil *stencil, const FMMWaveTable *table, PetscInt axis, double distance, Rule *rule)
{
  const PetscInt n       = table->size[axis];
  const double   longest = (double)(n * table->stride[axis]);
  PetscReal      node[GAUSS], weight[GAUSS];
  PetscInt       panels = 0;
  Contour        contour;
  double         t = 0;

  PetscFunctionBegin;
  if (axis >= stencil->dim) {
    rule->count = 1;
    PetscCall(PetscCalloc2(1, &rule->lambda, 1, &rule->cosine));
    rule->cosine[0] = 1;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  contour = ChooseContour(stencil, axis, longest, distance);
  for (; t < contour.end; panels++) t = NextBreak(&contour, longest, t);
  rule->count = GAUSS * panels;
  PetscCall(PetscMalloc2(rule->count, &rule->lambda, rule->count * n, &rule->cosine));
  PetscCall(PetscDTGaussQuadrature(GAUSS, 0, 1, node, weight));
  t = 0;
  for (PetscInt q = 0; q < rule->count; q++) {
    const double     next = NextBreak(&contour, longest, t);
    const FMMComplex from = PointOnContour(&contour, t), chord = PointOnContour(&contour, next) - from,
                     theta = from + node[q % GAUSS] * chord;
    const FMMComplex half = csin(theta / 2), forward = cexp(I * theta * (double)table->stride[axis]), backward = 1 / forward;
    FMMComplex       right = weight[q % GAUSS] * chord / (2 * M_PI), left = right;

    rule->lambda[q] = 4 * half * half;
    for (PetscInt i = 0; i < n; i++, right *= forward, left *= backward) rule->cosine[q * n + i] = right + left;
    if (q % GAUSS == GAUSS - 1) t = next;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The closed form along the exact axis, axis[2], for one quadrature point `lambda` of the other two. `value` is its value at entry
   `first` of the table, and `factor` takes it from each entry to the next. */
static void SolveAlongAxis(const FMMStencil *stencil, const PetscInt axis[3], const FMMComplex lambda[2], PetscInt stride, PetscInt first,
                           FMMComplex *value, FMMComplex *factor)
{
  FMMComplex part[2], root, rho;

  for (PetscInt p = 0; p < 2; p++) {
    const PetscInt o = p << axis[2], x = 1 << axis[0], y = 1 << axis[1];

    part[p] = FMMStencilSymbol(stencil, o) + FMMStencilSymbol(stencil, o | x) * lambda[0] +
              (FMMStencilSymbol(stencil, o | y) + FMMStencilSymbol(stencil, o | x | y) * lambda[0]) * lambda[1];
  }
  root = csqrt(part[0] * (part[0] + 4 * part[1]));
  if (creal(root * conj(part[0] + 2 * part[1])) < 0) root = -root;
  rho     = 2 * part[1] / (part[0] + 2 * part[1] + root);
  *factor = stride > 1 && rho != 0 ? cpow(rho, (double)stride) : rho;
  *value  = (first ? (rho != 0 ? cpow(rho, (double)(first * stride)) : 0) : 1) / root;
}

/* Steps all values to the next offset along the exact axis. Those that have decayed are set to zero, since subnormal numbers are slow. */
static void Advance(PetscInt n, const FMMComplex factor[], FMMComplex value[])
{
  for (PetscInt q = 0; q < n; q++) value[q] = fabs(creal(value[q])) + fabs(cimag(value[q])) < 1e-30 ? 0 : value[q] * factor[q];
}

PetscErrorCode FMMWaveIntegrate(const FMMStencil *stencil, PetscInt exact, PetscInt first, FMMTurns *turns, FMMWaveTable *table)
{
  const PetscInt axis[3] = {exact ? 0 : 1, exact == 2 ? 1 : 2, exact}, *size = table->size, step[3] = {1, size[0], size[0] * size[1]};
  const PetscInt nx = size[axis[0]], ny = size[axis[1]];
  const double   distance = (double)(first * table->stride[exact]) * FMMStencilSpacing(stencil, exact);
  FMMComplex    *value, *factor, *partial, *slice;
  Rule           x = {0}, y = {0};

  PetscFunctionBegin;
  PetscCall(RuleSetUp(stencil, table, axis[0], distance, &x));
  PetscCall(RuleSetUp(stencil, table, axis[1], distance, &y));
  PetscCall(PetscMalloc4(x.count * y.count, &value, x.count * y.count, &factor, nx * y.count, &partial, nx * ny, &slice));
  for (PetscInt q = 0; q < x.count * y.count; q++)
    SolveAlongAxis(stencil, axis, (FMMComplex[]){x.lambda[q % x.count], y.lambda[q / x.count]}, table->stride[exact], first, &value[q],
                   &factor[q]);
  for (PetscInt z = first; z < size[exact]; z++) {
    if (FMMTurnsNext(turns)) {
      PetscCall(FMMComplexMultiply("N", nx, y.count, x.count, x.cosine, value, partial));
      PetscCall(FMMComplexMultiply("T", nx, ny, y.count, partial, y.cosine, slice));
    } else PetscCall(PetscArrayzero(slice, nx * ny));
    for (PetscInt p = 0; p < nx * ny; p++) table->value[p % nx * step[axis[0]] + p / nx * step[axis[1]] + z * step[exact]] = slice[p];
    Advance(x.count * y.count, factor, value);
  }
  PetscCall(PetscFree4(value, factor, partial, slice));
  PetscCall(PetscFree2(x.lambda, x.cosine));
  PetscCall(PetscFree2(y.lambda, y.cosine));
  PetscFunctionReturn(PETSC_SUCCESS);
}
