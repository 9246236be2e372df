/* The slots of each level, and the links from partial sums to those above. */
#include "bem/levels.h"

/* The most ranks that contribute to one tile in a round. More make fewer rounds, and so fewer waits, but more messages at the owners of
   large tiles. benchmarks/path counts them. */
#define MOST_CONTRIBUTORS 5

PetscErrorCode BEMLevelsInitialize(const FMMGrid *grid, const BEMRows *rows, BEMLevels *levels)
{
  BEMLevel *nodes = levels->level;

  PetscFunctionBegin;
  levels->rows   = rows;
  levels->levels = 1;
  *nodes         = (BEMLevel){.first = rows->count, .starts = PETSC_TRUE, .held = rows->count};
  BEMTilingInitialize(grid, rows, &nodes->tiling);
  PetscCall(PetscMalloc1(rows->count, &nodes->holding));
  for (PetscInt i = 0; i < rows->count; i++) nodes->holding[i] = i;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* About how many ranks own the tiles of one tiling within a tile of a coarser one. */
static double CountContributors(const BEMTiling *base, const BEMTiling *top)
{
  const FMMGrid *grid  = base->grid;
  double         count = 1;

  for (PetscInt a = 0; a < grid->dim; a++) {
    const double parts = grid->natural && a == grid->dim - 1 ? grid->size : (double)grid->parts[a];

    count *= fmax(1, fmin(parts, (double)base->count[a]) / (double)top->count[a]);
  }
  return count;
}

PetscErrorCode BEMLevelsAppend(BEMLevels *levels, const BEMTiling *tiling)
{
  BEMLevel       *level = &levels->level[levels->levels];
  const BEMLevel *base  = level - 1;

  PetscFunctionBegin;
  while (!base->starts) base--;
  if (CountContributors(&base->tiling, tiling) > MOST_CONTRIBUTORS) level[-1].starts = PETSC_TRUE;
  *level = (BEMLevel){.tiling = *tiling, .first = BEMLevelsCountSlots(levels)};
  levels->levels++;
  PetscCall(FMMKeySetReserve(&level->tiles, level[-1].held / 2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMLevelsSlot(BEMLevels *levels, const PetscInt x[3], PetscInt *slot)
{
  BEMLevel *top = &levels->level[levels->levels - 1];

  PetscFunctionBeginHot;
  PetscCall(FMMKeySetAdd(&top->tiles, BEMTilingKey(&top->tiling, x), slot));
  *slot += top->first;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void BEMLevelsLocate(const BEMLevels *levels, PetscInt l, PetscInt slot, PetscInt x[3])
{
  const BEMLevel *level = &levels->level[l];

  if (slot < level->first) {
    memcpy(x, levels->rows->row[slot]->x, 3 * sizeof(PetscInt));
    return;
  }
  FMMUnravel(level->tiling.count, level->tiles.key[slot - level->first], x);
  for (PetscInt a = 0; a < 3; a++) x[a] <<= level->tiling.shift[a];
}

/* Where a round starts above the rows, the slots of the tiles that this rank owns are added up, and else those of its partial sums. */
static PetscInt ListAddends(const BEMLevels *levels, PetscInt l, PetscInt owned, const PetscInt ownedSlot[], const PetscInt **slot)
{
  const BEMLevel *level = &levels->level[l];

  *slot = l && level->starts ? ownedSlot : level->holding;
  return l && level->starts ? owned : level->held;
}

PetscErrorCode BEMLevelsLink(BEMLevels *levels, PetscInt owned, const PetscInt ownedSlot[])
{
  BEMLevel       *top = &levels->level[levels->levels - 1];
  const PetscInt *addend;
  unsigned char  *holds;

  PetscFunctionBegin;
  const PetscInt n = ListAddends(levels, levels->levels - 2, owned, ownedSlot, &addend);

  PetscCall(PetscMalloc1(n, &top->link));
  PetscCall(PetscMalloc1(n, &top->holding));
  PetscCall(PetscCalloc1(top->tiles.count + n, &holds));
  for (PetscInt i = 0; i < n; i++) {
    PetscInt x[3], slot;

    if (addend[i] < levels->rows->count && !levels->rows->row[addend[i]]->feels) continue;
    BEMLevelsLocate(levels, levels->levels - 2, addend[i], x);
    PetscCall(BEMLevelsSlot(levels, x, &slot));
    top->link[top->links][0]   = (int)addend[i];
    top->link[top->links++][1] = (int)slot;
    if (!holds[slot - top->first]) top->holding[top->held++] = slot;
    holds[slot - top->first] = 1;
  }
  PetscCall(PetscFree(holds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMLevelsReset(BEMLevels *levels)
{
  PetscFunctionBegin;
  for (BEMLevel *level = levels->level; level < levels->level + levels->levels; level++) {
    PetscCall(FMMKeySetReset(&level->tiles));
    PetscCall(PetscFree(level->holding));
    PetscCall(PetscFree(level->link));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
