/* Builds the updates level by level, and applies their sum. */
#include "bem/inverse.h"
#include "bem/coarse.h"
#include "bem/memo.h"
#include "bem/sums.h"
#include "fmm/util/buffer.h"
#include "fmm/util/log.h"

struct BEMInverse {
  PetscInt          rows, updates, found;
  int               planes; /* real numbers in one value: 1, or 2 if it is complex */
  double            flops;  /* of the updates */
  PetscSegBuffer    updateList, slotList;
  const BEMUpdate **update;
  const int        *slot; /* the numbers that the updates read, one after another */
  BEMMemo           memo;
  BEMSums           sums;
  BEMCoarse         coarse;
  FMMBuffer         in, out; /* over the slots */
};

typedef struct {
  BEMInverse    *inverse;
  const BEMMemo *last; /* or NULL */
  BEMCoupler     coupler;
  BEMLevels      levels;
  PetscInt       count;
  BEMGroup      *group; /* those that this rank owns on the top level */
  BEMUpdate     *room;
  PetscSegBuffer owned; /* the slots of its groups on all levels */
} Builder;

/* All that an update depends on, but the mean of a singular K, so that updates outlast a change in the number of rows. */
static uint64_t Signature(const Builder *builder, const BEMNeighbourhood *around)
{
  const BEMRows  *rows = builder->levels.rows;
  const PetscInt *x    = around->tile[0].x;
  const uint64_t  hash =
      BEMHashOffset(BEMHash(around->signature, 2 * rows->cavity + rows->singular), rows->periodic[0], rows->periodic[1], rows->periodic[2]);

  return builder->coupler.green->invariant ? hash : BEMHashOffset(hash, x[0], x[1], x[2]);
}

static PetscErrorCode FindUpdate(Builder *builder, const BEMNeighbourhood *around, const BEMUpdate **update)
{
  BEMInverse    *inverse   = builder->inverse;
  const uint64_t signature = Signature(builder, around);

  PetscFunctionBeginHot;
  *update = BEMMemoFind(&inverse->memo, signature);
  if (*update) PetscFunctionReturn(PETSC_SUCCESS);
  if (builder->last) *update = BEMMemoFind(builder->last, signature);
  if (!*update) {
    BEMUpdateFind(&builder->coupler, around, inverse->planes, builder->room);
    *update = builder->room;
    inverse->found++;
  }
  PetscCall(BEMMemoKeep(&inverse->memo, signature, update));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends an update, whose support has these slots. */
static PetscErrorCode AppendUpdate(BEMInverse *inverse, const BEMUpdate *update, const PetscInt slot[])
{
  const int         planes = inverse->planes;
  const BEMUpdate **listed;
  int              *number;

  PetscFunctionBeginHot;
  PetscCall(PetscSegBufferGet(inverse->updateList, 1, &listed));
  PetscCall(PetscSegBufferGet(inverse->slotList, (size_t)update->length, &number));
  for (int i = 0; i < update->length; i++)
    number[i] = planes * (int)slot[PetscMin(i >> (planes - 1), update->support - 1)] + (i & (planes - 1));
  *listed = update;
  inverse->updates++;
  inverse->flops += 4.0 * update->rank * update->length;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the update of a tile, and makes its group. */
static PetscErrorCode AddTile(Builder *builder, const BEMNeighbourhood *around)
{
  BEMGroup        *group = &builder->group[builder->count];
  const BEMUpdate *update;
  PetscInt         slot[BEM_MAX_SUPPORT] = {0};

  PetscFunctionBeginHot;
  PetscCall(FindUpdate(builder, around, &update));
  for (int i = 0; i < update->support; i++) {
    const int c = update->pick[i].tile, m = update->pick[i].member;

    slot[i] = m == BEM_WHOLE ? around->tile[c].slot : around->tile[c].member[m].slot;
  }
  if (update->rank) PetscCall(AppendUpdate(builder->inverse, update, slot));
  if (!update->blended) PetscFunctionReturn(PETSC_SUCCESS);
  builder->count++;
  group->slot  = around->tile[0].slot;
  group->blend = (const BEMBlend *)((const char *)update + BEMUpdateHead(update));
  group->row   = BEMBlendRow(group->blend);
  for (PetscInt a = 0; a < 3; a++)
    group->x[a] = (around->tile[0].x[a] << around->coarse->shift[a]) + (PetscInt)(group->blend->centre[a] + 0.49);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddLevel(Builder *builder, const BEMTiling *tiling)
{
  BEMTiles         tiles;
  BEMNeighbourhood around;
  int             *owned;

  PetscFunctionBegin;
  PetscCall(BEMTilesFill(&builder->levels, tiling, builder->count, builder->group, &tiles));
  PetscCall(PetscFree(builder->group));
  PetscCall(PetscMalloc1(tiles.count, &builder->group));
  builder->count = 0;
  for (PetscInt c = 0; c < tiles.count; c++)
    if (BEMTilesGetNeighbourhood(&builder->levels, &tiles, c, &around)) PetscCall(AddTile(builder, &around));
  PetscCall(PetscSegBufferGet(builder->owned, (size_t)builder->count, &owned));
  for (PetscInt i = 0; i < builder->count; i++) owned[i] = (int)builder->group[i].slot;
  PetscCall(BEMTilesReset(&tiles));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddLastUpdate(Builder *builder, const BEMTiling *tiling)
{
  const BEMUpdate *update = builder->room;

  PetscFunctionBegin;
  if (!builder->count) PetscFunctionReturn(PETSC_SUCCESS);
  BEMUpdateFindLast(&builder->coupler, tiling, builder->group, builder->inverse->planes, builder->room);
  PetscCall(BEMMemoKeep(&builder->inverse->memo, 0, &update));
  PetscCall(AppendUpdate(builder->inverse, update, &builder->group->slot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From fine to coarse, until one tile is left, or in a cavity few enough groups. */
static PetscErrorCode AddAllLevels(Builder *builder)
{
  const BEMRows *rows   = builder->levels.rows;
  const PetscInt limit  = BEMCoarseLimit(rows);
  BEMTiling      tiling = builder->levels.level->tiling, coarser;

  PetscFunctionBegin;
  builder->count = rows->count;
  PetscCall(FMMMallocMapped(rows->count, &builder->group));
  for (PetscInt i = 0; i < rows->count; i++)
    builder->group[i] = (BEMGroup){{rows->row[i]->x[0], rows->row[i]->x[1], rows->row[i]->x[2]}, i, NULL, rows->row[i]};
  for (PetscInt left = rows->total; left > limit && BEMTilingCoarsen(builder->coupler.green, &tiling, &coarser); tiling = coarser) {
    PetscCall(AddLevel(builder, &coarser));
    if (limit > 1) PetscCallMPI(MPI_Allreduce(&builder->count, &left, 1, MPIU_INT, MPI_SUM, tiling.grid->comm));
  }
  if (limit == 1) PetscCall(AddLastUpdate(builder, &tiling));
  else PetscCall(BEMCoarseSetUp(&builder->coupler, &tiling, builder->count, builder->group, &builder->inverse->coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MarkRead(int planes, PetscSegBuffer list, const int **slot, unsigned char read[])
{
  FMMSegCount count;

  PetscFunctionBegin;
  PetscCall(PetscSegBufferGetSize(list, &count));
  PetscCall(PetscSegBufferExtractInPlace(list, slot));
  for (FMMSegCount i = 0; i < count; i++) read[(*slot)[i] >> (planes - 1)] = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PlanSums(const Builder *builder, BEMInverse *inverse)
{
  const size_t   slots = (size_t)BEMLevelsCountSlots(&builder->levels), bytes = slots * (size_t)inverse->planes * sizeof(double);
  unsigned char *read;
  const int     *owned;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(slots, &read));
  PetscCall(PetscSegBufferExtractInPlace(inverse->updateList, &inverse->update));
  PetscCall(MarkRead(inverse->planes, inverse->slotList, &inverse->slot, read));
  PetscCall(MarkRead(1, builder->owned, &owned, read));
  PetscCall(BEMSumsSetUp(&builder->levels, inverse->planes, read, &inverse->sums));
  PetscCall(PetscFree(read));
  PetscCall(FMMBufferResize(&inverse->in, bytes));
  PetscCall(FMMBufferResize(&inverse->out, bytes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. */
PetscErrorCode BEMInverseCreate(const BEMGreen *green, const BEMRows *rows, const BEMInverse *last, BEMInverse **created)
{
  BEMInverse *inverse;
  Builder     builder = {.last = last ? &last->memo : NULL};

  PetscFunctionBegin;
  PetscCall(PetscNew(created));
  builder.inverse = inverse = *created;
  inverse->rows             = rows->count;
  inverse->planes           = (int)(green->width * FMM_SCALAR_PLANES);
  /* Lists that fit in their first segments are extracted without a copy. */
  PetscCall(PetscSegBufferCreate(sizeof(BEMUpdate *), (size_t)rows->count + 64, &inverse->updateList));
  PetscCall(PetscSegBufferCreate(sizeof(int), 8 * (size_t)rows->count + 64, &inverse->slotList));
  PetscCall(PetscSegBufferCreate(sizeof(int), (size_t)rows->count + 64, &builder.owned));
  PetscCall(PetscMalloc(BEM_UPDATE_BYTES, &builder.room));
  PetscCall(BEMMemoInitialize(&inverse->memo));
  PetscCall(BEMCouplerSetUp(green, rows, &builder.coupler));
  PetscCall(BEMLevelsInitialize(green->grid, rows, &builder.levels));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  PetscCall(AddAllLevels(&builder));
  PetscCall(PetscFPTrapPop());
  PetscCall(PlanSums(&builder, inverse));
  PetscCall(PetscFree(builder.group));
  PetscCall(PetscFree(builder.room));
  PetscCall(PetscSegBufferDestroy(&builder.owned));
  PetscCall(BEMCouplerReset(&builder.coupler));
  PetscCall(BEMLevelsReset(&builder.levels));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The transpose of a complex operator is that of its real form, between conjugates. */
static void Copy(const BEMInverse *inverse, PetscBool transpose, const double *restrict from, double *restrict to)
{
  const PetscInt n = inverse->planes * inverse->rows;

  for (PetscInt i = 0; i < n; i++) to[i] = from[i];
  for (PetscInt i = 1; i < n && transpose && inverse->planes == 2; i += 2) to[i] = -to[i];
}

PetscErrorCode BEMInverseApply(void *context, PetscBool transpose, Vec x, Vec y)
{
  const BEMInverse  *inverse = (const BEMInverse *)context;
  const size_t       bytes   = (size_t)inverse->planes * (size_t)inverse->rows * sizeof(double);
  double            *in = (double *)inverse->in.data, *out = (double *)inverse->out.data;
  const PetscScalar *from;
  PetscScalar       *to;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &from));
  Copy(inverse, transpose, (const double *)from, in);
  PetscCall(VecRestoreArrayRead(x, &from));
  PetscCall(PetscMemzero(inverse->in.data + bytes, inverse->in.bytes - bytes));
  PetscCall(PetscMemzero(out, inverse->out.bytes));
  PetscCall(BEMSumsAscend(&inverse->sums, in));
  BEMUpdatesAdd(inverse->updates, inverse->update, inverse->slot, transpose, in, out);
  if (inverse->coarse.size) PetscCall(BEMCoarseAdd(&inverse->coarse, transpose, (const FMMComplex *)in, (FMMComplex *)out));
  PetscCall(BEMSumsDescend(&inverse->sums, out));
  PetscCall(VecGetArrayWrite(y, &to));
  Copy(inverse, transpose, out, (double *)to);
  PetscCall(VecRestoreArrayWrite(y, &to));
  PetscCall(FMMLogRealFlops(inverse->flops + 2.0 * inverse->planes * (double)inverse->sums.slots));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt BEMInverseCountFound(const BEMInverse *inverse)
{
  return inverse->found;
}

size_t BEMInverseMemory(const BEMInverse *inverse)
{
  size_t bytes = inverse->memo.bytes + inverse->memo.capacity * sizeof(BEMBucket) + BEMSumsMemory(&inverse->sums) + 2 * inverse->in.bytes +
                 FMMPanelsMemory(&inverse->coarse.factors);

  for (PetscInt t = 0; t < inverse->updates; t++) bytes += sizeof(BEMUpdate *) + (size_t)inverse->update[t]->length * sizeof(int);
  return bytes;
}

PetscErrorCode BEMInverseDestroy(BEMInverse **inverse)
{
  PetscFunctionBegin;
  if (!*inverse) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSegBufferDestroy(&(*inverse)->updateList));
  PetscCall(PetscSegBufferDestroy(&(*inverse)->slotList));
  PetscCall(BEMMemoReset(&(*inverse)->memo));
  PetscCall(BEMSumsReset(&(*inverse)->sums));
  PetscCall(BEMCoarseReset(&(*inverse)->coarse));
  PetscCall(FMMBufferReset(&(*inverse)->in));
  PetscCall(FMMBufferReset(&(*inverse)->out));
  PetscCall(PetscFree(*inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}
