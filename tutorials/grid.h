/* What the tutorials share: a uniform grid on a box in 2D or 3D, and the one-dimensional factors of its matrices. */
#pragma once

#include <petscdmda.h>

typedef struct {
  PetscInt      dim;
  PetscBool     fd; /* finite differences, or else Q1 elements */
  PetscInt      n[3];
  PetscReal     low, length[3], h[3];
  DMDALocalInfo info;
} Grid;

/* The box is [low, 1]^dim, unless -lengths stretches it. A flow has velocities and a pressure on each node. */
static inline PetscErrorCode GridCreate(PetscReal low, PetscBool flow, Grid *grid, DM *dm)
{
  const DMBoundaryType none      = DM_BOUNDARY_NONE;
  PetscReal            length[3] = {1 - low, 1 - low, 1 - low};
  PetscInt             n = 129, axes = 3;

  PetscFunctionBeginUser;
  *grid = (Grid){.dim = 2, .low = low};
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Grid options", NULL);
  PetscCall(PetscOptionsRangeInt("-dim", "Dimension", NULL, grid->dim, &grid->dim, NULL, 2, 3));
  if (grid->dim == 3) n = 33;
  PetscCall(PetscOptionsBoundedInt("-n", "Nodes along each axis; -da_grid_x and so on override it", NULL, n, &n, NULL, 2));
  PetscCall(PetscOptionsBool("-fd", "Finite differences in place of Q1 elements", NULL, grid->fd, &grid->fd, NULL));
  PetscCall(PetscOptionsRealArray("-lengths", "Sides of the box", NULL, length, &axes, NULL));
  PetscOptionsEnd();
  PetscCheck(length[0] > 0 && length[1] > 0 && length[2] > 0, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-lengths must be positive");
  PetscCall(PetscArraycpy(grid->length, length, 3));
  PetscCall(DMDACreate(PETSC_COMM_WORLD, dm));
  PetscCall(DMSetDimension(*dm, grid->dim));
  PetscCall(DMDASetSizes(*dm, n, n, grid->dim == 3 ? n : 1));
  PetscCall(DMDASetBoundaryType(*dm, none, none, none));
  PetscCall(DMDASetDof(*dm, flow ? grid->dim + 1 : 1));
  PetscCall(DMDASetStencilType(*dm, grid->fd ? DMDA_STENCIL_STAR : DMDA_STENCIL_BOX));
  PetscCall(DMDASetStencilWidth(*dm, 1));
  PetscCall(DMSetFromOptions(*dm));
  PetscCall(DMSetUp(*dm));
  PetscCall(DMDAGetLocalInfo(*dm, &grid->info));
  PetscCall(DMDAGetInfo(*dm, NULL, &grid->n[0], &grid->n[1], &grid->n[2], NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL));
  for (PetscInt a = 0; a < grid->dim; a++) grid->h[a] = length[a] / (PetscReal)(grid->n[a] - 1);
  PetscCall(DMDASetUniformCoordinates(*dm, low, low + length[0], low, low + length[1], low, low + length[2]));
  PetscFunctionReturn(0);
}

static inline PetscInt GridLocalNodes(const Grid *grid)
{
  return grid->info.xm * grid->info.ym * grid->info.zm;
}

/* This rank's node number `local`. */
static inline MatStencil GridNode(const Grid *grid, PetscInt local)
{
  const DMDALocalInfo *info = &grid->info;

  return (MatStencil){
      .i = info->xs + local % info->xm, .j = info->ys + local / info->xm % info->ym, .k = info->zs + local / info->xm / info->ym};
}

static inline PetscInt Along(MatStencil node, PetscInt axis)
{
  return axis == 0 ? node.i : axis == 1 ? node.j : node.k;
}

static inline PetscBool SameNode(MatStencil a, MatStencil b)
{
  return (PetscBool)(a.i == b.i && a.j == b.j && a.k == b.k);
}

static inline void GridPosition(const Grid *grid, MatStencil node, PetscReal x[3])
{
  for (PetscInt a = 0; a < 3; a++) x[a] = a < grid->dim ? grid->low + (PetscReal)Along(node, a) * grid->h[a] : 0;
}

static inline PetscBool GridOnFace(const Grid *grid, MatStencil node, PetscInt axis)
{
  return (PetscBool)(axis < grid->dim && (Along(node, axis) == 0 || Along(node, axis) == grid->n[axis] - 1));
}

static inline PetscBool GridOnBoundary(const Grid *grid, MatStencil node)
{
  return (PetscBool)(GridOnFace(grid, node, 0) || GridOnFace(grid, node, 1) || GridOnFace(grid, node, 2));
}

/* The nodes that the stencil joins to a node, itself included. Returns their number. */
static inline PetscInt GridNeighbours(const Grid *grid, MatStencil node, MatStencil neighbour[27])
{
  PetscInt count = 0;

  for (PetscInt k = PetscMax(node.k - 1, 0); k < PetscMin(node.k + 2, grid->n[2]); k++)
    for (PetscInt j = PetscMax(node.j - 1, 0); j < PetscMin(node.j + 2, grid->n[1]); j++)
      for (PetscInt i = PetscMax(node.i - 1, 0); i < PetscMin(node.i + 2, grid->n[0]); i++)
        if (!grid->fd || (i != node.i) + (j != node.j) + (k != node.k) < 2) neighbour[count++] = (MatStencil){.i = i, .j = j, .k = k};
  return count;
}

/* Entries of the one-dimensional matrices. Finite differences are Q1 with the mass lumped. */
static inline PetscReal Mass1D(const Grid *grid, MatStencil row, MatStencil column, PetscInt axis)
{
  if (axis >= grid->dim) return 1;
  if (Along(row, axis) != Along(column, axis)) return grid->fd ? 0 : grid->h[axis] / 6;
  return (GridOnFace(grid, row, axis) ? 1 : 2) * grid->h[axis] / (grid->fd ? 2 : 3);
}

static inline PetscReal Stiffness1D(const Grid *grid, MatStencil row, MatStencil column, PetscInt axis)
{
  return (Along(row, axis) != Along(column, axis) ? -1 : GridOnFace(grid, row, axis) ? 1 : 2) / grid->h[axis];
}

/* The mass along the two axes other than this one. */
static inline PetscReal MassAcross(const Grid *grid, MatStencil row, MatStencil column, PetscInt axis)
{
  return Mass1D(grid, row, column, (axis + 1) % 3) * Mass1D(grid, row, column, (axis + 2) % 3);
}

static inline PetscReal Mass(const Grid *grid, MatStencil row, MatStencil column)
{
  return Mass1D(grid, row, column, 0) * MassAcross(grid, row, column, 0);
}

static inline PetscReal Stiffness(const Grid *grid, MatStencil row, MatStencil column)
{
  PetscReal sum = 0;

  for (PetscInt a = 0; a < grid->dim; a++) sum += Stiffness1D(grid, row, column, a) * MassAcross(grid, row, column, a);
  return sum;
}
