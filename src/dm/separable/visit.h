/* The walk over this rank's rows that the surveys share. It is inlined with their visitors, since it is much of a set-up.
   The *coefficient* of a row is its size over that of L's row, once D has been taken out. */
#pragma once

#include "dm/model/fixed.h"
#include "dm/separable/survey.h"

/* Rows that are read at once. */
#define CHUNK 64

/* A free node, where it lies in the box, and its row. */
typedef struct {
  PetscInt  node, x[3];
  Links    *links;
  PetscBool far;
  double    mass, unit; /* L's mass; and the factor from the user's row to L's units */
} Visit;

typedef void (*Visitor)(Survey *survey, const Visit *visit);

/* Deals with some of the next n rows, from a site on, and returns how many. */
typedef PetscInt (*Shortcut)(Survey *survey, const Site *site, PetscInt n, const Links links[], const PetscInt reaches[]);

static inline double Unit(const Fit *fit, const PetscInt x[3])
{
  return fit->row[0][x[0]].balance * fit->row[1][x[1]].balance * fit->row[2][x[2]].balance / fit->summary.scale;
}

/* With finite elements, the part of a row's sum that is not due to an axis weakens its links along that axis. This undoes that. */
static inline void Uncouple(const Fit *fit, const Visit *visit)
{
  Links *links = visit->links;
  double total = fabs(fit->summary.shift), sum = links->sum;

  for (int a = 0; a < 3; a++) total += fit->row[a][visit->x[a]].sink;
  if (total > fabs(fit->summary.shift)) sum = PetscMin(sum, 2 * links->rest);
  for (PetscInt a = 0; a < fit->model.dim; a++) {
    const FMMAxis *axis  = &fit->model.axis[a];
    const PetscInt i     = visit->x[a];
    const double   share = (total > 0 ? 1 - fit->row[a][i].sink / total : 1) * sum / axis->mass[i];

    for (int s = 0; s < 2; s++) links->link[a][s] += links->link[a][s] != 0 ? share * axis->coupling[FMMWrap(i - 1 + s, axis->n)] : 0;
  }
}

static inline void Locate(const Fit *fit, const Site *site, Visit *visit)
{
  visit->node = site->node;
  visit->mass = 1;
  for (int a = 0; a < 3; a++) {
    visit->x[a] = site->x[a] - fit->model.axis[a].first;
    visit->mass *= fit->row[a][visit->x[a]].mass;
  }
  visit->unit = Unit(fit, visit->x);
  if (fit->summary.coupling > 0 && visit->links->sum != 0) Uncouple(fit, visit);
}

/* False if the node is fixed. */
static inline PetscBool Classify(Survey *survey, const Site *site, const Links *links, PetscInt reaches, PetscInt fault[])
{
  Scan           *scan   = survey->scan;
  const PetscBool inside = BoxHolds(survey->reader->box, site->x);

  if (!links->size || reaches > 1) ScanNoteFault(scan, site, fault);
  scan->kind[site->node] = reaches ? OUTER : 0;
  if (inside && links->size && !LinksAreHeld(links)) return PETSC_TRUE;
  scan->kind[site->node]     = FIXED | (inside ? 0 : TRIMMED) | (links->rest > PETSC_MACHINE_EPSILON * links->size ? FOLLOWS : 0);
  scan->diagonal[site->node] = links->diagonal;
  survey->tally.solid += inside;
  return PETSC_FALSE;
}

static inline PetscErrorCode Finish(Survey *survey, PetscInt fault[])
{
  Scan    *scan = survey->scan;
  MPI_Comm comm = scan->patch->grid->comm;

  PetscFunctionBegin;
  PetscCall(ScanFinishKinds(scan, (PetscInt)survey->tally.free, fault));
  PetscCall(FMMAllreduce(&survey->tally, sizeof(Tally) / sizeof(double), MPI_DOUBLE, MPI_SUM, comm));
  PetscCall(FMMAllreduce(survey->extreme, 3, MPI_DOUBLE, MPI_MAX, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline __attribute__((always_inline)) void VisitRow(Survey *survey, const Site *site, Links *links, PetscInt reaches,
                                                           Visitor visitor)
{
  Visit visit = {.links = links, .far = (PetscBool)(reaches > 1)};

  Locate(survey->fit, site, &visit);
  survey->tally.free++;
  survey->tally.held += links->sum != 0;
  survey->tally.sinks += links->sum * visit.unit;
  visitor(survey, &visit);
}

/* Collective. The visitor sees each free row that the shortcut, which may be NULL, has not done. */
static inline __attribute__((always_inline)) PetscErrorCode VisitRows(Survey *survey, Shortcut shortcut, Visitor visitor)
{
  const FMMGrid *grid          = survey->scan->patch->grid;
  PetscInt       fault[FAULTS] = NO_FAULTS, reaches[CHUNK];
  Links          links[CHUNK];

  survey->tally      = (Tally){0};
  survey->extreme[0] = 1;
  survey->extreme[1] = survey->extreme[2] = -1;
  for (PetscInt r = 0, node = 0; r < grid->runs; node += grid->run[r++].length) {
    const FMMRun *run = &grid->run[r];

    for (PetscInt first = 0; first < run->length; first += CHUNK) {
      const PetscInt n = PetscMin(CHUNK, run->length - first);

      for (PetscInt i = 0; i < n;) {
        const Site site = {.node = node + first + i, .x = {run->x[0] + first + i, run->x[1], run->x[2]}};
        PetscInt   done = 0;

        if (!i) ReaderGetLinks(survey->reader, &site, n, links, reaches);
        if (shortcut) done = shortcut(survey, &site, n - i, links + i, reaches + i);
        if (!done && Classify(survey, &site, &links[i], reaches[i], fault)) VisitRow(survey, &site, &links[i], reaches[i], visitor);
        i += PetscMax(done, 1);
      }
    }
  }
  return Finish(survey, fault);
}

static inline void NoteExtremes(Survey *survey, double coefficient)
{
  survey->extreme[0] = PetscMax(survey->extreme[0], coefficient);
  survey->extreme[1] = PetscMax(survey->extreme[1], -coefficient);
}

static inline void NoteCoefficient(Survey *survey, const Visit *visit, double coefficient)
{
  survey->tally.mass += coefficient * visit->mass;
  NoteExtremes(survey, coefficient);
}
