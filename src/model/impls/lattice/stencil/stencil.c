/* A definite constant stencil. Walls, solids and the surfaces of jumps are boundary rows, so the model is exact. */
#include "model/impls/lattice/lattice.h"

static PetscErrorCode Judge(Model *model, Cost budget, Offer *offer)
{
  PetscFunctionBegin;
  OfferIf(FMMStencilIsWave(&model->survey->commonest), offer, COST_UNFIT, "the commonest row has a negative or complex shift");
  PetscCall(LatticeOfferExact((Lattice *)model, budget, offer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rows that have been scaled to one diagonal show a jump only in the weak links across it. */
static PetscErrorCode FindHiddenContrast(Lattice *lattice)
{
  const Model *model = &lattice->model;
  Row          row;

  PetscFunctionBegin;
  for (Site site = {.node = -1}; PatchNextUnusual(model->patch, model->role, REGULAR, REGULAR, &site);) {
    if (!IsInterior(model->role[site.node])) continue;
    LatticeReadRow(lattice, &site, &row);
    for (PetscInt o = model->patch->first; o < model->patch->end; o++)
      if (row.value[o] != 0) lattice->hidden = fmax(lattice->hidden, PetscAbsScalar(lattice->entry[o] / row.value[o]));
  }
  PetscCall(FMMAllreduce(&lattice->hidden, 1, MPI_DOUBLE, MPI_MAX, model->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Model *model)
{
  Lattice *lattice = (Lattice *)model;

  PetscFunctionBegin;
  PetscCall(LatticeFindBoundary(lattice));
  PetscCall(LatticeBalanceInclusions(lattice));
  if (lattice->irregular && model->contrast < 1 + SAME_ENTRY) PetscCall(FindHiddenContrast(lattice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ModelType StencilModel = {"stencil", &LatticeFamily, Judge, SetUp, LatticeTolerances, LatticeFindGreen, .view = LatticeView};
