/* A coefficient that has jumps, and varies a little between them. A diffusion matrix is a sum of links and sinks, and so is any substitute
   with the same pattern. The condition number of one against the other is then at most the greatest ratio of two that correspond, over the
   least, whatever the contrast. So the substitute has one value in each *material*, and keeps its own links at the jumps. Its model is
   `stencil`, and the outer iteration takes up the rest.

   A node is *smooth* if its row is near a multiple of L, and a material is a connected set of such nodes. */
#include "fmm/green/green.h"
#include "model/impls/lattice/lattice.h"

/* A smooth row is within this fraction of its multiple of L, and its neighbours' diagonals are within this factor of its own. */
#define NEAR 0.6
#define STEP 2.5

/* The entries of a stencil that has corners may cancel, so the least of them are compared as if they were this share of the largest. */
#define LEAST_ENTRY 0.2

/* Beyond this even the mean stencil, which is weighted by the diagonal, takes fewer iterations. */
#define MOST_SPREAD 100

/* Every so many lines along x are scanned for a first bound. */
#define SCANNED 8

enum {
  SMOOTH = OWN_ROLE,
  LOOSE  = 2 * OWN_ROLE /* its sink dwarfs its links, which therefore become sinks at both their ends */
};

typedef struct {
  Lattice    lattice;
  PetscReal *least,
      *most; /* over the patch: the least multiple of L that an entry of each smooth node's material has; one over the greatest */
  Geometry  geometry;
  PetscReal floor;        /* the least size at which an entry of L is compared */
  double    rough, loose; /* the free nodes that are not smooth; and the greatest share of a diagonal that the links of a loose one have */
  Asymmetry asymmetry;    /* within the materials */
} Piecewise;

static PetscBool IsStep(PetscReal a, PetscReal b)
{
  return (PetscBool)(a > STEP * b || b > STEP * a);
}

/* The diagonal varies by at least this much within one material. A lower bound spares a coefficient that varies all over the full pass. */
static PetscErrorCode ScanLines(const Model *model, double *variation)
{
  const FMMGrid *grid = model->grid;

  PetscFunctionBegin;
  *variation = 1;
  for (PetscInt r = 0, first = 0; r < grid->runs; first += grid->run[r++].length) {
    PetscReal least = 0, most = 0, before = 0;

    for (PetscInt i = first + 1;
         i + 1 < first + grid->run[r].length && (grid->run[r].x[1] + 3 * grid->run[r].x[2]) % SCANNED == SCANNED / 2; i++) {
      const PetscReal size = LatticeSizeOfRow(model, i);

      if (size > sqrt(sqrt(STEP)) * before || before > sqrt(sqrt(STEP)) * size) least = most = size;
      least      = PetscMin(least, size);
      most       = PetscMax(most, size);
      before     = size;
      *variation = PetscMax(*variation, most / least / STEP);
    }
  }
  PetscCall(FMMAllreduce(variation, 1, MPI_DOUBLE, MPI_MAX, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a row is smooth. If so it gives the least and the greatest multiple of L among its links and its sink. */
static PetscBool CompareRow(const Lattice *lattice, PetscReal floor, const Row *row, PetscReal *least, PetscReal *most)
{
  const Model      *model   = &lattice->model;
  const PetscScalar inverse = 1 / row->value[CENTRE];
  const PetscReal   size = PetscAbsScalar(row->value[CENTRE]), shift = lattice->stencil.symbol[0];
  PetscScalar       sum = RowSum(row) * inverse;

  if (row->far || PetscAbsScalar(sum - shift) > NEAR * shift + 10 * ZERO_SUM) return PETSC_FALSE;
  *least = *most = shift > 100 * ZERO_SUM ? size * PetscRealPart(sum) / shift : size;
  for (PetscInt o = model->patch->first; o < model->patch->end; o++) {
    const PetscReal wanted = PetscRealPart(lattice->entry[o]), scale = PetscMax(PetscAbsReal(wanted), floor);

    if (o == CENTRE || (wanted == 0 && row->value[o] == 0)) continue;
    if (row->value[o] == 0 || PetscAbsScalar(row->value[o] * inverse - wanted) > NEAR * scale) return PETSC_FALSE;
    if (IsStep(size, LatticeSizeOfRow(model, row->node[o]))) return PETSC_FALSE;
    const PetscReal multiple = size * (1 + (wanted - PetscRealPart(row->value[o] * inverse)) / scale);

    *least = PetscMin(*least, multiple);
    *most  = PetscMax(*most, multiple);
  }
  return PETSC_TRUE;
}

static PetscReal ShareOfLinks(const Row *row)
{
  PetscReal sum = -PetscAbsScalar(row->value[CENTRE]);

  for (PetscInt o = 0; o < OFFSETS; o++) sum += PetscAbsScalar(row->value[o]);
  for (PetscInt f = 0; f < row->far; f++) sum += PetscAbsScalar(row->farValue[f]);
  return sum / PetscAbsScalar(row->value[CENTRE]);
}

/* Returns the steepest of the rows. */
static double MarkNodes(Piecewise *piecewise)
{
  const Lattice *lattice  = &piecewise->lattice;
  const Model   *model    = &lattice->model;
  double         steepest = 1;
  Row            row;

  for (PetscInt o = 0; o < OFFSETS && (lattice->stencil.symbol[3] != 0); o++)
    if (o != CENTRE) piecewise->floor = PetscMax(piecewise->floor, LEAST_ENTRY * PetscAbsScalar(lattice->entry[o]));
  for (Site site = {.node = -1}; PatchNext(model->patch, &site);) {
    const PetscInt i = site.node;
    PetscReal      least, most, links;

    model->role[i] = model->survey->shape[i] & LONE ? FIXED : 0;
    if (model->role[i]) continue;
    PatchReadRow(model->patch, model->field, &site, &row);
    if (CompareRow(lattice, piecewise->floor, &row, &least, &most)) {
      model->role[i]      = SMOOTH;
      piecewise->least[i] = least;
      piecewise->most[i]  = 1 / most;
    } else if ((links = ShareOfLinks(&row)) < 1 - DOMINANT_SUM) {
      model->role[i]   = FIXED | LOOSE;
      piecewise->loose = fmax(piecewise->loose, links);
    } else {
      piecewise->rough++;
      steepest = fmax(steepest, LatticeSteepness(lattice, &row));
    }
  }
  return steepest;
}

static PetscErrorCode LabelMaterials(Piecewise *piecewise)
{
  Lattice *lattice = &piecewise->lattice;
  Model   *model   = &lattice->model;
  double   most[2] = {1, 0}; /* of the variation, and of the links of loose nodes */

  PetscFunctionBegin;
  LatticeSetStencil(lattice, &model->survey->material);
  PetscCall(PetscCalloc2(model->patch->size + 1, &piecewise->least, model->patch->size + 1, &piecewise->most));
  const double steepest = MarkNodes(piecewise);
  PetscCall(PatchUpdate(model->patch, MPI_UNSIGNED_CHAR, 1, model->role));
  PetscCall(ModelSpreadLeast(model, 0, piecewise->least));
  PetscCall(ModelSpreadLeast(model, 0, piecewise->most));
  for (PetscInt i = 0; i < model->grid->nodes; i++)
    if (model->role[i] & SMOOTH) most[0] = PetscMax(most[0], 1 / (piecewise->least[i] * piecewise->most[i]));
  most[1] = piecewise->loose;
  PetscCall(FMMAllreduce(most, 2, MPI_DOUBLE, MPI_MAX, model->grid->comm));
  PetscCall(FMMAllreduce(&piecewise->rough, 1, MPI_DOUBLE, MPI_SUM, model->grid->comm));
  PetscCall(ModelProbeSymmetry(model, SMOOTH, SMOOTH, &piecewise->asymmetry));
  lattice->variation = most[0];
  piecewise->loose   = most[1];
  model->spread      = fmax(most[0] * (1 + most[1]) / (1 - most[1]), 1 + SAME_ENTRY);
  /* To this model the loose nodes are solids, and to any other a material. So it has a geometry of its own. */
  Geometry *shared = model->geometry;

  model->geometry = &piecewise->geometry;
  PetscCall(ModelMeasureGeometry(model, LatticeSizeOfRow, steepest));
  if (!shared->known && most[1] == 0) *shared = piecewise->geometry;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Judge(Model *model, Cost budget, Offer *offer)
{
  Piecewise    *piecewise = (Piecewise *)model;
  const Survey *survey    = model->survey;
  const double  walls     = CountWallNodes(model->grid);
  double        variation = 1;

  PetscFunctionBegin;
  OfferIf(!survey->material.dim || FMMStencilIsWave(&survey->material) || survey->waves || !FMMStencilIsElliptic(&survey->material) ||
              FMMStencilAnisotropy(&survey->material) > FMM_MAX_ANISOTROPY,
          offer, COST_UNFIT, "no sampled row is near a definite stencil");
  OfferIf(survey->differing == 0, offer, COST_UNFIT, "the sampled rows have one stencil as they are");
  if (!piecewise->least && budget > 0) PetscCall(ScanLines(model, &variation));
  const Cost least =
      LatticeCost(model, &survey->material, walls, survey->uneven * (double)model->grid->first[model->grid->size], variation + SAME_ENTRY);

  OfferIf(!piecewise->least && least > budget, offer, least,
          "a material varies by a factor of at least %.3g, and %.0f%% of the sampled rows are in none", variation, 100 * survey->uneven);
  if (!piecewise->least) PetscCall(LabelMaterials(piecewise));
  model->geometry = &piecewise->geometry;
  OfferIf(piecewise->asymmetry.most > 1e3 * SAME_ENTRY, offer, COST_UNFIT, "the links bound nothing in a material that is not symmetric");
  OfferIf(model->spread > MOST_SPREAD, offer, COST_UNFIT, "a material varies by a factor of %.3g", (double)model->spread);
  OfferIf(piecewise->rough > MostBoundaryRows(model->grid) ||
              (!survey->elliptic && 2 * piecewise->rough > (double)model->grid->first[model->grid->size]),
          offer, COST_UNFIT, "too many rows are in no material");
  OfferIf(PETSC_TRUE, offer, LatticeCost(model, &survey->material, walls, fmax(piecewise->rough - walls, 0), model->spread),
          "a material varies by a factor of %.3g, and %.0f rows are in none", piecewise->lattice.variation, piecewise->rough);
}

static PetscErrorCode Foresee(Model *model, Forecast *forecast)
{
  const double walls = CountWallNodes(model->grid), nodes = (double)model->grid->first[model->grid->size];

  ForecastBoundaryRows(
      model,
      &(BoundaryWork){PETSC_TRUE, walls, fmax(((Piecewise *)model)->rough - walls, 0), model->spread, 0, RatioOfExtents(model->grid)},
      nodes - model->geometry->solid, (PetscBool)(model->geometry->solid > 0), forecast);
  return PETSC_SUCCESS;
}

static PetscScalar ValueOfMaterial(const Piecewise *piecewise, PetscInt node)
{
  const PetscScalar diagonal = piecewise->lattice.model.survey->diagonal[node];

  return PetscSqrtReal(piecewise->least[node]) / PetscSqrtReal(piecewise->most[node]) * (diagonal / PetscAbsScalar(diagonal));
}

/* The entry of the substitute at an offset. A link to a smooth node follows that node, unless the two rows have unlike scales. */
static PetscScalar SubstituteEntry(const Piecewise *piecewise, const Row *row, PetscInt o)
{
  const Model        *model = &piecewise->lattice.model;
  const PetscInt      node  = row->node[CENTRE];
  const unsigned char own = model->role[node], other = model->role[row->node[o]];

  if (o != CENTRE && ((own | other) & LOOSE)) return 0;
  if (own & SMOOTH) return ValueOfMaterial(piecewise, node) * piecewise->lattice.entry[o];
  if (o == CENTRE || !(other & SMOOTH)) return row->value[o];
  const PetscScalar diagonal = model->survey->diagonal[row->node[o]], entry = piecewise->lattice.entry[o];

  return PetscAbsScalar(row->value[o] / diagonal - entry) > NEAR * fmax(PetscAbsScalar(entry), piecewise->floor)
             ? row->value[o]
             : ValueOfMaterial(piecewise, row->node[o]) * entry;
}

/* `to` has the values of the copy: those in this rank's columns, and the others. Any row but a smooth one keeps its sink. */
static void SubstituteRow(const Piecewise *piecewise, const Site *site, PetscScalar *const to[2])
{
  const Model *model = &piecewise->lattice.model;
  PetscScalar  moved = 0, *diagonal = &moved;
  PetscInt     o = model->patch->first;
  Row          row;

  PatchReadRow(model->patch, model->field, site, &row);
  for (MatrixCursor at = PatchRow(model->patch, model->field, site->node); PatchNextEntry(model->patch, &at);) {
    PetscScalar *entry = at.node < model->grid->nodes ? &to[0][at.own - 1] : &to[1][at.other - 1];

    for (PetscInt tries = 0; tries < OFFSETS && row.node[o] != at.node; tries++) o = (o + 1) % OFFSETS;
    if (row.node[o] == at.node) *entry = SubstituteEntry(piecewise, &row, o);
    else if ((model->role[site->node] | model->role[at.node]) & LOOSE) *entry = 0;
    if (at.node == site->node) diagonal = entry;
    else if (*entry != 0) moved += at.value - *entry;
  }
  if (!(model->role[site->node] & SMOOTH)) *diagonal += moved;
}

static PetscErrorCode FormSubstitute(const Piecewise *piecewise, Substitute *substitute)
{
  const Model *model  = &piecewise->lattice.model;
  Matrix      *matrix = &substitute->matrix;
  PetscScalar *to[2]  = {NULL, NULL};
  Mat          copy;

  PetscFunctionBegin;
  PetscCall(MatrixCopy(model->patch->matrix, &copy));
  PetscCall(MatrixOpen(copy, matrix));
  PetscCall(MatDestroy(&copy));
  PetscCall(MatSeqAIJGetArray(matrix->own.mat, &to[0]));
  if (matrix->other.mat) PetscCall(MatSeqAIJGetArray(matrix->other.mat, &to[1]));
  for (Site site = {.node = -1}; PatchNext(model->patch, &site);)
    if (model->role[site.node] != FIXED) SubstituteRow(piecewise, &site, to);
  PetscCall(MatSeqAIJRestoreArray(matrix->own.mat, &to[0]));
  if (matrix->other.mat) PetscCall(MatSeqAIJRestoreArray(matrix->other.mat, &to[1]));
  substitute->patch        = *model->patch;
  substitute->patch.matrix = matrix;
  PetscCall(SurveySetUp(&substitute->patch, model->field, &substitute->survey, model->givens->failure));
  substitute->survey.commonest = model->survey->material;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Release(Model *model)
{
  return PetscFree2(((Piecewise *)model)->least, ((Piecewise *)model)->most);
}

static PetscErrorCode SetUp(Model *model)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(&model->substitute));
  PetscCall(FormSubstitute((Piecewise *)model, model->substitute));
  ReturnIfFailed(model->givens->failure);
  PetscCall(Release(model));
  model->patch  = &model->substitute->patch;
  model->survey = &model->substitute->survey;
  PetscCall(PetscArrayzero(model->role, model->patch->size));
  PetscCall(LatticeSetUpStencil(model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The row of a loose node is a penalty, which swamps the residual of all others. */
static void Tolerances(Model *model)
{
  LatticeTolerances(model);
  if (((Piecewise *)model)->loose > 0) model->accuracy.shortfall.ofResidual = PETSC_MAX_REAL;
}

static const ModelFamily family = {PC_FMM_KERNEL_LATTICE, sizeof(Piecewise), Release};

const ModelType PiecewiseModel = {"piecewise", &family, Judge, Foresee, SetUp, Tolerances, LatticeFindGreen, .view = LatticeView};
