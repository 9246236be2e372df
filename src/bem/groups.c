/* The entries of K between groups, and the making of a group from its members. */
#include "bem/groups.h"

PetscErrorCode BEMCouplerSetUp(const BEMGreen *green, const BEMRows *rows, BEMCoupler *coupler)
{
  const PetscInt size = green->invariant ? BEM_KEPT * BEM_KEPT * (green->grid->dim == 3 ? BEM_KEPT : 1) : 0;

  PetscFunctionBegin;
  *coupler = (BEMCoupler){green, rows, NULL};
  if (size) PetscCall(PetscMalloc1(size, &coupler->kept));
  for (PetscInt i = 0; i < size; i++) coupler->kept[i] = NAN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMCouplerReset(BEMCoupler *coupler)
{
  return PetscFree(coupler->kept);
}

static inline FMMComplex Green(const BEMCoupler *coupler, const PetscInt x[3], const PetscInt y[3])
{
  const PetscInt i = PetscAbsInt(x[0] - y[0]), j = PetscAbsInt(x[1] - y[1]), k = PetscAbsInt(x[2] - y[2]);
  FMMComplex    *kept;

  if (!coupler->kept || (i | j | k) >= BEM_KEPT) return coupler->green->operations->entry(coupler->green, x, y);
  kept = &coupler->kept[(k * BEM_KEPT + j) * BEM_KEPT + i];
  if (isnan(creal(*kept))) *kept = coupler->green->operations->entry(coupler->green, x, y);
  return *kept;
}

/* What spreading a charge over a cell does to its distant waves: they cancel once the cell is a wavelength across. */
static double FormFactor(const BEMGreen *green, const BEMTiling *tiling)
{
  double sum = 0;

  if (green->wavenumber == 0) return 1;
  for (PetscInt a = 0; a < tiling->grid->dim; a++)
    sum += PetscSqr(green->wavenumber * green->operations->position(green, a, 1)) * (ldexp(1, 2 * (int)tiling->shift[a]) - 1) / 12;
  return exp(-sum / (double)tiling->grid->dim);
}

/* Adds the row of the target, applied to the potential of a point charge, to the listed entries. */
static void AddPoints(const BEMCoupler *coupler, const BEMGroup *target, double factor, PetscInt n, const PetscInt list[],
                      const BEMGroup source[], FMMComplex K[])
{
  const FMMGrid   *grid       = coupler->green->grid;
  const BEMRow    *row        = target->row;
  const FMMComplex absorption = factor * coupler->rows->absorption * (target->blend ? target->blend->absorbing : row->absorbs);

  for (const BEMEntry *e = row->entry; e < row->entry + row->entries; e++) {
    const PetscScalar value = factor * e->value;
    PetscInt          x[3];

    for (PetscInt a = 0; a < 3; a++) {
      x[a] = target->x[a] + e->offset[a];
      if (target->blend && BEMWraps(grid, a, e->offset[a])) x[a] = PetscClipInterval(x[a], 0, grid->extent[a] - 1);
    }
    for (PetscInt i = 0; i < n; i++) K[list[i]] += value * Green(coupler, x, source[list[i]].x);
  }
  for (PetscInt i = 0; i < n && absorption != 0; i++) K[list[i]] += absorption * Green(coupler, target->x, source[list[i]].x);
}

void BEMCouple(const BEMCoupler *coupler, const BEMTiling *tiling, const BEMGroup *target, PetscInt n, const BEMGroup source[],
               FMMComplex K[])
{
  const double mean = coupler->rows->singular ? 1 / (double)coupler->rows->total : 0;
  const double form = target->blend ? FormFactor(coupler->green, tiling) : 1;
  PetscInt     distant[64], count = 0;

  for (PetscInt j = 0; j < n; j++) {
    const PetscInt place = target->blend ? BEMTilingPlace(tiling, target->x, source[j].x) : -1;

    K[j] = place >= 0 ? target->blend->near[place] : mean;
    if (place < 0) distant[count++] = j;
    if (count < (PetscInt)PETSC_STATIC_ARRAY_LENGTH(distant) && j + 1 < n) continue;
    AddPoints(coupler, target, form, count, distant, source, K);
    count = 0;
  }
}

/* Without waves a distant charge is felt through the sum of a row's entries. Their differences are left out, since on a rough surface they
   make K on the coarse levels nearly singular where K itself is not. Entries that wrap around the grid are summed apart. */
static void AddEntry(const BEMGreen *green, BEMEntry entry, BEMRow *mean)
{
  PetscInt e = 0;

  for (PetscInt a = 0; a < 3; a++)
    if (green->wavenumber == 0 && !BEMWraps(green->grid, a, entry.offset[a])) entry.offset[a] = 0;
  while (e < mean->entries && memcmp(mean->entry[e].offset, entry.offset, sizeof(entry.offset)) != 0) e++;
  if (e < mean->entries) mean->entry[e].value += entry.value;
  else if (e < BEM_MEAN_ENTRIES) mean->entry[mean->entries++] = entry;
}

void BEMBlendMembers(const BEMCoupler *coupler, const BEMTiling *fine, const BEMTiling *coarse, PetscInt n, const BEMGroup member[],
                     uint64_t shape, BEMBlend *blend)
{
  BEMRow *mean = (BEMRow *)(blend + 1);

  *blend = (BEMBlend){0};
  *mean  = (BEMRow){.feels = PETSC_TRUE, .shape = shape};
  for (PetscInt i = 0; i < n; i++) blend->rows += BEMGroupRows(&member[i]);
  for (const BEMGroup *m = member; m < member + n; m++) {
    const double share = BEMGroupRows(m) / blend->rows;

    blend->absorbing += share * (m->blend ? m->blend->absorbing : m->row->absorbs);
    for (PetscInt a = 0; a < 3; a++) {
      const PetscInt corner = (m->x[a] >> fine->shift[a] << fine->shift[a]) - (m->x[a] >> coarse->shift[a] << coarse->shift[a]);

      blend->centre[a] += share * ((double)corner + (m->blend ? m->blend->centre[a] : 0));
    }
    for (const BEMEntry *e = m->row->entry; e < m->row->entry + m->row->entries; e++)
      AddEntry(coupler->green, (BEMEntry){{e->offset[0], e->offset[1], e->offset[2]}, share * e->value}, mean);
  }
}

typedef struct {
  PetscInt x[3], blended;
} Label;

size_t BEMParcelBytes(const BEMGroup *group)
{
  return sizeof(Label) + (group->blend ? sizeof(BEMBlend) : 0) + BEMRowBytes(group->row->entries);
}

void BEMParcelPack(const BEMGroup *group, char parcel[])
{
  *(Label *)parcel = (Label){{group->x[0], group->x[1], group->x[2]}, group->blend != NULL};
  memcpy(parcel + sizeof(Label), group->blend ? (const void *)group->blend : group->row, BEMParcelBytes(group) - sizeof(Label));
}

BEMGroup BEMParcelUnpack(const char parcel[])
{
  const Label    *label = (const Label *)parcel;
  const BEMBlend *blend = label->blended ? (const BEMBlend *)(label + 1) : NULL;

  return (BEMGroup){{label->x[0], label->x[1], label->x[2]}, -1, blend, blend ? BEMBlendRow(blend) : (const BEMRow *)(label + 1)};
}
