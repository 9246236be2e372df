/* The fit of L, the offers that follow from it, and what its two models share. */
#include "model/impls/separable/separable.h"
#include "fmm/split/split.h"
#include "fmm/util/text.h"

/* The usual tolerance bears this sensitivity once the inclusions have their balances. */
#define BALANCED_BORNE 0.5

/* Single precision serves up to this condition number. Beyond it, its rounding costs more iterations than its speed saves. */
#define SINGLE_LIMIT 1e9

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

/* Rounding a smooth potential adds an energy of this many squared roundings, beside its own. */
static double Condition(const FMMSeparable *axes, double lowest, double contrast)
{
  double mean = fmax(axes->shift, 0), spread = contrast;

  for (PetscInt a = 0; a < axes->dim; a++) {
    const FMMAxis *axis  = &axes->axis[a];
    double         links = 0, mass = 0, least = HUGE_VAL;

    for (PetscInt i = 0; i < axis->n; i++) {
      links += 2 * axis->link[i];
      mass += axis->mass[i];
      least = fmin(least, axis->mass[i]);
    }
    mean += links / mass;
    spread *= mass / least;
  }
  /* Masses and weights that span too much would leave the range of single precision. */
  return fmax(mean / lowest, 1e-12 * spread);
}

/* The contrast within L. A link times its mass is the square of the coefficient, whatever the spacing. */
static double Strata(const FMMSeparable *axes)
{
  double contrast = 1;

  for (const FMMAxis *axis = axes->axis; axis < axes->axis + axes->dim; axis++) {
    double least = HUGE_VAL, most = 0;

    for (PetscInt i = 0; i + 1 < axis->n; i++) {
      least = fmin(least, axis->link[i] * axis->mass[i]);
      most  = fmax(most, axis->link[i] * axis->mass[i]);
    }
    if (most > 0) contrast *= sqrt(most / least);
  }
  return contrast;
}

/* A wire that joins the strata of L holds levels that float in L. No balance and no weight knows of that. It shows once the wire exceeds L
 * by this much. */
#define WIRE_BORNE 3e3

double SeparableSpreadOfWires(const Separable *separable)
{
  return fmax(fmin(separable->wire, Strata(&separable->fit.model)) / WIRE_BORNE, 1);
}

/* Scaled on both sides to a unit diagonal, a matrix shows a jump only as links that are weaker by the root of its contrast. */
static double Spread(const Separable *separable)
{
  const double least = -separable->extreme[1];

  return separable->extreme[0] / least * PetscSqr(fmax(least / fmax(separable->weakest, 1e-30), 1));
}

/* An error of G in one material is that much larger beside the energy in another. Weights bound nothing if the rows are not those of a
   symmetric, definite matrix. G is too rough for one step of refinement to gain much. */
void SeparableTolerances(Model *model)
{
  const Separable *separable = (const Separable *)model;
  const Fit       *fit       = &separable->fit;
  const double     tolerance =
      FMM_SPLIT_USUAL_TOLERANCE / fmax(1, model->sensitivity / (model->rows->balances.total ? BALANCED_BORNE : CONTRAST_BORNE));
  const double      condition = Condition(&fit->model, separable->lowest, model->approximated ? model->contrast : 1);
  const ModelErrors errors    = {
         tolerance,           FMM_SPLIT_TIGHTEST_TOLERANCE,
         tolerance,           model->approximated ? Spread(separable) : 1,
         Strata(&fit->model), (PetscBool)(!fit->summary.balanced || fit->summary.wind > LEAST_WIND || separable->tally.sources > 0)};

  model->accuracy = (Accuracy){.boundary    = ModelBoundaryTolerance(model, model->grid->dim == 2 ? 1e-3 : 4e-3, 1),
                               .single      = (PetscBool)(condition * model->sensitivity < SINGLE_LIMIT),
                               .skew        = (PetscBool)(tolerance < FMM_SPLIT_TIGHTEST_TOLERANCE / 2),
                               .refinements = 2};
  ModelSetAccuracy(model, &errors);
  /* G is too rough for the balances to be trusted beyond a contrast that it could bear without them. */
  if (model->rows->balances.total)
    model->accuracy.shortfall.usual =
        fmax(model->accuracy.shortfall.usual, fmax(model->contrast, ModelWeightRatio(model)) / SENSITIVITY_BORNE);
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

static PetscErrorCode ReleaseFit(Model *model)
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

const ModelFamily SeparableFamily = {PC_FMM_KERNEL_SEPARABLE, sizeof(Separable), ReleaseFit};
