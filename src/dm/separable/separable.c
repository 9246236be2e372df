/* From the fit to one of two models. Where the rows that are not L's lie on surfaces, they are boundary rows, and the model is exact.
   Otherwise G is weighed by the coefficient. */
#include "dm/separable/separable.h"
#include "dm/model/classify.h"
#include "dm/model/constants.h"
#include "dm/model/fixed.h"
#include "dm/separable/boundary.h"
#include "dm/separable/faces.h"
#include "dm/separable/multiples.h"
#include "dm/separable/variation.h"

/* Boundary rows may be this share of all. So many take longer than weights, which happens only on small grids, but they bear any
   contrast. The counts of the jumps in `tests/matrices -print` show which a matrix has got. */
#define MOST_IRREGULAR 0.5

/* A smeared interface has this many irregular rows for each abrupt one, at most. More are a smooth patch, which weights serve faster. */
#define THICKEST 6

/* G goes without weights if the logarithm of the coefficient deviates by less than this, and without a reaction that is less than this
   of the lowest eigenvalue. Either would save less than an iteration. */
#define NEGLIGIBLE 0.01

/* Up to this contrast a floating inclusion costs a boundary solve little. */
#define MILD_CONTRAST 10

/* The reaction is strong if it outweighs the links in this share of the rows. */
#define STRONG_SHARE 0.05

typedef struct {
  Reader *reader;
  float  *follow;
  Lines   lines;
  Fit     fit;
} Scaffold;

/* Of the constant vector, over the lowest eigenvalue of any other mode. */
static double HoldOnConstants(const Survey *survey)
{
  return survey->tally.mass > 0 ? survey->tally.sinks / (survey->tally.mass * survey->fit->summary.second) : 1;
}

/* Drops the walls and the shift of an L that they hardly hold. */
static void Release(FMMSeparable *axes)
{
  axes->shift = 0;
  for (PetscInt a = 0; a < axes->dim; a++)
    for (PetscInt i = 0; i < axes->axis[a].n; i++) axes->axis[a].sink[i] = 0;
}

/* A row's sum may differ from L's by a slack. So L may hold the constants far better than the matrix, if that is hardly at all. */
static PetscBool IsOverstated(const Survey *survey)
{
  const double lowest = survey->fit->summary.lowest / survey->fit->summary.second;

  return (PetscBool)(lowest < 3 * SUM_SLACK && lowest > 2 * fabs(HoldOnConstants(survey)));
}

static PetscErrorCode MakeExact(const Survey *survey, Fit *fit, BEMRows *rows)
{
  Model          *model     = survey->scan->model;
  ModelSeparable *separable = &model->separable;
  const PetscBool bounded   = (PetscBool)(survey->tally.irregular > 0 || survey->tally.solid > 0);

  PetscFunctionBegin;
  model->sensitivity = model->contrast = -survey->extreme[0] / survey->extreme[1];
  separable->lowest                    = fit->summary.lowest;
  if (bounded) PetscCall(SurveyBoundaryRows(survey, (PetscBool)(fabs(HoldOnConstants(survey)) < FLOATING), rows));
  if (fit->summary.lowest > (bounded ? FLOATING : 1e-9) * fit->summary.second && !IsOverstated(survey)) separable->grounding = 0;
  else {
    Release(&fit->model);
    separable->lowest = fit->summary.second;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weights of the longest times would have to be constant to be right for a weakly held constant, so G stops short of those. */
static PetscErrorCode MakeVaried(Survey *survey)
{
  Model            *model     = survey->scan->model;
  ModelSeparable   *separable = &model->separable;
  const FitSummary *summary   = &survey->fit->summary;
  const Tally      *tally     = &survey->tally;

  PetscFunctionBegin;
  PetscCall(SurveyVariation(survey));
  ReturnIfFailed(survey->scan->failure);
  PetscCall(SurveyHeldLinks(survey));
  separable->lowest    = summary->lowest < WEAKLY_HELD * summary->second && summary->shift >= 0 ? summary->second : summary->lowest;
  separable->strong    = (PetscBool)(tally->strong > STRONG_SHARE * tally->free);
  separable->deviation = sqrt(tally->squares / fmax(tally->free, 1));
  separable->solids    = (PetscInt)tally->solid;
  separable->sources   = (PetscBool)(tally->sources > 0);
  model->contrast      = -survey->extreme[0] / survey->extreme[1];
  separable->spread    = -survey->extreme[0] / fmax(survey->extreme[1], survey->extreme[2]);
  model->approximated  = (PetscInt)tally->free;
  model->sensitivity   = 1;
  if (tally->reaction <= NEGLIGIBLE * separable->lowest * tally->mass) PetscCall(PetscFree(separable->reaction));
  if (!separable->reaction && !tally->solid && separable->deviation < NEGLIGIBLE) PetscCall(PetscFree(separable->root));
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
static double Layering(const FMMSeparable *axes)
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

/* A solid that only insulates needs no boundary solve: as a region of low coefficient it costs a few iterations, and less time. */
static PetscBool NeedsBoundaryRows(const Tally *tally)
{
  return (PetscBool)((tally->foreign > 0 || !tally->solid) &&
                     tally->irregular <= fmin(MOST_IRREGULAR * tally->free, THICKEST * tally->abrupt));
}

/* Where G stops short of the constants, they are solved for apart if they split off, and else are left to the outer iteration. */
static PetscErrorCode TreatConstants(const Survey *survey)
{
  Model            *model   = survey->scan->model;
  const FitSummary *summary = &survey->fit->summary;
  const double      hold    = fabs(HoldOnConstants(survey));

  PetscFunctionBegin;
  if (hold >= WEAKLY_HELD || model->separable.lowest != summary->second || (survey->tally.held == 0 && hold == 0))
    PetscFunctionReturn(PETSC_SUCCESS);
  if (!model->lift.forest && summary->balanced) PetscCall(ScanSplitOffConstants(survey->scan, (PetscBool)(hold < FLOATING)));
  if (!model->constants.rowSum && !model->constants.singular) model->looseness = 1 / fmax(hold, PETSC_MACHINE_EPSILON);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A jump that L leaves to boundary rows may bound a floating inclusion, for which only the lattice has balances. */
static PetscBool LeavesJump(const Survey *survey)
{
  return (PetscBool)(survey->tally.irregular > 0 && -survey->extreme[0] / survey->extreme[1] > MILD_CONTRAST);
}

static PetscErrorCode BuildModel(Scan *scan, Scaffold *scaffold, PetscBool mayDecline, BEMRows *rows, PetscBool *taken)
{
  Model    *model  = scan->model;
  Fit      *fit    = &scaffold->fit;
  Survey    survey = {.scan = scan, .reader = scaffold->reader, .fit = fit};
  PetscBool exact  = fit->summary.exact;

  PetscFunctionBegin;
  if (exact) PetscCall(SurveyMultiples(&survey));
  ReturnIfFailed(scan->failure);
  if (exact && mayDecline && LeavesJump(&survey)) {
    *taken = PETSC_FALSE;
    PetscCall(PetscArrayzero(scan->kind, scan->patch->size));
    PetscCall(ScanClassifyRows(scan));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  model->kernel  = MODEL_SEPARABLE;
  model->stencil = (FMMStencil){.dim = model->grid->dim};
  if (exact) PetscCall(SurveyHeldLinks(&survey));
  if (exact && (survey.tally.irregular > 0 || survey.tally.solid > 0)) exact = NeedsBoundaryRows(&survey.tally);
  PetscCall(exact ? MakeExact(&survey, fit, rows) : MakeVaried(&survey));
  ReturnIfFailed(scan->failure);
  PetscCall(ScanLiftFixedColumns(scan));
  PetscCall(ScanListFollowers(scan));
  PetscCall(TreatConstants(&survey));
  model->separable.mixed     = fit->summary.mixed;
  model->separable.wind      = exact ? 0 : fit->summary.wind;
  model->separable.balanced  = fit->summary.balanced;
  model->separable.condition = Condition(&fit->model, model->separable.lowest, exact ? 1 : model->contrast);
  model->separable.layering  = Layering(&fit->model);
  model->separable.axes      = fit->model;
  fit->model                 = (FMMSeparable){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(Scan *scan, PetscBool onlyLayered, Scaffold *scaffold, BEMRows *rows, PetscBool *taken)
{
  const FMMGrid    *grid    = scan->patch->grid;
  const FitSummary *summary = &scaffold->fit.summary;

  PetscFunctionBegin;
  PetscCall(ReaderCreate(scan->patch, scan->model->field, &scaffold->reader));
  PetscCall(ScanTrimFaces(scan, scaffold->reader, &scaffold->follow));
  PetscCall(LinesSample(scaffold->reader, grid->dim == 2 ? MOST_LINES / 2 : MOST_LINES, &scaffold->lines));
  PetscCall(FitSetUp(grid->comm, &scaffold->lines, &scaffold->fit));
  PetscCall(LinesReset(&scaffold->lines));
  *taken = (PetscBool)(summary->elliptic && (!onlyLayered || (!summary->uniform && (summary->exact || scan->evenness == 0))));
  if (*taken) PetscCall(BuildModel(scan, scaffold, (PetscBool)(onlyLayered && scan->evenness > 0), rows, taken));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ScanSeparable(Scan *scan, PetscBool onlyLayered, BEMRows *rows, PetscBool *taken)
{
  Scaffold       scaffold = {0};
  PetscErrorCode error;

  PetscFunctionBegin;
  error = Run(scan, onlyLayered, &scaffold, rows, taken);
  PetscCall(FitReset(&scaffold.fit));
  PetscCall(LinesReset(&scaffold.lines));
  PetscCall(PetscFree(scaffold.follow));
  PetscCall(PetscFree(scaffold.reader));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
