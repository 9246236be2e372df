/* Conversions between the coordinates of a lattice node, its global number and the rank that owns it. None needs communication, since
   every rank holds the whole partition. */
#include "fmm/util/grid.h"

static void GetBrick(const FMMGrid *grid, PetscInt brick, PetscInt low[3], PetscInt width[3])
{
  PetscInt part[3];

  FMMUnravel(grid->parts, brick, part);
  for (PetscInt a = 0; a < 3; a++) {
    low[a]   = grid->cut[a][part[a]];
    width[a] = grid->cut[a][part[a] + 1] - low[a];
  }
}

static inline PetscInt FindBrick(const FMMGrid *grid, const PetscInt x[3])
{
  PetscInt part[3];

  for (PetscInt a = 0; a < 3; a++) part[a] = FMMGridPart(grid, a, x[a]);
  return FMMRavel(grid->parts, part);
}

PetscMPIInt FMMGridNodeOwner(const FMMGrid *grid, PetscInt node)
{
  return (PetscMPIInt)FMMFindInterval(grid->size, grid->first, node);
}

PetscMPIInt FMMGridOwner(const FMMGrid *grid, const PetscInt x[3])
{
  return grid->natural ? FMMGridNodeOwner(grid, FMMRavel(grid->extent, x)) : (PetscMPIInt)FindBrick(grid, x);
}

/* The owner of a box of the FMM, which is the owner of the node nearest its centre. Boxes have size[a] nodes along axis a, and node 0
   lies at position `origin` within box 0. */
PetscMPIInt FMMGridBoxOwner(const FMMGrid *grid, const PetscInt size[3], const PetscInt origin[3], const PetscInt box[3])
{
  PetscInt x[3];

  if (grid->size == 1) return 0;
  for (PetscInt a = 0; a < 3; a++) x[a] = FMMGridBoxCentre(grid, a, size[a], origin[a], box[a]);
  return FMMGridOwner(grid, x);
}

/* The global number of the node at x. */
PetscInt FMMGridNode(const FMMGrid *grid, const PetscInt x[3])
{
  const PetscInt brick = FindBrick(grid, x);
  PetscInt       low[3], width[3];

  GetBrick(grid, brick, low, width);
  return grid->first[brick] + FMMRavel(width, (PetscInt[]){x[0] - low[0], x[1] - low[1], x[2] - low[2]});
}

/* The coordinates of the node with this global number. */
void FMMGridLocate(const FMMGrid *grid, PetscInt node, PetscInt x[3])
{
  const PetscInt brick = grid->natural ? 0 : FMMGridNodeOwner(grid, node);
  PetscInt       low[3], width[3];

  GetBrick(grid, brick, low, width);
  FMMUnravel(width, node - grid->first[brick], x);
  for (PetscInt a = 0; a < 3; a++) x[a] += low[a];
}

/* Allocates a grid and records where each axis is cut. Axes with a single node are moved to the end, which changes no node's number and
   lets a 3D grid that is one node thick be treated as 2D. */
static PetscErrorCode CreateAxes(MPI_Comm comm, const PetscInt parts[3], const PetscInt *const widths[3], FMMGrid **created)
{
  FMMGrid *grid;
  PetscInt axes = 0;

  PetscFunctionBegin;
  PetscCall(PetscNew(&grid));
  grid->comm    = comm;
  grid->threads = 1;
  PetscCallMPI(MPI_Comm_rank(comm, &grid->rank));
  PetscCallMPI(MPI_Comm_size(comm, &grid->size));
  PetscCall(PetscCalloc1(grid->size + 1, &grid->first));
  for (PetscInt a = 0, last = 2; a < 3; a++) {
    const PetscInt to = parts[a] > 1 || widths[a][0] > 1 ? axes++ : last--;

    grid->parts[to] = parts[a];
    PetscCall(PetscCalloc1(parts[a] + 1, &grid->cut[to]));
    for (PetscInt p = 0; p < parts[a]; p++) grid->cut[to][p + 1] = grid->cut[to][p] + widths[a][p];
    grid->extent[to] = grid->cut[to][parts[a]];
  }
  grid->dim = PetscMax(axes, 2);
  *created  = grid;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lists this rank's nodes as runs along x, in the order of their numbers. */
static PetscErrorCode ListRuns(FMMGrid *grid)
{
  PetscFunctionBegin;
  GetBrick(grid, grid->natural ? 0 : grid->rank, grid->low, grid->width);
  FMMUnravel(grid->parts, grid->natural ? 0 : grid->rank, grid->part);
  grid->nodes = grid->first[grid->rank + 1] - grid->first[grid->rank];
  PetscCall(PetscMalloc1(grid->nodes / PetscMax(grid->width[0], 1) + 2, &grid->run));
  for (PetscInt i = 0; i < grid->nodes; i += grid->run[grid->runs++].length) {
    FMMRun *run = &grid->run[grid->runs];

    FMMGridLocate(grid, grid->first[grid->rank] + i, run->x);
    run->length = PetscMin(grid->low[0] + grid->width[0] - run->x[0], grid->nodes - i);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Creates a grid in which each rank owns a brick. There are parts[a] bricks along axis a, and widths[a] lists their widths
   in nodes. Ranks are numbered with x fastest. */
PetscErrorCode FMMGridCreateBricks(MPI_Comm comm, const PetscInt parts[3], const PetscInt *const widths[3], FMMGrid **grid)
{
  PetscFunctionBegin;
  PetscCall(CreateAxes(comm, parts, widths, grid));
  for (PetscMPIInt r = 0; r < (*grid)->size; r++) {
    PetscInt low[3], width[3];

    GetBrick(*grid, r, low, width);
    (*grid)->first[r + 1] = (*grid)->first[r] + width[0] * width[1] * width[2];
  }
  PetscCall(ListRuns(*grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Creates a grid in the natural ordering, of which this rank owns the `nodes` nodes that follow those of the rank before. */
PetscErrorCode FMMGridCreateNatural(MPI_Comm comm, const PetscInt extent[3], PetscInt nodes, FMMGrid **grid)
{
  PetscFunctionBegin;
  PetscCall(CreateAxes(comm, (PetscInt[]){1, 1, 1}, (const PetscInt *[]){&extent[0], &extent[1], &extent[2]}, grid));
  (*grid)->natural = PETSC_TRUE;
  PetscCallMPI(MPI_Allgather(&nodes, 1, MPIU_INT, (*grid)->first + 1, 1, MPIU_INT, comm));
  for (PetscMPIInt r = 0; r < (*grid)->size; r++) (*grid)->first[r + 1] += (*grid)->first[r];
  PetscCall(ListRuns(*grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Shares out the prime factors of the ranks, largest first, each to the last axis unless an earlier one has far wider bricks. */
static void ChooseParts(PetscInt ranks, const PetscInt extent[3], PetscInt parts[3])
{
  parts[0] = parts[1] = parts[2] = 1;
  while (ranks > 1) {
    PetscInt factor = ranks, widest = 2;

    for (PetscInt p = 2; p * p <= factor;)
      if (factor % p) p++;
      else factor /= p;
    for (PetscInt a = 1; a >= 0; a--)
      if ((double)extent[a] / (double)parts[a] > 1.5 * (double)extent[widest] / (double)parts[widest]) widest = a;
    parts[widest] *= factor;
    ranks /= factor;
  }
}

/* Collective. Creates a grid of which all ranks own about equal parts: bricks, unless it is too small for them. */
PetscErrorCode FMMGridCreateEven(MPI_Comm comm, const PetscInt extent[3], FMMGrid **grid)
{
  PetscInt    parts[3], *widths[3];
  PetscMPIInt rank, size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  ChooseParts(size, extent, parts);
  if (parts[0] > extent[0] || parts[1] > extent[1] || parts[2] > extent[2]) {
    PetscCall(FMMGridCreateNatural(comm, extent, FMMPart(extent[0] * extent[1] * extent[2], rank, size).count, grid));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscMalloc3(parts[0], &widths[0], parts[1], &widths[1], parts[2], &widths[2]));
  for (PetscInt a = 0; a < 3; a++)
    for (int p = 0; p < parts[a]; p++) widths[a][p] = FMMPart(extent[a], p, (int)parts[a]).count;
  PetscCall(FMMGridCreateBricks(comm, parts, (const PetscInt *const *)widths, grid));
  PetscCall(PetscFree3(widths[0], widths[1], widths[2]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether two grids on one communicator have the same extent and partition. The answer is the same on all ranks. */
PetscErrorCode FMMGridEqual(const FMMGrid *a, const FMMGrid *b, PetscBool *equal)
{
  PetscFunctionBegin;
  PetscCall(PetscArraycmp(a->parts, b->parts, 3, equal));
  if (*equal) PetscCall(PetscArraycmp(a->first, b->first, a->size + 1, equal));
  for (PetscInt axis = 0; axis < 3 && *equal; axis++) PetscCall(PetscArraycmp(a->cut[axis], b->cut[axis], a->parts[axis] + 1, equal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMGridDestroy(FMMGrid **grid)
{
  PetscFunctionBegin;
  if (!*grid) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt a = 0; a < 3; a++) PetscCall(PetscFree((*grid)->cut[a]));
  PetscCall(PetscFree((*grid)->first));
  PetscCall(PetscFree((*grid)->run));
  PetscCall(PetscFree(*grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}
