/* The bricks of a window, and their halos. Any rank can work out the brick of any other, so a halo is set up without asking. */
#include "fmm/split/window.h"
#include "fmm/util/log.h"
#include "fmm/util/route.h"

/* How the ranks share one level: the first node of each part along each axis, and then the count. */
typedef struct {
  const FMMWindow *window;
  PetscInt         l, parts[3], *cut[3];
} Partition;

/* The number of entries of an increasing list that are below a value. */
static PetscInt CountBelow(PetscInt n, const PetscInt list[], PetscInt value)
{
  PetscInt low = 0;

  while (low < n) {
    const PetscInt middle = (low + n) / 2;

    if (list[middle] < value) low = middle + 1;
    else n = middle;
  }
  return low;
}

static PetscBool IsSharedByPlanes(const FMMGrid *grid, PetscInt axis)
{
  return (PetscBool)(grid->natural && axis == grid->dim - 1);
}

static PetscInt NodesInPlane(const FMMGrid *grid)
{
  return grid->first[grid->size] / grid->extent[grid->dim - 1];
}

/* In the natural ordering a plane goes to the rank that has its first node. */
static PetscErrorCode PartitionSetUp(const FMMWindow *window, PetscInt l, Partition *partition)
{
  const FMMGrid *grid = window->grid;

  PetscFunctionBegin;
  *partition = (Partition){.window = window, .l = l};
  for (PetscInt a = 0; a < 3; a++) {
    const FMMNodeSet *set = FMMLevelSet(window->split, l, a);

    partition->parts[a] = IsSharedByPlanes(grid, a) ? grid->size : grid->parts[a];
    PetscCall(PetscMalloc1(partition->parts[a] + 1, &partition->cut[a]));
    for (PetscInt p = 0; p <= partition->parts[a]; p++) {
      const PetscInt cut = IsSharedByPlanes(grid, a) ? (grid->first[p] + NodesInPlane(grid) - 1) / NodesInPlane(grid) : grid->cut[a][p];

      partition->cut[a][p] = CountBelow(set->count[a], set->node[a], cut - window->split->model.axis[a].first);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PartitionReset(Partition *partition)
{
  PetscFunctionBegin;
  for (PetscInt a = 0; a < 3; a++) PetscCall(PetscFree(partition->cut[a]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static FMMRange Clip(PetscInt first, PetscInt end, FMMRange within)
{
  first = PetscClipInterval(first, within.first, within.first + within.count);
  end   = PetscClipInterval(end, first, within.first + within.count);
  return (FMMRange){first, end - first};
}

/* On the finest level both ranks that have nodes in a plane compute it, which spares sending potentials back. A line has room for the
   whole blocks that a product along it writes. */
static FMMBrick BrickOf(const Partition *partition, PetscMPIInt rank)
{
  const FMMWindow *window = partition->window;
  const FMMGrid   *grid   = window->grid;
  FMMBrick         brick;
  PetscInt         part[3];

  FMMUnravel(partition->parts, rank, part);
  for (PetscInt a = 0; a < 3; a++) {
    const FMMAxis *axis   = &window->split->model.axis[a];
    const FMMRange within = window->level[partition->l].window[a];
    const PetscInt reach  = FMMLevelSet(window->split, partition->l, a)->reach[a];
    PetscInt       first = partition->cut[a][part[a]], end = partition->cut[a][part[a] + 1];

    if (!partition->l && IsSharedByPlanes(grid, a) && grid->first[rank + 1] > grid->first[rank])
      first = grid->first[rank] / NodesInPlane(grid) - axis->first;
    brick.own[a]  = Clip(first, end, within);
    first         = brick.own[a].first - reach;
    end           = brick.own[a].first + brick.own[a].count + reach;
    brick.held[a] = axis->periodic ? (FMMRange){first, end - first} : Clip(first, end, within);
  }
  brick.line  = PetscMax(brick.held[0].count,
                         brick.own[0].first - brick.held[0].first + (brick.own[0].count + FMM_GROUP - 1) / FMM_GROUP * FMM_GROUP);
  brick.line  = (brick.line + FMM_GROUP - 1) / FMM_GROUP * FMM_GROUP;
  brick.plane = brick.line * brick.held[1].count;
  brick.size  = brick.plane * brick.held[2].count;
  return brick;
}

/* Takes a node back into the axes if it has run around them, and finds the rank that has its value. */
static PetscMPIInt Owner(const Partition *partition, PetscInt x[3])
{
  const FMMSplit *split = partition->window->split;
  PetscInt        part[3];

  for (PetscInt a = 0; a < 3; a++) x[a] = FMMWrap(x[a], FMMLevelSet(split, partition->l, a)->count[a]);
  if (partition->window->grid->size == 1) return 0;
  for (PetscInt a = 0; a < 3; a++)
    part[a] = partition->l ? CountBelow(partition->parts[a], partition->cut[a], x[a] + 1) - 1 : x[a] + split->model.axis[a].first;
  return partition->l ? (PetscMPIInt)FMMRavel(partition->parts, part) : FMMGridOwner(partition->window->grid, part);
}

static PetscBool HasValue(const Partition *partition, PetscInt i, PetscInt j, PetscInt k)
{
  PetscInt x[3] = {i, j, k};

  return (PetscBool)(Owner(partition, x) == partition->window->grid->rank && x[0] == i && x[1] == j && x[2] == k);
}

/* Lists the places of the halo, and where their owners keep them. Returns their number. */
static PetscInt ListHalo(const Partition *partition, const FMMBrick *brick, PetscInt place[], PetscSFNode remote[])
{
  const FMMRange *held = brick->held, own = brick->own[0];
  PetscInt        count = 0;
  PetscMPIInt     known = -1;
  FMMBrick        other = {0};

  for (PetscInt line = 0; line < held[1].count * held[2].count; line++) {
    const PetscInt  j = held[1].first + line % held[1].count, k = held[2].first + line / held[1].count;
    const PetscBool whole =
        (PetscBool)(own.count && HasValue(partition, own.first, j, k) && HasValue(partition, own.first + own.count - 1, j, k));

    for (PetscInt i = held[0].first; i < held[0].first + held[0].count; i++) {
      PetscInt x[3] = {i, j, k};

      if (whole && i == own.first) i += own.count - 1;
      if (whole && i >= own.first && i < own.first + own.count) continue;
      place[count]       = (PetscInt)FMMBrickPlace(brick, x);
      remote[count].rank = Owner(partition, x);
      if (remote[count].rank == partition->window->grid->rank && x[0] == i && x[1] == j && x[2] == k) continue;
      if (remote[count].rank != known) other = BrickOf(partition, known = (PetscMPIInt)remote[count].rank);
      remote[count++].index = (PetscInt)FMMBrickPlace(&other, x);
    }
  }
  return count;
}

static PetscErrorCode ConnectHalo(const Partition *partition, FMMWindowLevel *level)
{
  PetscInt    *place;
  PetscSFNode *remote;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(level->brick.size + 1, &place, level->brick.size + 1, &remote));
  const PetscInt count = level->brick.size ? ListHalo(partition, &level->brick, place, remote) : 0;

  PetscCall(PetscSFCreate(partition->window->grid->comm, &level->halo));
  PetscCall(PetscSFSetGraph(level->halo, (PetscInt)level->brick.size, count, place, PETSC_COPY_VALUES, remote, PETSC_COPY_VALUES));
  PetscCall(PetscFree2(place, remote));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void FindWindows(const FMMRange box[3], FMMWindow *window)
{
  const FMMSplit *split = window->split;

  for (PetscInt l = 0; l < split->levels; l++) {
    for (PetscInt a = 0; a < 3; a++) {
      FMMRange *range = &window->level[l].window[a];
      PetscInt  first = FMMLevelSet(split, l, a)->count[a], end = 0;

      *range = (FMMRange){0, first};
      if (a >= split->model.dim || split->model.axis[a].periodic) continue;
      const FMMRange fine = l ? window->level[split->level[l].finer].window[a] : (FMMRange){0, 0};

      for (PetscInt row = fine.first; row < fine.first + fine.count; row++) {
        const FMMBand *down = FMMLevelTransfer(split, l, a, PETSC_FALSE);

        first = PetscMin(first, down->first[row]);
        end   = PetscMax(end, down->first[row] + down->width);
      }
      *range = l ? Clip(first, end, *range) : box[a];
    }
  }
}

/* A rank needs no values of a level if it computes nothing on it, nor on those beside it. */
static PetscBool IsIdle(const FMMWindow *window, PetscInt l)
{
  const FMMSplitLevel *level = window->split->level;

  for (PetscInt other = 0; other < window->split->levels; other++)
    if ((other == l || level[other].finer == l || level[l].finer == other) && FMMBrickOwnsNodes(&window->level[other].brick))
      return PETSC_FALSE;
  return PETSC_TRUE;
}

PetscErrorCode FMMWindowCreate(const FMMGrid *grid, const FMMSplit *split, const FMMRange box[3], FMMWindow **created)
{
  const FMMAxis *axis = split->model.axis;
  FMMWindow     *window;
  Partition     *partition;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_TREE));
  PetscCall(PetscNew(created));
  window  = *created;
  *window = (FMMWindow){.split = split, .grid = grid};
  PetscCall(PetscCalloc1(split->levels, &window->level));
  PetscCall(PetscMalloc1(split->levels, &partition));
  FindWindows(box, window);
  for (PetscInt l = 0; l < split->levels; l++) {
    PetscCall(PartitionSetUp(window, l, &partition[l]));
    PetscCall(PetscCalloc1(split->level[l].terms.count, &window->level[l].term));
    window->level[l].brick = BrickOf(&partition[l], grid->rank);
  }
  for (PetscInt l = 0; l < split->levels; l++) {
    if (IsIdle(window, l)) window->level[l].brick.size = 0;
    if (grid->size > 1 || axis[0].periodic || axis[1].periodic || axis[2].periodic)
      PetscCall(ConnectHalo(&partition[l], &window->level[l]));
    PetscCall(PartitionReset(&partition[l]));
  }
  PetscCall(PetscFree(partition));
  PetscCall(FMMLogEnd(FMM_EVENT_TREE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMWindowExchange(const FMMWindowLevel *level, size_t bytes, void *data)
{
  MPI_Datatype unit = bytes == sizeof(int) ? MPI_INT : MPI_DOUBLE;

  PetscFunctionBegin;
  if (!level->halo) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_EXCHANGE));
  PetscCall(PetscSFBcastBegin(level->halo, unit, data, data, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(level->halo, unit, data, data, MPI_REPLACE));
  PetscCall(FMMLogEnd(FMM_EVENT_EXCHANGE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static size_t ProductMemory(const FMMProduct *product)
{
  return product->band[0].entries.bytes + product->band[1].entries.bytes + product->band[2].entries.bytes;
}

size_t FMMWindowMemory(const FMMWindow *window)
{
  size_t bytes = window->slabs.bytes + window->weighted[0].bytes + window->weighted[1].bytes;

  for (PetscInt l = 0; l < window->split->levels; l++) {
    const FMMWindowLevel *level = &window->level[l];

    bytes += 2 * level->charges.bytes + ProductMemory(&level->up) + ProductMemory(&level->down);
    for (PetscInt k = 0; k < window->split->level[l].terms.count; k++)
      bytes += ProductMemory(&level->term[k]) + (level->weight && level->weight[k] ? (size_t)level->brick.size * sizeof(float) : 0);
  }
  return bytes + (size_t)((window->local != NULL) + (window->mask != NULL)) * (size_t)window->level[0].brick.size * sizeof(float);
}

PetscErrorCode FMMWindowDestroy(FMMWindow **destroyed)
{
  FMMWindow *window = *destroyed;

  PetscFunctionBegin;
  if (!window) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt l = 0; l < window->split->levels; l++) {
    FMMWindowLevel *level = &window->level[l];

    for (PetscInt k = 0; k < window->split->level[l].terms.count; k++) {
      PetscCall(FMMProductReset(&level->term[k]));
      if (level->weight) PetscCall(PetscFree(level->weight[k]));
    }
    PetscCall(PetscFree(level->term));
    PetscCall(FMMProductReset(&level->up));
    PetscCall(FMMProductReset(&level->down));
    PetscCall(PetscSFDestroy(&level->halo));
    PetscCall(FMMBufferReset(&level->charges));
    PetscCall(FMMBufferReset(&level->potentials));
    PetscCall(PetscFree(level->weight));
  }
  PetscCall(PetscFree(window->local));
  PetscCall(PetscFree(window->mask));
  PetscCall(PetscFree(window->level));
  PetscCall(FMMBufferReset(&window->slabs));
  for (int i = 0; i < 2; i++) PetscCall(FMMBufferReset(&window->weighted[i]));
  PetscCall(PetscFree(*destroyed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
