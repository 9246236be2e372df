/* A separable L whose heat kernels are weighed by the coefficient and the reaction of each row; see fmm/split/weights.h. It has no
   boundary rows. */
#include "fmm/util/text.h"
#include "model/impls/separable/separable.h"

/* On a firm wall a row's sink may be this many times that of L and make little difference, whereas as a reaction it would be blurred
   into the interior. The variable cases of `tests/matrices -print` show its effect. */
#define WALL_LEEWAY 10

/* G goes without weights if the logarithm of the coefficient deviates by less than this, and without a reaction that is less than this
   of the lowest eigenvalue. Either would save less than an iteration. */
#define NEGLIGIBLE 0.01

/* The reaction is strong if it rivals the links in this share of the rows, or is this many times those of any one. G would all but vanish
   in such a row if its shortest times were damped like the others. */
#define STRONG_SHARE 0.05
#define STRONG_ROW   3

/* The links on the two sides of a node make a jump if they differ by this factor. A lesser one costs one sum fewer iterations than a second
   sum is worth. */
#define JUMP 200

/* The shape of a cell counts where the links on its two sides are within the first factor. Axes that are within the second are alike. They
   each get a time of their own once they exceed it by the third on average; the terms then cost about three times as much. */
#define EVEN      3
#define ALIKE     3
#define MISSHAPEN 0.5

/* With more uneven rows than this the field is rough, and its blobs have one shape. */
#define ROUGH_SHARE 0.3

/* Over the free rows. */
typedef struct {
  struct {
    double squares;             /* of the logarithm of the coefficient, roughly */
    double reaction;            /* what the sums of the rows exceed L's by */
    double strong, overwhelmed; /* the rows in which that rivals the links, and in which it is far greater */
    double misshapen, uneven;
  } sum;
  double last[3];    /* the coefficients of the axes in the row before, or zeros if it was uneven */
  double weakest[2]; /* the least ratio of a link to that of L, in uneven rows and in even ones */
  double size[2];    /* the least diagonal, and minus the greatest */
} Census;

/* The mean over the axes of the row's links over L's, unless the shift outweighs them. Off-axis entries may cancel in a link, so the
   diagonal sets bounds. */
static inline double Coefficient(const Fit *fit, const Visit *visit, double unit)
{
  const Links *links  = visit->links;
  double       ratios = 0, axes = 0, given = 0, all = 0, sinks = fit->summary.shift;

  for (PetscInt a = 0; a < fit->model.dim; a++) {
    const AxisRow *row    = &fit->row[a][visit->x[a]];
    const double   wanted = row->link[0] + row->link[1];

    sinks += row->sink;
    if (wanted == 0) continue;
    ratios += PetscMax(links->link[a][0] + links->link[a][1], 0) / wanted;
    given += PetscMax(links->link[a][0] + links->link[a][1], 0);
    all += wanted;
    axes++;
  }
  if (fit->summary.shift > all && links->sum > 0) return (links->sum + given) * unit / (sinks + all);
  if (fit->summary.coupling > 0 || ratios == 0) ratios = PetscMax(ratios, axes * links->size / (4 * (all + fabs(sinks)) + 1e-300));
  if (fabs(links->rest - given) > 1e-6 * given) ratios = PetscMin(ratios, axes * 100 * links->size / (all + fabs(sinks) + 1e-300));
  return axes > 0 ? PetscClipInterval(ratios * unit / axes, 1e-12, 1e12) : 1;
}

/* Finds the coefficient of each axis, and notes any jump. Returns whether the links on either side are even. One weak link may be all that
   shows of a jump, if the rows have been scaled to a unit diagonal. */
static inline PetscBool CompareLinks(Separable *separable, const Visit *visit, double unit, double coefficient, double along[3],
                                     Census *census)
{
  PetscBool even    = PETSC_TRUE;
  double    weakest = coefficient, step = 1;

  for (PetscInt a = 0; a < separable->fit.model.dim; a++) {
    const double *wanted = separable->fit.row[a][visit->x[a]].link, *given = visit->links->link[a];
    const double  below = given[0] * wanted[1], above = given[1] * wanted[0];

    along[a] = wanted[0] + wanted[1] > 0 ? PetscMax(given[0] + given[1], 0) * unit / (wanted[0] + wanted[1]) : coefficient;
    for (int s = 0; s < 2; s++)
      if (given[s] * unit < weakest * wanted[s] && given[s] > 0) weakest = given[s] * unit / wanted[s];
    if (below <= EVEN * above && above <= EVEN * below && along[a] > 0) continue;
    even = PETSC_FALSE;
    if (below > 0 && above > 0) step = PetscMax(step, PetscMax(below / above, above / below));
    if (below <= 0 || above <= 0 || (below < JUMP * above && above < JUMP * below)) continue;
    const int weak = above < below, from = Octave(given[weak] * unit / wanted[weak]), to = Octave(given[!weak] * unit / wanted[!weak]);

    if (to > from + 5) separable->variation.jump[from] = PetscMin(separable->variation.jump[from], to);
  }
  if (!even) separable->steepest = PetscMax(separable->steepest, PetscMin(step, coefficient / weakest));
  census->weakest[even] = PetscMin(census->weakest[even], weakest);
  return even;
}

/* A shape counts only as far as the row before has it too, which tells a grid from a rough field. */
static inline void NoteShape(Variation *variation, PetscInt dim, const double along[3], Census *census)
{
  for (PetscInt a = 0; a < dim; a++) {
    for (PetscInt b = 0; b < dim; b++) {
      if (along[a] <= ALIKE * along[b] || census->last[a] <= ALIKE * census->last[b]) continue;
      const double ratio = fmin(along[a] / along[b], census->last[a] / census->last[b]);

      variation->shapes.ratio[a][b] = PetscMax(variation->shapes.ratio[a][b], ratio);
      census->sum.misshapen += ratio - ALIKE;
    }
  }
}

static inline void WeighReaction(Separable *separable, PetscInt node, const Visit *visit, double coefficient, const double along[3],
                                 Census *census)
{
  const Fit *fit      = &separable->fit;
  double     reaction = visit->links->sum * visit->unit / visit->mass - coefficient * fit->summary.shift, links = 0, leeway = 0;

  for (PetscInt a = 0; a < fit->model.dim; a++) {
    const AxisRow *row = &fit->row[a][visit->x[a]];

    links += row->link[0] + row->link[1];
    reaction -= coefficient * row->sink;
    if (AxisRowIsFirmWall(row)) leeway += WALL_LEEWAY * PetscMax(coefficient, along[a]) * row->sink;
  }
  if (leeway > 0) reaction = PetscMax(reaction - leeway, 0);
  separable->variation.sink[node] = (float)PetscClipInterval(visit->links->sum * visit->unit, 0, 1e30);
  if (fabs(reaction) <= 1e-7 * coefficient * links) return;
  separable->variation.reaction[node] = (float)PetscClipInterval(reaction, -1e30, 1e30);
  census->sum.reaction += reaction * visit->mass;
  census->sum.strong += reaction > 0.3 * coefficient * links;
  census->sum.overwhelmed += reaction > STRONG_ROW * coefficient * links;
}

static inline void WeighRow(Separable *separable, PetscInt node, const Visit *visit, Census *census)
{
  Variation      *variation = &separable->variation;
  const PetscInt  dim       = separable->fit.model.dim;
  const double    unit = visit->unit / visit->mass, coefficient = Coefficient(&separable->fit, visit, unit);
  const float     root = sqrtf((float)coefficient), logarithm = 4 * (root - 1) / (root + 1);
  double          along[3] = {0};
  const PetscBool even     = CompareLinks(separable, visit, unit, coefficient, along, census);

  separable->model.weight[node] = PetscConj(visit->links->phase) * visit->unit;
  variation->root[node]         = root;
  separable->mass += coefficient * visit->mass;
  census->sum.squares += logarithm * logarithm;
  SeparableNoteExtremes(separable, coefficient);
  census->size[0] = PetscMin(census->size[0], visit->links->size);
  census->size[1] = PetscMin(census->size[1], -visit->links->size);
  if (even) NoteShape(variation, dim, along, census);
  else census->sum.uneven++;
  for (PetscInt a = 0; a < dim; a++) {
    census->last[a] = even ? along[a] : 0;
    if (fabs(along[a] - coefficient) > 0.1 * coefficient) variation->ratio[a][node] = (float)PetscMax(along[a] / coefficient, 1e-12);
  }
  if (visit->links->sum != 0) WeighReaction(separable, node, visit, coefficient, along, census);
}

static PetscErrorCode WeighRows(Separable *separable, Census *census)
{
  const Model   *model     = &separable->model;
  const PetscInt n         = model->grid->nodes;
  Variation     *variation = &separable->variation;
  Visit          visit;

  PetscFunctionBegin;
  PetscCall(FMMMallocMapped(n + 1, &variation->root));
  PetscCall(PetscCalloc1(n + 1, &variation->reaction));
  PetscCall(PetscCalloc1(n + 1, &variation->sink));
  for (PetscInt a = 0; a < model->grid->dim; a++) PetscCall(PetscCalloc1(n + 1, &variation->ratio[a]));
  if (separable->fit.summary.overdrawn) {
    FitDropReaction(&separable->fit);
    for (PetscInt i = 0; i < n; i++) model->role[i] &= (unsigned char)~PLAIN;
    separable->tally.plain = 0;
  }
  for (PetscInt i = 0; i < n; i++) variation->root[i] = model->role[i] & PLAIN ? 1 : 0;
  for (int o = 0; o < OCTAVES; o++) variation->jump[o] = OCTAVES;
  PetscCall(SeparableBeginWalk(separable));
  for (Site site = {.node = -1}; SeparableNextRow(separable, &site, &visit);) WeighRow(separable, site.node, &visit, census);
  PetscCall(SeparableEndWalk(separable));
  PetscCall(FMMAllreduce(&census->sum, sizeof(census->sum) / sizeof(double), MPI_DOUBLE, MPI_SUM, model->grid->comm));
  PetscCall(FMMAllreduce(census->weakest, 2, MPI_DOUBLE, MPI_MIN, model->grid->comm));
  PetscCall(FMMAllreduce(census->size, 2, MPI_DOUBLE, MPI_MIN, model->grid->comm));
  PetscCall(FMMAllreduce(variation->jump, OCTAVES, MPI_INT, MPI_MIN, model->grid->comm));
  PetscCall(FMMAllreduce(variation->shapes.ratio, 9, MPI_DOUBLE, MPI_MAX, model->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double SizeOfRoot(const Model *model, PetscInt node)
{
  return PetscSqr((double)((const Separable *)model)->variation.root[node]);
}

/* The weights of the longest times would have to be constant to be right for a weakly held constant, so G stops short of those. */
static PetscErrorCode FindVariation(Separable *separable)
{
  Model            *model     = &separable->model;
  Variation        *variation = &separable->variation;
  const FitSummary *summary   = &separable->fit.summary;
  Census            census    = {.weakest = {1, 1}, .size = {HUGE_VAL, 0}};

  PetscFunctionBegin;
  if (variation->root) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(WeighRows(separable, &census));
  separable->lowest    = summary->lowest < WEAKLY_HELD * summary->second && summary->shift >= 0 ? summary->second : summary->lowest;
  variation->strong    = (PetscBool)(census.sum.strong > STRONG_SHARE * (double)model->free || census.sum.overwhelmed > 0);
  variation->reacts    = (PetscBool)(census.sum.reaction + separable->solidSinks >
                                  NEGLIGIBLE * separable->lowest * (separable->mass + separable->tally.plain));
  variation->deviation = sqrt(census.sum.squares / fmax((double)model->free, 1));
  if (census.sum.misshapen < MISSHAPEN * (double)model->free || census.sum.uneven > ROUGH_SHARE * (double)model->free)
    variation->shapes = (FMMShapes){0};
  else variation->shapes.ratio[0][0] = 1;
  variation->uneven      = census.sum.uneven / fmax((double)model->free, 1);
  separable->ownContrast = fmax(-census.size[1] / census.size[0], 1);
  separable->weakest     = fmin(census.weakest[0], FMMShapesDiffer(&variation->shapes) ? 1 : census.weakest[1]);
  /* Mixed derivatives may cancel a link, and that is no jump. */
  separable->steepest = fmin(separable->steepest, fmax(model->contrast, 1 / fmax(summary->mixed, 1e-30)));
  if (census.sum.uneven > 0) PetscCall(ModelMeasureGeometry(model, SizeOfRoot, separable->steepest));
  model->geometry->contrast = fmin(model->geometry->contrast, separable->ownContrast);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Beside entries off the axes, the links of a symmetric matrix need not be symmetric. */
static PetscErrorCode ConfirmWind(Separable *separable)
{
  FitSummary *summary = &separable->fit.summary;
  Asymmetry   asymmetry;

  PetscFunctionBegin;
  if (summary->wind <= LEAST_WIND || (summary->coupling == 0 && summary->mixed == 0)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ModelProbeSymmetry(&separable->model, FIXED, 0, &asymmetry));
  if (asymmetry.most < SAME_ENTRY) summary->wind = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Foresee(Model *model, Forecast *forecast)
{
  PetscFunctionBegin;
  PetscCall(FindVariation((Separable *)model));
  PetscCall(ConfirmWind((Separable *)model));
  PetscCall(ForecastFromRoots(model, forecast));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Model *model)
{
  Separable *separable = (Separable *)model;
  Variation *variation = &separable->variation;

  PetscFunctionBegin;
  model->approximated = model->free;
  PetscCall(FindMaterials(model));
  if (!variation->material && !variation->reacts) PetscCall(PetscFree(variation->reaction));
  variation->shapes.weighted = (PetscBool)(variation->reaction || separable->tally.solid > 0 || variation->deviation >= NEGLIGIBLE ||
                                           FMMShapesDiffer(&variation->shapes));
  PetscCall(SeparableFinish(separable));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The exact model shares the fit and the weights, so while it may still be chosen its own walk tells the geometry. */
static PetscErrorCode Judge(Model *model, Cost budget, Offer *offer)
{
  Separable *separable = (Separable *)model;

  PetscFunctionBegin;
  PetscCall(SeparableOffer(separable, CostOfWeights(model), budget, offer));
  if (offer->cost > budget) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(separable->fit.summary.exact ? SeparableFindMultiples(separable) : FindVariation(separable));
  OfferIf(PETSC_TRUE, offer, CostOfWeights(model) * pow(SeparableSpreadOfWires(separable), 0.25),
          "weights can take up what differs from a separable operator");
}

static PetscErrorCode View(const Model *model, PetscViewer viewer)
{
  const Separable *separable = (const Separable *)model;
  Text             line      = {""};

  PetscFunctionBegin;
  PetscCall(APPEND(line, "a coefficient of contrast %.3g, whose logarithm deviates by %.2g", fmin(model->contrast, separable->ownContrast),
                   separable->variation.deviation));
  if (separable->tally.solid > 0) PetscCall(APPEND(line, "; %.0f nodes in obstacles", separable->tally.solid));
  if (FMMShapesDiffer(&separable->variation.shapes)) PetscCall(APPEND(line, "; cells that change shape, with a time for each axis"));
  if (separable->variation.materials > 1)
    PetscCall(APPEND(line, "; %d materials, of which the better are in %" PetscInt_FMT " pieces", (int)separable->variation.materials,
                     separable->variation.pieceCount));
  PetscCall(SeparableView(model, line.text, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ModelType WeightedModel = {"weighted",          &SeparableFamily,   Judge,       Foresee, SetUp,
                                 SeparableTolerances, SeparableFindGreen, .view = View};
