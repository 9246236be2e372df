/* The route from the points to their owners, and the finest level of a window node by node. */
#include "fmm/split/points.h"

static PetscErrorCode FindBox(const FMMGrid *grid, const FMMPoints *points, FMMRange box[3])
{
  PetscInt extreme[6] = {0, 0, 0, -grid->extent[0], -grid->extent[1], -grid->extent[2]}; /* the last, and minus the first */

  PetscFunctionBegin;
  for (PetscInt i = 0; i < points->route.received; i++) {
    for (PetscInt a = 0; a < 3; a++) {
      extreme[a]     = PetscMax(extreme[a], points->x[i][a]);
      extreme[a + 3] = PetscMax(extreme[a + 3], -points->x[i][a]);
    }
  }
  PetscCall(FMMAllreduce(extreme, 6, MPIU_INT, MPI_MAX, grid->comm));
  for (PetscInt a = 0; a < 3; a++) box[a] = (FMMRange){-extreme[a + 3], extreme[a] + extreme[a + 3] + 1};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPointsSetUp(const FMMGrid *grid, PetscInt n, const PetscInt node[], FMMRange box[3], FMMPoints *points)
{
  PetscMPIInt *owner;
  PetscInt    *received, x[3];

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n + 1, &owner));
  for (PetscInt i = 0; i < n; i++) {
    FMMUnravel(grid->extent, node[i], x);
    owner[i] = FMMGridOwner(grid, x);
  }
  PetscCall(FMMRouteSetUp(grid->comm, n, owner, &points->route));
  if (!points->route.peers) points->route.received = n;
  PetscCall(PetscMalloc1(points->route.received + 1, &received));
  PetscCall(PetscMalloc2(points->route.received + 1, &points->x, n + points->route.received + 1, &points->listed));
  points->received = points->listed + (points->route.peers ? n : 0);
  PetscCall(points->route.peers ? FMMRouteSend(&points->route, MPIU_INT, node, received) : PetscArraycpy(received, node, n));
  for (PetscInt i = 0; i < points->route.received; i++) FMMUnravel(grid->extent, received[i], points->x[i]);
  PetscCall(PetscFree(received));
  PetscCall(PetscFree(owner));
  PetscCall(FindBox(grid, points, box));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPointsReset(FMMPoints *points)
{
  PetscFunctionBegin;
  PetscCall(FMMRouteReset(&points->route));
  PetscCall(PetscFree2(points->x, points->listed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void FMMWindowAddCharge(const FMMWindow *window, const PetscInt x[3], double charge)
{
  void *charges = window->level[0].charges.data;

  if (window->routines->bytes == sizeof(float)) ((float *)charges)[FMMWindowPlace(window, x)] += (float)charge;
  else ((double *)charges)[FMMWindowPlace(window, x)] += charge;
}

double FMMWindowPotential(const FMMWindow *window, const PetscInt x[3])
{
  const void *potentials = window->level[0].potentials.data;

  return window->routines->bytes == sizeof(float) ? ((const float *)potentials)[FMMWindowPlace(window, x)]
                                                  : ((const double *)potentials)[FMMWindowPlace(window, x)];
}

PetscErrorCode FMMPointsAdd(FMMPoints *points, const FMMWindow *window, const PetscReal charge[], PetscInt stride)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < points->route.sent; i++) points->listed[i] = charge[i * stride];
  PetscCall(FMMRouteSend(&points->route, MPI_DOUBLE, points->listed, points->received));
  for (PetscInt i = 0; i < points->route.received; i++) FMMWindowAddCharge(window, points->x[i], points->received[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPointsRead(FMMPoints *points, const FMMWindow *window, double offset, PetscReal value[], PetscInt stride)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < points->route.received; i++) points->received[i] = FMMWindowPotential(window, points->x[i]) + offset;
  PetscCall(FMMRouteAnswer(&points->route, MPI_DOUBLE, points->received, points->listed));
  for (PetscInt i = 0; i < points->route.sent; i++) value[i * stride] = points->listed[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}
