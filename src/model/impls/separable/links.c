/* From a compressed row to its values by offset, and from those to its links. */
#include "model/impls/separable/links.h"

static PetscBool IsCorner(PetscInt slot)
{
  return (PetscBool)(slot < OFFSETS && FMMCountAxes(OffsetAxes(slot)) > 1);
}

static PetscInt SlotOf(const FMMGrid *grid, const PetscInt offset[3])
{
  PetscInt slot = CENTRE;

  for (PetscInt a = 0; a < 3; a++) {
    const PetscBool around = (PetscBool)(PetscAbsInt(offset[a]) > 1);

    if (around && PetscAbsInt(offset[a]) != grid->extent[a] - 1) return FAR_SLOT;
    slot += OffsetStep(a) * (!around ? offset[a] : offset[a] > 0 ? -1 : 1);
  }
  return slot;
}

static void Decode(Reader *reader, const Site *site)
{
  const Patch *patch = reader->survey->patch;
  Row         *row   = &reader->row;
  BEMEntry     entry[ROW_ENTRIES];

  PatchReadRow(patch, reader->survey->field, site, row);
  memcpy(reader->value, row->value, sizeof(row->value));
  reader->value[FAR_SLOT] = 0;
  reader->links.outer     = (PetscBool)(row->far > 0);
  reader->links.far = reader->mapped = PETSC_FALSE;
  for (PetscInt n = row->far ? PatchListEntries(patch, site, row, entry) : 0, e = n - row->far; e < n; e++) {
    const PetscInt slot = SlotOf(patch->grid, entry[e].offset);

    reader->value[slot] += entry[e].value;
    if (slot == FAR_SLOT) reader->links.far = PETSC_TRUE;
  }
  reader->corners = PETSC_TRUE;
}

/* Finds the slot of each stored entry of a row that is aligned with the decoded one. Zeros may lie anywhere. */
static void Map(Reader *reader, PetscInt node)
{
  const Patch   *patch = reader->survey->patch;
  const PetscInt ahead = node - reader->row.node[CENTRE];
  unsigned char *slot  = reader->slot;

  reader->mapped  = PETSC_TRUE;
  reader->corners = PETSC_FALSE;
  for (MatrixCursor at = PatchRow(patch, reader->survey->field, node); MatrixNext(&at); slot++) {
    const PetscInt column = at.local / patch->fields - ahead;
    PetscInt       o      = patch->first;

    while (o < patch->end && (reader->row.node[o] != column || column < 0 || column >= patch->grid->nodes)) o++;
    *slot = (unsigned char)((at.column - at.row) % patch->fields ? OTHER_FIELD_SLOT : o < patch->end ? o : FAR_SLOT);
    if (IsCorner(*slot)) reader->corners = PETSC_TRUE;
  }
}

/* The short way for such a row. Returns false if it has far entries, or too many. */
static inline PetscBool Gather(Reader *reader, PetscInt node)
{
  const Patch       *patch = reader->survey->patch;
  const MatrixPart  *own   = &patch->matrix->own;
  const PetscInt     row = node * patch->fields + reader->survey->field, length = MatrixPartLength(own, row);
  const PetscScalar *value = own->value + own->start[row];
  int                far   = 0;

  if (reader->links.outer || length > LONGEST_PATTERN) return PETSC_FALSE;
  if (!reader->mapped) Map(reader, node);
  if (reader->folded) memset(reader->value, 0, sizeof(reader->value));
  for (PetscInt e = 0; e < length; e++) {
    reader->value[reader->slot[e]] = value[e];
    far |= reader->slot[e] == FAR_SLOT && value[e] != 0;
  }
  return (PetscBool)!far;
}

/* The entries towards one side move to the plane of the node, times the factor by which that side follows it. */
static void Fold(Reader *reader, const PetscInt x[3], PetscInt axis, PetscInt side)
{
  const Patch *patch = reader->survey->patch;
  PetscInt     node[OFFSETS];
  PetscReal    follow = 0;

  if (reader->follow) {
    PatchAround(patch, x, node);
    follow = reader->follow[node[CENTRE + side * OffsetStep(axis)]];
  }
  for (PetscInt o = patch->first; o < patch->end; o++) {
    if (OffsetAlong(o, axis) != side) continue;
    reader->value[o - side * OffsetStep(axis)] += follow * reader->value[o];
    reader->value[o] = 0;
  }
}

/* Whether a node at the end of the box has a neighbour outside it on this side. */
static inline PetscBool Borders(const Reader *reader, const PetscInt x[3], PetscInt axis, PetscInt side)
{
  const FMMRange box = reader->box[axis];

  return (PetscBool)(side < 0 ? x[axis] == box.first && x[axis] > 0
                              : x[axis] == box.first + box.count - 1 && x[axis] + 1 < reader->survey->patch->grid->extent[axis]);
}

/* side[axis][0 or 2] are the sums of the entries below the node and above it. Returns the sum of all. */
static inline PetscScalar SumSides(const Reader *reader, PetscScalar side[3][3], double *rest)
{
  const PetscScalar *value = reader->value;
  PetscScalar        line[9];

  *rest = PetscAbsScalar(value[FAR_SLOT]);
  if (!reader->corners) {
    for (int a = 0; a < 3; a++) {
      side[a][0] = value[CENTRE - OffsetStep(a)];
      side[a][2] = value[CENTRE + OffsetStep(a)];
      *rest += PetscAbsScalar(side[a][0]) + PetscAbsScalar(side[a][2]);
    }
    return value[CENTRE] + (side[0][0] + side[0][2]) + (side[1][0] + side[1][2]) + (side[2][0] + side[2][2]) + value[FAR_SLOT];
  }
  side[0][0] = side[0][2] = 0;
  for (PetscInt l = 0; l < 9; l++, value += 3) {
    line[l] = value[0] + value[1] + value[2];
    side[0][0] += value[0];
    side[0][2] += value[2];
    *rest += PetscAbsScalar(value[0]) + PetscAbsScalar(value[2]) + (l == CENTRE / 3 ? 0 : PetscAbsScalar(value[1]));
  }
  for (PetscInt s = 0; s < 3; s++) {
    side[1][s] = line[s] + line[s + 3] + line[s + 6];
    side[2][s] = line[3 * s] + line[3 * s + 1] + line[3 * s + 2];
  }
  return side[2][0] + side[2][1] + side[2][2] + reader->value[FAR_SLOT];
}

/* A complex sum counts by its magnitude, and as negative only if it is mostly that. */
static inline double RealSum(PetscScalar sum)
{
  return PetscImaginaryPart(sum) == 0 ? PetscRealPart(sum)
                                      : copysign(PetscAbsScalar(sum), PetscRealPart(sum) + PetscAbsReal(PetscImaginaryPart(sum)));
}

static inline void Collapse(Reader *reader, PetscScalar diagonal)
{
  Links            *links = &reader->links;
  PetscScalar       side[3][3];
  const PetscScalar sum = SumSides(reader, side, &links->rest);

  links->size  = PetscAbsScalar(diagonal);
  links->phase = PetscImaginaryPart(diagonal) == 0 ? (PetscScalar)copysign(1, PetscRealPart(diagonal)) : diagonal / links->size;
  links->sum   = RealSum(PetscConj(links->phase) * sum);
  if (fabs(links->sum) < 2 * ZERO_SUM * links->size) links->sum = 0;
  for (int a = 0; a < 3; a++)
    for (int s = 0; s < 2; s++) links->link[a][s] = -PetscRealPart(PetscConj(links->phase) * side[a][2 * s]);
}

const Links *ReaderGetLinks(Reader *reader, const Site *site)
{
  const unsigned char shape = site->node == reader->next ? reader->survey->shape[site->node] : 0;
  int                 sides = 0;

  for (int s = 0; s < 6; s++) sides |= (int)Borders(reader, site->x, s / 2, s % 2 ? 1 : -1) << s;
  if (sides && !BoxHolds(reader->box, site->x)) sides = 0;
  reader->next = site->node + 1;
  if ((shape & REPEATS) && !sides && !reader->folded) return &reader->links;
  if (!(shape & ALIGNED) || !Gather(reader, site->node)) Decode(reader, site);
  reader->folded = (PetscBool)(sides != 0);
  for (int s = 0; sides >> s; s++)
    if (sides >> s & 1) Fold(reader, site->x, s / 2, s % 2 ? 1 : -1);
  Collapse(reader, reader->survey->diagonal[site->node]);
  return &reader->links;
}
