/* The samples of a box lie at Gauss's nodes in theta and at even steps in phi, which integrate spherical harmonics of degree below twice
   the order. In 2D theta runs evenly around the circle.

   Along a circle of latitude, and along a great circle through the poles, a spherical harmonic is a trigonometric polynomial. So
   interpolation is the product of two trigonometric ones, as by FFTs. A box's waves have only half the bandwidth that its samples could
   hold. The spare half lets a window cut each cardinal function short at no loss, so the matrices are banded. */
#include "fmm/waves/sphere.h"

#define PI 3.14159265358979323846264338327950288L

/* The polynomial of a circle at an angle, and its derivative. */
static long double Polynomial(const FMMCircle *circle, long double t, long double *slope)
{
  const int         order = circle->order;
  const long double x     = cosl(t);
  long double       P = x, before = 1;

  *slope = -order * sinl(order * t);
  if (!circle->legendre) return cosl(order * t);
  for (int n = 1; n < order; n++) {
    const long double next = ((2 * n + 1) * x * P - n * before) / (n + 1);

    before = P;
    P      = next;
  }
  *slope = order * (x * P - before) / sinl(t);
  return P;
}

/* Finds the nodes. Legendre's come from Newton's method. */
static PetscErrorCode CircleSetUp(int order, PetscBool legendre, FMMCircle *circle)
{
  PetscFunctionBegin;
  *circle = (FMMCircle){.order = order, .legendre = legendre};
  PetscCall(PetscMalloc2(order / 2, &circle->angle, order / 2, &circle->slope));
  for (int i = 0; i < order / 2; i++) {
    circle->angle[i] = legendre ? PI * (i + 0.75L) / (order + 0.5L) : PI * (i + 0.5L) / order;
    for (int step = 0; step < (legendre ? 6 : 1); step++) {
      const long double value = Polynomial(circle, circle->angle[i], &circle->slope[i]);

      circle->angle[i] -= value / circle->slope[i];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMSphereSetUp(PetscInt dim, int order, FMMSphere *sphere)
{
  FMMDirections *d = &sphere->directions;

  PetscFunctionBegin;
  *d = (FMMDirections){.dim = (int)dim, .rows = order / 2, .columns = dim == 3 ? order / 2 : 1};
  PetscCall(PetscCalloc4(d->rows, &d->cosine[0], d->rows, &d->sine[0], d->columns, &d->cosine[1], d->columns, &d->sine[1]));
  d->cosine[1][0] = 1;
  for (int axis = 0; axis < dim - 1; axis++) {
    PetscCall(CircleSetUp(order, (PetscBool)(dim == 3 && !axis), &sphere->circle[axis]));
    for (int i = 0; i < order / 2; i++) {
      d->cosine[axis][i] = (double)cosl(sphere->circle[axis].angle[i]);
      d->sine[axis][i]   = (double)sinl(sphere->circle[axis].angle[i]);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weight of each sample of a row in a mean over all directions. In 2D an octet holds every sample twice. */
double FMMSphereWeight(const FMMSphere *sphere, PetscInt row)
{
  const FMMCircle *theta = sphere->circle;

  return (theta->legendre ? (double)(1 / PetscSqr(theta->slope[row])) : 0.5) / (2 * theta->order);
}

/* s . x for the eight directions s of an octet. */
void FMMSphereProject(const FMMSphere *sphere, PetscInt octet, const double x[3], double projection[8])
{
  const FMMDirections *d   = &sphere->directions;
  const PetscInt       row = octet / d->columns, column = octet % d->columns;
  const double         along[3] = {d->cosine[0][row] * x[0], d->sine[0][row] * d->cosine[1][column] * x[1],
                                   d->sine[0][row] * d->sine[1][column] * x[2]};

  for (int r = 0; r < 8; r++)
    projection[r] = (r & 1 ? -along[0] : along[0]) + (r & 2 ? -along[1] : along[1]) + (r & 4 ? -along[2] : along[2]);
}

typedef struct {
  const FMMCircle *from, *to;
  long double     *value;           /* of the polynomial of `from` at the nodes of `to` */
  int              negated, turned; /* the reflections that take the angle t to -t, and to pi - t */
  double           reach, taper;    /* the window is exp(taper (sqrt(1 - (t / reach)^2) - 1)); it is 1 if the taper is 0 */
} Interpolation;

/* The windowed cardinal function of a node at which the polynomial has this slope, at a distance t where it has this value. */
static double Cardinal(const Interpolation *in, long double t, long double value, long double slope)
{
  const double inside = 1 - PetscSqr((double)t / in->reach);

  if (fabsl(t) < 1e-14L) return 1;
  if (in->taper > 0 && inside <= 0) return 0;
  return (double)(value / (2 * slope * tanl(t / 2))) * (in->taper > 0 ? exp(in->taper * (sqrt(inside) - 1)) : 1);
}

/* A node stands for its four images around the circle, whose samples differ only by the signs of the parity. */
static void Entry(const void *context, int row, int column, double entry[8])
{
  const Interpolation *in = (const Interpolation *)context;
  const long double    t = in->to->angle[row], node = in->from->angle[column], slope = in->from->slope[column];
  const long double    image[4]      = {node, -node, PI - node, PI + node};
  const int            reflection[4] = {0, in->negated, in->turned, in->negated ^ in->turned};

  for (int i = 0; i < 4; i++) {
    const double weight = Cardinal(in, t - image[i], in->value[row], i == 1 || i == 2 ? -slope : slope);

    for (int p = 0; p < 8; p++) entry[p] += FMMCharacter(p, reflection[i]) * weight;
  }
}

/* The interpolation in parity form along theta (axis 0) or phi, and its transpose. The waves have the degree `bandwidth` but for a tail,
   and the window adds an error of tol. */
PetscErrorCode FMMSphereInterpolation(const FMMSphere *child, const FMMSphere *parent, int axis, double bandwidth, double tol,
                                      FMMLaneMatrix pair[2])
{
  Interpolation in   = {&child->circle[axis], &parent->circle[axis], NULL, axis ? 4 : 6, axis ? 2 : 1, M_PI, 1 - log(tol)};
  const int     rows = in.to->order / 2, columns = in.from->order / 2;
  const double  spare = in.from->order - (bandwidth + pow(in.taper, 2.0 / 3) * cbrt(bandwidth));
  long double   slope;

  PetscFunctionBegin;
  if (in.taper < spare * M_PI / 3) in.reach = in.taper / spare;
  else in.taper = 0;
  PetscCall(PetscMalloc1(rows, &in.value));
  for (int i = 0; i < rows; i++) in.value[i] = Polynomial(in.from, in.to->angle[i], &slope);
  PetscCall(FMMLaneMatrixCreate(rows, columns, in.reach / M_PI_2 + 0.5 / columns, Entry, &in, pair));
  PetscCall(PetscFree(in.value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMSphereReset(FMMSphere *sphere)
{
  FMMDirections *d = &sphere->directions;

  PetscFunctionBegin;
  PetscCall(PetscFree4(d->cosine[0], d->sine[0], d->cosine[1], d->sine[1]));
  for (int axis = 0; axis < 2; axis++) PetscCall(PetscFree2(sphere->circle[axis].angle, sphere->circle[axis].slope));
  PetscFunctionReturn(PETSC_SUCCESS);
}
