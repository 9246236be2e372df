/* The M2L matrices of a level, which take the coefficients of a source box to those of a target box that it does not touch. Each is F^T
   G F, where F holds the skeleton charges of the basis functions, and G is the kernel between the skeletons of the two boxes. In parity
   form F is block diagonal. */
#include "fmm/operators/level.h"
#include "fmm/util/dense.h"
#include "fmm/util/turns.h"

/* Fills G with the kernel between the skeletons of two boxes that lie `shift` nodes apart. All mirror images of the points are included,
   in the order [reflection][point]. Target x and source y have the same offset as target -y and source -x, so each evaluation fills two
   entries. */
static void EvaluateKernel(const FMMGreen *green, PetscInt points, PetscInt (*const x)[3], const PetscInt shift[3], double work[],
                           double G[])
{
  const PetscInt classes = 1 << green->stencil.dim, n = classes * points;
  double *const  offset[3] = {work, work + n, work + 2 * n}, *value = work + 3 * n;

  for (PetscInt j = 0; j < n; j++) {
    const PetscInt oppositeJ = (classes - 1 - j / points) * points + j % points;

    for (PetscInt a = 0; a < 3; a++)
      for (PetscInt i = 0; i <= j; i++) offset[a][i] = (double)(x[i][a] + x[j][a]) / 2 - (double)shift[a];
    FMMGreenCoupleMany(green, j + 1, offset, value);
    for (PetscInt i = 0, opposite = n - points, place = 0; i <= j; i++) {
      for (PetscInt part = 0; part < green->parts; part++)
        G[(part * n + oppositeJ) * n + i] = G[(part * n + opposite + place) * n + j] = value[part * (j + 1) + i];
      if (++place < points) continue;
      place = 0;
      opposite -= points;
    }
  }
}

/* Transforms G to parity form, in place, and computes m2l = F^T G F with GF as work space. The basis functions of parity p are those
   from first[p] to first[p + 1] - 1. */
static PetscErrorCode Compress(PetscInt classes, const FMMCharges *F, const PetscInt first[], double G[], double GF[], double m2l[])
{
  const PetscInt m = F->points, n = classes * m, rank = first[classes];

  PetscFunctionBegin;
  FMMHadamard(classes, classes - 1, m * n, G);
  for (PetscInt p = 0; p < classes; p++)
    PetscCall(FMMDenseMultiply("N", n, first[p + 1] - first[p], m, 1, G + p * m * n, F->charge + first[p] * m, 0, GF + first[p] * n));
  for (PetscInt k = 0; k < rank; k++) FMMHadamard(classes, classes - 1, m, GF + k * n);
  for (PetscInt p = 0; p < classes; p++)
    PetscCall(FMMDenseMultiplyRows(first[p + 1] - first[p], rank, m, F->charge + first[p] * m, GF + p * m, n, m2l + first[p], rank));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Forms those of the level's matrices that have room, if it is this rank's turn. */
static PetscErrorCode FormInTurns(const FMMGreen *green, const FMMCharges *functions, const FMMLevel *level, FMMTurns *turns)
{
  const PetscInt classes = 1 << green->stencil.dim, n = classes * functions->points, rank = level->rank, *size = level->size;
  PetscInt       first[FMM_MAX_CLASSES + 1] = {0}, (*x)[3];
  double        *G, *GF, *work;

  PetscFunctionBegin;
  PetscCall(PetscMalloc4(green->parts * n * n, &G, n * rank, &GF, n, &x, 5 * n, &work));
  for (PetscInt i = 0; i < n; i++) FMMReflect(i / functions->points, functions->x[i % functions->points], x[i]);
  for (PetscInt k = 0; k < rank; k++)
    for (PetscInt p = level->function[k].parity; p < classes; p++) first[p + 1]++;
  for (PetscInt o = 0; o < FMM_M2L_OFFSETS; o++) {
    if (!level->m2l[o] || !FMMTurnsNext(turns)) continue;
    EvaluateKernel(green, functions->points, x, (PetscInt[]){o % 4 * size[0], o / 4 % 4 * size[1], o / 16 * size[2]}, work, G);
    for (PetscInt part = 0; part < green->parts; part++)
      PetscCall(Compress(classes, functions, first, G + part * n * n, GF, level->m2l[o] + part * rank * rank));
  }
  PetscCall(PetscFree4(G, GF, x, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The bytes of the matrices for the offsets in a set, which has a bit for each index. Only offsets that fit in the grid, and at which two
   boxes do not touch, have one. */
size_t FMMLevelM2LBytes(const FMMLevel *level, PetscInt parts, uint64_t offsets)
{
  size_t count = 0;

  for (PetscInt o = 0; o < FMM_M2L_OFFSETS; o++) count += (offsets >> o & 1) && FMMNeedsM2L(level, o);
  return count * (size_t)(parts * level->rank * level->rank) * sizeof(double);
}

static void PlaceMatrices(PetscInt parts, uint64_t offsets, FMMLevel *level)
{
  double *next = (double *)level->matrices.data;

  for (PetscInt o = 0; o < FMM_M2L_OFFSETS; o++) {
    level->m2l[o] = (offsets >> o & 1) && FMMNeedsM2L(level, o) ? next : NULL;
    if (level->m2l[o]) next += parts * level->rank * level->rank;
  }
}

/* Collective. Forms the matrices for a set of offsets, in place of any that the level had. */
PetscErrorCode FMMLevelFormM2L(MPI_Comm comm, const FMMGreen *green, const FMMCharges *functions, uint64_t offsets, FMMLevel *level)
{
  FMMTurns turns;

  PetscFunctionBegin;
  PetscCall(FMMTurnsBegin(comm, &turns));
  PetscCall(FMMBufferResizeToZeros(&level->matrices, FMMLevelM2LBytes(level, green->parts, offsets)));
  PlaceMatrices(green->parts, offsets, level);
  PetscCall(FormInTurns(green, functions, level, &turns));
  PetscCall(FMMTurnsEnd(&turns, level->matrices.bytes / sizeof(double), (double *)level->matrices.data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same for all offsets, in a pool that the caller then synchronises. */
PetscErrorCode FMMLevelPoolM2L(const FMMGreen *green, const FMMCharges *functions, FMMPool *pool, FMMLevel *level)
{
  PetscFunctionBegin;
  PetscCall(FMMPoolTake(pool, FMMLevelM2LBytes(level, green->parts, UINT64_MAX), &level->matrices));
  PlaceMatrices(green->parts, UINT64_MAX, level);
  PetscCall(FormInTurns(green, functions, level, &pool->turns));
  PetscFunctionReturn(PETSC_SUCCESS);
}
