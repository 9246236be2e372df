/* The MATFMM of scattered points. Its plan is made when it is first needed, and made again if a product misses the tolerance. */
#include "mat/matfmm.h"
#include "fmm/util/log.h"
#include "points/planning.h"

/* Derives a request from the user's. It shares the points, and starts no less tightened. A transpose exchanges the two ends. */
static void Derive(const Request *plain, ProductKind kind, Request *request)
{
  const double tightening = fmax(request->tightening, plain->tightening);

  *request            = *plain;
  request->tightening = tightening;
  if (kind == PRODUCT_OF_BLOCK) request->columns = FMM_BLOCK;
  for (PetscInt set = 0; set < 2 && kind == PRODUCT_TRANSPOSED; set++) {
    request->jet[set] = plain->jet[1 - set];
    if (plain->sets == 2) request->points[set] = plain->points[1 - set];
  }
}

/* Collective. Gets one of the products, whose plan is made if it is not up to date. */
PetscErrorCode MatFMMPrepare(Mat mat, ProductKind kind, Product **prepared)
{
  MPI_Comm       comm = PetscObjectComm((PetscObject)mat);
  Mat_FMM       *fmm;
  Product       *product;
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  *prepared = product = &fmm->product[kind];
  if (!product->ready) {
    PetscCheck(fmm->product->request.dim, comm, PETSC_ERR_ARG_WRONGSTATE, "This MATFMM has no points; make it with MatCreateFMM()");
    PetscCheck(fmm->kernel != MAT_FMM_USER || fmm->function, comm, PETSC_ERR_ARG_WRONGSTATE,
               "This MATFMM has no kernel; call MatFMMSetKernelFunction()");
    PetscCall(MatFMMCheckSettings(mat));
    PetscCall(FMMRegisterCitations());
    if (kind != PRODUCT_PLAIN) Derive(&fmm->product->request, kind, &product->request);
    if (kind != PRODUCT_PLAIN && product->plan.curve.side == 0) PetscCall(PlanCopyKernel(&fmm->product->plan, &product->plan));
    error = PlanSetUp(comm, &product->request, &product->plan);
    if (error) PetscCall(MatFMMForget(mat));
    PetscCall(error);
    product->ready = PETSC_TRUE;
  }
  product->plan.team.threads = (int)fmm->threads;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Makes the plan and returns it. From then on products are not checked and the plan is never tightened, so the matrix stays
   one linear operator, as a preconditioner needs. */
PetscErrorCode MatFMMPlan(Mat mat, Plan **plan)
{
  Mat_FMM *fmm;
  Product *product;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  fmm->product->request.checked = PETSC_FALSE;
  *plan                         = &fmm->product->plan;
  PetscCall(MatFMMPrepare(mat, PRODUCT_PLAIN, &product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Mat mat)
{
  Product *product;

  return MatFMMPrepare(mat, PRODUCT_PLAIN, &product);
}

/* Multiplies, checks the result, and repeats with a tighter plan for as long as the check asks for one; see accuracy.c. */
static PetscErrorCode Multiply(Mat mat, ProductKind kind, const Columns *columns)
{
  Product  *product;
  PetscBool again = PETSC_FALSE;

  PetscFunctionBegin;
  do {
    PetscCall(MatFMMPrepare(mat, kind, &product));
    PetscCall(PlanExecute(&product->plan, columns));
    PetscCall(PlanReview(&product->plan, &product->request, &again));
    product->ready = (PetscBool)!again;
  } while (again);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(const Mat_FMM *fmm, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (!fmm->product->ready) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PlanViewPoints(&fmm->product->plan, viewer));
  PetscCall(PlanViewFarField(&fmm->product->plan, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const SumType SumOverPoints = {SetUp, Multiply, MatGetDiagonal_FMMPoints, View};
