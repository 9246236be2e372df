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

/* The reaction is strong if it outweighs the links in this share of the rows. */
#define STRONG_SHARE 0.05

/* Over the free rows. */
typedef struct {
  double squares;          /* of the logarithm of the coefficient, roughly */
  double reaction, strong; /* what the sums of the rows exceed L's by; and the rows in which that outweighs the links */
} Sums;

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
  ratios = PetscMin(ratios, axes * 100 * links->size / (all + fabs(sinks) + 1e-300));
  return axes > 0 ? PetscClipInterval(ratios * unit / axes, 1e-12, 1e12) : 1;
}

/* One weak link may be all that shows of a jump, if the rows have been scaled to a unit diagonal. */
static inline void NoteWeakestLink(Separable *separable, const Visit *visit, double unit)
{
  for (PetscInt a = 0; a < separable->fit.model.dim; a++) {
    for (int s = 0; s < 2; s++) {
      const double given = visit->links->link[a][s] * unit, wanted = separable->fit.row[a][visit->x[a]].link[s];

      if (given < -separable->extreme[2] * wanted && given > 0) separable->extreme[2] = -given / wanted;
    }
  }
}

static inline void WeighRow(Separable *separable, PetscInt node, const Visit *visit, Sums *sums)
{
  const Fit   *fit  = &separable->fit;
  const double unit = visit->unit / visit->mass, coefficient = Coefficient(fit, visit, unit);
  const float  root = sqrtf((float)coefficient), logarithm = 4 * (root - 1) / (root + 1);
  double       reaction = visit->links->sum * unit - coefficient * fit->summary.shift, links = 0, leeway = 0;

  for (PetscInt a = 0; a < fit->model.dim && visit->links->sum != 0; a++) {
    const AxisRow *row = &fit->row[a][visit->x[a]];

    links += row->link[0] + row->link[1];
    reaction -= coefficient * row->sink;
    if (AxisRowIsFirmWall(row)) leeway += WALL_LEEWAY * coefficient * row->sink;
  }
  if (leeway > 0) reaction = PetscMax(reaction - leeway, 0);
  separable->model.weight[node] = PetscConj(visit->links->phase) * visit->unit;
  separable->root[node]         = root;
  separable->mass += coefficient * visit->mass;
  sums->squares += logarithm * logarithm;
  SeparableNoteExtremes(separable, coefficient);
  NoteWeakestLink(separable, visit, unit);
  if (visit->links->sum == 0 || fabs(reaction) <= 1e-7 * coefficient * links) return;
  separable->reaction[node] = (float)PetscClipInterval(reaction, -1e30, 1e30);
  sums->reaction += reaction * visit->mass;
  sums->strong += reaction > 0.3 * coefficient * links;
}

/* The weights of the longest times would have to be constant to be right for a weakly held constant, so G stops short of those. */
static PetscErrorCode SetUp(Model *model)
{
  Separable        *separable = (Separable *)model;
  const FitSummary *summary   = &separable->fit.summary;
  Sums              sums      = {0};
  Visit             visit;

  PetscFunctionBegin;
  PetscCall(FMMMallocMapped(model->grid->nodes + 1, &separable->root));
  PetscCall(PetscCalloc1(model->grid->nodes + 1, &separable->reaction));
  for (PetscInt i = 0; i < model->grid->nodes; i++) separable->root[i] = model->role[i] & PLAIN ? 1 : 0;
  PetscCall(SeparableBeginWalk(separable));
  for (Site site = {.node = -1}; SeparableNextRow(separable, &site, &visit);) WeighRow(separable, site.node, &visit, &sums);
  PetscCall(SeparableEndWalk(separable));
  PetscCall(FMMAllreduce(&sums, sizeof(Sums) / sizeof(double), MPI_DOUBLE, MPI_SUM, model->grid->comm));
  model->approximated  = model->free;
  separable->lowest    = summary->lowest < WEAKLY_HELD * summary->second && summary->shift >= 0 ? summary->second : summary->lowest;
  separable->strong    = (PetscBool)(sums.strong > STRONG_SHARE * (double)model->free);
  separable->deviation = sqrt(sums.squares / fmax((double)model->free, 1));
  if (sums.reaction + separable->solidSinks <= NEGLIGIBLE * separable->lowest * (separable->mass + separable->tally.plain))
    PetscCall(PetscFree(separable->reaction));
  if (!separable->reaction && separable->tally.solid == 0 && separable->deviation < NEGLIGIBLE) PetscCall(PetscFree(separable->root));
  PetscCall(SeparableFinish(separable));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Judge(Model *model, Cost budget, Offer *offer)
{
  return SeparableOffer((Separable *)model, PETSC_FALSE, budget, offer);
}

static PetscErrorCode View(const Model *model, PetscViewer viewer)
{
  const Separable *separable = (const Separable *)model;
  Text             line      = {""};

  PetscFunctionBegin;
  PetscCall(
      APPEND(line, "a coefficient of contrast %.3g, whose logarithm deviates by %.2g", (double)model->contrast, separable->deviation));
  if (separable->tally.solid > 0) PetscCall(APPEND(line, "; %.0f nodes in obstacles", separable->tally.solid));
  PetscCall(SeparableView(model, line.text, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const ModelType WeightedModel = {"weighted", &SeparableFamily, Judge, SetUp, SeparableTolerances, SeparableFindGreen, .view = View};
