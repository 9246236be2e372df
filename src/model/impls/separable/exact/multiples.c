/* Which rows are multiples of L's. */
#include "model/impls/separable/separable.h"

/* A row that differs from L's by more than this is a boundary row. More would leave errors that a contrast amplifies, and less would
   take entries that were rounded for boundary rows; -ksp_view counts them. */
#define REGULAR_TOLERANCE 1e-4

/* The couplings of L are known to about this, at a wall. */
#define COUPLING_DOUBT 0.1

/* A material that is too thin to have a regular row shows only in single links. One small link, as of a cut element, is no whole material,
   so it counts for at most this contrast. With less, a thin jump would be trusted to an adaptive boundary solve. */
#define LINK_CONTRAST ((double)SENSITIVITY_BORNE)

/* But two strong links in a row are a wire, and count in full. */
static void NoteLinks(Separable *separable, const Visit *visit, double coefficient)
{
  for (int a = 0; a < 3; a++) {
    const double *given = visit->links->link[a], *wanted = separable->fit.row[a][visit->x[a]].link;
    const double  wire = wanted[0] > 0 && wanted[1] > 0 ? fmin(given[0] / wanted[0], given[1] / wanted[1]) * visit->unit / visit->mass : 0;

    separable->wire = PetscMax(separable->wire, wire);
    if (wire > LINK_CONTRAST) SeparableNoteExtremes(separable, wire);
  }
  for (int side = 0; side < 6; side++) {
    const double given  = visit->links->link[side / 2][side % 2] * visit->unit;
    const double wanted = separable->fit.row[side / 2][visit->x[side / 2]].link[side % 2] * visit->mass;

    if (given <= 0 || wanted <= 0) continue;
    SeparableNoteExtremes(separable, PetscClipInterval(given / wanted, 1 / LINK_CONTRAST, LINK_CONTRAST));
    separable->steepest = PetscMax(separable->steepest, coefficient * wanted / given);
  }
}

/* Scales a row to the size of L's, and marks it as regular if it is then L's. Most rows are L's own, so that is tried first. */
static inline void Compare(Separable *separable, PetscInt node, const Visit *visit)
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

    separable->mass += coefficient * visit->mass;
    SeparableNoteExtremes(separable, coefficient);
  } else {
    separable->irregular++;
    NoteLinks(separable, visit, coefficient);
  }
}

static double SizeOfWeighedRow(const Model *model, PetscInt node)
{
  return 1 / PetscAbsScalar(model->weight[node]);
}

/* The share of the grid in the least box that holds the rows of the box of L which are not regular. */
static PetscErrorCode MeasureWindow(Separable *separable)
{
  const Model *model      = &separable->model;
  PetscInt     extreme[6] = {-1, -1, -1, -PETSC_MAX_INT, -PETSC_MAX_INT, -PETSC_MAX_INT}; /* the last node, and minus the first */

  PetscFunctionBegin;
  for (Site site = {.node = -1}; PatchNextUnusual(model->patch, model->role, REGULAR, REGULAR, &site);) {
    for (PetscInt a = 0; a < 3 && !(model->role[site.node] & TRIMMED); a++) {
      extreme[a]     = PetscMax(extreme[a], site.x[a]);
      extreme[a + 3] = PetscMax(extreme[a + 3], -site.x[a]);
    }
  }
  PetscCall(FMMAllreduce(extreme, 6, MPIU_INT, MPI_MAX, model->grid->comm));
  separable->window = extreme[0] >= 0;
  for (PetscInt a = 0; a < 3 && separable->window > 0; a++)
    if (!separable->fit.model.axis[a].periodic)
      separable->window *= (double)(extreme[a] + extreme[a + 3] + 1) / (double)model->grid->extent[a];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeparableFindMultiples(Separable *separable)
{
  Model *model = &separable->model;
  Visit  visit;

  PetscFunctionBegin;
  if (separable->compared) PetscFunctionReturn(PETSC_SUCCESS);
  separable->compared = PETSC_TRUE;
  PetscCall(SeparableBeginWalk(separable));
  for (Site site = {.node = -1}; SeparableNextRow(separable, &site, &visit);) Compare(separable, site.node, &visit);
  PetscCall(SeparableEndWalk(separable));
  PetscCall(FMMAllreduce(&separable->irregular, 1, MPI_DOUBLE, MPI_SUM, model->grid->comm));
  if (separable->irregular + separable->tally.solid == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MeasureWindow(separable));
  PetscCall(FMMAllreduce(&separable->wire, 1, MPI_DOUBLE, MPI_MAX, model->grid->comm));
  PetscCall(ModelMeasureGeometry(model, SizeOfWeighedRow, separable->steepest));
  PetscFunctionReturn(PETSC_SUCCESS);
}
