/* The walk over all rows that compares them with the fit. */
#include "model/impls/separable/separable.h"

PetscErrorCode SeparableBeginWalk(Separable *separable)
{
  PetscFunctionBegin;
  if (!separable->walked) PetscCall(FMMMallocMapped(separable->model.grid->nodes, &separable->model.weight));
  separable->mass       = 0;
  separable->extreme[0] = 1;
  separable->extreme[1] = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline void Locate(const Fit *fit, const Site *site, Visit *visit)
{
  visit->mass = 1;
  visit->unit = 1 / fit->summary.scale;
  for (int a = 0; a < 3; a++) {
    visit->x[a] = site->x[a] - fit->model.axis[a].first;
    visit->mass *= fit->row[a][visit->x[a]].mass;
    visit->unit *= fit->row[a][visit->x[a]].balance;
  }
}

/* With finite elements, the part of a row's sum that is not due to an axis weakens its links along that axis. This undoes that. */
static inline void Uncouple(const Fit *fit, Visit *visit)
{
  Links *links = &visit->uncoupled;
  double total = fabs(fit->summary.shift), sum = visit->links->sum;

  *links       = *visit->links;
  visit->links = links;

  for (int a = 0; a < 3; a++) total += fit->row[a][visit->x[a]].sink;
  if (total > fabs(fit->summary.shift)) sum = PetscMin(sum, 2 * links->rest);
  for (PetscInt a = 0; a < fit->model.dim; a++) {
    const FMMAxis *axis  = &fit->model.axis[a];
    const PetscInt i     = visit->x[a];
    const double   share = (total > 0 ? 1 - fit->row[a][i].sink / total : 1) * sum / axis->mass[i];

    for (int s = 0; s < 2; s++) links->link[a][s] += links->link[a][s] != 0 ? share * axis->coupling[FMMWrap(i - 1 + s, axis->n)] : 0;
  }
}

PetscBool SeparableNextRow(Separable *separable, Site *site, Visit *visit)
{
  Tally *tally = &separable->tally;

  while (PatchNext(separable->model.patch, site)) {
    unsigned char *role = &separable->model.role[site->node];

    if (!BoxHolds(separable->reader.box, site->x)) *role |= FIXED | TRIMMED;
    if (*role & (FIXED | PLAIN)) continue;
    const Links *links = visit->links = ReaderGetLinks(&separable->reader, site);
    *role |= LinksAreHeld(links) ? FIXED : links->outer ? OUTER : 0;
    tally->solid += *role & FIXED;
    if (*role & FIXED) continue;
    Locate(&separable->fit, site, visit);
    if (links->sum == 0) return PETSC_TRUE;
    if (separable->fit.summary.coupling > 0) Uncouple(&separable->fit, visit);
    if (separable->walked) return PETSC_TRUE;
    tally->held++;
    tally->sinks += links->sum * visit->unit;
    tally->sources += links->sum < -1e-7 * links->size;
    return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* The links to fixed nodes within the box are sinks too. */
static PetscErrorCode AddSolidSinks(Separable *separable)
{
  const Model *model = &separable->model;
  double       sum   = 0;

  PetscFunctionBegin;
  for (Site site = {.node = -1}; PatchNextUnusual(model->patch, model->role, NEAR_FIXED | OUTER, 0, &site);) {
    PetscScalar links = 0;
    Visit       visit;

    if (model->role[site.node] & FIXED) continue;
    for (MatrixCursor at = PatchRow(model->patch, model->field, site.node); PatchNextEntry(model->patch, &at);)
      if ((model->role[at.node] & (FIXED | TRIMMED)) == FIXED) links += at.value;
    Locate(&separable->fit, &site, &visit);
    const double sink = PetscAbsScalar(links) * visit.unit;

    if (separable->variation.reaction) separable->variation.reaction[site.node] += (float)PetscMin(sink / visit.mass, 1e30);
    sum += sink;
  }
  PetscCall(FMMAllreduce(&sum, 1, MPI_DOUBLE, MPI_SUM, model->grid->comm));
  separable->solidSinks = sum;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeparableEndWalk(Separable *separable)
{
  MPI_Comm comm = separable->model.grid->comm;

  PetscFunctionBegin;
  if (!separable->walked) PetscCall(ModelShareRoles(&separable->model));
  if (!separable->walked) PetscCall(FMMAllreduce(&separable->tally, sizeof(Tally) / sizeof(double), MPI_DOUBLE, MPI_SUM, comm));
  separable->walked = PETSC_TRUE;
  PetscCall(FMMAllreduce(&separable->mass, 1, MPI_DOUBLE, MPI_SUM, comm));
  PetscCall(FMMAllreduce(separable->extreme, 2, MPI_DOUBLE, MPI_MAX, comm));
  separable->model.contrast = -separable->extreme[0] / separable->extreme[1];
  if (separable->tally.solid > 0) PetscCall(AddSolidSinks(separable));
  PetscFunctionReturn(PETSC_SUCCESS);
}
