/* The storage of a tree's boxes, which is allocated at the first sum, once the precision is known. The sources of all levels lie in one
   array, so that all their halos travel in one message to each neighbouring rank. Boxes of different levels differ in length, so that
   array is counted in lines, of FMM_GROUP numbers each. */
#include "fmm/tree/boxes.h"

static PetscInt LinesInBox(const FMMTree *tree, PetscInt l)
{
  return tree->planes * tree->operators->packed[l].length / FMM_GROUP;
}

static PetscInt LinesInLevel(const FMMTree *tree, PetscInt l)
{
  const FMMTreeLevel *level = &tree->level[l];

  return FMMCountStored(level) * LinesInBox(tree, l);
}

/* Collective. Checks that a PetscInt can count the lines, as the star forests and the loops require. */
static PetscErrorCode CheckLines(const FMMTree *tree)
{
  double lines = 0;

  for (PetscInt l = 0; l < tree->operators->levels; l++) {
    const FMMTreeLevel *level = &tree->level[l];

    lines += (double)FMMCountStored(level) * (double)LinesInBox(tree, l);
  }
  /* In double precision one line fills two cache lines, and some loops count those. */
  return FMMCheckCount(tree->grid->comm, 2 * lines, FMM_MAX_INDEX, "cache lines in the boxes of the FMM");
}

/* Collective. For each line in the halo of a level, lists its index here and its rank and index at the owner. On this rank the level
   starts at line `first`. */
static PetscErrorCode ListHaloLines(const FMMTree *tree, PetscInt l, PetscInt first, PetscInt local[], PetscSFNode remote[])
{
  const FMMTreeLevel *level = &tree->level[l];
  const PetscInt      lines = LinesInBox(tree, l);
  PetscSFNode        *owned, *halo;
  PetscMPIInt         rank;
  MPI_Datatype        unit;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(tree->grid->comm, &rank));
  PetscCall(PetscCalloc2(level->owned.count, &owned, level->halo, &halo));
  for (PetscInt b = 0; b < level->owned.count; b++) owned[b] = (PetscSFNode){.rank = rank, .index = first + b * lines};
  PetscCall(FMMUnitCreate(sizeof(PetscSFNode), &unit));
  PetscCall(PetscSFBcastBegin(level->haloForest, unit, owned, halo, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(level->haloForest, unit, owned, halo, MPI_REPLACE));
  for (PetscInt i = 0; i < level->halo * lines; i++) {
    local[i]  = first + (level->owned.count + level->foreign + 1) * lines + i;
    remote[i] = (PetscSFNode){.rank = halo[i / lines].rank, .index = halo[i / lines].index + i % lines};
  }
  PetscCall(PetscSFDestroy(&tree->level[l].haloForest));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscCall(PetscFree2(owned, halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Replaces the star forests of the levels' halos, which count boxes, by one for the whole tree, which counts lines. */
static PetscErrorCode MergeHalos(FMMTree *tree)
{
  PetscInt     leaves = 0, first = 0, *local;
  PetscSFNode *remote;

  PetscFunctionBegin;
  for (PetscInt l = 0; l < tree->operators->levels; l++) leaves += tree->level[l].halo * LinesInBox(tree, l);
  PetscCall(PetscMalloc1(leaves + 1, &local));
  PetscCall(PetscMalloc1(leaves + 1, &remote));
  leaves = 0;
  for (PetscInt l = 0; l < tree->operators->levels; first += LinesInLevel(tree, l++)) {
    if (tree->level[l].haloForest) PetscCall(ListHaloLines(tree, l, first, local + leaves, remote + leaves));
    leaves += tree->level[l].halo * LinesInBox(tree, l);
  }
  PetscCall(PetscSFCreate(tree->grid->comm, &tree->halos));
  PetscCall(PetscSFSetGraph(tree->halos, first, leaves, local, PETSC_OWN_POINTER, remote, PETSC_OWN_POINTER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FreeUnits(FMMTree *tree)
{
  PetscFunctionBegin;
  if (!tree->bytes) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt l = 0; l < tree->operators->levels; l++) PetscCallMPI(MPI_Type_free(&tree->level[l].unit));
  PetscCallMPI(MPI_Type_free(&tree->line));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Allocates the storage in the precision of the operators' vector routines. If it has that precision already, its contents
   are kept. */
PetscErrorCode FMMTreeAllocate(FMMTree *tree)
{
  const size_t line  = FMM_GROUP * tree->operators->routines->bytes;
  size_t       lines = 0;
  PetscMPIInt  size;

  PetscFunctionBegin;
  PetscCall(FMMBufferResize(&tree->work, tree->operators->work * (size_t)tree->grid->threads));
  if (tree->bytes == tree->operators->routines->bytes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Comm_size(tree->grid->comm, &size));
  if (!tree->bytes) PetscCall(CheckLines(tree));
  if (size > 1 && !tree->halos) PetscCall(MergeHalos(tree));
  PetscCall(FreeUnits(tree));
  for (PetscInt l = 0; l < tree->operators->levels; l++) lines += (size_t)LinesInLevel(tree, l);
  PetscCall(FMMBufferResize(&tree->sources, lines * line));
  PetscCall(FMMUnitCreate(line, &tree->line));
  lines = 0;
  for (PetscInt l = 0; l < tree->operators->levels; lines += (size_t)LinesInLevel(tree, l++)) {
    FMMTreeLevel *level = &tree->level[l];
    const size_t  box   = line * (size_t)LinesInBox(tree, l);

    level->sources = (FMMBuffer){.data = tree->sources.data + lines * line, .bytes = (size_t)LinesInLevel(tree, l) * line};
    PetscCall(FMMBufferResize(&level->targets, box * (size_t)(level->owned.count + level->foreign)));
    PetscCall(FMMBufferResize(&level->inbox, box * (size_t)level->shares.received));
    PetscCall(FMMUnitCreate(box, &level->unit));
  }
  tree->bytes = tree->operators->routines->bytes;
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t FMMTreeMemory(const FMMTree *tree)
{
  const size_t intsPerBox = 7 + (size_t)FMMNeighbourCount(1 << tree->grid->dim);
  size_t       bytes      = sizeof(int) * (size_t)tree->points + tree->work.bytes + tree->sources.bytes;

  for (const FMMTreeLevel *level = tree->level; level < tree->level + tree->operators->levels; level++)
    bytes += level->targets.bytes + level->inbox.bytes + intsPerBox * sizeof(int) * (size_t)level->owned.count;
  return bytes;
}

static PetscErrorCode LevelReset(FMMTreeLevel *level)
{
  PetscFunctionBegin;
  PetscCall(FMMKeySetReset(&level->owned));
  PetscCall(FMMRouteReset(&level->shares));
  PetscCall(PetscSFDestroy(&level->haloForest));
  PetscCall(PetscFree(level->shared));
  PetscCall(PetscFree(level->parent));
  PetscCall(PetscFree(level->children));
  PetscCall(PetscFree(level->charged));
  PetscCall(PetscFree3(level->neighbours, level->orbits, level->order));
  PetscCall(FMMEmittersReset(&level->emitters));
  PetscCall(PetscFree(level->inVolume));
  PetscCall(FMMBufferReset(&level->targets));
  PetscCall(FMMBufferReset(&level->inbox));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMTreeDestroy(FMMTree **tree)
{
  PetscFunctionBegin;
  if (!*tree) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt l = 0; l < (*tree)->operators->levels; l++) PetscCall(LevelReset(&(*tree)->level[l]));
  PetscCall(PetscSFDestroy(&(*tree)->halos));
  PetscCall(FreeUnits(*tree));
  PetscCall(PetscFree((*tree)->level));
  PetscCall(PetscFree((*tree)->place));
  PetscCall(FMMBufferReset(&(*tree)->sources));
  PetscCall(FMMBufferReset(&(*tree)->work));
  PetscCall(PetscFree(*tree));
  PetscFunctionReturn(PETSC_SUCCESS);
}
