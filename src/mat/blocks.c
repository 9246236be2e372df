/* MatMatMult() of a MATFMM with a dense matrix, a block of columns at a time.

   A shell's own product with a matrix drops its shifts, and it keeps them private. So each column goes twice through its product with a
   vector, which has a stand-in for the sum. The first only records the column as the sum would get it. The second finds the block's result
   already in place, and the shell then scales and shifts that. */
#include "mat/matfmm.h"
#include <petsc/private/matimpl.h>

/* Fewer columns than this are faster one by one than padded to a block. */
#define FEWEST_IN_BLOCK 7

static PetscErrorCode Record(Mat_FMM *fmm, Vec x, Vec y)
{
  const PetscScalar *charge;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(VecGetArrayRead(x, &charge));
  PetscCall(PetscArraycpy(fmm->recorded, charge, n));
  PetscCall(VecRestoreArrayRead(x, &charge));
  PetscCall(VecSet(y, 0));
  fmm->recorded += n;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Keep(PETSC_UNUSED Mat_FMM *fmm, PETSC_UNUSED Vec x, PETSC_UNUSED Vec y)
{
  return PETSC_SUCCESS;
}

/* Collective. The shell's product for some columns, with a stand-in unless that is NULL. */
static PetscErrorCode ThroughShell(Mat A, Mat B, FMMRange columns, PetscErrorCode (*standIn)(Mat_FMM *, Vec, Vec), Mat C)
{
  Mat_FMM       *fmm;
  Vec            x, y;
  PetscErrorCode error = PETSC_SUCCESS;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &fmm));
  for (PetscInt column = columns.first; column < columns.first + columns.count && !error; column++) {
    PetscCall(MatDenseGetColumnVecRead(B, column, &x));
    PetscCall(MatDenseGetColumnVec(C, column, &y));
    fmm->standIn = standIn;
    error        = A->ops->mult(A, x, y);
    fmm->standIn = NULL;
    PetscCall(MatDenseRestoreColumnVec(C, column, &y));
    PetscCall(MatDenseRestoreColumnVecRead(B, column, &x));
  }
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. `charge` has room for the block. */
static PetscErrorCode MultiplyBlock(Mat A, Mat B, FMMRange columns, PetscScalar charge[], Mat C)
{
  Mat_FMM       *fmm;
  PetscScalar   *output;
  PetscInt       gap;
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &fmm));
  fmm->recorded = charge;
  PetscCall(ThroughShell(A, B, columns, Record, C));
  PetscCall(MatDenseGetLDA(C, &gap));
  PetscCall(MatDenseGetArray(C, &output));
  error = fmm->type->multiply(
      A, PRODUCT_OF_BLOCK,
      &(Columns){(int)columns.count, charge, output ? output + (ptrdiff_t)columns.first * gap : charge, {A->cmap->n, output ? gap : 0}});
  PetscCall(MatDenseRestoreArray(C, &output));
  PetscCall(error);
  PetscCall(ThroughShell(A, B, columns, Keep, C));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatProductNumeric_FMM(Mat C)
{
  Mat            A = C->product->A, B = C->product->B;
  PetscScalar   *charge;
  PetscErrorCode error = PETSC_SUCCESS;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1((size_t)A->cmap->n * FMM_BLOCK + 1, &charge));
  for (PetscInt first = 0; first < B->cmap->N && !error; first += FMM_BLOCK) {
    const FMMRange columns = {first, PetscMin(B->cmap->N - first, FMM_BLOCK)};

    error = columns.count < FEWEST_IN_BLOCK ? ThroughShell(A, B, columns, NULL, C) : MultiplyBlock(A, B, columns, charge, C);
  }
  PetscCall(PetscFree(charge));
  PetscCall(error);
  PetscCall(MatAssemblyBegin(C, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(C, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatProductSymbolic_FMM(Mat C)
{
  Mat       A = C->product->A, B = C->product->B;
  PetscBool dense;

  PetscFunctionBegin;
  PetscCall(MatSetSizes(C, A->rmap->n, B->cmap->n, A->rmap->N, B->cmap->N));
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)C, &dense, MATSEQDENSE, MATMPIDENSE, ""));
  if (!dense) PetscCall(MatSetType(C, ((PetscObject)B)->type_name));
  PetscCall(MatSetUp(C));
  C->ops->productsymbolic = MatProductSymbolic_FMM;
  C->ops->productnumeric  = MatProductNumeric_FMM;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Other products are left to PETSc, which takes them column by column. */
static PetscErrorCode MatProductSetFromOptions_FMM(Mat C)
{
  PetscBool first;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)C->product->A, MATFMM, &first));
  if (first && C->product->type == MATPRODUCT_AB) C->ops->productsymbolic = MatProductSymbolic_FMM;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatFMMComposeBlocks(Mat mat, PetscBool compose)
{
  const char *const names[] = {"MatProductSetFromOptions_" MATFMM "_seqdense_C", "MatProductSetFromOptions_" MATFMM "_mpidense_C"};

  PetscFunctionBegin;
  for (int i = 0; i < 2; i++)
    PetscCall(PetscObjectComposeFunction((PetscObject)mat, names[i], compose ? MatProductSetFromOptions_FMM : NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
