/* The choice of a model. A type that is asked makes an *offer*: whether it fits the survey, and at what cost. The cheapest is taken. An
   offer may take a pass over the matrix, so a type is given a *budget*, which is the least bound of the others, and looks no further once
   it knows that it costs more. A pressure has only one model. `-info :pc` shows the offers, and docs/method.md describes the outcome. */
#include "fmm/util/log.h"
#include "fmm/util/turns.h"
#include "model/modelimpl.h"

/* Of two that cost the same, the earlier is taken. */
static const ModelType *const types[] = {&ContinuumModel, &LineModel,     &StencilModel, &WavesModel, &PiecewiseModel,
                                         &SeparableModel, &WeightedModel, &DampedModel,  &MeanModel};

enum { TYPES = sizeof(types) / sizeof(*types) };

/* The solver serves a pressure itself, so all its nodes are apart. */
static PetscErrorCode SetApart(Model *model)
{
  memset(model->role, APART, (size_t)model->patch->size);
  return PETSC_SUCCESS;
}

static const ModelType PressureModel = {"pressure", &(const ModelFamily){.bytes = sizeof(Model)}, .setUp = SetApart};

/* What the choice holds while it runs. A refused matrix is an error that callers may recover from, so all of it is always released. */
typedef struct {
  Findings *findings;
  Model    *draft[TYPES]; /* one for each family, at its first type */
  Offer     offer[TYPES];
} Scaffold;

static Model **DraftOf(Scaffold *scaffold, PetscInt t)
{
  PetscInt first = 0;

  while (types[first]->family != types[t]->family) first++;
  return &scaffold->draft[first];
}

static PetscErrorCode Ask(const Givens *givens, Scaffold *scaffold, PetscInt t, Cost budget)
{
  const PCFMMKernel asked = givens->settings->kernel;
  Model           **draft = DraftOf(scaffold, t);
  Offer            *offer = &scaffold->offer[t];

  PetscFunctionBegin;
  OfferIf(asked != PC_FMM_KERNEL_AUTO && asked != types[t]->family->kernel, offer, COST_UNFIT, "-pc_fmm_kernel names another");
  if (!*draft) PetscCall(ModelAllocate(types[t], givens, &scaffold->findings->survey, draft));
  (*draft)->geometry = &scaffold->findings->geometry;
  PetscCall(types[t]->judge(*draft, budget, offer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first of the least offers, but for one. */
static PetscInt Cheapest(const Offer offer[TYPES], PetscInt but)
{
  PetscInt cheapest = but == 0;

  for (PetscInt t = 0; t < TYPES; t++)
    if (t != but && offer[t].cost < offer[cheapest].cost) cheapest = t;
  return cheapest;
}

static PetscErrorCode Choose(const Givens *givens, Scaffold *scaffold, Model **model)
{
  const Offer *offer  = scaffold->offer;
  PetscInt     chosen = -1;

  PetscFunctionBegin;
  for (PetscInt t = Cheapest(offer, -1); chosen < 0 && offer[t].cost < COST_UNFIT; t = Cheapest(offer, -1)) {
    const Cost budget = fmin(offer[Cheapest(offer, t)].cost, COST_LAST);

    PetscCall(Ask(givens, scaffold, t, budget));
    PetscCall(FMMAgree(PetscObjectComm(givens->owner), sizeof(Cost), &scaffold->offer[t].cost));
    if (offer[t].cost <= budget && Cheapest(offer, -1) == t) chosen = t;
  }
  for (PetscInt t = 0; t < TYPES; t++)
    PetscCall(PetscInfo(givens->owner, "Field %d, model %s: %s, since %s (cost %.3g)\n", (int)scaffold->findings->survey.field,
                        types[t]->name,
                        t == chosen                   ? "chosen"
                        : offer[t].cost == COST_UNFIT ? "does not fit"
                                                      : "no cheaper",
                        offer[t].why[0] ? offer[t].why : "none costs less than the chosen one, so it was not examined", offer[t].cost));
  PetscCheck(chosen >= 0, PetscObjectComm(givens->owner), PETSC_ERR_SUP, NOT_ELLIPTIC);
  *model                     = *DraftOf(scaffold, chosen);
  *DraftOf(scaffold, chosen) = NULL;
  (*model)->type             = types[chosen];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Build(const Givens *givens, Scaffold *scaffold, Model **model, Forecast *forecast)
{
  Survey *survey = &scaffold->findings->survey;

  PetscFunctionBegin;
  if (survey->field != givens->pressure) PetscCall(SurveySetUp(survey->patch, survey->field, survey, givens->failure));
  else {
    PetscCall(PetscInfo(givens->owner, "Field %d, model pressure: chosen, since its rows are a divergence\n", (int)survey->field));
    PetscCall(ModelAllocate(&PressureModel, givens, survey, model));
  }
  ReturnIfFailed(givens->failure);
  if (!*model) PetscCall(Choose(givens, scaffold, model));
  (*model)->findings = scaffold->findings;
  scaffold->findings = NULL;
  if (!(*model)->type->forecast) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall((*model)->type->forecast(*model, forecast));
  forecast->waves    = survey->waves;
  forecast->negative = survey->negative;
  forecast->contrast = (*model)->geometry->contrast;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelChoose(const Givens *givens, const Patch *patch, PetscInt field, Model **model, Forecast *forecast)
{
  Scaffold       scaffold = {0};
  PetscErrorCode error;

  PetscFunctionBegin;
  *forecast = (Forecast){0};
  PetscCall(PetscNew(&scaffold.findings));
  scaffold.findings->survey = (Survey){.patch = patch, .field = field};
  PetscCall(FMMLogBegin(FMM_EVENT_MODEL));
  error = Build(givens, &scaffold, model, forecast);
  for (PetscInt t = 0; t < TYPES; t++) PetscCall(ModelDestroy(&scaffold.draft[t]));
  PetscCall(FindingsDestroy(&scaffold.findings));
  PetscCall(FMMLogEnd(FMM_EVENT_MODEL));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Complete(Model *model)
{
  PetscFunctionBegin;
  PetscCall(BEMRowsCreate(&model->rows));
  PetscCall(model->type->setUp(model));
  ReturnIfFailed(model->givens->failure);
  PetscCall(ModelFinishWeights(model));
  if (model->type->tolerances) model->type->tolerances(model);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelSetUp(Model *model)
{
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_MODEL));
  error = Complete(model);
  PetscCall(ModelForget(model));
  PetscCall(FMMLogEnd(FMM_EVENT_MODEL));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
