/* Which rows are multiples of L's, and whether the others are more than L's with some links weakened. */
#include "dm/separable/multiples.h"
#include "dm/separable/visit.h"

/* A row that differs from L's by more than this is a boundary row. More would leave errors that a contrast amplifies, and less would
   take entries that were rounded for boundary rows; -ksp_view counts them. */
#define REGULAR_TOLERANCE 1e-4

/* The couplings of L are known to about this, at a wall. */
#define COUPLING_DOUBT 0.1

/* A row that differs from any multiple by this much lies on a surface, and not in a smooth patch. */
#define ABRUPT 0.1

/* Coefficients within this of 1 are the material of L. */
#define SAME_MATERIAL 0.1

static inline int IsNear(double given, double wanted, double slack)
{
  return fabs(given - wanted) <= REGULAR_TOLERANCE * fabs(wanted) + slack;
}

/* The short way for rows that are L's own, from a site on. Returns how many of n it has done. */
static PetscInt AcceptRowsOfL(Survey *survey, const Site *site, PetscInt n, const Links links[], const PetscInt reaches[])
{
  const Fit     *fit    = survey->fit;
  const FMMAxis *axis   = fit->model.axis;
  PetscInt       i      = 0;
  double         masses = 0, sinks = 0;

  if (fit->summary.coupling > 0 || !BoxHolds(survey->reader->box, site->x)) return 0;
  const AxisRow *x = &fit->row[0][site->x[0] - axis[0].first], y = fit->row[1][site->x[1] - axis[1].first];
  const AxisRow  z     = fit->row[2][site->x[2] - axis[2].first];
  const double   scale = fit->summary.scale / (y.balance * z.balance), slack = SUM_SLACK * fit->summary.second;

  for (n = PetscMin(n, axis[0].first + axis[0].n - site->x[0]); i < n; i++, x++) {
    const double mass = x->mass * y.mass * z.mass, divisor = scale / x->balance, factor = mass * divisor;
    const double sink = fit->summary.shift + x->sink + y.sink + z.sink;
    int          fits = reaches[i] < 2 && !LinksAreHeld(&links[i]);

    for (int s = 0; s < 2; s++)
      fits &= IsNear(links[i].link[0][s], factor * x->link[s], 0) & IsNear(links[i].link[1][s], factor * y.link[s], 0) &
              IsNear(links[i].link[2][s], factor * z.link[s], 0);
    if (!(fits & IsNear(links[i].sum, factor * sink, factor * slack))) break;
    survey->scan->kind[site->node + i]     = REGULAR | (reaches[i] ? OUTER : 0);
    survey->scan->diagonal[site->node + i] = PhaseOf(links[i].diagonal) * divisor;
    masses += mass;
    if (links[i].sum == 0) continue;
    sinks += links[i].sum / divisor;
    survey->tally.held++;
  }
  survey->tally.free += (double)i;
  survey->tally.mass += masses;
  survey->tally.sinks += sinks;
  return i;
}

/* A material that is too thin to have a regular row shows only in single links. One small link, as of a cut cell, is no whole material,
   so it counts for at most this contrast. */
#define LINK_CONTRAST 300.0

static void NoteLinks(Survey *survey, const Visit *visit)
{
  for (int side = 0; side < 6; side++) {
    const double given  = visit->links->link[side / 2][side % 2] * visit->unit;
    const double wanted = survey->fit->row[side / 2][visit->x[side / 2]].link[side % 2] * visit->mass;

    if (given > 0 && wanted > 0) NoteExtremes(survey, PetscClipInterval(given / wanted, 1 / LINK_CONTRAST, LINK_CONTRAST));
  }
}

/* Whether a row has a link or a sum above those of L. */
static PetscBool Exceeds(const Fit *fit, const Visit *visit)
{
  const double factor = (1 + SAME_MATERIAL) * visit->mass / visit->unit;
  double       sink = fit->summary.shift, links = 0;

  for (int a = 0; a < 3; a++) {
    const AxisRow *row = &fit->row[a][visit->x[a]];

    for (int s = 0; s < 2; s++) {
      if (visit->links->link[a][s] > factor * row->link[s]) return PETSC_TRUE;
      links += row->link[s];
    }
    sink += row->sink;
  }
  return (PetscBool)(visit->far || fabs(visit->links->sum - factor * sink / 2) > factor * (fabs(sink) / 2 + REGULAR_TOLERANCE * links));
}

static PetscBool IsOnSurface(const Fit *fit, const Visit *visit, double factor)
{
  const Links *links = visit->links;

  for (PetscInt a = 0; a < fit->model.dim; a++)
    if (!fit->model.axis[a].periodic && (visit->x[a] == 0 || visit->x[a] == fit->model.axis[a].n - 1)) return PETSC_TRUE;
  return (PetscBool)(visit->far || !FitMatches(fit, visit->x, links->link, links->sum, factor, ABRUPT, ABRUPT * links->size / 10));
}

static inline void VisitAsMultiple(Survey *survey, const Visit *visit)
{
  const Links *links       = visit->links;
  const double factor      = FitFactor(survey->fit, visit->x, links->link, links->sum);
  const double doubt       = COUPLING_DOUBT * survey->fit->summary.coupling * fabs(links->sum);
  double       coefficient = (factor > 0 ? factor : links->size) / visit->mass * visit->unit;

  if (fabs(coefficient - 1) < REGULAR_TOLERANCE + doubt / links->size) coefficient = 1;
  survey->scan->diagonal[visit->node] = PhaseOf(links->diagonal) * (coefficient / visit->unit);
  if (!visit->far && FitMatches(survey->fit, visit->x, links->link, links->sum, factor, REGULAR_TOLERANCE, doubt)) {
    survey->scan->kind[visit->node] |= REGULAR;
    survey->tally.foreign += fabs(coefficient - 1) > SAME_MATERIAL;
    NoteCoefficient(survey, visit, coefficient);
  } else {
    survey->tally.irregular++;
    survey->tally.abrupt += IsOnSurface(survey->fit, visit, factor);
    NoteLinks(survey, visit);
    survey->tally.foreign += Exceeds(survey->fit, visit);
  }
}

PetscErrorCode SurveyMultiples(Survey *survey)
{
  return VisitRows(survey, AcceptRowsOfL, VisitAsMultiple);
}
