/* What a model on the lattice is expected to cost. */
#include "model/impls/lattice/lattice.h"
#include "bem/krylov.h"

/* The greater of the ratios of the extents and of the spacings. Once the latter is out of the ordinary it slows the sum too. */
static double Unevenness(const FMMGrid *grid, const FMMStencil *stencil)
{
  double spacings = 1;

  for (PetscInt a = 0; a < grid->dim; a++)
    for (PetscInt b = 0; b < grid->dim; b++) spacings = fmax(spacings, FMMStencilSpacing(stencil, a) / FMMStencilSpacing(stencil, b));
  return fmax(RatioOfExtents(grid), spacings * fmax(spacings / ORDINARY_SHAPE, 1));
}

double LatticeSteepness(const Lattice *lattice, const Row *row)
{
  double steepest = 1;

  for (PetscInt o = lattice->model.patch->first; o < lattice->model.patch->end; o++) {
    const double expected = fmin(PetscAbsScalar(lattice->entry[o] * row->value[CENTRE]), PetscAbsScalar(row->value[OFFSETS - 1 - o]));

    if (expected > steepest * PetscAbsScalar(row->value[o]) && row->value[o] != 0) steepest = expected / PetscAbsScalar(row->value[o]);
  }
  return steepest;
}

double LatticeSizeOfRow(const Model *model, PetscInt node)
{
  return PetscAbsScalar(model->survey->diagonal[node]);
}

/* A constant stencil on a grid of ordinary shape belongs to the lattice. So there it is charged only for the rows that break the stencil,
   and not for its volume, its walls or its solids. On any other grid the boundary solve slows down as the shape grows worse. */
Cost LatticeCost(const Model *model, const FMMStencil *stencil, double usual, double irregular, double spread)
{
  const double uneven = Unevenness(model->grid, stencil);
  const Cost   whole  = CostOfBoundaryRows(model, &(BoundaryWork){PETSC_TRUE, usual, irregular, spread, 0, uneven});

  return uneven > ORDINARY_SHAPE || spread > 1 || model->survey->agreement < 0.5
             ? whole
             : whole - CostOfBoundaryRows(model, &(BoundaryWork){PETSC_TRUE, usual, 0, 1, 0, 0});
}

PetscErrorCode LatticeForecast(Model *model, Forecast *forecast)
{
  Lattice     *lattice = (Lattice *)model;
  const double walls   = CountWallNodes(model->grid);

  PetscFunctionBegin;
  PetscCall(LatticeClassify(lattice));
  const double beside = fmax((double)(model->free - lattice->interior) - walls, 0);

  ForecastBoundaryRows(
      model, &(BoundaryWork){PETSC_TRUE, walls, beside + (double)lattice->irregular, 1, 0, Unevenness(model->grid, &lattice->stencil)},
      (double)model->free, (PetscBool)(beside > 0), forecast);
  /* No boundary solve finishes with mixed derivatives in most rows. */
  forecast->evenRows = (PetscBool)(2 * lattice->irregular > lattice->interior &&
                                   lattice->irregular > BEMMostSteps(lattice->irregular, model->free, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
