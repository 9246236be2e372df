/* Which rows are multiples of L's, and whether the others call for boundary rows. */
#include "model/impls/separable/separable.h"

/* A row that differs from L's by more than this is a boundary row. More would leave errors that a contrast amplifies, and less would
   take entries that were rounded for boundary rows; -ksp_view counts them. */
#define REGULAR_TOLERANCE 1e-4

/* The couplings of L are known to about this, at a wall. */
#define COUPLING_DOUBT 0.1

/* A row that differs from any multiple by this much lies on a surface, and not in a smooth patch. */
#define ABRUPT 0.1

/* Coefficients within this of 1 are the material of L. */
#define SAME_MATERIAL 0.1

/* A material that is too thin to have a regular row shows only in single links. One small link, as of a cut element, is no whole material,
   so it counts for at most this contrast. With less, a thin jump would be trusted to an adaptive boundary solve. */
#define LINK_CONTRAST ((double)SENSITIVITY_BORNE)

/* Boundary rows may be this share of all. So many take longer than weights, which happens only on small grids, but they bear any
   contrast. The counts of the jumps in `tests/matrices -print` show which a matrix has got. */
#define MOST_IRREGULAR 0.5

/* A smeared interface has this many irregular rows for each abrupt one, at most. More are a smooth region, which weights serve faster. */
#define THICKEST 6

/* Numbers of free rows. */
typedef struct {
  double irregular, abrupt; /* that are no multiple of L's; and those of them that lie on a wall, or are far from any multiple */
  double foreign;           /* that are not L's with some links weakened: of another material, or with a further sink */
} Counts;

static void NoteLinks(Separable *separable, const Visit *visit)
{
  for (int side = 0; side < 6; side++) {
    const double given  = visit->links->link[side / 2][side % 2] * visit->unit;
    const double wanted = separable->fit.row[side / 2][visit->x[side / 2]].link[side % 2] * visit->mass;

    if (given > 0 && wanted > 0) SeparableNoteExtremes(separable, PetscClipInterval(given / wanted, 1 / LINK_CONTRAST, LINK_CONTRAST));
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
  return (PetscBool)(visit->links->far ||
                     fabs(visit->links->sum - factor * sink / 2) > factor * (fabs(sink) / 2 + REGULAR_TOLERANCE * links));
}

static PetscBool IsOnSurface(const Fit *fit, const Visit *visit, double factor)
{
  const Links *links = visit->links;

  for (PetscInt a = 0; a < fit->model.dim; a++)
    if (!fit->model.axis[a].periodic && (visit->x[a] == 0 || visit->x[a] == fit->model.axis[a].n - 1)) return PETSC_TRUE;
  return (PetscBool)(visit->links->far || !FitMatches(fit, visit->x, links->link, links->sum, factor, ABRUPT, ABRUPT * links->size / 10));
}

/* Scales a row to the size of L's, and marks it as regular if it is then L's. Most rows are L's own, so that is tried first. */
static inline void Compare(Separable *separable, PetscInt node, const Visit *visit, Counts *counts)
{
  const Fit     *fit   = &separable->fit;
  const Links   *links = visit->links;
  const double   own = visit->mass / visit->unit, doubt = COUPLING_DOUBT * fit->summary.coupling * fabs(links->sum);
  unsigned char *role = &separable->model.role[node];

  separable->model.weight[node] = PetscConj(links->phase) * visit->unit;
  if (!links->far && FitMatches(fit, visit->x, links->link, links->sum, own, REGULAR_TOLERANCE, 0)) {
    *role |= REGULAR | PLAIN;
    separable->tally.plain += visit->mass;
    return;
  }
  const double factor      = FitFactor(fit, visit->x, links->link, links->sum);
  double       coefficient = (factor > 0 ? factor : links->size) / own;

  if (fabs(coefficient - 1) < REGULAR_TOLERANCE + doubt / links->size) coefficient = 1;
  separable->model.weight[node] /= coefficient;
  if (!links->far && FitMatches(fit, visit->x, links->link, links->sum, factor, REGULAR_TOLERANCE, doubt)) {
    *role |= REGULAR;
    counts->foreign += fabs(coefficient - 1) > SAME_MATERIAL;
    separable->mass += coefficient * visit->mass;
    SeparableNoteExtremes(separable, coefficient);
  } else {
    counts->irregular++;
    counts->abrupt += IsOnSurface(fit, visit, factor);
    counts->foreign += Exceeds(fit, visit);
    NoteLinks(separable, visit);
  }
}

/* A solid that only insulates needs no boundary solve: as a region of low coefficient it costs a few iterations, and less time. */
PetscErrorCode SeparableFindMultiples(Separable *separable)
{
  Counts counts = {0};
  Visit  visit;

  PetscFunctionBegin;
  PetscCall(SeparableBeginWalk(separable));
  for (Site site = {.node = -1}; SeparableNextRow(separable, &site, &visit);) Compare(separable, site.node, &visit, &counts);
  PetscCall(SeparableEndWalk(separable));
  PetscCall(FMMAllreduce(&counts, sizeof(Counts) / sizeof(double), MPI_DOUBLE, MPI_SUM, separable->model.grid->comm));
  separable->irregular = counts.irregular;
  separable->surfaces  = (PetscBool)((counts.foreign + separable->solidRows > 0 || separable->tally.solid == 0) &&
                                    counts.irregular <= fmin(MOST_IRREGULAR * (double)separable->model.free, THICKEST * counts.abrupt));
  PetscFunctionReturn(PETSC_SUCCESS);
}
