/* The entries of K between groups. */
#include "bem/coupler.h"

/* The offsets from a node whose entries of G are tabulated: enough for the support of an update of rows. */
static PetscInt Reach(const FMMGrid *grid, PetscInt axis)
{
  return axis >= grid->dim ? 0 : grid->dim == 2 ? 10 : 6;
}

/* At most so many bits of a hash give the place of a recent entry of G. A rank with few rows has no use for them all. */
#define RECENT_BITS 13

PetscErrorCode BEMCouplerSetUp(const BEMGreen *green, const BEMRows *rows, BEMCoupler *coupler)
{
  const FMMGrid *grid = green->grid;
  PetscInt       x[3];

  PetscFunctionBegin;
  *coupler = (BEMCoupler){.green = green, .rows = rows};
  if (!green->invariant) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt a = 0; a < 3; a++) coupler->side[a] = 2 * Reach(grid, a) + 1;
  const PetscInt size = coupler->side[0] * coupler->side[1] * coupler->side[2];

  coupler->bits = PetscMin((int)log2((double)rows->count + 256), RECENT_BITS);
  PetscCall(PetscCalloc2(size, &coupler->table, 1 << coupler->bits, &coupler->recent));
  for (PetscInt i = 0; i < size; i++) {
    FMMUnravel(coupler->side, i, x);
    for (PetscInt a = 0; a < 3; a++) x[a] = PetscAbsInt(x[a] - Reach(grid, a));
    if (FMMInside(grid->extent, x)) coupler->table[i] = green->operations->entry(green, x, (PetscInt[]){0, 0, 0});
  }
  coupler->origin = coupler->table + size / 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMCouplerReset(BEMCoupler *coupler)
{
  return PetscFree2(coupler->table, coupler->recent);
}

/* The entry of an invariant G at an offset that is not negative. */
static inline FMMComplex Recall(const BEMCoupler *coupler, PetscInt i, PetscInt j, PetscInt k)
{
  const PetscInt *extent = coupler->green->grid->extent, key = 1 + (k * extent[1] + j) * extent[0] + i;
  BEMKept        *kept = &coupler->recent[(uint32_t)key * 0x9e3779b1U >> (32 - coupler->bits)];

  if (kept->key != key)
    *kept = (BEMKept){key, coupler->green->operations->entry(coupler->green, (PetscInt[]){i, j, k}, (PetscInt[]){0, 0, 0})};
  return kept->value;
}

static inline FMMComplex Green(const BEMCoupler *coupler, const PetscInt x[3], const PetscInt y[3])
{
  if (!coupler->recent) return coupler->green->operations->entry(coupler->green, x, y);
  return Recall(coupler, PetscAbsInt(x[0] - y[0]), PetscAbsInt(x[1] - y[1]), PetscAbsInt(x[2] - y[2]));
}

/* What spreading a charge over a tile does to its distant waves: they cancel once the tile is a wavelength across. */
static double FormFactor(const BEMGreen *green, const BEMTiling *tiling)
{
  double sum = 0;

  if (green->wavenumber == 0) return 1;
  for (PetscInt a = 0; a < tiling->grid->dim; a++)
    sum += PetscSqr(green->wavenumber * green->operations->position(green, a, 1)) * (ldexp(1, 2 * (int)tiling->shift[a]) - 1) / 12;
  return exp(-sum / (double)tiling->grid->dim);
}

/* Adds to the listed entries the row of the target, applied to the potentials of point charges. */
static void Feel(const BEMCoupler *coupler, const BEMGroup *target, double factor, PetscInt n, const PetscInt list[],
                 const BEMGroup source[], FMMComplex K[])
{
  const BEMRow    *row        = target->row;
  const FMMComplex absorption = factor * coupler->rows->absorption * (target->blend ? target->blend->absorbing : row->absorbs);

  for (const BEMEntry *e = row->entry; e < row->entry + row->entries && n; e++) {
    const PetscScalar value = factor * e->value;
    PetscInt          x[3];

    for (PetscInt a = 0; a < 3; a++) x[a] = PetscClipInterval(target->x[a] + e->offset[a], 0, coupler->green->grid->extent[a] - 1);
    for (PetscInt i = 0; i < n; i++) K[list[i]] += value * Green(coupler, x, source[list[i]].x);
  }
  for (PetscInt i = 0; i < n && absorption != 0; i++) K[list[i]] += absorption * Green(coupler, target->x, source[list[i]].x);
}

/* Whether an offset is within the table, with so many nodes to spare. */
static PetscBool IsTabulated(const BEMCoupler *coupler, const PetscInt offset[3], PetscInt spare)
{
  const PetscInt most = coupler->side[0] / 2 - spare;

  return (PetscBool)(PetscAbsInt(offset[0]) <= most && PetscAbsInt(offset[1]) <= most && PetscAbsInt(offset[2]) <= most);
}

/* On level 0 a compact row and a charge near it need only the table. Adds those entries, lists the others, and returns their number. */
static PetscInt CoupleNearRows(const BEMCoupler *coupler, const BEMGroup *target, PetscInt n, const BEMGroup source[], FMMComplex K[],
                               PetscInt rest[])
{
  const BEMRow *row     = target->row;
  PetscBool     compact = (PetscBool)(coupler->table && !row->absorbs);
  PetscInt      step[FMM_MAX_NEIGHBOURS], count = 0;

  for (PetscInt e = 0; e < row->entries && compact; e++) {
    compact = IsTabulated(coupler, row->entry[e].offset, coupler->side[0] / 2 - 1);
    if (compact) step[e] = FMMRavel(coupler->side, row->entry[e].offset);
  }
  for (PetscInt j = 0; j < n; j++) {
    const PetscInt apart[3] = {target->x[0] - source[j].x[0], target->x[1] - source[j].x[1], target->x[2] - source[j].x[2]};
    FMMComplex     sum      = apart[0] || apart[1] || apart[2] ? 0 : row->fade;

    if (compact && IsTabulated(coupler, apart, 1)) {
      const FMMComplex *G = coupler->origin + FMMRavel(coupler->side, apart);

      for (PetscInt e = 0; e < row->entries; e++) sum += row->entry[e].value * G[step[e]];
    } else rest[count++] = j;
    K[j] += sum;
  }
  return count;
}

/* The same above level 0, where the near entries are in the blend. */
static PetscInt CoupleNearGroups(const BEMTiling *tiling, const BEMGroup *target, PetscInt n, const BEMGroup source[], FMMComplex K[],
                                 PetscInt rest[])
{
  PetscInt count = 0;

  for (PetscInt j = 0; j < n; j++) {
    const PetscInt place = BEMTilingPlace(tiling, target->x, source[j].x);

    if (place < 0) rest[count++] = j;
    else K[j] = target->blend->near[place];
  }
  return count;
}

/* The sources that are sorted into near and distant ones at a time. */
#define BATCH 64

void BEMCouple(const BEMCoupler *coupler, const BEMTiling *tiling, const BEMGroup *target, PetscInt n, const BEMGroup source[],
               FMMComplex K[])
{
  const double mean = coupler->rows->singular ? 1 / (double)coupler->rows->total : 0;
  const double form = target->blend ? FormFactor(coupler->green, tiling) : 1;

  for (PetscInt rest[BATCH], count;; n -= BATCH, source += BATCH, K += BATCH) {
    count = PetscMin(n, BATCH);
    for (PetscInt j = 0; j < count; j++) K[j] = mean;
    count =
        target->blend ? CoupleNearGroups(tiling, target, count, source, K, rest) : CoupleNearRows(coupler, target, count, source, K, rest);
    Feel(coupler, target, form, count, rest, source, K);
    if (n <= BATCH) break;
  }
}
