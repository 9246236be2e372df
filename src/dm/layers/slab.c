/* Lays a slab out, and gathers its rows on its owner. */
#include "dm/layers/fit.h"
#include "fmm/util/buffer.h"
#include "fmm/util/route.h"

/* This rank's free nodes in a slab. */
typedef struct {
  const Patch         *patch;
  PetscInt             field;
  const unsigned char *fixed;
  unsigned char        mask;
  const Enclosure     *enclosure;
  PetscInt             count, *row, *node; /* their rows of the matrix, and their numbers in the slab */
  SlabRow             *entries;
} Share;

/* The shorter axis of the face lies across, where the cost is cubic. */
static void LayOut(const FMMGrid *grid, const Enclosure *enclosure, PetscInt side, Slab *slab)
{
  const PetscInt a = side / 2, one = (a + 1) % 3, other = (a + 2) % 3;

  *slab         = (Slab){.axis = {a}, .high = (PetscBool)(side % 2), .mine = (PetscBool)(grid->rank == side % grid->size)};
  slab->axis[1] = grid->extent[one] >= grid->extent[other] ? one : other;
  slab->axis[2] = 3 - a - slab->axis[1];
  slab->n[0]    = slab->high ? grid->extent[a] - 1 - enclosure->high[a] : enclosure->low[a];
  for (int t = 1; t < 3; t++) slab->n[t] = grid->extent[slab->axis[t]];
  slab->folded = enclosure->periodic[slab->axis[1]];
}

static PetscInt Depth(const FMMGrid *grid, const Slab *slab, const PetscInt x[3])
{
  return slab->high ? grid->extent[slab->axis[0]] - 1 - x[slab->axis[0]] : x[slab->axis[0]];
}

/* Adds an entry, unless its node is fixed or no neighbour. */
static void AddEntry(const Share *share, const Slab *slab, PetscInt node, const PetscInt way[3], PetscScalar value, SlabRow *to)
{
  PetscInt offset = 0;

  if (value == 0 || (share->fixed[node] & share->mask)) return;
  for (int t = 2; t >= 0; t--) {
    const PetscInt a = slab->axis[t], extent = share->patch->grid->extent[a];
    PetscInt       step = !t && slab->high ? -way[a] : way[a];

    if (share->enclosure->periodic[a] && PetscAbsInt(step) > 1) step += step > 0 ? -extent : extent;
    if (PetscAbsInt(step) > 1) return;
    offset = 3 * offset + step + 1;
  }
  to->value[offset] += value;
}

static void ReadRow(const Share *share, const Slab *slab, const Site *site, SlabRow *to)
{
  const Patch *patch = share->patch;
  PetscInt     x[3];
  Row          row;

  *to = (SlabRow){{0}};
  PatchReadRow(patch, share->field, site, &row);
  for (PetscInt o = patch->first; o < patch->end; o++)
    AddEntry(share, slab, row.node[o], (PetscInt[]){OffsetAlong(o, 0), OffsetAlong(o, 1), OffsetAlong(o, 2)}, row.value[o], to);
  for (PetscInt f = 0; f < row.far; f++) {
    FMMGridLocate(patch->grid, PatchGlobalNode(patch, row.farNode[f]), x);
    AddEntry(share, slab, row.farNode[f], (PetscInt[]){x[0] - site->x[0], x[1] - site->x[1], x[2] - site->x[2]}, row.farValue[f], to);
  }
}

/* Counts the nodes, and lists them if there is room. */
static void ListShare(const Slab *slab, Share *share)
{
  const Patch *patch = share->patch;

  share->count = 0;
  for (Site site = {.node = -1}; PatchNext(patch, &site);) {
    const PetscInt depth = Depth(patch->grid, slab, site.x), i = share->count;

    if (depth > slab->n[0] || (share->fixed[site.node] & share->mask)) continue;
    share->count++;
    if (!share->row) continue;
    share->row[i]  = site.node * patch->fields + share->field;
    share->node[i] = SlabNode(slab, depth, site.x[slab->axis[1]], site.x[slab->axis[2]]);
    ReadRow(share, slab, &site, &share->entries[i]);
  }
}

/* From the nodes of the slab from `first` up to `end`. The leaves are their rows of the matrix, or else their places in the share. */
static PetscErrorCode Connect(const Share *share, const Slab *slab, PetscMPIInt owner, PetscInt first, PetscInt end, PetscBool rows,
                              PetscSF *forest)
{
  PetscInt    *leaf, n = 0;
  PetscSFNode *root;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(share->count, &leaf));
  PetscCall(PetscMalloc1(share->count, &root));
  for (PetscInt i = 0; i < share->count; i++) {
    if (share->node[i] < first || share->node[i] >= end) continue;
    leaf[n]   = rows ? share->row[i] : i;
    root[n++] = (PetscSFNode){.rank = owner, .index = share->node[i]};
  }
  PetscCall(PetscSFCreate(share->patch->grid->comm, forest));
  PetscCall(PetscSFSetGraph(*forest, slab->mine ? SlabNodes(slab) : 0, n, leaf, PETSC_OWN_POINTER, root, PETSC_OWN_POINTER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GatherRows(const Share *share, const Slab *slab, PetscMPIInt owner, SlabRow **all)
{
  const PetscInt nodes = slab->mine ? SlabNodes(slab) : 0;
  MPI_Datatype   unit;
  PetscSF        forest;

  PetscFunctionBegin;
  PetscCall(FMMMallocMapped(nodes + 1, all));
  PetscCall(PetscArrayzero(*all, nodes));
  PetscCall(Connect(share, slab, owner, 0, SlabNodes(slab), PETSC_FALSE, &forest));
  PetscCall(FMMUnitCreate(sizeof(SlabRow), &unit));
  PetscCall(PetscSFReduceBegin(forest, unit, share->entries, *all, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(forest, unit, share->entries, *all, MPI_REPLACE));
  PetscCall(PetscSFDestroy(&forest));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SlabSetUp(const Patch *patch, PetscInt field, const unsigned char fixed[], unsigned char mask, const Enclosure *enclosure,
                         PetscInt side, Slab *slab, double *misfit)
{
  const PetscMPIInt owner = (PetscMPIInt)(side % patch->grid->size);
  Share             share = {.patch = patch, field, fixed, mask, enclosure};
  SlabRow          *all;
  double            found[2] = {0, 0};

  PetscFunctionBegin;
  LayOut(patch->grid, enclosure, side, slab);
  ListShare(slab, &share);
  PetscCall(PetscMalloc2(share.count + 1, &share.row, share.count, &share.node));
  PetscCall(FMMMallocMapped(share.count + 1, &share.entries));
  ListShare(slab, &share);
  PetscCall(Connect(&share, slab, owner, 0, SlabBody(slab), PETSC_TRUE, &slab->body));
  PetscCall(Connect(&share, slab, owner, SlabBody(slab), SlabNodes(slab), PETSC_TRUE, &slab->plane));
  PetscCall(GatherRows(&share, slab, owner, &all));
  PetscCall(PetscFree(share.entries));
  PetscCall(PetscFree2(share.row, share.node));
  if (slab->mine) PetscCall(SlabFit(enclosure, all, slab, &found[0]));
  PetscCall(PetscFree(all));
  found[1] = slab->reflection;
  PetscCallMPI(MPI_Bcast(found, 2, MPI_DOUBLE, owner, patch->grid->comm));
  *misfit          = found[0];
  slab->reflection = found[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SlabReset(Slab *slab)
{
  PetscFunctionBegin;
  PetscCall(PetscSFDestroy(&slab->body));
  PetscCall(PetscSFDestroy(&slab->plane));
  PetscCall(PetscFree5(slab->B[0], slab->B[1], slab->Z[0], slab->Z[1], slab->column));
  PetscCall(PetscFree(slab->link));
  PetscFunctionReturn(PETSC_SUCCESS);
}
