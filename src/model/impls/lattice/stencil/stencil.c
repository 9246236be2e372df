/* A definite constant stencil. Walls, solids and the surfaces of jumps are boundary rows, so the model is exact. */
#include "model/impls/lattice/lattice.h"

static PetscErrorCode Judge(Model *model, Cost budget, Offer *offer)
{
  PetscFunctionBegin;
  OfferIf(FMMStencilIsWave(&model->survey->commonest), offer, COST_UNFIT, "the commonest row has a negative or complex shift");
  PetscCall(LatticeOfferExact((Lattice *)model, budget, offer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Model *model)
{
  PetscFunctionBegin;
  PetscCall(LatticeFindBoundary((Lattice *)model));
  PetscCall(LatticeBalanceInclusions((Lattice *)model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ModelType StencilModel = {"stencil", &LatticeFamily, Judge, SetUp, LatticeTolerances, LatticeFindGreen, .view = LatticeView};
