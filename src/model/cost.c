/* Both kinds of solve slow down as the bodies of a jump grow slender and crowded. Boundary rows then take more steps, and at a high
   contrast each needs a tighter sum. Weights take more iterations, most of all where good conductors float. */
#include "model/modelimpl.h"

/* A jump of this many powers of ten is as hard as a solid. */
#define SOLID_DIGITS 3

/* No body behaves as if it were more slender than this. */
#define MOST_SLENDER 30

/* With no boundary rows the applies take this share of their price. */
#define PLAIN_APPLIES 0.4

/* What bodies add to the iterations of weights scatters widely, and the fit gives its median. */
#define MEAN_OVER_MEDIAN 1.4

/* Weights take so many iterations of CG if the coefficient hardly varies. */
#define WEIGHTED_ITERATIONS 8

typedef struct {
  double tighter;      /* a sum costs the sensitivity to twice this power */
  double steps;        /* of all boundary solves, on a plain box */
  double sum, row;     /* of a step: for its sum, and for each row */
  double operators;    /* once, over all nodes */
  double apply, setUp; /* for each node and iteration; and for each row */
} Prices;

/* By kernel, the separable one first, and by dimension. */
static const Prices prices[2][2] = {{{0.08, 13, 5, 110, 2.5e6, 450, 9000}, {0.09, 8, 37, 70, 1.5e7, 240, 13000}},
                                    {{0.04, 18, 62, 29, 3.5e6, 390, 1100}, {0.2, 11, 20, 20, 1e7, 300, 7300}}};

double CountWallNodes(const FMMGrid *grid)
{
  double inside = 1;

  for (PetscInt a = 0; a < grid->dim; a++) inside *= (double)PetscMax(grid->extent[a] - 2, 0);
  return (double)grid->first[grid->size] - inside;
}

double MostBoundaryRows(const FMMGrid *grid)
{
  return 0.5 * BEM_MAX_ROWS * (double)grid->size;
}

double RatioOfExtents(const FMMGrid *grid)
{
  double ratio = 1;

  for (PetscInt a = 0; a < grid->dim; a++)
    for (PetscInt b = 0; b < grid->dim; b++) ratio = fmax(ratio, (double)grid->extent[a] / (double)grid->extent[b]);
  return ratio;
}

/* To weights a coefficient whose links are never steep is smooth, whatever its contrast. */
static double JumpOf(const Geometry *geometry)
{
  return fmax(fmin(geometry->contrast, PetscSqr(geometry->steepest)), 1);
}

/* From 0 for no jump to 1. */
static double Hardness(double jump)
{
  return fmin(log10(jump) / SOLID_DIGITS, 1);
}

static double Slenderness(const Model *model)
{
  return fmin(GeometrySlenderness(model->geometry, model->grid->dim), MOST_SLENDER);
}

/* The coupling of several fields is left to the outer iteration, and multiplies the applies of an exact model by about this. */
static double Coupling(const Model *model)
{
  return model->fields > 1 ? 10 : 1;
}

/* The parts of a cost. The last two are for the applies of an exact model: their sums over the volume, and their boundary solves. */
typedef struct {
  Cost operators, rows, volume, boundary;
} Bill;

/* The shares of those that a solve by CG pays on a large grid, by kernel and dimension. The operators are made once for all set-ups. */
static const Bill underCG[2][2] = {{{0, 1.4, 0.35, 0.8}, {0, 0.6, 0.7, 0.3}}, {{0, 1.9, 0.12, 0.55}, {0, 0.35, 0.6, 1}}};

static Bill BillBoundaryRows(const Model *model, const BoundaryWork *work, PetscBool solid)
{
  const Prices   *price    = &prices[work->lattice][model->grid->dim - 2];
  const Geometry *geometry = model->geometry;
  const double    nodes = (double)model->grid->first[model->grid->size], rows = (work->walls + work->rows) / nodes;
  const double    jump = work->rows > 0 ? fmax(geometry->contrast, 1) : 1, hardness = solid ? 1 : Hardness(jump);
  const double    tighter = pow(1 + jump / 30, price->tighter);
  const double    shape   = work->lattice ? 0.06 + 4 * work->rows / nodes : 0.13 + 6.5 * work->rows / nodes;
  const double    steps = price->steps * sqrt(fmax(work->uneven / ORDINARY_SHAPE, 1)) * (1 + hardness * sqrt(Slenderness(model)) * shape) *
                       (1 + 0.22 * log10(jump));
  const double step = price->sum * (work->lattice ? pow(rows, 0.7) : work->window) + price->row * rows;

  if (rows == 0) return (Bill){price->operators / nodes, 0, PLAIN_APPLIES * price->apply, 0};
  return (Bill){tighter * price->operators / nodes, price->setUp * rows, tighter * price->apply, tighter * steps * step};
}

Cost CostOfBoundaryRows(const Model *model, const BoundaryWork *work)
{
  const Bill bill = BillBoundaryRows(model, work, (PetscBool)(model->geometry->solid > 0));

  return bill.operators + bill.rows + (bill.volume + bill.boundary) * sqrt(work->spread) * Coupling(model);
}

double IterationsForCondition(double condition)
{
  return log(2e6) / log1p(2 / fmax(sqrt(condition) - 1, 1e-3));
}

/* A boundary solve takes more steps as its rows crowd the free nodes. */
void ForecastBoundaryRows(const Model *model, const BoundaryWork *work, double free, PetscBool solid, Forecast *forecast)
{
  const Bill   bill       = BillBoundaryRows(model, work, solid);
  const Bill  *share      = &underCG[work->lattice][model->grid->dim - 2];
  const double crowded    = exp(1.4 * sqrt(fmin(work->rows / fmax(free, 1), 1)));
  const double iterations = fmax(IterationsForCondition(work->spread), EXACT_ITERATIONS);

  forecast->extra[CAUSE_ROUGHNESS] = iterations - EXACT_ITERATIONS;
  forecast->setUp                  = 30 + share->rows * bill.rows;
  forecast->apply = (share->volume * bill.volume + share->boundary * bill.boundary * crowded) * sqrt(work->spread) / iterations;
}

/* A definite model leaves each negative eigenvalue to the outer iteration. GMRES stalls once they are about as many as it keeps vectors. */
static double IterationsForNegative(double count)
{
  return count + expm1(fmin(count / 5.5, 40));
}

/* Weights are blind to a link that is far weaker than the sizes of the rows explain, as when those have been scaled to one diagonal. The
   iterations then grow as the root of its weakness. They are blind to the way around a solid too, which is as long as the solid
   is slender. In a strip the pieces form a chain, which they see only link by link. Across a jump a solve takes several sums and is
   doubted, and so costs more. */
Cost CostOfWeights(const Model *model)
{
  const Geometry *geometry = model->geometry;
  const PetscInt  dim      = model->grid->dim;
  const double    nodes = (double)model->grid->first[model->grid->size], jump = JumpOf(geometry);
  const double    solids = geometry->solid == 0 ? 0 : pow(Slenderness(model), 0.6);
  const double    bodies =
      fmax(solids, pow(Hardness(jump), 2.4) * pow(Slenderness(model), 0.26) * fmax(RatioOfExtents(model->grid) / ORDINARY_SHAPE, 1));
  const double hidden     = geometry->steepest / fmax(geometry->contrast, 1);
  const double floating   = jump > 1 && geometry->volume[0] < 0.55 * nodes ? 0.9 * pow(fmax(fabs(geometry->euler), 1), 0.2) : 0;
  const double crowded    = dim == 2 ? 0.85 + 16 * geometry->faces / nodes : 1.2;
  const double iterations = WEIGHTED_ITERATIONS * (1 + MEAN_OVER_MEDIAN * bodies * crowded * (1 + floating)) * sqrt(fmax(hidden / 10, 1)) +
                            IterationsForNegative(model->survey->negative);
  const double several   = PetscSqr(Hardness(fmin(jump, fmax(geometry->steepest, 1)))),
               iteration = 64 + 2e4 / nodes + several * (45 + 5e5 / nodes);

  return prices[0][dim - 2].operators / nodes + 100 +
         (WEIGHTED_ITERATIONS * (Coupling(model) - 1) + iterations * sqrt(Coupling(model))) * iteration;
}

/* Each swing of the coefficient along a line is a hill that may float, and holds the more energy the higher it is. Steep links add to that
   where they bound solids, or patches that conduct far better than the mean of the roots. A wind counts as far as it carries a charge
   before the shift has absorbed it. */
void ForecastWeights(const Model *model, const WeightedWork *work, Forecast *forecast)
{
  const double side   = pow((double)model->free, 1 / (double)model->grid->dim);
  const double swings = log1p(work->step * side / fmax(work->deviation, 0.3));
  const double rough  = swings * (0.325 * log1p(work->deviation) + 0.018 * log(work->contrast) + (work->shapes ? 0.15 : 0)) +
                       1.25 * sqrt(work->uneven) * work->peaks + (work->strong ? 0.6 : 0);
  const double shift = fmax(work->shift, 1e-12), reach = fmin(side, 3 * (work->wind / shift + 1 / sqrt(shift)));
  const double all = WEIGHTED_ITERATIONS * exp(fmin(rough + (work->solid ? 3.1 * sqrt(work->uneven) : 0), 6));
  const double own = WEIGHTED_ITERATIONS * exp(fmin(rough, 6));

  forecast->extra[CAUSE_ROUGHNESS] = own - EXACT_ITERATIONS;
  forecast->extra[CAUSE_SOLIDS]    = all - own;
  forecast->extra[CAUSE_WIND]      = 1.1 * work->wind * reach;
  forecast->extra[CAUSE_NEGATIVE]  = fmin(IterationsForNegative(model->survey->negative), 1e4);
  forecast->evenRows               = PETSC_TRUE;
  forecast->apply                  = (model->grid->dim == 2 ? 9 : 11) * (work->jumps ? 1.8 : 1) * (work->shapes ? 3.3 : 1);
  forecast->setUp                  = 7 * forecast->apply;
}

/* About ten iterations. In a cavity each pair of boundary rows has an entry in a dense matrix. A uniform medium belongs to the lattice, so
   one is charged only as far as it varies. */
Cost CostOfMedium(const Model *model, PetscBool cavity)
{
  const double walls = CountWallNodes(model->grid),
               dense = cavity ? 600 * walls * walls / (double)model->grid->first[model->grid->size] : 0;

  if (!model->survey->waves) return COST_LAST;
  return pow(model->survey->medium, 4) * (CostOfBoundaryRows(model, &(BoundaryWork){PETSC_TRUE, walls, 0, 100, 0, 0}) + dense);
}
