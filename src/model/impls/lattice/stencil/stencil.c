/* A definite constant stencil. Walls, solids and the surfaces of jumps are boundary rows, so the model is exact. */
#include "model/impls/lattice/lattice.h"
#include "bem/krylov.h"

/* The share of the sampled rows that differ may be this much too high. */
#define SAMPLING_ERROR 0.1

/* Among the interior rows of this rank. */
static double FindSteepest(const Lattice *lattice)
{
  const Model *model    = &lattice->model;
  double       steepest = 1;
  Row          row;

  for (Site site = {.node = -1}; PatchNextUnusual(model->patch, model->role, REGULAR, REGULAR, &site);) {
    if (!IsInterior(model->role[site.node])) continue;
    PatchReadRow(model->patch, model->field, &site, &row);
    steepest = fmax(steepest, LatticeSteepness(lattice, &row));
  }
  return steepest;
}

static PetscErrorCode Judge(Model *model, Cost budget, Offer *offer)
{
  Lattice      *lattice = (Lattice *)model;
  const Survey *survey  = model->survey;
  const double  nodes = (double)model->grid->first[model->grid->size], walls = CountWallNodes(model->grid);
  const Cost    least = LatticeCost(model, &survey->commonest, walls, nodes * fmax(survey->differing - SAMPLING_ERROR, 0), 1);

  PetscFunctionBegin;
  OfferIf(FMMStencilIsWave(&survey->commonest), offer, COST_UNFIT, "the commonest row has a negative or complex shift");
  OfferIf(model->patch->embedding->nominal, offer, 0, "on a nominal grid any row may be a boundary row");
  OfferIf(least > budget, offer, least, "%.0f%% of the sampled rows differ from the stencil, on a grid of this shape",
          100 * survey->differing);
  PetscCall(LatticeClassify(lattice));
  if (lattice->irregular && !model->geometry->known) PetscCall(ModelMeasureGeometry(model, LatticeSizeOfRow, FindSteepest(lattice)));
  OfferIf(lattice->irregular > MostBoundaryRows(model->grid), offer, COST_UNFIT, "too many rows differ from the stencil");
  /* As many as the steps of one boundary solve are solved for whatever they are, which is better than the last resort. */
  OfferIf(!LatticeIsExact(lattice) || (!survey->elliptic && 2 * lattice->irregular > lattice->interior), offer,
          lattice->irregular <= BEMMostSteps(lattice->irregular, (PetscInt)nodes, PETSC_FALSE) ? COST_LAST / 2 : COST_UNFIT,
          "no stencil is typical of the rows");
  OfferIf(PETSC_TRUE, offer,
          LatticeCost(model, &survey->commonest, fmax((double)(model->free - lattice->interior), walls), (double)lattice->irregular, 1),
          "%" PetscInt_FMT " of %" PetscInt_FMT " interior rows differ from the stencil", lattice->irregular, lattice->interior);
}

PetscErrorCode LatticeSetUpStencil(Model *model)
{
  Lattice  *lattice = (Lattice *)model;
  PetscReal weakest = 1;

  PetscFunctionBegin;
  PetscCall(LatticeClassify(lattice));
  PetscCall(LatticeFindBoundary(lattice));
  for (PetscInt o = 0; o < OFFSETS; o++) weakest = lattice->entry[o] != 0 ? PetscMin(weakest, PetscAbsScalar(lattice->entry[o])) : weakest;
  PetscCall(ModelBalanceInclusions(
      model, &(ModelJumps){model->survey->diagonal, lattice->middle, weakest, (PetscBool)(lattice->irregular > 0), NULL}));
  /* Rows that have been scaled to one diagonal show a jump only in the weak links across it. */
  if (lattice->irregular && (model->contrast < 1 + SAME_ENTRY || model->substitute)) {
    lattice->hidden = FindSteepest(lattice) / model->contrast;
    PetscCall(FMMAllreduce(&lattice->hidden, 1, MPI_DOUBLE, MPI_MAX, model->grid->comm));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ModelType StencilModel = {"stencil",        &LatticeFamily,     Judge, LatticeForecast, LatticeSetUpStencil, LatticeTolerances,
                                LatticeFindGreen, .view = LatticeView};
