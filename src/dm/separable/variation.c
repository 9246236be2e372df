/* The coefficient and the reaction of each row. */
#include "dm/separable/variation.h"
#include "dm/separable/visit.h"
#include "fmm/util/buffer.h"

/* On a firm wall a row's sink may be this many times that of L and make little difference, whereas as a reaction it would be blurred
   into the interior. The variable cases of `tests/matrices -print` show its effect. */
#define WALL_LEEWAY 10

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
static inline void NoteWeakestLink(Survey *survey, const Visit *visit, double unit)
{
  for (PetscInt a = 0; a < survey->fit->model.dim; a++) {
    for (int s = 0; s < 2; s++) {
      const double given = visit->links->link[a][s] * unit, wanted = survey->fit->row[a][visit->x[a]].link[s];

      if (given < -survey->extreme[2] * wanted && given > 0) survey->extreme[2] = -given / wanted;
    }
  }
}

static inline void VisitAsVariation(Survey *survey, const Visit *visit)
{
  const Fit      *fit       = survey->fit;
  ModelSeparable *separable = &survey->scan->model->separable;
  const double    unit = visit->unit / visit->mass, coefficient = Coefficient(fit, visit, unit);
  const float     root = sqrtf((float)coefficient), logarithm = 4 * (root - 1) / (root + 1);
  double          reaction = visit->links->sum * unit - coefficient * fit->summary.shift, links = 0, leeway = 0;

  for (PetscInt a = 0; a < fit->model.dim && visit->links->sum != 0; a++) {
    const AxisRow *row = &fit->row[a][visit->x[a]];

    links += row->link[0] + row->link[1];
    reaction -= coefficient * row->sink;
    if (AxisRowIsFirmWall(row)) leeway += WALL_LEEWAY * coefficient * row->sink;
  }
  if (leeway > 0) reaction = PetscMax(reaction - leeway, 0);
  survey->scan->diagonal[visit->node] = PhaseOf(visit->links->diagonal) / visit->unit;
  separable->root[visit->node]        = root;
  survey->tally.squares += logarithm * logarithm;
  NoteCoefficient(survey, visit, coefficient);
  NoteWeakestLink(survey, visit, unit);
  survey->tally.sources += visit->links->sum < -1e-7 * visit->links->size;
  if (visit->links->sum == 0 || fabs(reaction) <= 1e-7 * coefficient * links) return;
  separable->reaction[visit->node] = (float)PetscClipInterval(reaction, -1e30, 1e30);
  survey->tally.reaction += reaction * visit->mass;
  survey->tally.strong += reaction > 0.3 * coefficient * links;
}

PetscErrorCode SurveyVariation(Survey *survey)
{
  const PetscInt  nodes     = survey->scan->patch->grid->nodes;
  ModelSeparable *separable = &survey->scan->model->separable;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(nodes + 1, &separable->root));
  PetscCall(PetscCalloc1(nodes + 1, &separable->reaction));
  FMMPrefault(separable->root, (size_t)nodes * sizeof(float));
  for (PetscInt i = 0; i < nodes; i++) separable->root[i] = 0;
  PetscCall(VisitRows(survey, NULL, VisitAsVariation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double HeldLinks(const Scan *scan, const Site *site)
{
  PetscScalar sum = 0;
  Row         row;

  PatchReadRow(scan->patch, scan->model->field, site, &row);
  for (PetscInt o = scan->patch->first; o < scan->patch->end; o++)
    if (row.value[o] != 0 && (scan->kind[row.node[o]] & (FIXED | TRIMMED)) == FIXED) sum += row.value[o];
  for (PetscInt f = 0; f < row.far; f++)
    if ((scan->kind[row.farNode[f]] & (FIXED | TRIMMED)) == FIXED) sum += row.farValue[f];
  return PetscAbsScalar(sum);
}

PetscErrorCode SurveyHeldLinks(Survey *survey)
{
  const Scan *scan     = survey->scan;
  float      *reaction = scan->model->separable.reaction;
  double      sum[2]   = {0, 0}; /* rows, and their links */

  PetscFunctionBegin;
  if (!survey->tally.solid) PetscFunctionReturn(PETSC_SUCCESS);
  for (Site site = {.node = -1}; PatchNext(scan->patch, &site);) {
    Visit  visit = {.links = &(Links){.sum = 0}};
    double held;

    if (IsInterior(scan->kind[site.node]) || (scan->kind[site.node] & FIXED)) continue;
    Locate(survey->fit, &site, &visit);
    held = HeldLinks(scan, &site) * visit.unit;
    if (reaction) reaction[site.node] += (float)PetscMin(held / visit.mass, 1e30);
    sum[0] += held > 0;
    sum[1] += held;
  }
  PetscCall(FMMAllreduce(sum, 2, MPI_DOUBLE, MPI_SUM, scan->patch->grid->comm));
  survey->tally.foreign += sum[0];
  survey->tally.sinks += sum[1];
  survey->tally.reaction += sum[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}
