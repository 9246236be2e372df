/* The depths of the absorbers, from the rows of the planes along each face. */
#include "model/impls/lattice/absorber/absorber.h"

/* In radians; more than the mass matrix of a lossy medium gives. */
#define LEAST_PHASE 0.04

/* A wall may fill this many planes behind an absorber. */
#define WALL_DEPTH (LEAST_DEPTH - 1)

PetscErrorCode AbsorberCountIrregularPlanes(const Model *model, PetscInt depth[6])
{
  const FMMGrid *grid = model->grid;

  PetscFunctionBegin;
  for (PetscInt side = 0; side < 6; side++) depth[side] = grid->extent[side / 2];
  for (Site site = {.node = -1}; PatchNext(model->patch, &site);) {
    for (PetscInt a = 0; a < 3 && (model->role[site.node] & REGULAR); a++) {
      depth[2 * a]     = PetscMin(depth[2 * a], site.x[a]);
      depth[2 * a + 1] = PetscMin(depth[2 * a + 1], grid->extent[a] - 1 - site.x[a]);
    }
  }
  PetscCall(FMMAllreduce(depth, 6, MPIU_INT, MPI_MIN, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* 1 for a stretched row and -1 for any other; but 0 for a fixed node, and for another rank's. */
static PetscInt Vote(const Model *model, Site *site)
{
  BEMEntry entry[ROW_ENTRIES];
  Row      row;

  if (!PatchOwns(model->patch, site) || (model->role[site->node] & FIXED)) return 0;
  PatchReadRow(model->patch, model->field, site, &row);
  return !(model->role[site->node] & REGULAR) && BEMEntriesStretch(PatchListEntries(model->patch, site, &row, entry), entry) > LEAST_PHASE
             ? 1
             : -1;
}

/* The votes of nine nodes around the middle of a plane, where no other absorber crosses it. */
static PetscInt VoteOnPlane(const Model *model, PetscInt side, PetscInt depth)
{
  const PetscInt *extent = model->grid->extent, a = side / 2;
  PetscInt        votes = 0;

  for (PetscInt line = 0; line < 9 && depth < extent[a]; line++) {
    Site site = {0};

    site.x[a]           = side % 2 ? extent[a] - 1 - depth : depth;
    site.x[(a + 1) % 3] = (7 + line % 3) * extent[(a + 1) % 3] / 16;
    site.x[(a + 2) % 3] = (7 + line / 3) * extent[(a + 2) % 3] / 16;
    votes += Vote(model, &site);
  }
  return votes;
}

PetscErrorCode AbsorberCountStretchedPlanes(const Model *model, PetscInt depth[6])
{
  const FMMGrid *grid                 = model->grid;
  PetscInt       votes[6][MOST_DEPTH] = {{0}};

  PetscFunctionBegin;
  for (PetscInt side = 0; side < 2 * grid->dim; side++)
    for (PetscInt d = 0; d < MOST_DEPTH; d++) votes[side][d] = VoteOnPlane(model, side, d);
  PetscCall(FMMAllreduce(votes, 6 * MOST_DEPTH, MPIU_INT, MPI_SUM, grid->comm));
  for (PetscInt side = 0; side < 6; side++) {
    depth[side] = 0;
    for (PetscInt d = 0; d < MOST_DEPTH && (d < WALL_DEPTH || votes[side][d] >= 0); d++)
      if (votes[side][d] > 0) depth[side] = d + 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool EnclosureFromDepths(const FMMGrid *grid, const PetscInt depth[6], Enclosure *enclosure)
{
  PetscInt deepest = 0;

  *enclosure = (Enclosure){0};
  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt low = depth[2 * a], high = depth[2 * a + 1];

    enclosure->low[a]  = low < LEAST_DEPTH ? 0 : low;
    enclosure->high[a] = grid->extent[a] - 1 - (high < LEAST_DEPTH ? 0 : high);
    if (enclosure->high[a] < enclosure->low[a]) return PETSC_FALSE;
    deepest = PetscMax(deepest, PetscMax(low, high));
  }
  return (PetscBool)(deepest >= LEAST_DEPTH && deepest <= MOST_DEPTH);
}
