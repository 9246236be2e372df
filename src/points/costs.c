/* The constants are in operations on whole vectors, for each lane. They affect only speed. To measure them, time the set-up and MatMult
   in -log_view of tutorials/nbody over a range of -mat_fmm_acceptance: the default should be about as fast as the best. */
#include "points/planning.h"

/* A product with Laplace's kernel. Stokes's costs twice as much, and each end with derivatives GRADIENT_FACTOR times. A screened kernel
   adds its carrier, and a table costs COST_TABLE for each part. */
#define COST_PRODUCT_2D 24
#define COST_PRODUCT_3D 14
#define COST_CARRIER    24
#define COST_TABLE      150
#define GRADIENT_FACTOR 1.3

/* Opening a pair, beside its M2L; and the time of lean M2L in full boxes, over that by orbits. */
#define COST_OPENING 8000
#define LEAN_FACTOR  2.5

/* Making the bases of one depth costs this many times more than opening a pair with them. It is a quarter or so of the true ratio, since
   several products are likely to share the cost. */
#define SET_UP_FACTOR 1.5e3

/* For each sample of plane waves: a translation, with its share of the passes; a term of its kernel, shared likewise; a point of a leaf;
   an interpolation to it from one child; and those of all depths below, with their leaves. */
#define COST_TRANSLATION   20
#define COST_TERM          1.2
#define COST_POINT         13
#define COST_INTERPOLATION 90
#define COST_DESCENDANTS   9000

/* The distant images, for each digit, node, and node along an axis. */
#define COST_IMAGES 20

/* A pair of more products than this is opened even if its children will be summed directly, since they may hold a dense body. */
#define MOST_UNPARTED 1e6

/* The children of a box that have points, as on a surface. */
#define CHILDREN(dim) (2.5 * (double)((dim)-1))

static double Parts(const Request *request)
{
  return request->wavenumber > 0 ? FMM_SCALAR_PLANES : 1;
}

/* In a block, what is left for each column of a product's cost, since they share the kernel. */
static double ShareOfColumn(const Request *request)
{
  if (request->columns == 1) return 1;
  return request->form == FMM_STOKES || JetHasDipoles(request->jet[SOURCES]) ? 0.8 : JetHasGradients(request->jet[TARGETS]) ? 0.35 : 0.13;
}

static double CostOfProduct(const Request *request)
{
  const double carrier = request->form == FMM_SCREENED ? COST_CARRIER + 10 * (Parts(request) - 1) : 0;
  const double derived = pow(GRADIENT_FACTOR, JetHasDipoles(request->jet[SOURCES]) + JetHasGradients(request->jet[TARGETS]));

  if (FMMHasTable(request->form, request->dim)) return ShareOfColumn(request) * (COST_TABLE * Parts(request) + carrier);
  return ShareOfColumn(request) * derived *
         ((request->form == FMM_STOKES ? 2 * FMM_SCALAR_PLANES : 1) * (request->dim == 2 ? COST_PRODUCT_2D : COST_PRODUCT_3D) + carrier);
}

static double Potentials(const Request *request)
{
  return request->form == FMM_STOKES ? (double)request->dim + 1 : 1;
}

/* An estimate of the number of basis functions of a box. The true number is known only after the traversal, which needs this one. To
   check the formula, compare it with the ranks that -mat_view prints. */
static double ExpectedRank(const Request *request, double wavenumberTimesSide)
{
  const double digits = -log10(PlanFarFieldTolerance(request));

  return (request->dim == 2 ? 3.6 * digits + 1.3 * wavenumberTimesSide : 0.48 * PetscSqr(3 * digits - 1.5 + wavenumberTimesSide));
}

/* The bytes that may go to M2L by orbits: a fixed sum, and some for each source. */
double BudgetForOrbits(const Request *request, PetscMPIInt ranks)
{
  return 48e6 + 400 * request->sources / ranks;
}

/* Opening a pair whose children, of this size, have bases. */
double CostOfBases(const Request *request, double wavenumberTimesSide)
{
  const double rank = ExpectedRank(request, wavenumberTimesSide);
  const double form =
      request->dim == 3 && 27 * 8 * rank * rank * Parts(request) * sizeof(double) > BudgetForOrbits(request, 1) ? LEAN_FACTOR : 1;

  return FMM_SCALAR_PLANES * Potentials(request) * Parts(request) * (2 * form * ldexp(rank * rank, (int)request->dim) + COST_OPENING) /
         CostOfProduct(request);
}

double CostOfMakingBases(const Request *request, double wavenumberTimesSide)
{
  return SET_UP_FACTOR * CostOfBases(request, wavenumberTimesSide) / (Potentials(request) * request->columns);
}

/* The number of points in a leaf at which its direct sums cost as much as its translations. */
double BestLeaf(const Request *request)
{
  return sqrt(CostOfBases(request, 0) / exp2((double)request->dim));
}

/* A periodic product of evenly spread points, with so many cells along the axes, whose sides differ by this ratio. It has the tree, whose
   leaves may miss their best size and whose bases grow with the ratio; the distant images; and the check. */
double CostOfCells(const Request *request, double points, const double count[3], double aspect)
{
  const double dim = (double)request->dim, digits = -log10(PlanFarFieldTolerance(request)), order = 1.5 * digits + 1,
               cells = count[0] * count[1] * count[2];
  const double best  = BestLeaf(request) * aspect,
               leaf  = points / cells / exp2(dim * fmax(0, round(log2(fmax(points, 1) / cells / best) / dim)));
  double checked = 16 * points, along = 0;

  for (PetscInt a = 0; a < request->dim; a++) {
    along += count[a] * order;
    checked *= request->period[a] > 0 ? 1 + 2 / count[a] : 1;
  }
  return pow(3, dim) * (points * leaf + fmax(points / fmax(leaf, 1), cells) * best * best) + checked +
         COST_IMAGES * digits * cells * pow(order, dim) * along * FMM_SCALAR_PLANES * (2 * Potentials(request) - 1) /
             CostOfProduct(request);
}

/* The samples of a box at this depth, or those that it would need. */
static double Samples(const Plan *plan, PetscInt depth)
{
  const FMMWaveShape *shape = &plan->wave[depth].shape;

  return FMMWaveSamples(plan->curve.dim, shape->order ? shape->order : cabs(plan->radial.decay) * FMMWaveDiagonal(shape));
}

double CostOfTranslation(const Request *request, const Plan *plan, PetscInt depth)
{
  return COST_TRANSLATION * Samples(plan, depth) / CostOfProduct(request);
}

/* Opening a pair whose children, at this depth, have no bases. Those out of each other's reach cost nothing. */
double CostOfParting(const Request *request, const Plan *plan, PetscInt depth)
{
  const double translations =
      PlanSide(plan, depth) < plan->reach ? PetscSqr(CHILDREN(request->dim)) * CostOfTranslation(request, plan, depth) : 0;

  return fmin(translations, MOST_UNPARTED) + 4 * COST_OPENING / CostOfProduct(request);
}

/* Making the kernel for one offset. */
double CostOfKernel(const Request *request, const Plan *plan, PetscInt depth)
{
  return COST_TERM * Samples(plan, depth) * plan->wave[depth].shape.order / CostOfProduct(request);
}

/* The samples of a box with so many sources and targets, if no box around it needs them. */
double CostOfSamples(const Request *request, const Plan *plan, PetscInt depth, double points)
{
  return fmin(COST_POINT * points, COST_DESCENDANTS) * Samples(plan, depth) / CostOfProduct(request);
}

/* Whether the samples of a box come more cheaply from its children than from its points. */
PetscBool DividingPays(const Plan *plan, PetscInt depth, double points)
{
  return (PetscBool)(COST_POINT * points * (Samples(plan, depth) - Samples(plan, depth + 1)) >
                     COST_INTERPOLATION * CHILDREN(plan->curve.dim) * Samples(plan, depth));
}
