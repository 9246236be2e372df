/* The products with vectors. The shell adds any scalings and shifts to what they give. */
#include "mat/matfmm.h"
#include "points/planning.h"
#include "volume/product.h"

/* Collective. Multiplies, checks the result, and repeats with a tighter plan for as long as the check asks for one; see accuracy.c. */
PetscErrorCode MatFMMMultiply(Mat mat, ProductKind kind, const Columns *columns)
{
  Mat_FMM  *fmm;
  Product  *product;
  PetscBool again = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  if (fmm->open) {
    fmm->open->grid->threads = (int)fmm->threads;
    for (int c = 0; c < columns->count; c++)
      PetscCall(OpenSumMultiply(fmm->open, fmm->product->request.tol, columns->charge + c * columns->gap[0],
                                columns->output + c * columns->gap[1]));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (fmm->volume && kind != PRODUCT_TRANSPOSED) {
    PetscCall(VolumeUseThreads(fmm->volume, (int)fmm->threads));
    for (int c = 0; c < columns->count; c++)
      PetscCall(VolumeMultiply(fmm->volume, columns->charge + c * columns->gap[0], columns->output + c * columns->gap[1]));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  do {
    PetscCall(MatFMMPrepare(mat, kind, &product));
    PetscCall(PlanExecute(&product->plan, columns));
    PetscCall(PlanReview(&product->plan, &product->request, &again));
    product->ready = (PetscBool)!again;
  } while (again);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultiplyVector(Mat mat, ProductKind kind, Vec x, Vec y)
{
  Columns        columns = {.count = 1};
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &columns.charge));
  PetscCall(VecGetArrayWrite(y, &columns.output));
  error = MatFMMMultiply(mat, kind, &columns);
  PetscCall(VecRestoreArrayWrite(y, &columns.output));
  PetscCall(VecRestoreArrayRead(x, &columns.charge));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_FMM(Mat mat, Vec x, Vec y)
{
  Mat_FMM *fmm;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  PetscCall(fmm->standIn ? fmm->standIn(fmm, x, y) : MultiplyVector(mat, PRODUCT_PLAIN, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the same points and the same jets at both ends, the matrix is its own transpose. */
static PetscBool IsSymmetric(const Request *request)
{
  return (PetscBool)(request->sets == 1 && !request->continuous && !memcmp(&request->jet[SOURCES], &request->jet[TARGETS], sizeof(Jet)));
}

static PetscErrorCode MatMultTranspose_FMM(Mat mat, Vec x, Vec y)
{
  Mat_FMM *fmm;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  PetscCall(MultiplyVector(mat, IsSymmetric(&fmm->product->request) ? PRODUCT_PLAIN : PRODUCT_TRANSPOSED, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatFMMOfferProducts(Mat mat)
{
  PetscFunctionBegin;
  PetscCall(MatShellSetOperation(mat, MATOP_MULT, (FMMShellOperation)MatMult_FMM));
  PetscCall(MatShellSetOperation(mat, MATOP_MULT_TRANSPOSE, (FMMShellOperation)MatMultTranspose_FMM));
  PetscCall(MatShellSetOperation(mat, MATOP_GET_DIAGONAL, (FMMShellOperation)MatGetDiagonal_FMM));
  PetscCall(MatFMMComposeBlocks(mat, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
