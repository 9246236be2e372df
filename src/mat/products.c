/* The products with vectors, and the diagonal. The shell adds any scalings and shifts to what they give. */
#include "mat/matfmm.h"

static PetscErrorCode MultiplyVector(Mat mat, const SumType *type, ProductKind kind, Vec x, Vec y)
{
  Columns        columns = {.count = 1};
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &columns.charge));
  PetscCall(VecGetArrayWrite(y, &columns.output));
  error = type->multiply(mat, kind, &columns);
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
  PetscCall(fmm->standIn ? fmm->standIn(fmm, x, y) : MultiplyVector(mat, fmm->type, PRODUCT_PLAIN, x, y));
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
  PetscCall(MultiplyVector(mat, fmm->type, IsSymmetric(&fmm->product->request) ? PRODUCT_PLAIN : PRODUCT_TRANSPOSED, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatGetDiagonal_FMM(Mat mat, Vec diagonal)
{
  Mat_FMM *fmm;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  PetscCall(fmm->type->getDiagonal(mat, diagonal));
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
