/* The life cycle of MATFMM. The matrix keeps what the user has asked for (a Request), and sets its sum up when it is assembled or first
   used. It is a MATSHELL underneath, which gives it MatScale(), MatShift() and the like. */
#include "mat/matfmm.h"
#include <petsc/private/matimpl.h>

#define DATA_NAME "MatFMM_Data"

/* Gets the private data of a matrix, after checking that it is a MATFMM. */
PetscErrorCode MatFMMData(Mat mat, Mat_FMM **fmm)
{
  PetscBool isFMM;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(mat, MAT_CLASSID, 1);
  PetscCall(PetscObjectTypeCompare((PetscObject)mat, MATFMM, &isFMM));
  PetscCheck(isFMM, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_WRONG, "This matrix is not a MATFMM; make it with MatCreateFMM()");
  PetscCall(MatShellGetContext(mat, fmm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same for a volume potential. */
PetscErrorCode MatFMMVolumeData(Mat mat, Mat_FMM **fmm)
{
  PetscFunctionBegin;
  PetscCall(MatFMMData(mat, fmm));
  PetscCheck((*fmm)->volume, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_WRONG,
             "This MATFMM is no volume potential; make it with MatCreateFMMVolume()");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Discards the plans, and any tightening that earlier products led to. It is called when the request changes. */
PetscErrorCode MatFMMForget(Mat mat)
{
  Mat_FMM *fmm;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  for (Product *product = fmm->product; product < fmm->product + PRODUCTS; product++) {
    PetscCall(PlanReset(&product->plan));
    product->ready              = PETSC_FALSE;
    product->request.tightening = 1;
  }
  if (fmm->open) PetscCall(OpenSumForget(fmm->open));
  PetscCall(PetscObjectStateIncrease((PetscObject)mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As for any shell, assembly drops the shifts and scalings. TS relies on that, since it shifts and scales a Jacobian after each. */
static PetscErrorCode MatAssemblyEnd_FMM(Mat mat, MatAssemblyType type)
{
  Mat_FMM *fmm;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  PetscCall(fmm->assembleShell(mat, type));
  PetscCall(fmm->type->setUp(mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatView_FMM(Mat mat, PetscViewer viewer)
{
  Mat_FMM  *fmm;
  PetscBool ascii;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  const Request *request = &fmm->product->request;

  PetscCall(PetscViewerASCIIPrintf(viewer, "%s kernel in %" PetscInt_FMT "D, tolerance %g, threads %" PetscInt_FMT "\n",
                                   MatFMMKernelName(fmm->kernel), request->dim, request->tol, fmm->threads));
  if (IsPeriodic(request))
    PetscCall(PetscViewerASCIIPrintf(viewer, "periods %g, %g, %g\n", request->period[0], request->period[1], request->period[2]));
  if (request->acceptance > 0) PetscCall(PetscViewerASCIIPrintf(viewer, "direct sums up to %g products\n", request->acceptance));
  if (request->tightening > 1)
    PetscCall(PetscViewerASCIIPrintf(viewer, "tightened %.3g times, for charges that cancel\n", request->tightening));
  PetscCall(fmm->type->view(fmm, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FreeData(void *data)
{
  Mat_FMM *fmm = (Mat_FMM *)data;

  PetscFunctionBegin;
  for (int kind = 0; kind < PRODUCTS; kind++) PetscCall(PlanReset(&fmm->product[kind].plan));
  for (PetscInt set = 0; set < 2; set++) PetscCall(PetscFree(fmm->product->request.points[set].x));
  PetscCall(VolumeDestroy(&fmm->volume));
  PetscCall(OpenSumDestroy(&fmm->open));
  PetscCall(PetscFree(fmm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

FMM_DEFINE_DESTRUCTOR(DestroyData, FreeData)

/* Attaches the private data. A container owns them, because MatConvert() in place does not call the destructor of a shell. */
static PetscErrorCode AttachData(Mat mat, Mat_FMM *fmm)
{
  PetscContainer container;

  PetscFunctionBegin;
  PetscCall(PetscContainerCreate(PetscObjectComm((PetscObject)mat), &container));
  PetscCall(PetscContainerSetPointer(container, fmm));
  PetscCall(FMMContainerSetDestroy(container, DestroyData));
  PetscCall(PetscObjectCompose((PetscObject)mat, DATA_NAME, (PetscObject)container));
  PetscCall(PetscContainerDestroy(&container));
  PetscCall(MatShellSetContext(mat, fmm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatDestroy_FMM(Mat mat)
{
  PetscFunctionBegin;
  PetscCall(MatFMMComposeBlocks(mat, PETSC_FALSE));
  PetscCall(PetscObjectCompose((PetscObject)mat, DATA_NAME, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  MATFMM - A matrix whose product is a kernel sum over scattered points or over a grid, or a volume potential, by a fast multipole method

  Options Database Keys:
+ -mat_fmm_tol <tol>             - the relative error, see `MatFMMSetTolerance()`
. -mat_fmm_periodic <Lx,Ly,Lz>   - the periods, see `MatFMMSetPeriodic()`
. -mat_fmm_acceptance <products> - the balance of near and far field, see `MatFMMSetAcceptance()`
. -mat_fmm_min_leaves <n>        - the leaves with which a volume potential starts, see `MatFMMSetLeafLimits()`
. -mat_fmm_max_leaves <n>        - the most that it may have
- -mat_fmm_threads <n>           - OpenMP threads in each rank, see `MatFMMSetThreads()`

  Level: intermediate

  Note:
  `MatDuplicate()` and `MatCopy()` give an independent matrix with the same points, settings, scalings and shifts.

.seealso: `MatCreateFMM()`, `MatCreateFMMGrid()`, `MatCreateFMMVolume()`
M*/
PetscErrorCode MatCreate_FMM(Mat mat)
{
  Mat_FMM *fmm;

  PetscFunctionBegin;
  PetscCall(PetscNew(&fmm));
  fmm->product->request = (Request){.columns      = 1,
                                    .tol          = 1e-6,
                                    .acceptance   = PETSC_DECIDE,
                                    .context      = fmm,
                                    .allowsSingle = PETSC_TRUE,
                                    .checked      = PETSC_TRUE,
                                    .tightening   = 1};
  fmm->type             = &SumOverPoints;
  fmm->threads          = 1;
  PetscCall(MatSetType(mat, MATSHELL));
  PetscCall(AttachData(mat, fmm));
  PetscCall(MatShellSetOperation(mat, MATOP_DESTROY, (FMMShellOperation)MatDestroy_FMM));
  PetscCall(MatShellSetOperation(mat, MATOP_VIEW, (FMMShellOperation)MatView_FMM));
  fmm->copyShell           = mat->ops->copy;
  fmm->assembleShell       = mat->ops->assemblyend;
  mat->ops->copy           = MatCopy_FMM;
  mat->ops->duplicate      = MatDuplicate_FMM;
  mat->ops->assemblyend    = MatAssemblyEnd_FMM;
  mat->ops->setfromoptions = MatSetFromOptions_FMM;
  PetscCall(PetscObjectChangeTypeName((PetscObject)mat, MATFMM));
  PetscCall(MatFMMOfferProducts(mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}
