/* A fault on one rank is kept until all can raise it together. */
#include "volume/sample.h"

/* Nodes are moved by this fraction of the tolerance, in half sides of their leaf. */
#define NUDGE 1e-4

/* The most points of a call. It is a multiple of the reflections of a node. */
#define BATCH 1024

/* A jump along a diagonal of the leaves passes through nodes, which would all count for one side of it. So each axis is shrunk by another
   amount, in the order opposite to the warp of the extrema, and two nodes at 0 move apart. */
double SamplePlace(const Volume *volume, const Octant *leaf, int axis, double t)
{
  const double nudge = NUDGE * volume->tol;

  return VolumePlace(volume, leaf, axis, t != 0 ? t * (1 - (2 - axis) * nudge) : copysign((axis + 1) * nudge, t));
}

static void NoteFault(Sampler *sampler, int kind, int dim, const double x[])
{
  sampler->fault.kind = kind;
  memcpy(sampler->fault.x, x, (size_t)dim * sizeof(double));
}

/* The values begin as zeros, and end so if the function fails. An error of a batch is put down to its first point. */
static void SamplePoints(int dim, ptrdiff_t components, ptrdiff_t n, const double x[], Sampler *sampler, PetscScalar values[])
{
  const UserSource *source = &sampler->source;

  if (sampler->fault.kind) return;
  if (source->batch && source->batch((PetscInt)n, x, values, source->context)) NoteFault(sampler, ERROR_RETURNED, dim, x);
  for (ptrdiff_t i = 0; i < n && !sampler->fault.kind; i++) {
    const double *point = x + i * dim;

    if (!source->batch && source->single(point, values + i * components, source->context)) NoteFault(sampler, ERROR_RETURNED, dim, point);
    for (ptrdiff_t c = 0; c < components && !sampler->fault.kind; c++)
      if (!FMMIsFinite(values[i * components + c])) NoteFault(sampler, NOT_FINITE, dim, point);
  }
  if (sampler->fault.kind) memset(values, 0, (size_t)(n * components) * sizeof(PetscScalar));
}

void SampleLeaf(const Volume *volume, const FMMRule *rule, const Octant *leaf, Sampler *sampler, PetscScalar values[])
{
  const int dim = volume->set.dim, components = (int)volume->plan.radial.components, slots = rule->count >> dim;
  double    along[3][FMM_MAX_HALF + 1][2] = {{{0}}}, x[3 * BATCH] = {0};
  ptrdiff_t n = 0;

  for (int a = 0; a < dim; a++)
    for (int j = 0; j < 2 * rule->half; j++) along[a][j / 2][j % 2] = SamplePlace(volume, leaf, a, (1 - j % 2 * 2) * rule->node[a][j / 2]);
  memset(values, 0, (size_t)(rule->count * components) * sizeof(PetscScalar));
  for (int slot = 0; slot < slots; slot++) {
    const double *pair[3] = {along[0][slot % rule->half], along[1][slot / rule->half % rule->half],
                             along[2][slot / rule->half / rule->half]};

    for (int r = 0; r < 1 << dim; r++, n++)
      for (int a = 0; a < 3; a++) x[n * dim + a] = pair[a][FMMHasAxis(r, a)];
    if (n < BATCH && slot + 1 < slots) continue;
    SamplePoints(dim, components, n, x, sampler, values);
    values += n * components;
    n = 0;
  }
}

Place NamePlace(int dim, const double x[3])
{
  Place place;

  if (dim == 2) (void)snprintf(place.text, sizeof(place.text), "(%.8g, %.8g)", x[0], x[1]);
  else (void)snprintf(place.text, sizeof(place.text), "(%.8g, %.8g, %.8g)", x[0], x[1], x[2]);
  return place;
}

PetscErrorCode SamplerCheck(const Volume *volume, Sampler *sampler)
{
  const Curve *curve = &volume->plan.curve;
  PetscMPIInt  first = sampler->fault.kind ? curve->rank : curve->size;

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(&first, 1, MPI_INT, MPI_MIN, curve->comm));
  if (first == curve->size) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Bcast(&sampler->fault, sizeof(sampler->fault), MPI_BYTE, first, curve->comm));
  const Place place = NamePlace(volume->set.dim, sampler->fault.x);

  PetscCheck(sampler->fault.kind != NOT_FINITE, curve->comm, PETSC_ERR_FP,
             "The function is NaN or Inf at %s; give it a finite value in all of the box", place.text);
  SETERRQ(curve->comm, PETSC_ERR_USER, "The function returned an error at %s; it must have a value in all of the box", place.text);
}
