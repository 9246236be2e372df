/* From a compressed row to its values by offset, and from those to its links. */
#include "model/impls/separable/links.h"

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
    const PetscInt slot = SlotOf(patch->grid, entry[e].offset), *offset = entry[e].offset;
    const PetscInt there[3] = {site->x[0] + offset[0], site->x[1] + offset[1], site->x[2] + offset[2]};

    /* A search may put a held node anywhere outside the box. The link to it is a sink. */
    if (slot == FAR_SLOT && !reader->follow && !BoxHolds(reader->box, there)) continue;

    reader->value[slot] += entry[e].value;
    if (slot == FAR_SLOT) reader->links.far = PETSC_TRUE;
  }
}

/* Finds the slot of each stored entry of a row that is aligned with the decoded one. Zeros may lie anywhere. */
static void Map(Reader *reader, PetscInt node)
{
  const Patch   *patch = reader->survey->patch;
  const PetscInt ahead = node - reader->row.node[CENTRE];
  unsigned char *slot  = reader->slot;

  reader->mapped = reader->star = PETSC_TRUE;
  for (PetscInt o = 0; o < SLOTS; o++) reader->entry[o] = -1;
  for (MatrixCursor at = PatchRow(patch, reader->survey->field, node); MatrixNext(&at); slot++) {
    const PetscInt column = at.local / patch->fields - ahead;
    PetscInt       o      = patch->first;

    while (o < patch->end && (reader->row.node[o] != column || column < 0 || column >= patch->grid->nodes)) o++;
    *slot                = (unsigned char)((at.column - at.row) % patch->fields ? OTHER_FIELD_SLOT : o < patch->end ? o : FAR_SLOT);
    reader->entry[*slot] = (int)(slot - reader->slot);
    if (*slot == FAR_SLOT || (*slot < OFFSETS && FMMCountAxes(OffsetAxes(*slot)) > 1)) reader->star = PETSC_FALSE;
  }
}

/* The short way for such a row. Returns false if it has far entries. */
static inline PetscBool Gather(Reader *reader, PetscInt length, const PetscScalar value[])
{
  int far = 0;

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

/* The sides, as bits, on which a node of the box has a neighbour outside it. Few nodes are at its ends. */
static inline int FindBorders(const Reader *reader, const PetscInt x[3])
{
  const FMMGrid *grid  = reader->survey->patch->grid;
  int            sides = 0;

  for (int a = 0; a < 3; a++) {
    if (reader->box[a].count == grid->extent[a]) continue;
    if (x[a] == reader->box[a].first && x[a] > 0) sides |= 1 << 2 * a;
    if (x[a] == reader->box[a].first + reader->box[a].count - 1 && x[a] + 1 < grid->extent[a]) sides |= 2 << 2 * a;
  }
  return sides && BoxHolds(reader->box, x) ? sides : 0;
}

static inline void SetLinks(Links *links, int axis, PetscScalar below, PetscScalar above)
{
  links->link[axis][0] = -PetscRealPart(PetscConj(links->phase) * below);
  links->link[axis][1] = -PetscRealPart(PetscConj(links->phase) * above);
}

/* This and the next set the links, and return the sum of the row. A star is read straight from its stored entries. */
static inline PetscScalar SumStar(Reader *reader, const PetscScalar value[])
{
  PetscScalar sum  = value[reader->entry[CENTRE]];
  double      rest = 0;

  for (int a = 0; a < 3; a++) {
    const int         down = reader->entry[CENTRE - OffsetStep(a)], up = reader->entry[CENTRE + OffsetStep(a)];
    const PetscScalar below = down < 0 ? 0 : value[down], above = up < 0 ? 0 : value[up];

    SetLinks(&reader->links, a, below, above);
    rest += PetscAbsScalar(below) + PetscAbsScalar(above);
    sum += below + above;
  }
  reader->links.rest = rest;
  return sum;
}

static inline PetscScalar SumSides(Reader *reader)
{
  const PetscScalar *value = reader->value;
  PetscScalar        line[9], below = 0, above = 0;
  double             rest = PetscAbsScalar(value[FAR_SLOT]);

  for (PetscInt l = 0; l < 9; l++, value += 3) {
    line[l] = value[0] + value[1] + value[2];
    below += value[0];
    above += value[2];
    rest += PetscAbsScalar(value[0]) + PetscAbsScalar(value[2]) + (l == CENTRE / 3 ? 0 : PetscAbsScalar(value[1]));
  }
  SetLinks(&reader->links, 0, below, above);
  SetLinks(&reader->links, 1, line[0] + line[3] + line[6], line[2] + line[5] + line[8]);
  SetLinks(&reader->links, 2, below = line[0] + line[1] + line[2], above = line[6] + line[7] + line[8]);
  reader->links.rest = rest;
  return below + (line[3] + line[4] + line[5]) + above + reader->value[FAR_SLOT];
}

/* A complex sum counts by its magnitude, and as negative only if it is mostly that. */
static inline double RealSum(PetscScalar sum)
{
  return PetscImaginaryPart(sum) == 0 ? PetscRealPart(sum)
                                      : copysign(PetscAbsScalar(sum), PetscRealPart(sum) + PetscAbsReal(PetscImaginaryPart(sum)));
}

static inline void Collapse(Reader *reader, PetscScalar diagonal, const PetscScalar star[])
{
  Links *links = &reader->links;

  links->size  = PetscAbsScalar(diagonal);
  links->phase = PetscImaginaryPart(diagonal) == 0 ? (PetscScalar)copysign(1, PetscRealPart(diagonal)) : diagonal / links->size;
  links->sum   = RealSum(PetscConj(links->phase) * (star ? SumStar(reader, star) : SumSides(reader)));
  if (fabs(links->sum) < 2 * ZERO_SUM * links->size) links->sum = 0;
}

const Links *ReaderGetLinks(Reader *reader, const Site *site)
{
  const Survey       *survey = reader->survey;
  const MatrixPart   *own    = &survey->patch->matrix->own;
  const PetscInt      row = site->node * survey->patch->fields + survey->field, length = own->start[row + 1] - own->start[row];
  const unsigned char shape = site->node == reader->next ? survey->shape[site->node] : 0;
  const PetscBool     alike = (PetscBool)((shape & ALIGNED) && !reader->links.outer && length <= LONGEST_PATTERN);
  const int           sides = FindBorders(reader, site->x);

  reader->next = site->node + 1;
  if ((shape & REPEATS) && !sides && !reader->folded) return &reader->links;
  if (alike && !reader->mapped) Map(reader, site->node);
  const PetscBool star = (PetscBool)(alike && reader->star && !sides);

  if (!star && !(alike && Gather(reader, length, own->value + own->start[row]))) Decode(reader, site);
  reader->folded = (PetscBool)(sides != 0);
  for (int s = 0; sides >> s; s++)
    if (sides >> s & 1) Fold(reader, site->x, s / 2, s % 2 ? 1 : -1);
  Collapse(reader, survey->diagonal[site->node], star ? own->value + own->start[row] : NULL);
  return &reader->links;
}
