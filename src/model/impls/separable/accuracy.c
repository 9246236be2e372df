/* The tolerances and the precision of a separable model, and the bound on its shortfall. */
#include "model/impls/separable/separable.h"

/* The usual tolerance bears this sensitivity once the inclusions have their balances. */
#define BALANCED_BORNE 0.5

/* Single precision serves up to this condition number. Beyond it, its rounding costs more iterations than its speed saves. */
#define SINGLE_LIMIT 1e9

/* A wire that joins the strata of L holds levels that float in L. No balance and no weight knows of that. It shows once the wire exceeds L
   by this much. */
#define WIRE_BORNE 3e3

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
