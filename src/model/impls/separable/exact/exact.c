/* The exact separable model. Its boundary rows are the free rows that are not L's, and the fixed nodes that L's rows reach. Each is scaled
   to about the size of L's, so that the boundary equation is near the identity. */
#include "model/impls/separable/separable.h"

static double DiagonalOfL(const Fit *fit, const PetscInt x[3])
{
  double mass = 1, sum = fmax(fit->summary.shift, 0);

  for (PetscInt a = 0; a < 3; a++) {
    const AxisRow *row = &fit->row[a][x[a] - fit->model.axis[a].first];

    mass *= row->mass;
    sum += row->link[0] + row->link[1] + row->sink;
  }
  return mass * sum;
}

/* The neighbours around a period are not at hand, so a node at the end of one counts as reached. */
static PetscBool IsBoundaryRow(const Separable *separable, const Site *site)
{
  const Model        *model = &separable->model;
  const FMMAxis      *axis  = separable->fit.model.axis;
  const unsigned char role  = model->role[site->node];
  PetscInt            node[OFFSETS];

  if (!(role & FIXED) || (role & TRIMMED)) return (PetscBool) !(role & (REGULAR | TRIMMED));
  for (PetscInt a = 0; a < 3; a++)
    if (axis[a].periodic && (site->x[a] == 0 || site->x[a] == axis[a].n - 1)) return PETSC_TRUE;
  PatchAround(model->patch, site->x, node);
  for (PetscInt o = model->patch->first; o < model->patch->end; o++)
    if (node[o] >= 0 && (model->role[node[o]] & REGULAR) && (separable->fit.summary.coupling > 0 || FMMCountAxes(OffsetAxes(o)) == 1))
      return PETSC_TRUE;
  return PETSC_FALSE;
}

/* A fixed node that follows this one is substituted. */
static void ReadRowOfB(const Separable *separable, const Site *site, Row *row)
{
  const Model *model = &separable->model;

  PatchReadRow(model->patch, model->field, site, row);
  ModelDropFixedColumns(model, row);
  for (MatrixCursor at = PatchRow(model->patch, model->field, site->node); separable->reader.follow && PatchNextEntry(model->patch, &at);)
    if (model->role[at.node] & FIXED) row->value[CENTRE] += separable->reader.follow[at.node] * at.value;
  for (PetscInt o = 0; o < OFFSETS; o++) row->value[o] *= model->weight[site->node];
  for (PetscInt f = 0; f < row->far; f++) row->farValue[f] *= model->weight[site->node];
}

/* The first boundary row becomes the ground, and if the matrix is floating it is given a sink. */
static PetscErrorCode ListBoundaryRows(Separable *separable)
{
  Model   *model  = &separable->model;
  PetscInt ground = PETSC_MAX_INT;
  Row      row;

  PetscFunctionBegin;
  for (Site site = {.node = -1}; ground == PETSC_MAX_INT && PatchNextUnusual(model->patch, model->role, REGULAR, REGULAR, &site);)
    if (IsBoundaryRow(separable, &site)) ground = FMMRavel(model->grid->extent, site.x);
  PetscCall(FMMAllreduce(&ground, 1, MPIU_INT, MPI_MIN, model->grid->comm));
  if (ground == PETSC_MAX_INT) PetscFunctionReturn(PETSC_SUCCESS);
  FMMUnravel(model->grid->extent, ground, separable->ground);
  separable->grounding = DiagonalOfL(&separable->fit, separable->ground);
  for (Site site = {.node = -1};
       PatchNextUnusual(model->patch, model->role, REGULAR, REGULAR, &site) && model->rows->count <= BEM_MAX_ROWS;) {
    if (!IsBoundaryRow(separable, &site)) continue;
    if (model->role[site.node] & FIXED) {
      PetscCall(BEMRowsAppend(model->rows, site.x, site.node, PETSC_FALSE, 1, &(BEMEntry){.value = DiagonalOfL(&separable->fit, site.x)}));
      continue;
    }
    ReadRowOfB(separable, &site, &row);
    if (FMMRavel(model->grid->extent, site.x) == ground && fabs(SeparableHold(separable)) < FLOATING)
      row.value[CENTRE] += separable->grounding;
    PetscCall(ModelAppendRow(model, &site, &row));
  }
  PetscCall(ModelAssembleRows(model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether L holds the constants well enough to be inverted as it is. A row's sum may differ from L's by a slack, so L may also hold them
   far better than the matrix does, if that is hardly at all. */
static PetscBool IsFirm(const Separable *separable, PetscBool bounded)
{
  const double lowest = separable->fit.summary.lowest / separable->fit.summary.second;

  return (PetscBool)(lowest > (bounded ? FLOATING : 1e-9) && (lowest >= 3 * SUM_SLACK || lowest <= 2 * fabs(SeparableHold(separable))));
}

/* A node that follows others is no part of the rows that a balance sums. */
static PetscErrorCode BalanceInclusions(Separable *separable)
{
  Model       *model = &separable->model;
  PetscScalar *size;

  PetscFunctionBegin;
  if (separable->reader.follow || !separable->fit.summary.balanced) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMMallocMapped(model->patch->size + 1, &size));
  for (PetscInt i = 0; i < model->grid->nodes; i++) size[i] = model->role[i] & FIXED ? 1 : 1 / model->weight[i];
  PetscCall(PatchUpdate(model->patch, MPIU_SCALAR, sizeof(PetscScalar), size));
  PetscCall(ModelBalanceInclusions(model, &(ModelJumps){size, SeparableMiddle(separable), 0, PETSC_TRUE,
                                                        fabs(SeparableHold(separable)) < FLOATING ? separable->ground : NULL}));
  PetscCall(PetscFree(size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The length of the domain over its thickness, in the metric of L. An error in a boundary row spreads across a thin domain, and only the
   weak links along it carry that away. */
static double Thinness(const Fit *fit)
{
  double most = 0;

  for (PetscInt a = 0; a < fit->model.dim; a++) most = fmax(most, fit->model.axis[a].n > 1 ? FMMAxisSecond(&fit->model.axis[a]) : 0);
  return sqrt(fmax(most / fit->summary.second, 1));
}

static PetscErrorCode SetUp(Model *model)
{
  Separable      *separable = (Separable *)model;
  FMMSeparable   *axes      = &separable->fit.model;
  const PetscBool bounded = (PetscBool)(separable->irregular > 0 || separable->tally.solid > 0), firm = IsFirm(separable, bounded);

  PetscFunctionBegin;
  model->sensitivity = fmax(model->contrast, bounded ? PetscSqr(Thinness(&separable->fit)) : 1);
  if (bounded) PetscCall(ListBoundaryRows(separable));
  if (model->rows->total && model->contrast > 1) PetscCall(BalanceInclusions(separable));
  separable->lowest = firm ? separable->fit.summary.lowest : separable->fit.summary.second;
  if (firm) separable->grounding = 0;
  else axes->shift = 0;
  for (PetscInt a = 0; a < axes->dim && !firm; a++) PetscCall(PetscArrayzero(axes->axis[a].sink, axes->axis[a].n));
  PetscCall(SeparableFinish(separable));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static BoundaryWork WorkOf(const Separable *separable)
{
  const double rows =
      separable->irregular + (separable->tally.solid > 0 ? fmin(separable->model.geometry->faces, separable->tally.solid) : 0);

  return (BoundaryWork){
      PETSC_FALSE, 0, rows, SeparableSpreadOfWires(separable), separable->window, rows > 0 ? Thinness(&separable->fit) : 1};
}

static PetscErrorCode Judge(Model *model, Cost budget, Offer *offer)
{
  Separable *separable = (Separable *)model;

  PetscFunctionBegin;
  OfferIf(model->survey->waves && model->givens->settings->kernel != PC_FMM_KERNEL_SEPARABLE, offer, COST_UNFIT,
          "no heat kernel inverts waves");
  PetscCall(SeparableOffer(separable, CostOfBoundaryRows(model, &(BoundaryWork){.spread = 1}), budget, offer));
  if (offer->cost > budget) PetscFunctionReturn(PETSC_SUCCESS);
  OfferIf(!separable->fit.summary.exact, offer, COST_UNFIT, "most sampled rows are no multiple of a separable operator's");
  /* The sample is of a few lines, so only half of what it suggests is taken for certain. */
  const double certain = separable->fit.summary.unlike * (double)model->grid->first[model->grid->size] / 2;
  const Cost   least   = CostOfBoundaryRows(model, &(BoundaryWork){.rows = certain, .spread = 1});

  OfferIf(!separable->compared && least > budget, offer, least, "%.0f%% of the sampled rows are no multiple of a separable operator's",
          100 * separable->fit.summary.unlike);
  PetscCall(SeparableFindMultiples(separable));
  const BoundaryWork work = WorkOf(separable);

  OfferIf(work.rows > MostBoundaryRows(model->grid), offer, COST_UNFIT, "too many rows are no multiple of a separable operator's");
  OfferIf(PETSC_TRUE, offer, CostOfBoundaryRows(model, &work),
          "%.0f rows are no multiple of a separable operator's, and %.0f nodes are solid", separable->irregular, separable->tally.solid);
}

/* Wires slow the boundary solve, and not the outer one. */
static PetscErrorCode Foresee(Model *model, Forecast *forecast)
{
  BoundaryWork work  = WorkOf((const Separable *)model);
  const double wires = sqrt(work.spread);

  work.spread = 1;
  ForecastBoundaryRows(model, &work, (double)model->free, (PetscBool)(model->geometry->solid > 0), forecast);
  forecast->apply *= wires;
  return PETSC_SUCCESS;
}

static PetscErrorCode View(const Model *model, PetscViewer viewer)
{
  return SeparableView(model, "none, every row is a multiple of the model's or a boundary row", viewer);
}

const ModelType SeparableModel = {"separable",         &SeparableFamily,   Judge,       Foresee, SetUp,
                                  SeparableTolerances, SeparableFindGreen, .view = View};
