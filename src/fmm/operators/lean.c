/* Makes one M2L matrix for each offset with no negative coordinate, or among cubes for each up to a turn of the axes. The basis functions
   are in order of importance, and the further apart two boxes are, the fewer of them matter. So each matrix is cut down to a leading
   square. */
#include "fmm/operators/lean.h"
#include "fmm/operators/pack.h"
#include "fmm/util/grid.h"

/* The matrices that are held in full at one time. */
#define AT_ONCE 4

/* What is cut off errs by this fraction of the tolerance, in the mean over pairs of nodes. It trades FMMM2L in -log_view against the
   errors that tests/sums -print lists. */
#define CUT_SHARE 0.4

static PetscInt RoundUp(PetscInt n)
{
  return (n + FMM_GROUP - 1) / FMM_GROUP * FMM_GROUP;
}

/* The least size for which the entries outside the leading square have at most this norm. `border` is work space. */
static PetscInt FindSize(const FMMLevel *level, PetscInt parts, const double m2l[], double norm, double border[])
{
  const PetscInt rank = level->rank;
  PetscInt       size = rank;
  double         lost = 0;

  for (PetscInt k = 0; k < rank; k++) border[k] = 0;
  for (PetscInt j = 0; j < parts * rank; j++)
    for (PetscInt i = 0; i < rank; i++)
      border[PetscMax(level->function[i].slot, level->function[j % rank].slot)] += PetscSqr(m2l[j * rank + i]);
  while (size > 1 && lost + border[size - 1] <= norm * norm) lost += border[--size];
  return size;
}

/* Packs the matrix of one offset, and frees it. `square` is work space for all its entries. */
static PetscErrorCode PackOffset(const FMMRoutines *routines, PetscInt parts, double norm, PetscInt o, double square[], FMMLevel *level,
                                 FMMLean *lean)
{
  const PetscInt rank = level->rank, columns = FindSize(level, parts, level->m2l[o], norm, square), rows = RoundUp(columns);

  PetscFunctionBegin;
  for (PetscInt part = 0; part < parts; part++) {
    PetscCall(PetscArrayzero(square, rows * columns));
    for (PetscInt j = 0; j < rank; j++) {
      for (PetscInt i = 0; i < rank && level->function[j].slot < columns; i++) {
        const double entry = level->m2l[o][(part * rank + j) * rank + i];

        if (level->function[i].slot < rows && fabs(entry) >= FMM_TINY_ENTRY)
          square[level->function[j].slot * rows + level->function[i].slot] = entry;
      }
    }
    PetscCall(FMMPackMatrix(routines, rows, columns, square, &lean->matrix[o][part]));
  }
  level->m2l[o] = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix of the inner products of the basis functions with the turned ones. `work` is zero on entry, and has room for it. */
static PetscErrorCode PackTurn(const FMMRoutines *routines, const FMMLevel *level, FMMOrientation turn, double work[], FMMBlocks *blocks)
{
  const PetscInt side = (PetscInt)floor(cbrt((double)level->slots + 0.5)), length = RoundUp(level->rank), size[3] = {side, side, side};
  double        *turned;
  PetscInt       x[3], y[3];

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(level->slots, &turned));
  for (PetscInt j = 0; j < level->rank; j++) {
    for (PetscInt node = 0; node < side * side * side; node++) {
      FMMUnravel(size, node, x);
      FMMOrient(turn, x, y);
      turned[FMMRavel(size, y)] = level->basis[j * level->slots + node];
    }
    for (PetscInt i = 0; i < level->rank; i++) {
      double sum = 0;

      if (level->function[i].parity != FMMOrientAxes(turn, level->function[j].parity)) continue;
      for (PetscInt node = 0; node < level->slots; node++) sum += level->basis[i * level->slots + node] * turned[node];
      work[level->function[j].slot * length + level->function[i].slot] = fabs(sum) >= FMM_TINY_ENTRY ? sum : 0;
    }
  }
  PetscCall(FMMPackMatrix(routines, length, level->rank, work, blocks));
  PetscCall(PetscFree(turned));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Makes the matrices from the skeleton charges of a level's basis, whose functions have their slots. */
PetscErrorCode FMMLeanCreate(MPI_Comm comm, const FMMGreen *green, const FMMCharges *functions, double tol, const FMMRoutines *routines,
                             FMMLevel *level, FMMLean **created)
{
  const PetscInt length = RoundUp(level->rank);
  const double   nodes  = (double)(level->slots << green->stencil.dim);
  double        *work;
  FMMLean       *lean;

  PetscFunctionBegin;
  PetscCall(PetscNew(&lean));
  *created     = lean;
  lean->length = (int)length;
  lean->turns  = green->step[0] == green->step[1] && green->step[1] == green->step[2] ? 6 : 1;
  PetscCall(PetscCalloc1(length * length, &work));
  PetscCall(FMMBufferResize(&lean->signs, 8 * (size_t)length * routines->bytes));
  for (PetscInt i = 0; i < 8 * level->rank; i++)
    work[i % 8 * length + level->function[i / 8].slot] = FMMCharacter(level->function[i / 8].parity, i % 8);
  routines->scatter(8 * length, NULL, work, 1, 1, lean->signs.data);
  for (int turn = 1; turn < lean->turns; turn++) {
    PetscCall(PetscArrayzero(work, length * length));
    PetscCall(PackTurn(routines, level, FMMOrientationAt(turn), work, &lean->turn[turn]));
  }
  for (PetscInt next = 0, turned; next < FMM_M2L_OFFSETS;) {
    uint64_t offsets = 0;

    for (; next < FMM_M2L_OFFSETS && __builtin_popcountll(offsets) < AT_ONCE; next++)
      if (!FMMLeanTurn(lean->turns, next, &turned) && FMMNeedsM2L(level, next)) offsets |= (uint64_t)1 << next;
    if (offsets) PetscCall(FMMLevelFormM2L(comm, green, functions, offsets, level));
    for (PetscInt o = 0; o < next; o++)
      if (level->m2l[o]) PetscCall(PackOffset(routines, green->parts, CUT_SHARE * tol * nodes, o, work, level, lean));
  }
  PetscCall(FMMBufferReset(&level->matrices));
  PetscCall(PetscFree(work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t FMMLeanMemory(const FMMLean *lean)
{
  size_t bytes = 0;

  for (int turn = 0; turn < 6 && lean; turn++) bytes += lean->turn[turn].entries.bytes;
  for (int e = 0; e < 2 * FMM_M2L_OFFSETS && lean; e++) bytes += lean->matrix[e / 2][e % 2].entries.bytes;
  return bytes;
}

PetscErrorCode FMMLeanDestroy(FMMLean **lean)
{
  PetscFunctionBegin;
  if (!*lean) PetscFunctionReturn(PETSC_SUCCESS);
  for (int e = 0; e < 2 * FMM_M2L_OFFSETS; e++) PetscCall(FMMBufferReset(&(*lean)->matrix[e / 2][e % 2].entries));
  for (int turn = 0; turn < 6; turn++) PetscCall(FMMBufferReset(&(*lean)->turn[turn].entries));
  PetscCall(FMMBufferReset(&(*lean)->signs));
  PetscCall(PetscFree(*lean));
  PetscFunctionReturn(PETSC_SUCCESS);
}
