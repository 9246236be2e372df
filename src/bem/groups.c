/* The making of a group from its members, and its parcel. */
#include "bem/groups.h"

/* Once tiles are wider than a node along every axis, G is smooth between those that do not touch. Without waves a distant charge is then
   felt through the sum of a row's entries, which is quicker. */
static PetscBool Collapses(const BEMGreen *green, const BEMTiling *tiling)
{
  for (PetscInt a = 0; a < 3; a++)
    if (tiling->count[a] > 1 && !tiling->shift[a]) return PETSC_FALSE;
  return (PetscBool)(green->wavenumber == 0);
}

/* Entries that wrap around the grid are summed apart. */
static void AddEntry(const BEMGreen *green, PetscBool collapses, BEMEntry entry, BEMRow *mean)
{
  PetscInt e = 0;

  for (PetscInt a = 0; a < 3; a++)
    if (collapses && !BEMWraps(green->grid, a, entry.offset[a])) entry.offset[a] = 0;
  while (e < mean->entries && memcmp(mean->entry[e].offset, entry.offset, sizeof(entry.offset)) != 0) e++;
  if (e < mean->entries) mean->entry[e].value += entry.value;
  else if (e < BEM_MEAN_ENTRIES) mean->entry[mean->entries++] = entry;
}

void BEMBlendMembers(const BEMGreen *green, const BEMTiling *fine, const BEMTiling *coarse, PetscInt n, const BEMGroup member[],
                     uint64_t shape, BEMBlend *blend)
{
  const PetscBool collapses = Collapses(green, coarse);
  BEMRow         *mean      = (BEMRow *)(blend + 1);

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
      AddEntry(green, collapses, (BEMEntry){{e->offset[0], e->offset[1], e->offset[2]}, share * e->value}, mean);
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
