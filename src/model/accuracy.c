/* The tolerances that follow from those of a type, and the bounds on its shortfall. */
#include "model/modelimpl.h"

/* The tolerance of a polynomial, over that of an adaptive boundary solve. The first is relative to a right-hand side that a smooth source
   makes large, and the second to the source. */
#define POLYNOMIAL_MARGIN 0.015

/* Link by link, a model is within the contrast of the matrix. One that is exact makes that up, if its sums are accurate enough. Boundary
   rows or weights may set a stratum of L afloat, whose contrast the tolerance has not allowed for. And sums of both signs hide how near the
   matrix is to a singular one, and so by how much the boundary solve amplifies errors. */
static double UsualShortfall(const Model *model, const ModelErrors *errors)
{
  const double smoothest = FMMGridCondition(model->grid), reached = fmax(model->givens->settings->tol, errors->tightest);
  double       usual = model->spread * (reached > errors->wanted ? model->contrast : 1);

  if (model->approximated) usual = errors->spread * (errors->unbounded ? smoothest * PetscSqr(errors->strata) : 1);
  if (model->rows->total || model->approximated) usual = fmax(usual, errors->strata / CONTRAST_BORNE);
  if (model->rows->total && model->indefinite && !model->waves) usual = fmax(usual, smoothest);
  return usual;
}

void ModelSetAccuracy(Model *model, const ModelErrors *errors)
{
  const double given = model->givens->settings->tol, usual = UsualShortfall(model, errors);
  Accuracy    *accuracy = &model->accuracy;

  accuracy->sum = given > 0 ? given : errors->tolerance;
  /* A user who tightens the FMM wants a better apply, and the boundary solve must keep pace. */
  accuracy->boundary *= fmin(1, accuracy->sum / errors->tolerance);
  /* An adaptive solve sees how much the scaling of the rows hides of each residual. A polynomial must allow for the worst. */
  accuracy->polynomial = fmax(POLYNOMIAL_MARGIN * accuracy->boundary / ModelWeightRatio(model), 1e-11);
  accuracy->delicate   = (PetscBool)(model->rows->total && !model->approximated && model->contrast > CONTRAST_BORNE);
  /* An adaptive solve misses an eigenvalue of K that is below its tolerance. A thin feature may show only as the sensitivity borne. */
  accuracy->adapts =
      (PetscBool)((model->rows->total || model->corrected) && !model->approximated && 1.01 * model->sensitivity < SENSITIVITY_BORNE);
  /* The ledger of a corrected model sees its rows unscaled, and would round the small ones away. */
  if (model->corrected && ModelWeightRatio(model) > SENSITIVITY_BORNE) accuracy->adapts = PETSC_FALSE;
  if (!model->rows->total || model->approximated) accuracy->refinements = 0;
  accuracy->shortfall = (Shortfall){usual, fmax(usual, model->contrast * errors->strata * FMMGridCondition(model->grid)),
                                    fmax(model->contrast, ModelWeightRatio(model)) * errors->strata, 0};
  /* A fixed row that is not a lone diagonal may be a penalty, which swamps the residual of all others. */
  if (model->followers.forest) accuracy->shortfall.ofResidual = PETSC_MAX_REAL;
}
