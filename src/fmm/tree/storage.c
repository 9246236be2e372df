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

/* Collective. Checks that a PetscInt can count the lines, as the loops require. */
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

static PetscErrorCode FreeUnits(FMMTree *tree)
{
  PetscFunctionBegin;
  if (!tree->bytes) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt l = 0; l < tree->operators->levels; l++) PetscCallMPI(MPI_Type_free(&tree->level[l].unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Allocates the storage in the precision of the operators' vector routines. If it has that precision already, its contents
   are kept. */
PetscErrorCode FMMTreeAllocate(FMMTree *tree)
{
  const size_t line  = FMM_GROUP * tree->operators->routines->bytes;
  size_t       lines = 0;

  PetscFunctionBegin;
  PetscCall(FMMBufferResize(&tree->work, tree->operators->work * (size_t)tree->grid->threads));
  if (tree->bytes == tree->operators->routines->bytes) PetscFunctionReturn(PETSC_SUCCESS);
  if (!tree->bytes) PetscCall(CheckLines(tree));
  PetscCall(FreeUnits(tree));
  for (PetscInt l = 0; l < tree->operators->levels; l++) lines += (size_t)LinesInLevel(tree, l);
  PetscCall(FMMBufferResize(&tree->sources, lines * line));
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
  PetscCall(FMMHalosSetUp(tree));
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
  PetscCall(PetscFree(level->origin));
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
  PetscCall(FMMHalosReset(&(*tree)->halos));
  PetscCall(FreeUnits(*tree));
  PetscCall(PetscFree((*tree)->level));
  PetscCall(PetscFree((*tree)->place));
  PetscCall(FMMBufferReset(&(*tree)->sources));
  PetscCall(FMMBufferReset(&(*tree)->work));
  PetscCall(PetscFree(*tree));
  PetscFunctionReturn(PETSC_SUCCESS);
}
