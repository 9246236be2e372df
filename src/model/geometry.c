/* Euler's characteristic is the nodes, less the links, plus the squares, less the cubes that lie wholly in a set. So one pass gives it, and
   with it about the number of bodies, without labelling them. */
#include "model/modelimpl.h"

/* The side of a node. A fixed node on a face of the grid is on neither. */
enum { GOOD_SIDE, POOR_SIDE, NO_SIDE };

/* With a lesser jump all free nodes are on one side. The rows at the walls may differ by nearly this much. */
#define LEAST_SIDED 6

/* What GeometrySlenderness() finds for a ball of nodes, in 2D and in 3D alike, before it is divided by this. */
#define BALL 20

/* Sums over this rank's nodes. */
typedef struct {
  double volume[2], faces, euler, solid;
} Counts;

/* For the cell whose lowest corner is a node. Its corners are numbered by the axes along which they lie one step up. */
static void CountCell(int corners, const unsigned char side[FMM_MAX_CLASSES], Counts *counts)
{
  int within[FMM_MAX_CLASSES];

  for (int c = 0; c < corners; c++) {
    within[c] = side[c] == POOR_SIDE;
    for (int a = 0; a < 3; a++) within[c] &= !FMMHasAxis(c, a) || within[c ^ 1 << a];
    counts->euler += FMMCountAxes(c) % 2 ? -within[c] : within[c];
    counts->faces += FMMCountAxes(c) == 1 && side[0] + side[c] == GOOD_SIDE + POOR_SIDE;
  }
}

static inline PetscInt OffsetOfCorner(int corner)
{
  return CENTRE + FMMHasAxis(corner, 0) * OffsetStep(0) + FMMHasAxis(corner, 1) * OffsetStep(1) + FMMHasAxis(corner, 2) * OffsetStep(2);
}

/* A cell that is all on one side counts for nothing. Most are seen to be so without looking their corners up. */
static void CountCells(const Patch *patch, const unsigned char side[], Counts *counts)
{
  const FMMGrid *grid    = patch->grid;
  const int      corners = 1 << grid->dim;
  unsigned char  corner[FMM_MAX_CLASSES];
  PetscInt       node[OFFSETS];

  for (Site site = {.node = -1}; PatchNext(patch, &site);) {
    int plain = site.left && site.node + patch->stride[OffsetOfCorner(corners - 1)] < grid->nodes;

    if (side[site.node] != NO_SIDE) counts->volume[side[site.node]]++;
    for (PetscInt a = 1; a < grid->dim; a++) plain &= site.x[a] + 1 < grid->low[a] + grid->width[a];
    for (int c = 1; c < corners && plain; c++) plain = side[site.node + patch->stride[OffsetOfCorner(c)]] == side[site.node];
    if (plain) continue;
    PatchAround(patch, site.x, node);
    for (int c = 0; c < corners; c++) corner[c] = node[OffsetOfCorner(c)] < 0 ? NO_SIDE : side[node[OffsetOfCorner(c)]];
    CountCell(corners, corner, counts);
  }
}

static PetscBool IsOnFace(const FMMGrid *grid, const PetscInt x[3])
{
  for (PetscInt a = 0; a < grid->dim; a++)
    if (x[a] == 0 || x[a] == grid->extent[a] - 1) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* The two sides are parted at the geometric mean of the greatest size and the least. */
PetscErrorCode ModelMeasureGeometry(const Model *model, SizeOfRow *size, double steepest)
{
  const Patch   *patch   = model->patch;
  double         most[3] = {0, -HUGE_VAL, steepest}; /* the greatest size, and minus the least */
  Counts         counts  = {0};
  unsigned char *side;

  PetscFunctionBegin;
  if (model->geometry->known) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < model->grid->nodes; i++) {
    const double own = model->role[i] & FIXED ? 0 : size(model, i);

    most[0] = PetscMax(most[0], own);
    most[1] = own > 0 ? PetscMax(most[1], -own) : most[1];
  }
  PetscCall(FMMAllreduce(most, 3, MPI_DOUBLE, MPI_MAX, model->grid->comm));
  const double contrast = fmax(most[0] / -most[1], 1),
               middle   = fmin(contrast, PetscSqr(most[2])) < LEAST_SIDED ? 0 : most[0] / sqrt(contrast);

  PetscCall(PetscMalloc1(patch->size + 1, &side));
  for (Site site = {.node = -1}; PatchNext(patch, &site);) {
    const PetscInt i = site.node;

    if (model->role[i] & FIXED) side[i] = IsOnFace(model->grid, site.x) ? NO_SIDE : POOR_SIDE;
    else side[i] = middle == 0 || size(model, i) > middle ? GOOD_SIDE : POOR_SIDE;
    counts.solid += (model->role[i] & FIXED) && side[i] == POOR_SIDE;
  }
  PetscCall(PatchUpdate(patch, MPI_UNSIGNED_CHAR, 1, side));
  CountCells(patch, side, &counts);
  PetscCall(PetscFree(side));
  PetscCall(FMMAllreduce(&counts, sizeof(counts) / sizeof(double), MPI_DOUBLE, MPI_SUM, model->grid->comm));
  *model->geometry =
      (Geometry){PETSC_TRUE, contrast, fmax(most[2], 1), counts.solid, {counts.volume[0], counts.volume[1]}, counts.faces, counts.euler};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A slab of thickness w has 2 / w faces for each node, and a body's length follows from its share of the faces. */
double GeometrySlenderness(const Geometry *geometry, PetscInt dim)
{
  const double volume = fmin(geometry->volume[0], geometry->volume[1]), bodies = fmax(fabs(geometry->euler), 1);

  if (geometry->faces == 0) return 1;
  return fmax(pow(geometry->faces / bodies, 1 / (double)(dim - 1)) * geometry->faces / volume / BALL, 1);
}
