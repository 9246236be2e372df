/* A volume potential at any points. One in the box goes to the owner of its leaf, and the others are left to outside.c. */
#include "volume/product.h"

#define PLANES FMM_SCALAR_PLANES

/* A point is in the box if it misses by no more than this fraction of the coordinates there. */
#define ROUNDING 1e-15

/* A point in a leaf, which counts from its owner's first. */
typedef struct {
  double   t[3];
  PetscInt leaf, point;
} Probe;

void VolumeInterpolate(const Volume *volume, PetscInt leaf, const double t[3], Jet jet, PetscScalar result[])
{
  const int dim = volume->set.dim, components = (int)volume->plan.radial.components, depth = VolumeLeaf(volume, leaf)->depth;
  double   *entry = (double *)result, found[4];

  for (int plane = 0; plane < (components + (int)jet.pressure) * PLANES; plane++) {
    const int c = plane / (int)PLANES, part = plane % (int)PLANES;

    FMMPolynomialEvaluate(&volume->set, VolumeBox(volume, &volume->layout.targets, leaf) + plane * volume->set.length, t, found);
    if (c == components) entry[(JetWidth(jet, dim, components) - 1) * PLANES + part] = found[0];
    else if (jet.values) entry[plane] = found[0];
    for (int a = 0; a < dim && jet.gradients && c < components; a++)
      entry[(components * (int)jet.values + c * dim + a) * PLANES + part] = found[1 + a] * 2 / VolumeSide(volume, a, depth);
  }
}

/* Finds the leaf of a point, and its place there. Returns NULL for a point outside. */
static const Octant *Locate(const Volume *volume, const double x[], double t[3])
{
  const Domain *domain    = &volume->domain;
  const int     deepest   = (int)volume->plan.deepest;
  double        offset[3] = {0, 0, 0};
  int64_t       coords[3] = {0, 0, 0};
  const Octant *leaf;

  for (int a = 0; a < volume->set.dim; a++) {
    const double slack = ROUNDING * (fabs(domain->low[a]) + domain->extent[a]),
                 last  = ldexp(volume->tree.cells[a], deepest - volume->tree.top) - 1;

    offset[a] = x[a] - domain->low[a];
    if (FMMHasAxis(volume->tree.periodic, a)) offset[a] = fmod(offset[a], domain->extent[a]);
    if (FMMHasAxis(volume->tree.periodic, a) && offset[a] < 0) offset[a] += domain->extent[a];
    if (offset[a] < -slack || offset[a] > domain->extent[a] + slack) return NULL;
    coords[a] = (int64_t)PetscClipInterval(offset[a] / VolumeSide(volume, a, deepest), 0, last);
  }
  leaf = OctreeFind(&volume->tree, deepest, coords);
  for (int a = 0; a < 3; a++) t[a] = 2 * (offset[a] / VolumeSide(volume, a, leaf->depth) - (double)leaf->coords[a]) - 1;
  return leaf;
}

/* Collective. */
static PetscErrorCode AskOwners(const Volume *volume, PetscInt n, const Probe probe[], const PetscMPIInt owner[], Jet jet,
                                PetscScalar result[])
{
  const ptrdiff_t width = JetWidth(jet, volume->set.dim, volume->plan.radial.components);
  Probe          *inbox;
  PetscScalar    *answers, *replies;
  FMMRoute        route;
  MPI_Datatype    unit[2];

  PetscFunctionBegin;
  PetscCall(FMMRouteSetUp(volume->plan.curve.comm, n, owner, &route));
  PetscCall(PetscMalloc3(route.received + 1, &inbox, route.received * width + 1, &answers, n * width + 1, &replies));
  PetscCall(FMMUnitCreate(sizeof(Probe), &unit[0]));
  PetscCall(FMMUnitCreate((size_t)width * sizeof(PetscScalar), &unit[1]));
  PetscCall(FMMRouteSend(&route, unit[0], probe, inbox));
  for (PetscInt i = 0; i < route.received; i++) VolumeInterpolate(volume, inbox[i].leaf, inbox[i].t, jet, answers + i * width);
  PetscCall(FMMRouteAnswer(&route, unit[1], answers, replies));
  for (PetscInt i = 0; i < n; i++) PetscCall(PetscArraycpy(result + probe[i].point * width, replies + i * width, width));
  for (int i = 0; i < 2; i++) PetscCallMPI(MPI_Type_free(&unit[i]));
  PetscCall(PetscFree3(inbox, answers, replies));
  PetscCall(FMMRouteReset(&route));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The field beyond a free side of a periodic box would need the images. */
static PetscErrorCode CheckInside(const Volume *volume, GivenPoints points)
{
  int    outside = 0;
  double t[3];

  PetscFunctionBegin;
  for (ptrdiff_t i = 0; i < points.count; i++) outside |= !Locate(volume, points.x + i * volume->set.dim, t);
  PetscCall(FMMAllreduce(&outside, 1, MPI_INT, MPI_MAX, volume->plan.curve.comm));
  PetscCheck(!outside, volume->plan.curve.comm, PETSC_ERR_SUP,
             "A point lies beyond a free side of a periodic box; make the box long enough to hold it");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VolumeEvaluate(Volume *volume, const Request *request, const PetscScalar source[], GivenPoints points, Jet jet,
                              PetscScalar result[])
{
  const ptrdiff_t width = JetWidth(jet, volume->set.dim, volume->plan.radial.components);
  Probe          *probe;
  PetscMPIInt    *owner;
  PetscInt       *beyond, sent = 0, outside = 0;
  PetscErrorCode  error;

  PetscFunctionBegin;
  if (volume->tree.periodic) PetscCall(CheckInside(volume, points));
  PetscCall(VolumeMultiply(volume, source, NULL));
  PetscCall(PetscCalloc3(points.count + 1, &probe, points.count + 1, &beyond, points.count + 1, &owner));
  for (PetscInt i = 0; i < points.count; i++) {
    const Octant *leaf = Locate(volume, points.x + i * volume->set.dim, probe[sent].t);

    if (!leaf) {
      beyond[outside++] = i;
      continue;
    }
    owner[sent]       = (PetscMPIInt)FMMFindInterval(volume->plan.curve.size, volume->layout.first, leaf->leaf);
    probe[sent].leaf  = leaf->leaf - volume->layout.first[owner[sent]];
    probe[sent].point = i;
    if (owner[sent] != volume->plan.curve.rank) sent++;
    else VolumeInterpolate(volume, probe[sent].leaf, probe[sent].t, jet, result + i * width);
  }
  error = VolumeSumOutside(volume, request, points.x, outside, beyond, jet, result);
  if (!error) PetscCall(AskOwners(volume, sent, probe, owner, jet, result));
  PetscCall(PetscFree3(probe, beyond, owner));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
