/* The fit of L, the offers that follow from it, and what its two models share. */
#include "model/impls/separable/separable.h"
#include "fmm/split/split.h"
#include "fmm/util/text.h"

/* Every rank reads the same lines, so their cost does not fall with the ranks. A few are enough if they agree in every row. */
static PetscErrorCode FindFit(Separable *separable)
{
  const FMMGrid    *grid     = separable->model.grid;
  const FitSummary *summary  = &separable->fit.summary;
  const PetscInt    count[2] = {FEW_LINES, grid->dim == 2 ? MOST_LINES / 2 : MOST_LINES};
  Lines             lines;

  PetscFunctionBegin;
  separable->fitted = PETSC_TRUE;
  PetscCall(ReaderSetUp(separable->model.survey, &separable->reader, &separable->model.followers.rounds));
  for (int attempt = 0; attempt < 2 && !(summary->exact && summary->unanimous); attempt++) {
    PetscCall(FitReset(&separable->fit));
    PetscCall(LinesSample(&separable->reader, count[attempt], &lines));
    PetscCall(FitSetUp(grid->comm, &lines, &separable->fit));
    PetscCall(PetscFree(lines.row));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A fit takes a few lines, and so is cheap beside any solve. */
PetscErrorCode SeparableOffer(Separable *separable, Cost least, Cost budget, Offer *offer)
{
  const Model    *model = &separable->model;
  const PetscBool asked = (PetscBool)(model->givens->settings->kernel == PC_FMM_KERNEL_SEPARABLE);

  PetscFunctionBegin;
  OfferIf(!asked && model->patch->embedding->nominal, offer, COST_UNFIT, "the grid is only nominal");
  OfferIf(least > budget, offer, least, "even its best case costs more");
  if (!separable->fitted) PetscCall(FindFit(separable));
  OfferIf(!separable->fit.summary.elliptic, offer, COST_UNFIT, "the rows are no diffusion between neighbours");
  OfferIf(PETSC_TRUE, offer, least, "its rows are yet to be compared");
}

double SeparableHold(const Separable *separable)
{
  const double mass = separable->mass + separable->tally.plain;

  return mass > 0 ? (separable->tally.sinks + separable->solidSinks) / (mass * separable->fit.summary.second) : 1;
}

/* Where G stops short of the constants, they are solved for apart if they split off, and else are left to the outer iteration. */
PetscErrorCode SeparableFinish(Separable *separable)
{
  Model       *model = &separable->model;
  const double hold  = fabs(SeparableHold(separable));

  PetscFunctionBegin;
  PetscCall(PetscFree(separable->reader.follow));
  PetscCall(ModelLiftFixedColumns(model, NULL));
  PetscCall(ModelListFollowers(model));
  if (hold >= WEAKLY_HELD || separable->lowest != separable->fit.summary.second || (separable->tally.held == 0 && hold == 0))
    PetscFunctionReturn(PETSC_SUCCESS);
  if (separable->fit.summary.balanced) PetscCall(ModelSplitOffConstants(model, hold));
  if (!model->constants.rowSum && !model->constants.singular) model->looseness = 1 / fmax(hold, PETSC_MACHINE_EPSILON);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeparableView(const Model *model, const char distance[], PetscViewer viewer)
{
  const FitSummary *summary = &((const Separable *)model)->fit.summary;
  Text              line    = {""};

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "model: separable%s\n", summary->balanced ? "" : ", once the rows are scaled to symmetry"));
  if (summary->mixed > 0.02)
    PetscCall(APPEND(line, "; but entries off the axes of %.0f%%, as from mixed derivatives, are left out", 100 * summary->mixed));
  if (model->approximated && summary->wind > LEAST_WIND)
    PetscCall(APPEND(line, "; but a wind of cell Peclet number %.2g is left out", summary->wind));
  PetscCall(PetscViewerASCIIPrintf(viewer, "distance from the model: %s%s\n", distance, line.text));
  PetscCall(ModelViewParts(model, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Release(Model *model)
{
  Separable *separable = (Separable *)model;

  PetscFunctionBegin;
  PetscCall(FitReset(&separable->fit));
  PetscCall(PetscFree(separable->reader.follow));
  PetscCall(PetscFree(separable->variation.root));
  PetscCall(PetscFree(separable->variation.reaction));
  PetscCall(PetscFree(separable->variation.sink));
  for (PetscInt a = 0; a < 3; a++) PetscCall(PetscFree(separable->variation.ratio[a]));
  PetscCall(PetscFree(separable->variation.material));
  PetscCall(PetscFree(separable->variation.uphill));
  for (PetscInt m = 0; m + 1 < MOST_MATERIALS; m++) PetscCall(PiecesReset(&separable->variation.pieces[m]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ModelFamily SeparableFamily = {PC_FMM_KERNEL_SEPARABLE, sizeof(Separable), Release};
