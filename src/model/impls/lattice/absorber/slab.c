/* Lays a slab out, and gathers its rows on its owner. */
#include "model/impls/lattice/absorber/slab.h"

/* This rank's free nodes in a slab. */
typedef struct {
  const Model     *model;
  const Enclosure *enclosure;
  PetscInt         count, *own, *node; /* their numbers on this rank, and in the slab */
  SlabRow         *entries;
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

/* Adds an entry, unless its node is no neighbour. */
static void AddEntry(const Share *share, const Slab *slab, const BEMEntry *entry, SlabRow *to)
{
  PetscInt offset = 0;

  for (int t = 2; t >= 0; t--) {
    const PetscInt a = slab->axis[t], extent = share->model->grid->extent[a];
    PetscInt       step = !t && slab->high ? -entry->offset[a] : entry->offset[a];

    if (share->enclosure->periodic[a] && PetscAbsInt(step) > 1) step += step > 0 ? -extent : extent;
    if (PetscAbsInt(step) > 1) return;
    offset = 3 * offset + step + 1;
  }
  to->value[offset] += entry->value;
}

static void ReadRow(const Share *share, const Slab *slab, const Site *site, SlabRow *to)
{
  const Model *model = share->model;
  BEMEntry     entry[ROW_ENTRIES];
  Row          row;

  *to = (SlabRow){{0}};
  PatchReadRow(model->patch, model->field, site, &row);
  ModelDropFixedColumns(model, &row);
  for (PetscInt e = 0, n = PatchListEntries(model->patch, site, &row, entry); e < n; e++) AddEntry(share, slab, &entry[e], to);
}

/* Counts the nodes, and lists them if there is room. */
static void ListShare(const Slab *slab, Share *share)
{
  const Patch *patch = share->model->patch;

  share->count = 0;
  for (Site site = {.node = -1}; PatchNext(patch, &site);) {
    const PetscInt depth = Depth(patch->grid, slab, site.x), i = share->count;

    if (depth > slab->n[0] || (share->model->role[site.node] & FIXED)) continue;
    share->count++;
    if (!share->own) continue;
    share->own[i]  = site.node;
    share->node[i] = SlabNode(slab, depth, site.x[slab->axis[1]], site.x[slab->axis[2]]);
    ReadRow(share, slab, &site, &share->entries[i]);
  }
}

/* From the nodes of the slab from `first` up to `end`. The leaves are their numbers on this rank, or else their places in the share. */
static PetscErrorCode Connect(const Share *share, const Slab *slab, PetscMPIInt owner, PetscInt first, PetscInt end, PetscBool onGrid,
                              PetscSF *forest)
{
  PetscInt    *leaf, n = 0;
  PetscSFNode *root;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(share->count, &leaf));
  PetscCall(PetscMalloc1(share->count, &root));
  for (PetscInt i = 0; i < share->count; i++) {
    if (share->node[i] < first || share->node[i] >= end) continue;
    leaf[n]   = onGrid ? share->own[i] : i;
    root[n++] = (PetscSFNode){.rank = owner, .index = share->node[i]};
  }
  PetscCall(PetscSFCreate(share->model->grid->comm, forest));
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

PetscErrorCode SlabSetUp(const Model *model, const Enclosure *enclosure, PetscInt side, Slab *slab, double *misfit)
{
  const PetscMPIInt owner = (PetscMPIInt)(side % model->grid->size);
  Share             share = {.model = model, enclosure};
  SlabRow          *all;
  double            found[2] = {0, 0};

  PetscFunctionBegin;
  LayOut(model->grid, enclosure, side, slab);
  ListShare(slab, &share);
  PetscCall(PetscMalloc2(share.count + 1, &share.own, share.count, &share.node));
  PetscCall(FMMMallocMapped(share.count + 1, &share.entries));
  ListShare(slab, &share);
  PetscCall(Connect(&share, slab, owner, 0, SlabBody(slab), PETSC_TRUE, &slab->body));
  PetscCall(Connect(&share, slab, owner, SlabBody(slab), SlabNodes(slab), PETSC_TRUE, &slab->plane));
  PetscCall(GatherRows(&share, slab, owner, &all));
  PetscCall(PetscFree(share.entries));
  PetscCall(PetscFree2(share.own, share.node));
  if (slab->mine) PetscCall(SlabFit(enclosure, all, slab, &found[0]));
  PetscCall(PetscFree(all));
  found[1] = slab->reflection;
  PetscCallMPI(MPI_Bcast(found, 2, MPI_DOUBLE, owner, model->grid->comm));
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
