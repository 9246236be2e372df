/* Makes the tensor products of images.h. The kernels are 1 / r = (2 / sqrt(pi)) int exp(-s^2 r^2) ds in 3D, and
   -log r = int (exp(-s^2 r^2) - [s < s_1]) ds / s in 2D, where s_1 = exp(-gamma / 2). Screening puts exp(-kappa^2 / 4 s^2) into either. */
#include "fmm/periodic/images.h"
#include "fmm/util/turns.h"
#include <petscdt.h>

#define MOST_NODES 28

/* Gauss's rule on an octave of s gains about this many factors of e with each node. */
#define GAIN_OF_NODE 2.6

/* With all axes periodic and k times the longest period below this, the mean 1 / (k^2 V) would drown the rest in rounding. It then joins
   the background, which leaves out terms of the square of this size. */
#define WEAK_SCREENING 3e-4

/* The functions of one axis: a Gaussian summed over all images, and over the near ones; the constant of a mean; a Gaussian less that
   constant along the free axis; and the square. */
typedef enum { ALL, NEAR, MEAN, EXCESS, SQUARE } Kind;

/* The sum over all images of exp(-s^2 r^2), or of r times that. A wide Gaussian is summed over its Fourier modes. */
static double SumAll(double period, double s, int moment, double r)
{
  double sum = 0;

  if (period == 0) return (moment ? r : 1) * exp(-PetscSqr(s * r));
  if (s * period > 1.8) {
    for (int m = -5; m <= 5; m++)
      sum += fabs(s * (r - m * period)) < 9 ? (moment ? r - m * period : 1) * exp(-PetscSqr(s * (r - m * period))) : 0;
    return sum;
  }
  for (int m = 0; m * M_PI < 7 * s * period; m++) {
    const double k = 2 * M_PI * m / period;

    sum += (m ? 2 : 1) * exp(-PetscSqr(k / (2 * s))) * (moment ? k * sin(k * r) / (2 * s * s) : cos(k * r));
  }
  return sum * sqrt(M_PI) / (s * period);
}

/* One factor at the offset r between two points whose cells are `apart`. */
static double Factor(const FMMCells *cells, int axis, Kind kind, double s, int moment, int apart, double r)
{
  const double period = cells->period[axis];
  double       sum    = 0;

  if (kind == ALL) return SumAll(period, s, moment, r);
  if (kind == MEAN) return !moment ? 1 : period == 0 ? r : 0;
  if (kind == EXCESS) return period > 0 ? !moment : (moment ? r : 1) * expm1(-PetscSqr(s * r));
  if (kind == SQUARE) return (s != 0 ? r * r : 1) * (moment ? r : 1);
  for (int m = -(period > 0); m <= (period > 0); m++)
    if (abs(apart - m * cells->count[axis]) <= 1) sum += SumAll(0, s, moment, r - m * period);
  return sum;
}

static PetscInt FactorLength(const FMMCells *cells, int axis)
{
  return (2 * cells->count[axis] - 1) * cells->order * cells->order;
}

static const double *AddFactor(FMMImages *images, int axis, Kind kind, double s, int moment)
{
  const FMMCells *cells  = &images->cells;
  const int       p      = cells->order;
  double         *factor = images->factors + images->used;

  for (int e = 0; e < FactorLength(cells, axis); e++) {
    const int    apart = e / (p * p) - (cells->count[axis] - 1);
    const double value =
        Factor(cells, axis, kind, s, moment, apart, cells->side[axis] * (apart + (cells->node[e / p % p] - cells->node[e % p]) / 4));

    factor[e] = fabs(value) > 1e-60 ? value : 0;
  }
  images->used += FactorLength(cells, axis);
  return factor;
}

/* Adds one product to the kernel, and for a vector kernel its moments, with their own weight. For a square, s says along which axes. */
static void AddProduct(FMMImages *images, Kind kind, const double s[3], double weight, double ofMoments)
{
  const int    dim   = images->cells.dim == 2 ? 2 : 3;
  FMMImageTerm plain = {weight, -1, {NULL}};

  for (int a = 0; a < dim; a++) plain.factor[a] = AddFactor(images, a, kind, s[a], 0);
  images->term[images->terms++] = plain;
  for (int a = 0; a < dim && images->vector; a++) {
    FMMImageTerm *term = &images->term[images->terms++];

    *term           = plain;
    term->weight    = ofMoments;
    term->moment    = a;
    term->factor[a] = AddFactor(images, a, kind, s[a], 1);
  }
}

static void AddGaussian(FMMImages *images, Kind kind, double s, double weight)
{
  AddProduct(images, kind, (double[]){s, s, s}, weight, weight);
}

/* The sum of a Gaussian over all images has the mean `density` / s^periodic times that of the free axes. */
typedef struct {
  int    periodic;
  double density;
} Lattice;

static Lattice DescribeLattice(const FMMCells *cells)
{
  Lattice lattice = {0, 1};

  for (int a = 0; a < cells->dim; a++) {
    if (cells->period[a] == 0) continue;
    lattice.periodic++;
    lattice.density *= sqrt(M_PI) / cells->period[a];
  }
  return lattice;
}

/* The quadrature in s: Gauss's rule on octaves down from `top`, and without screening on the rest down to zero. */
typedef struct {
  double    top, exponent; /* a term is negligible below exp(-exponent) */
  int       octaves, nodes;
  int       flat;    /* from this octave on, no Fourier mode but the mean is left */
  PetscBool centred; /* whether the mean is taken out */
} Rule;

static Rule ChooseRule(const FMMRadial *radial, const FMMCells *cells, double tol)
{
  Rule   rule     = {.exponent = 2 - log(tol) + creal(radial->decay) * radial->gap};
  double shortest = HUGE_VAL, longest = 0, diameter = 0;

  for (int a = 0; a < cells->dim; a++) {
    shortest = fmin(shortest, cells->side[a]);
    longest  = fmax(longest, cells->period[a]);
    diameter = hypot(diameter, (cells->count[a] + 2) * cells->side[a]);
  }
  rule.top     = sqrt(rule.exponent) / shortest;
  rule.nodes   = (int)fmin(MOST_NODES, ceil(rule.exponent / GAIN_OF_NODE));
  rule.octaves = (int)fmax(
      0, ceil(log2(FMMIsPowerLaw(radial->form) ? 2 * rule.top * diameter : 2 * rule.top * sqrt(rule.exponent + 5) / creal(radial->decay))));
  rule.flat    = (int)ceil(log2(rule.top * longest * sqrt(rule.exponent + 5) / M_PI));
  rule.centred = (PetscBool)(FMMIsPowerLaw(radial->form) ||
                             (creal(radial->decay) * longest < WEAK_SCREENING && DescribeLattice(cells).periodic == cells->dim));
  return rule;
}

/* Adds the constants that take out the mean. Up to the rule's top, the weights came to `weights`, and the means at r = 0 to `means`. */
static void AddConstants(const FMMRadial *radial, const Rule *rule, double weights, double means, FMMImages *images)
{
  const Lattice lattice = DescribeLattice(&images->cells);
  const int     dim = images->cells.dim, rest = dim - lattice.periodic;
  const double  beyond = log(rule->top / radial->unit) + FMM_EULER_GAMMA / 2, size = (dim == 3 ? M_2_SQRTPI : 1) * lattice.density;

  AddGaussian(images, MEAN, 0, -means - size * (rest == 2 ? -beyond : pow(rule->top, rest - 2) / (2 - rest)));
  if (dim == 2 && FMMIsPowerLaw(radial->form)) AddGaussian(images, NEAR, 0, weights - beyond);
  if (rest) return;
  /* The Laplacian of its field is 2 (dim - 1) pi over the volume. */
  images->background = (dim - 1) * M_PI / dim * lattice.density / pow(M_PI, dim / 2.0);
  if (!FMMIsPowerLaw(radial->form)) images->mean = 2 * dim * images->background / PetscSqr(creal(radial->decay));
  for (int a = 0; a < dim; a++)
    AddProduct(images, SQUARE, (double[]){a == 0, a == 1, a == 2}, -images->background, -2 * images->background / (dim + 2));
}

static PetscErrorCode AddAll(const FMMRadial *radial, const Rule *rule, FMMImages *images)
{
  const Lattice   lattice = DescribeLattice(&images->cells);
  const PetscBool power   = FMMIsPowerLaw(radial->form);
  double          x[MOST_NODES], w[MOST_NODES], weights = 0, means = 0;

  PetscFunctionBegin;
  for (int octave = 0; octave < rule->octaves + (int)power; octave++) {
    PetscCall(
        PetscDTGaussQuadrature(rule->nodes, octave < rule->octaves ? ldexp(rule->top, -octave - 1) : 0, ldexp(rule->top, -octave), x, w));
    for (int i = 0; i < rule->nodes; i++) {
      const double s      = x[i],
                   weight = w[i] * (radial->dim == 3 ? M_2_SQRTPI : 1 / s) * (power ? 1 : exp(-PetscSqr(creal(radial->decay) / (2 * s))));
      const double mean   = weight * lattice.density / pow(s, lattice.periodic);

      AddGaussian(images, NEAR, s, -weight);
      weights += weight;
      /* A very wide Gaussian sums to its mean, which is large, and would be taken away again at the cost of digits. With no free axis
         nothing is left, and with one only its excess along that. */
      if (!rule->centred || octave < rule->flat || lattice.periodic < radial->dim - 1) {
        AddGaussian(images, ALL, s, weight);
        means += mean;
      } else if (lattice.periodic < radial->dim) AddGaussian(images, EXCESS, s, mean);
    }
  }
  if (rule->centred) AddConstants(radial, rule, weights, means, images);
  /* The values of a table are divided by its own amplitude. */
  const double factor = FMMHasTable(radial->form, radial->dim) ? 1 / (2 * M_PI * radial->amplitude) : 1;

  for (PetscInt t = 0; t < images->terms; t++) images->term[t].weight *= factor;
  images->background *= factor;
  images->mean *= factor;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The kernel is a power law, or is screened with a real kappa. Earlier images of that kernel and those cells are kept, if they
 * have the same nodes and are accurate enough. */
PetscErrorCode FMMImagesSetUp(MPI_Comm comm, const FMMRadial *radial, const FMMCells *cells, double tol, FMMImages **images)
{
  Rule     rule   = ChooseRule(radial, cells, tol);
  PetscInt length = 0, products;

  PetscFunctionBegin;
  PetscCall(FMMAgree(comm, sizeof(rule), &rule));
  if (*images && (*images)->cells.order == cells->order && (*images)->exponent >= rule.exponent) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMImagesDestroy(images));
  PetscCall(PetscNew(images));
  **images = (FMMImages){.cells = *cells, .vector = (PetscBool)(radial->components > 1), .exponent = rule.exponent};
  products = 2 * (rule.octaves + 1) * rule.nodes + 5;
  for (int a = 0; a < cells->dim; a++) length += (1 + (PetscInt)(*images)->vector) * FactorLength(cells, a);
  PetscCall(PetscMalloc2(4 * products, &(*images)->term, products * length, &(*images)->factors));
  PetscCall(AddAll(radial, &rule, *images));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMImagesDestroy(FMMImages **images)
{
  PetscFunctionBegin;
  if (*images) PetscCall(PetscFree2((*images)->term, (*images)->factors));
  PetscCall(PetscFree(*images));
  PetscFunctionReturn(PETSC_SUCCESS);
}
