/* Finds the neighbours and ghosts of a patch, and turns a compressed row of the matrix into a stencil: a value for each offset. */
#include "dm/patch.h"

/* The place of x among this rank's nodes, if it is one of them. */
static PetscInt LocalIndex(const FMMGrid *grid, const PetscInt x[3])
{
  return FMMRavel(grid->width, (PetscInt[]){x[0] - grid->low[0], x[1] - grid->low[1], x[2] - grid->low[2]}) -
         (grid->natural ? grid->first[grid->rank] : 0);
}

/* The offsets from x that stay within the box of nodes with this corner and width, as a mask with one bit for each offset. */
static unsigned OffsetsWithin(const PetscInt low[3], const PetscInt width[3], const PetscInt x[3])
{
  /* plane[a][step + 1] is the mask of the nine offsets whose component along axis a is `step`. */
  static const unsigned plane[3][3] = {
      {0x1249249, 0x2492492, 0x4924924}, {0x01c0e07, 0x0e07038, 0x70381c0}, {0x00001ff, 0x003fe00, 0x7fc0000}};
  unsigned within = (1U << OFFSETS) - 1;

  for (PetscInt a = 0; a < 3; a++)
    for (PetscInt step = -1; step <= 1 && (x[a] <= low[a] || x[a] + 1 >= low[a] + width[a]); step++)
      if (x[a] + step < low[a] || x[a] + step >= low[a] + width[a]) within &= ~plane[a][step + 1];
  return within;
}

/* Fills in this rank's nodes around x, and -1 for the rest. Returns the mask of those that are other ranks'. */
static unsigned OwnNodesAround(const Patch *patch, const PetscInt x[3], PetscInt node[OFFSETS])
{
  const FMMGrid *grid   = patch->grid;
  const PetscInt centre = LocalIndex(grid, x);
  unsigned       own    = OffsetsWithin(grid->low, grid->width, x);

  if (grid->natural && (centre + patch->stride[0] < 0 || centre + patch->stride[OFFSETS - 1] >= grid->nodes))
    for (PetscInt o = 0; o < OFFSETS; o++)
      if (centre + patch->stride[o] < 0 || centre + patch->stride[o] >= grid->nodes) own &= ~(1U << o);
  for (PetscInt o = 0; o < OFFSETS; o++) node[o] = centre + patch->stride[o];
  for (unsigned rest = ~own & ((1U << OFFSETS) - 1); rest; rest &= rest - 1) node[__builtin_ctz(rest)] = -1;
  return grid->size > 1 ? OffsetsWithin((PetscInt[]){0, 0, 0}, grid->extent, x) & ~own : 0;
}

static PetscInt NeighbourNode(const FMMGrid *grid, const PetscInt x[3], PetscInt o)
{
  return FMMGridNode(grid, (PetscInt[]){x[0] + OffsetAlong(o, 0), x[1] + OffsetAlong(o, 1), x[2] + OffsetAlong(o, 2)});
}

/* The nodes at each offset from x; -1 for those outside the patch, which for a node of this rank means outside the grid. */
void PatchAround(const Patch *patch, const PetscInt x[3], PetscInt node[OFFSETS])
{
  for (unsigned rest = OwnNodesAround(patch, x, node); rest; rest &= rest - 1) {
    const PetscInt o = __builtin_ctz(rest), ghost = FMMKeySetFind(&patch->ghosts, NeighbourNode(patch->grid, x, o));

    if (ghost >= 0) node[o] = patch->grid->nodes + ghost;
  }
}

/* Stores an entry under the offset of its node, or among the far entries if that is no neighbour. Columns mostly come in the order of
   the offsets, so the search goes on from the last match, `cursor`. */
static inline void PlaceEntry(const Patch *patch, PetscInt node, PetscScalar value, PetscInt *cursor, Row *row)
{
  for (PetscInt tries = patch->end - patch->first; tries > 0; tries--) {
    if (++*cursor == patch->end) *cursor = patch->first;
    if (row->node[*cursor] != node) continue;
    row->value[*cursor] = value;
    return;
  }
  row->farNode[row->far]    = node;
  row->farValue[row->far++] = value;
}

/* The row of one field at a node. Entries that couple it to other fields are left out. */
void PatchReadRow(const Patch *patch, PetscInt field, const Site *site, Row *row)
{
  PetscInt cursor = patch->end - 1;

  PatchAround(patch, site->x, row->node);
  for (PetscInt o = 0; o < OFFSETS; o++) row->value[o] = 0;
  row->far = 0;
  for (MatrixCursor at = PatchRow(patch, field, site->node); PatchNextEntry(patch, &at);)
    PlaceEntry(patch, at.node, at.value, &cursor, row);
}

PetscInt PatchListEntries(const Patch *patch, const Site *site, const Row *row, BEMEntry entry[ROW_ENTRIES])
{
  PetscInt n = 0, x[3];

  for (PetscInt o = patch->first; o < patch->end; o++)
    if (row->value[o] != 0) entry[n++] = (BEMEntry){{OffsetAlong(o, 0), OffsetAlong(o, 1), OffsetAlong(o, 2)}, row->value[o]};
  for (PetscInt f = 0; f < row->far; f++) {
    FMMGridLocate(patch->grid, PatchGlobalNode(patch, row->farNode[f]), x);
    if (row->farValue[f] != 0) entry[n++] = (BEMEntry){{x[0] - site->x[0], x[1] - site->x[1], x[2] - site->x[2]}, row->farValue[f]};
  }
  return n;
}

static PetscErrorCode AddNeighbouringGhosts(Patch *patch)
{
  const FMMGrid *grid = patch->grid;
  PetscInt       node[OFFSETS];

  PetscFunctionBegin;
  for (const FMMRun *run = grid->run; run < grid->run + grid->runs; run++) {
    for (PetscInt i = 0; i < run->length; i++) {
      const PetscInt x[3]    = {run->x[0] + i, run->x[1], run->x[2]};
      const unsigned foreign = OwnNodesAround(patch, x, node);

      for (unsigned rest = foreign; rest; rest &= rest - 1)
        PetscCall(FMMKeySetAdd(&patch->ghosts, NeighbourNode(grid, x, __builtin_ctz(rest)), NULL));
      /* When the rank owns a box, the nodes between the ends of a run all have foreign neighbours or all have none. */
      if (i == 1 && !foreign && !grid->natural) i = PetscMax(i, run->length - 2);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PatchSetUp(const Matrix *matrix, const Embedding *embedding, Patch *patch)
{
  const FMMGrid *grid = embedding->grid;

  PetscFunctionBegin;
  *patch = (Patch){matrix, embedding, grid, embedding->fields, .first = grid->dim == 2 ? 9 : 0, .end = grid->dim == 2 ? 18 : 27};
  for (PetscInt o = 0; o < OFFSETS; o++)
    patch->stride[o] = FMMRavel(grid->width, (PetscInt[]){OffsetAlong(o, 0), OffsetAlong(o, 1), grid->dim == 2 ? 0 : OffsetAlong(o, 2)});
  PetscCall(PetscMalloc1(matrix->otherColumns, &patch->ofColumn));
  for (PetscInt c = 0; c < matrix->otherColumns; c++) {
    PetscCall(FMMKeySetAdd(&patch->ghosts, matrix->globalColumn[c] / patch->fields, &patch->ofColumn[c]));
    patch->ofColumn[c] += grid->nodes;
  }
  if (grid->size > 1) PetscCall(AddNeighbouringGhosts(patch));
  patch->size = grid->nodes + patch->ghosts.count;
  PetscCall(FMMStarForestCreateGlobal(grid->comm, grid->nodes, patch->ghosts.count, patch->ghosts.key, &patch->forest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Copies the owners' values into the ghosts of an array over the patch. Each item is one `unit` of `bytes` bytes. */
PetscErrorCode PatchUpdate(const Patch *patch, MPI_Datatype unit, size_t bytes, void *data)
{
  char *ghosts = data ? (char *)data + (size_t)patch->grid->nodes * bytes : NULL;

  PetscFunctionBegin;
  PetscCall(PetscSFBcastBegin(patch->forest, unit, data, ghosts, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(patch->forest, unit, data, ghosts, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PatchReset(Patch *patch)
{
  PetscFunctionBegin;
  PetscCall(FMMKeySetReset(&patch->ghosts));
  PetscCall(PetscFree(patch->ofColumn));
  PetscCall(PetscSFDestroy(&patch->forest));
  PetscFunctionReturn(PETSC_SUCCESS);
}
