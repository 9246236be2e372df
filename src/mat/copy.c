/* MatCopy() and MatDuplicate() for MATFMM. A copy shares nothing with its original: it has its own points and settings, and builds its
   own tree when that is first needed. Only the tree of a volume potential is shared, since it never changes. */
#include "mat/matfmm.h"
#include <petscdm.h>

/* Replaces the matrix's sources or targets, as `set` says, by a copy of these points. */
PetscErrorCode FMMStorePoints(Mat_FMM *fmm, PetscInt set, PetscInt count, const PetscReal x[])
{
  GivenPoints *points = &fmm->product->request.points[set];

  PetscFunctionBegin;
  PetscCall(PetscFree(points->x));
  points->count = count;
  PetscCall(PetscMalloc1(count * fmm->product->request.dim, &points->x));
  PetscCall(PetscArraycpy(points->x, x, count * fmm->product->request.dim));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatCopy_FMM(Mat from, Mat to, MatStructure structure)
{
  Mat_FMM  *original = NULL, *copy = NULL;
  PetscBool isFMM;
  DM        da;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)to, MATFMM, &isFMM));
  PetscCheck(isFMM, PetscObjectComm((PetscObject)from), PETSC_ERR_SUP,
             "A MATFMM can be copied only into another; use MatConvert() to get its entries");
  PetscCall(MatFMMData(from, &original));
  PetscCall(MatFMMData(to, &copy));
  PetscCall(MatFMMForget(to));
  for (PetscInt set = 0; set < 2; set++) PetscCall(PetscFree(copy->product->request.points[set].x));
  if (original->volume) original->volume->references++;
  PetscCall(VolumeDestroy(&copy->volume));
  PetscCall(OpenSumDestroy(&copy->open));
  *copy                          = *original;
  copy->product->request.context = copy;
  copy->open                     = NULL;
  for (int kind = 0; kind < PRODUCTS; kind++) {
    copy->product[kind].ready = PETSC_FALSE;
    copy->product[kind].plan  = (Plan){0};
  }
  for (PetscInt set = 0; set < 2; set++) copy->product->request.points[set].x = NULL;
  for (PetscInt set = 0; set < 2; set++)
    PetscCall(FMMStorePoints(copy, set, original->product->request.points[set].count, original->product->request.points[set].x));
  PetscCall(PlanCopyKernel(&original->product->plan, &copy->product->plan));
  PetscCall(MatGetDM(from, &da));
  if (original->open) PetscCall(MatFMMAttachGrid(to, da, &original->open->problem));
  PetscCall(original->copyShell(from, to, structure));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without MAT_COPY_VALUES the duplicate is the zero matrix, as for other types, until MatCopy() fills it. */
PetscErrorCode MatDuplicate_FMM(Mat from, MatDuplicateOption option, Mat *to)
{
  PetscInt m, n, M, N;

  PetscFunctionBegin;
  PetscCall(MatSetUp(from));
  PetscCall(MatGetLocalSize(from, &m, &n));
  PetscCall(MatGetSize(from, &M, &N));
  PetscCall(MatCreate(PetscObjectComm((PetscObject)from), to));
  PetscCall(MatSetSizes(*to, m, n, M, N));
  PetscCall(MatSetBlockSizesFromMats(*to, from, from));
  PetscCall(MatSetType(*to, MATFMM));
  PetscCall(MatSetUp(*to));
  PetscCall(MatCopy_FMM(from, *to, SAME_NONZERO_PATTERN));
  if (option != MAT_COPY_VALUES) PetscCall(MatScale(*to, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
