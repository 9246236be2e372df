/* The default tolerances and precision. Each constant trades the cost of an apply against the number of outer iterations, and gives
   about the least time to a residual of 1e-6. To measure one again, compare the totals of `make bench` and the counts of
   `tests/matrices -print` at half and at twice its value; -pc_fmm_tol, -pc_fmm_boundary_ksp_rtol and -pc_fmm_precision do that without a
   rebuild. */
#include "solver/grid/accuracy.h"
#include "dm/model/constants.h"
#include "dm/model/waves.h"
#include "fmm/split/split.h"

/* The tolerance of a polynomial, over that of an adaptive boundary solve. The first is relative to a right-hand side that a smooth source
   makes large, and the second to the source. */
#define POLYNOMIAL_MARGIN 0.015

/* Single precision serves up to these condition numbers. Beyond them its rounding costs more iterations than its speed saves. */
#define LATTICE_SINGLE_LIMIT   1e8
#define SEPARABLE_SINGLE_LIMIT 1e9

/* Tighter bases would be lost in the rounding of the Green's function. */
double TightestTolerance(const Model *model)
{
  return ldexp(model->grid->dim == 2 ? 1e-10 : 1e-8, FMMStencilIsWave(&model->stencil) ? 4 : 0);
}

/* The least eigenvalue of a lattice model B that is to be expected. Those of a cavity come as near zero as chance puts them. */
static double SmallestEigenvalue(const Model *model)
{
  const FMMComplex shift  = FMMStencilSymbol(&model->stencil, 0);
  const double     lowest = LowestEigenvalue(&model->stencil, model->grid);

  if (model->cavity && model->crossings == 0) return ModelLevelSpacing(model) / 30;
  if (creal(shift) >= 0) return lowest + cabs(shift);
  return lowest + fmax(sqrt(-creal(shift) * lowest) / 4, fabs(cimag(shift)));
}

/* Where boundary rows crowd the grid, the products of the boundary solve outweigh the outer iterations, and a rougher sum pays. */
#define CROWDED 10

/* On a 3D grid of many wavelengths the boundary solve takes as many steps in all whether the outer iterations are two or three. Two are
   then no slower, and spare the twenty vectors that FGMRES allocates for a third. */
#define MANY_WAVELENGTHS 20
#define FOR_TWO_STEPS    2.5e-4

static double ForManyWavelengths(const Model *model, double tol)
{
  const PetscBool many = (PetscBool)(model->kernel == MODEL_LATTICE && model->grid->dim == 3 && FMMStencilIsWave(&model->stencil) &&
                                     FMMStencilWavelengths(&model->stencil, model->grid->extent) > MANY_WAVELENGTHS);

  return many ? fmin(tol, FOR_TWO_STEPS) : tol;
}

/* The tolerances of a damped model, whose series mends what they leave. */
#define DAMPED_TOLERANCE          2e-2
#define DAMPED_BOUNDARY_TOLERANCE 0.5

/* The error that the outer solver sees grows with the side of the grid, or with the screening length if that is less. */
static double LatticeTolerance(const Model *model, PetscBool saddle)
{
  const PetscInt dim  = model->grid->dim;
  const double   side = M_PI / sqrt(2 * (double)dim * SmallestEigenvalue(model));
  const double   tol =
      dim == 2 ? fmin(6e-5, (FMMStencilIsWave(&model->stencil) ? 2e-3 : 1e-2) / side) : ForManyWavelengths(model, fmin(2e-3, 0.09 / side));

  if (model->crossings > 0) return DAMPED_TOLERANCE * fmin(1, 10 / side) / model->sensitivity;
  /* A saddle point converges slowly whatever the velocity solve does. */
  return (!saddle ? 1 : dim == 2 ? 8 : 4) * (1 + CROWDED * model->crowding) * tol / model->sensitivity;
}

/* An error of G in one material is that much larger beside the energy in another. At its usual tolerance a split G bears this much. */
#define CONTRAST_BORNE 10

PetscBool IsSkew(const Model *model)
{
  return (PetscBool)(model->kernel == MODEL_SEPARABLE && DefaultTolerance(model, PETSC_FALSE) < FMM_SPLIT_TIGHTEST_TOLERANCE / 2);
}

double DefaultTolerance(const Model *model, PetscBool saddle)
{
  if (model->kernel == MODEL_LATTICE) return fmax(LatticeTolerance(model, saddle), TightestTolerance(model));
  return FMM_SPLIT_USUAL_TOLERANCE / fmax(1, model->sensitivity / CONTRAST_BORNE);
}

PetscBool ResolvesJump(const Model *model)
{
  return (PetscBool)(!model->approximated && model->contrast > CONTRAST_BORNE);
}

double GridCondition(const FMMGrid *grid)
{
  return PetscSqr((double)PetscMax(grid->extent[0], PetscMax(grid->extent[1], grid->extent[2])));
}

static double WeightRatio(const Model *model)
{
  return model->leastWeight > 0 ? model->greatestWeight / model->leastWeight : 1;
}

/* By how much the sums are less accurate than an exact model wants. */
static double Inaccuracy(const Model *model, double givenTolerance)
{
  if (model->kernel != MODEL_LATTICE) return fmax(givenTolerance, FMM_SPLIT_TIGHTEST_TOLERANCE) / DefaultTolerance(model, PETSC_FALSE);
  return fmax(givenTolerance, TightestTolerance(model)) / LatticeTolerance(model, PETSC_FALSE);
}

/* Link by link, a model is within the contrast of the matrix. One that is exact makes that up, if its sums are accurate enough. */
static double LinkShortfall(const Model *model, double givenTolerance)
{
  if (!model->approximated) return Inaccuracy(model, givenTolerance) > 1 ? model->contrast : 1;
  return model->kernel == MODEL_LINE ? WeightRatio(model) : model->kernel == MODEL_SEPARABLE ? model->separable.spread : model->contrast;
}

/* The contrast says nothing if the rows are not those of a symmetric matrix, or if the matrix may be near a resonance that the model
   lacks. The smoothest modes may then be missed altogether, as they may without the boundary solve. */
static PetscBool IsUnbounded(const Model *model)
{
  const ModelSeparable *separable = &model->separable;

  if (!model->approximated) return PETSC_FALSE;
  return (PetscBool)(model->kernel == MODEL_SEPARABLE ? !separable->balanced || separable->wind > 1e-3 || separable->sources
                                                      : model->cavity);
}

/* Boundary rows may set a layer of L afloat, and the tolerance has not allowed for its contrast. */
Shortfall ModelShortfall(const Model *model, PetscBool bounded, double givenTolerance)
{
  const double layering = model->kernel == MODEL_SEPARABLE ? model->separable.layering : 1, smoothest = GridCondition(model->grid);
  double       usual = fmax(LinkShortfall(model, givenTolerance) * (IsUnbounded(model) ? smoothest : 1), model->looseness);

  if (bounded) usual = fmax(usual, layering / CONTRAST_BORNE);
  return (Shortfall){usual, fmax(usual, model->contrast * layering * smoothest), fmax(model->contrast, WeightRatio(model)) * layering};
}

/* The longest side of the grid over the shortest, in the stencil's metric. */
static double Aspect(const Model *model)
{
  double longest = 0, shortest = HUGE_VAL;

  if (model->kernel != MODEL_LATTICE) return 1;
  for (PetscInt a = 0; a < model->grid->dim; a++) {
    const double side = (double)model->grid->extent[a] * FMMStencilSpacing(&model->stencil, a);

    longest  = fmax(longest, side);
    shortest = fmin(shortest, side);
  }
  return longest / shortest;
}

/* In a long thin grid a smooth residual on the walls has that much more energy than its norm shows, and so has one on a jump. */
PetscReal BoundaryTolerance(const Model *model)
{
  const double hidden = PetscClipInterval(Aspect(model) / 2 * fmax(1, model->sensitivity / 300), 1, 1e3);

  if (model->crossings > 0) return DAMPED_BOUNDARY_TOLERANCE / hidden;
  return (model->grid->dim == 2 ? 1e-3 : model->kernel == MODEL_LATTICE ? ForManyWavelengths(model, 1e-2) : 4e-3) / hidden;
}

/* An adaptive solve sees how much the scaling of the rows hides of each residual. A polynomial must allow for the worst. */
PetscReal PolynomialTolerance(const Model *model, PetscReal tolerance)
{
  return fmax(POLYNOMIAL_MARGIN * tolerance * model->leastWeight / model->greatestWeight, 1e-11);
}

/* Rounding the solution to single precision leaves a residual of epsilon times the condition number, which grows with the rows that are
   largest, as in a good conductor or a penalty. */
static double LatticeCondition(const Model *model)
{
  return 1 / SmallestEigenvalue(model) * Aspect(model) *
         fmax(PetscSqr(model->sensitivity), model->approximated ? 0.25 : WeightRatio(model) / 4);
}

PetscBool SingleSuffices(const Model *model)
{
  if (model->kernel != MODEL_LATTICE) return (PetscBool)(model->separable.condition * model->sensitivity < SEPARABLE_SINGLE_LIMIT);
  return (PetscBool)(LatticeCondition(model) < LATTICE_SINGLE_LIMIT);
}

/* Beyond this condition number the rounding of an apply in double precision leaves a residual of 1e-10. */
#define UNREFINED_LIMIT 1e6

/* For a model with boundary rows, whose charges cancel most of the potential. A separable G is too rough for one step to gain much. */
PetscInt RefinementSteps(const Model *model)
{
  return model->kernel != MODEL_LATTICE ? 2 : LatticeCondition(model) > UNREFINED_LIMIT;
}

/* For a lattice model that is not exact. Within 10% of the matrix, sweeps cost more than the iterations that they save. */
PetscInt SmoothingSweeps(const Model *model)
{
  return model->departure <= 0.1 || model->crossings > 0 ? 0 : model->departure < 0.8 ? 1 : 3;
}

#define LEAST_TERMS 12
#define MOST_TERMS  32

/* In the open a solve takes about 8 terms for each crossing, however they are divided among the applies. Long applies keep the outer
   iterations few, but the set-up costs up to three of them, and holds a vector for each term. */
PetscInt SeriesTerms(const Model *model)
{
  if (model->crossings == 0) return 0;
  return model->cavity ? MOST_TERMS : (PetscInt)PetscClipInterval(model->crossings / 3, LEAST_TERMS, MOST_TERMS);
}
