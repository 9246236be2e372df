/* The default tolerances and precision on a lattice. Each constant trades the cost of an apply against the number of outer iterations, and
   gives about the least time to a residual of 1e-6. To measure one again, compare the totals of `make bench` and the counts of
   `tests/matrices -print` at half and at twice its value; -pc_fmm_tol, -pc_fmm_boundary_ksp_rtol and -pc_fmm_precision do that without a
   rebuild. */
#include "model/impls/lattice/lattice.h"

/* Single precision serves up to the first condition number; beyond it, its rounding costs more iterations than its speed saves. Beyond the
   second, the rounding of an apply in double precision leaves a residual of 1e-10. */
#define SINGLE_LIMIT    1e8
#define UNREFINED_LIMIT 1e6

/* Where boundary rows crowd the grid, the products of the boundary solve outweigh the outer iterations, and a rougher sum pays. */
#define CROWDED 10

/* On a 3D grid of many wavelengths the boundary solve takes as many steps in all whether the outer iterations are two or three. Two are
   then no slower, and spare the twenty vectors that FGMRES allocates for a third. */
#define MANY_WAVELENGTHS 20
#define FOR_TWO_STEPS    2.5e-4

/* A cavity is at a resonance if a Rayleigh quotient is below this share of the gap between its eigenvalues. */
#define RESONANT_QUOTIENT 1e-7

/* Tighter bases would be lost in the rounding of the Green's function. */
double LatticeTightest(const Lattice *lattice)
{
  return ldexp(lattice->stencil.dim == 2 ? 1e-10 : 1e-8, lattice->model.waves ? 4 : 0);
}

/* The mean gap between the eigenvalues of a cavity near zero, by Weyl's law. */
static double LevelSpacing(const Lattice *lattice)
{
  const FMMGrid *grid    = lattice->model.grid;
  const double   k       = fabs(creal(FMMStencilWavenumber(&lattice->stencil)));
  double         density = grid->dim == 2 ? 1 / (4 * M_PI) : k / (4 * M_PI * M_PI);

  for (PetscInt a = 0; a < grid->dim; a++) density *= (double)grid->extent[a] * FMMStencilSpacing(&lattice->stencil, a);
  return fmin(1 / density, k * k);
}

/* The least eigenvalue of B that is to be expected. Those of a cavity come as near zero as chance puts them. */
static double SmallestEigenvalue(const Lattice *lattice)
{
  const FMMComplex shift  = FMMStencilSymbol(&lattice->stencil, 0);
  const double     lowest = LowestEigenvalue(&lattice->stencil, lattice->model.grid);

  if (lattice->model.rows->cavity) return LevelSpacing(lattice) / 30;
  if (creal(shift) >= 0) return lowest + cabs(shift);
  return lowest + fmax(sqrt(-creal(shift) * lowest) / 4, fabs(cimag(shift)));
}

/* The error that the outer solver sees grows with the side of the grid, or with the screening length if that is less. */
double LatticeSide(const Lattice *lattice)
{
  return M_PI / sqrt(2 * (double)lattice->stencil.dim * SmallestEigenvalue(lattice));
}

/* The longest side of the grid over the shortest, in the stencil's metric. */
static double Aspect(const Lattice *lattice)
{
  double longest = 0, shortest = HUGE_VAL;

  for (PetscInt a = 0; a < lattice->stencil.dim; a++) {
    const double side = (double)lattice->model.grid->extent[a] * FMMStencilSpacing(&lattice->stencil, a);

    longest  = fmax(longest, side);
    shortest = fmin(shortest, side);
  }
  return longest / shortest;
}

/* Rounding the solution leaves a residual of epsilon times the condition number, which grows with the rows that are largest, as in a good
   conductor or a penalty. A saddle point converges slowly whatever the velocity solve does, and so bears a rougher sum. */
void LatticeSetAccuracy(Lattice *lattice, double sum, double boundary)
{
  Model       *model     = &lattice->model;
  const double rows      = fmax(PetscSqr(model->sensitivity), model->approximated ? 0.25 : ModelWeightRatio(model) / 4);
  const double condition = Aspect(lattice) * rows / SmallestEigenvalue(lattice), wanted = sum / model->sensitivity,
               tightest = LatticeTightest(lattice);
  const double saddle   = model->givens->pressure < 0 || lattice->strong ? 1 : model->grid->dim == 2 ? 8 : 4;

  model->accuracy.boundary    = ModelBoundaryTolerance(model, boundary, Aspect(lattice));
  model->accuracy.single      = (PetscBool)(condition < SINGLE_LIMIT);
  model->accuracy.refinements = condition > UNREFINED_LIMIT;
  if (model->rows->cavity) model->accuracy.resonance = RESONANT_QUOTIENT * LevelSpacing(lattice);
  ModelSetAccuracy(
      model, &(ModelErrors){fmax(saddle * wanted, tightest), tightest, wanted, model->contrast, fmax(lattice->hidden, 1), lattice->cavity});
}

void LatticeTolerances(Model *model)
{
  Lattice     *lattice = (Lattice *)model;
  const double side = LatticeSide(lattice), crowded = 1 + CROWDED * lattice->crowding;
  const double most = model->waves && FMMStencilWavelengths(&lattice->stencil, model->grid->extent) > MANY_WAVELENGTHS ? FOR_TWO_STEPS : 1;

  if (model->grid->dim == 2) LatticeSetAccuracy(lattice, crowded * fmin(6e-5, (model->waves ? 2e-3 : 1e-2) / side), 1e-3);
  else LatticeSetAccuracy(lattice, crowded * fmin(fmin(2e-3, 0.09 / side), most), fmin(1e-2, most));
}
