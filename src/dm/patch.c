/* Finds the neighbours and ghosts of a patch, and turns a compressed row of the matrix into a stencil: a value for each offset. */
#include "dm/patch.h"
#include "fmm/util/forest.h"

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

/* The box of the rim of a brick at an offset. */
static void GetRimBox(const FMMGrid *grid, PetscInt o, PetscInt low[3], PetscInt width[3])
{
  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt step = OffsetAlong(o, a);

    low[a]   = step > 0 ? grid->low[a] + grid->width[a] : grid->low[a] + step;
    width[a] = !step ? grid->width[a] : low[a] >= 0 && low[a] < grid->extent[a] && grid->nodes;
  }
}

/* The number among the ghosts of the node at x, which is in the grid and is another rank's; or -1 if it is not in the rim. */
static inline PetscInt PlaceInRim(const Patch *patch, const PetscInt x[3])
{
  const FMMGrid *grid = patch->grid;
  PetscInt       o = 0, index = 0;

  if (grid->natural) {
    const PetscInt local = LocalIndex(grid, x);

    index = patch->rim[1] + (local < 0 ? local : local - grid->nodes);
    return index >= 0 && index < patch->rim[OFFSETS] ? index : -1;
  }
  for (PetscInt a = 2; a >= 0; a--) {
    const PetscInt i = x[a] - grid->low[a], step = (i >= grid->width[a]) - (i < 0);

    if (i < -1 || i > grid->width[a]) return -1;
    o = 3 * o + step + 1;
    if (!step) index = index * grid->width[a] + i;
  }
  return patch->rim[o] + index;
}

/* The nodes at each offset from x; -1 for those outside the patch, which for a node of this rank means outside the grid. */
void PatchAround(const Patch *patch, const PetscInt x[3], PetscInt node[OFFSETS])
{
  for (unsigned rest = OwnNodesAround(patch, x, node); rest; rest &= rest - 1) {
    const PetscInt o     = __builtin_ctz(rest),
                   ghost = PlaceInRim(patch, (PetscInt[]){x[0] + OffsetAlong(o, 0), x[1] + OffsetAlong(o, 1), x[2] + OffsetAlong(o, 2)});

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

/* A mesh has none, so that its ghosts are the other columns of the matrix, in their order. */
static void ShapeRim(Patch *patch)
{
  const FMMGrid *grid      = patch->grid;
  const PetscInt reach     = grid->nodes ? FMMRavel(grid->extent, (PetscInt[]){1, grid->extent[1] > 1, grid->extent[2] > 1}) : 0;
  const PetscInt beyond[2] = {grid->first[grid->rank], grid->first[grid->size] - grid->first[grid->rank + 1]};

  for (PetscInt o = 0, low[3], width[3]; o < OFFSETS && !patch->embedding->points.dim; o++) {
    GetRimBox(grid, o, low, width);
    if (grid->natural) patch->rim[o + 1] = patch->rim[o] + (o < 2 ? PetscMin(reach, beyond[o]) : 0);
    else patch->rim[o + 1] = patch->rim[o] + (o == CENTRE ? 0 : width[0] * width[1] * width[2]);
  }
}

/* The nodes of a line along x in the rim of a brick all have one owner, who numbers them in turn. */
static void ListRim(const Patch *patch)
{
  const FMMGrid *grid = patch->grid;

  for (PetscInt o = 0, low[3], width[3]; o < OFFSETS; o++) {
    const PetscInt count = patch->rim[o + 1] - patch->rim[o];

    GetRimBox(grid, o, low, width);
    const PetscInt length = PetscMax(grid->natural ? count : width[0], 1), lines = PetscMax(width[1], 1);

    for (PetscInt i = 0; i < count; i += length) {
      const PetscInt first = grid->natural
                                 ? grid->first[grid->rank + o] - (o ? 0 : count)
                                 : FMMGridNode(grid, (PetscInt[]){low[0], low[1] + i / length % lines, low[2] + i / length / lines});

      for (PetscInt k = 0; k < length; k++) patch->ghost[patch->rim[o] + i + k] = first + k;
    }
  }
}

/* The nodes beyond the rim that the rows reach follow it. Columns come in order, so those of one node come together. */
static void ListColumns(Patch *patch)
{
  const Matrix  *matrix = patch->matrix;
  const FMMGrid *grid   = patch->grid;

  patch->size = grid->nodes + patch->rim[OFFSETS];
  for (PetscInt c = 0, last = -1, ghost = -1, x[3]; c < matrix->otherColumns; c++) {
    const PetscInt node = matrix->globalColumn[c] / patch->fields;

    if (node == last + 1 && ghost >= 0 && ghost + 1 < patch->rim[OFFSETS] && patch->ghost[ghost + 1] == node) ghost++;
    else if (node != last) {
      FMMGridLocate(grid, node, x);
      ghost = PlaceInRim(patch, x);
      if (ghost < 0) ghost = patch->size++ - grid->nodes;
    }
    patch->ghost[ghost] = last = node;
    patch->ofColumn[c]         = grid->nodes + ghost;
  }
}

PetscErrorCode PatchSetUp(const Matrix *matrix, const Embedding *embedding, Patch *patch)
{
  const FMMGrid *grid = embedding->grid;

  PetscFunctionBegin;
  *patch = (Patch){matrix, embedding, grid, embedding->fields, .first = grid->dim == 2 ? 9 : 0, .end = grid->dim == 2 ? 18 : 27};
  for (PetscInt o = 0; o < OFFSETS; o++)
    patch->stride[o] = FMMRavel(grid->width, (PetscInt[]){OffsetAlong(o, 0), OffsetAlong(o, 1), grid->dim == 2 ? 0 : OffsetAlong(o, 2)});
  ShapeRim(patch);
  PetscCall(PetscMalloc2(matrix->otherColumns, &patch->ofColumn, patch->rim[OFFSETS] + matrix->otherColumns, &patch->ghost));
  ListRim(patch);
  ListColumns(patch);
  PetscCall(FMMStarForestCreateGlobal(grid->comm, grid->first, 1, patch->size - grid->nodes, patch->ghost, &patch->forest));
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
  PetscCall(PetscFree2(patch->ofColumn, patch->ghost));
  PetscCall(PetscSFDestroy(&patch->forest));
  PetscFunctionReturn(PETSC_SUCCESS);
}
