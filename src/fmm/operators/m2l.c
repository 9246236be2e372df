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
  const PetscInt  classes = 1 << green->stencil.dim, n = classes * points;
  const PetscBool series    = (PetscBool)(green->parts == 1 && !green->radial);
  double *const   offset[3] = {work, work + n, work + 2 * n}, *far = work + 3 * n;

  for (PetscInt j = 0; j < n; j++) {
    const PetscInt oppositeJ = (classes - 1 - j / points) * points + j % points;

    for (PetscInt a = 0; a < 3; a++)
      for (PetscInt i = 0; i <= j; i++) offset[a][i] = (double)(x[i][a] + x[j][a]) / 2 - (double)shift[a];
    if (series) FMMAsymptoticEvaluateMany(&green->series, j + 1, (const double *const *)offset, far);
    for (PetscInt i = 0, opposite = n - points, place = 0; i <= j; i++) {
      const PetscInt o[3] = {(PetscInt)offset[0][i], (PetscInt)offset[1][i], (PetscInt)offset[2][i]};
      FMMComplex     value;

      if (series && !FMMGreenIsTabulated(green, o)) value = far[i];
      else value = FMMGreenCouple(green, o[0], o[1], o[2]);
      FMMGreenStore(green, value, n * n, &G[oppositeJ * n + i]);
      FMMGreenStore(green, value, n * n, &G[(opposite + place) * n + j]);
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

/* Collective. Forms the matrix for every offset in a set, with a bit for each index, at which two boxes of the level do not touch, and
   which fits in the grid. The offsets are dealt out to the ranks in turn. */
PetscErrorCode FMMLevelFormM2L(MPI_Comm comm, const FMMGreen *green, const FMMCharges *functions, uint64_t offsets, FMMLevel *level)
{
  const PetscInt classes = 1 << green->stencil.dim, n = classes * functions->points, rank = level->rank, *size = level->size;
  PetscInt       first[FMM_MAX_CLASSES + 1] = {0}, (*x)[3];
  double        *G, *GF, *work, *result[FMM_M2L_OFFSETS];
  FMMTurns       turns;

  PetscFunctionBegin;
  PetscCall(FMMTurnsBegin(comm, &turns));
  PetscCall(PetscMalloc4(green->parts * n * n, &G, n * rank, &GF, n, &x, 4 * n, &work));
  for (PetscInt i = 0; i < n; i++) FMMReflect(i / functions->points, functions->x[i % functions->points], x[i]);
  for (PetscInt k = 0; k < rank; k++)
    for (PetscInt p = level->function[k].parity; p < classes; p++) first[p + 1]++;
  for (PetscInt o = 0; o < FMM_M2L_OFFSETS; o++) {
    const PetscInt i = o % 4, j = o / 4 % 4, k = o / 16;

    if (!(offsets >> o & 1) || !FMMNeedsM2L(level, o)) continue;
    PetscCall(PetscMalloc1(green->parts * rank * rank, &level->m2l[o]));
    result[turns.tasks] = level->m2l[o];
    if (!FMMTurnsNext(&turns)) continue;
    EvaluateKernel(green, functions->points, x, (PetscInt[]){i * size[0], j * size[1], k * size[2]}, work, G);
    for (PetscInt part = 0; part < green->parts; part++)
      PetscCall(Compress(classes, functions, first, G + part * n * n, GF, level->m2l[o] + part * rank * rank));
  }
  PetscCall(PetscFree4(G, GF, x, work));
  PetscCall(FMMTurnsEnd(&turns, green->parts * rank * rank, result));
  PetscFunctionReturn(PETSC_SUCCESS);
}
