/* The last resort: the mean stencil, with Gauss-Seidel sweeps on either side to mend what it leaves out. It serves waves in a medium that
   varies slightly everywhere, and rows that are no diffusion between neighbours. */
#include "model/impls/lattice/lattice.h"

static PetscErrorCode Judge(Model *model, Cost budget, Offer *offer)
{
  const PetscBool looks = (PetscBool)(model->survey->waves && budget >= CostOfMedium(model, PETSC_FALSE));

  PetscFunctionBegin;
  if (looks) PetscCall(LatticeClassify((Lattice *)model));
  OfferIf(PETSC_TRUE, offer, CostOfMedium(model, (PetscBool)(looks && LatticeRings((Lattice *)model))),
          "it is the last resort, and leaves the variation to the outer iteration");
}

/* The sweeps cost about as much as the sum. */
static PetscErrorCode Foresee(Model *model, Forecast *forecast)
{
  const double nodes = (double)model->grid->first[model->grid->size];

  ForecastBoundaryRows(model, &(BoundaryWork){PETSC_TRUE, CountWallNodes(model->grid), 0, 1, 0, 1}, nodes, PETSC_FALSE, forecast);
  forecast->apply *= 2;
  forecast->extra[model->survey->waves ? CAUSE_MEDIUM : CAUSE_ROUGHNESS] =
      model->survey->waves ? 3 + model->survey->medium * model->survey->negative : 25;
  return PETSC_SUCCESS;
}

/* Within 10% of the matrix, sweeps cost more than the iterations that they save. */
static PetscErrorCode SetUp(Model *model)
{
  Lattice *lattice = (Lattice *)model;

  PetscFunctionBegin;
  PetscCall(LatticeClassify(lattice));
  PetscCall(LatticeAverage(lattice, NULL));
  PetscCall(LatticeFindBoundary(lattice));
  if (lattice->departure > 0.1) PetscCall(ModelSetUpSweeps(model, lattice->departure < 0.8 ? 1 : 3));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ModelType MeanModel = {"mean",           &LatticeFamily,   Judge,           Foresee,    SetUp, LatticeTolerances,
                             LatticeFindGreen, ModelSweepBefore, ModelSweepAfter, LatticeView};
