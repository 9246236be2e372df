/* The M2L matrices of a level: F^T G F, with F the charges of the basis functions and G the kernel between the skeletons of
   a target box and of a source box at a given offset. */
#include "fmm/level.h"
#include "fmm/dense.h"

/* From charges on the upper octant to charges on the whole box, ordered [point][reflection]. */
static PetscErrorCode Unfold(PetscInt classes, const FMMLevel *level, const FMMCharges *octant, FMMCharges *whole)
{
  PetscFunctionBegin;
  whole->points = classes * octant->points;
  PetscCall(PetscMalloc2(whole->points, &whole->x, whole->points * level->rank, &whole->charge));
  for (PetscInt i = 0; i < whole->points; i++) {
    const PetscInt point = i / classes, reflection = i % classes;

    FMMReflect(reflection, octant->x[point], whole->x[i]);
    for (PetscInt k = 0; k < level->rank; k++)
      whole->charge[k * whole->points + i] =
          FMMCharacter(level->function[k].parity, reflection) * octant->charge[k * octant->points + point];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Target x and source y are as far apart as target -y and source -x, which halves the evaluations. */
static void EvaluateKernel(const FMMGreen *green, const FMMCharges *box, const PetscInt shift[3], double G[])
{
  const PetscInt n = box->points, opposite = (1 << green->stencil.dim) - 1;

  for (PetscInt j = 0; j < n; j++) {
    for (PetscInt i = 0; i <= j; i++) {
      const PetscInt  *x = box->x[i], *y = box->x[j];
      const FMMComplex value =
          FMMGreenEvaluate(green, (x[0] + y[0]) / 2 - shift[0], (x[1] + y[1]) / 2 - shift[1], (x[2] + y[2]) / 2 - shift[2]);

      FMMGreenStore(green, value, n * n, &G[(j ^ opposite) * n + i]);
      FMMGreenStore(green, value, n * n, &G[(i ^ opposite) * n + j]);
    }
  }
}

PetscErrorCode FMMLevelFormM2L(const FMMGreen *green, const FMMCharges *functions, FMMLevel *level)
{
  const PetscInt rank = level->rank, *count = level->count, *size = level->size;
  FMMCharges     box;
  double        *G, *GF;

  PetscFunctionBegin;
  PetscCall(Unfold(1 << green->stencil.dim, level, functions, &box));
  PetscCall(PetscMalloc2(green->parts * box.points * box.points, &G, box.points * rank, &GF));
  for (PetscInt o = 0; o < FMM_M2L_OFFSETS; o++) {
    const PetscInt x = o % 4, y = o / 4 % 4, z = o / 16;

    if ((x < 2 && y < 2 && z < 2) || x >= count[0] || y >= count[1] || z >= count[2]) continue;
    EvaluateKernel(green, &box, (PetscInt[]){x * size[0], y * size[1], z * size[2]}, G);
    PetscCall(PetscMalloc1(green->parts * rank * rank, &level->m2l[o]));
    for (PetscInt part = 0; part < green->parts; part++) {
      PetscCall(FMMDenseMultiply("N", box.points, rank, box.points, 1, G + part * box.points * box.points, box.charge, 0, GF));
      PetscCall(FMMDenseMultiply("T", rank, rank, box.points, 1, box.charge, GF, 0, level->m2l[o] + part * rank * rank));
    }
  }
  PetscCall(PetscFree2(G, GF));
  PetscCall(FMMChargesReset(&box));
  PetscFunctionReturn(PETSC_SUCCESS);
}
