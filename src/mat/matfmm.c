/* The life cycle of MATFMM, the matrix of a kernel between scattered sources and targets. The matrix keeps what the user has asked for
   (a Request), and makes the tree and the operators (a Plan) when it is assembled or first used. It is a MATSHELL underneath, which
   gives it MatScale(), MatShift() and the like. */
#include "mat/matfmm.h"
#include "fmm/util/log.h"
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
  PetscCheck(!fmm->volume, comm, PETSC_ERR_SUP,
             "A volume potential has no transpose and no diagonal; use a solver that needs neither, such as -ksp_type gmres -pc_type none");
  if (!product->ready) {
    PetscCheck(fmm->product->request.dim, comm, PETSC_ERR_ARG_WRONGSTATE, "This MATFMM has no points; make it with MatCreateFMM()");
    PetscCheck(fmm->kernel != MAT_FMM_USER || fmm->function, comm, PETSC_ERR_ARG_WRONGSTATE,
               "This MATFMM has no kernel; call MatFMMSetKernelFunction()");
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

/* As for any shell, assembly drops the shifts and scalings. TS relies on that, since it shifts and scales a Jacobian after each. */
static PetscErrorCode MatAssemblyEnd_FMM(Mat mat, MatAssemblyType type)
{
  Mat_FMM *fmm;
  Product *product;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  PetscCall(fmm->assembleShell(mat, type));
  if (fmm->open) PetscCall(OpenSumSetUp(fmm->open, fmm->product->request.tol));
  else PetscCall(fmm->volume ? MatSetUp(mat) : MatFMMPrepare(mat, PRODUCT_PLAIN, &product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewPoints(const Plan *plan, PetscViewer viewer)
{
  double sum[3] = {plan->pairs, (double)plan->targets, (double)PlanMemory(plan)};

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(sum, 3, MPI_DOUBLE, MPI_SUM, plan->curve.comm));
  PetscCall(PetscViewerASCIIPrintf(viewer, "tree of depth %" PetscInt_FMT ", %.0f direct products a target, %s in %s precision, %.3g MB\n",
                                   plan->deepest, sum[0] / fmax(sum[1], 1), plan->routines->name,
                                   plan->routines->bytes == sizeof(float) ? "single" : "double", sum[2] / 1e6));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewFarField(const Plan *plan, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (plan->curve.top)
    PetscCall(PetscViewerASCIIPrintf(viewer, "%d x %d x %d cells, and %" PetscInt_FMT " terms for their distant images\n",
                                     plan->curve.cells[0], plan->curve.cells[1], plan->curve.cells[2], plan->periodic.images->terms));
  for (PetscInt depth = plan->waves.first; depth < plan->waves.first + plan->waves.count; depth++) {
    const FMMWaveShape *shape = &plan->wave[depth].shape;

    PetscCall(PetscViewerASCIIPrintf(viewer, "at depth %" PetscInt_FMT ": plane waves of order %d, between boxes %.3g sides apart\n", depth,
                                     shape->order, sqrt(shape->separation)));
  }
  for (PetscInt depth = plan->coarsest; depth <= plan->expansions.deepest && plan->tree; depth++) {
    const FMMExpansion *expansion = plan->expansions.at[depth];

    if (expansion != plan->expansions.at[depth - 1])
      PetscCall(PetscViewerASCIIPrintf(viewer, "from depth %" PetscInt_FMT ": order %d, rank %" PetscInt_FMT ", M2L by %s\n", depth,
                                       expansion->order, expansion->level.rank, expansion->lean ? "pairs" : "orbits"));
  }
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
  if (fmm->product->ready) {
    PetscCall(ViewPoints(&fmm->product->plan, viewer));
    PetscCall(ViewFarField(&fmm->product->plan, viewer));
  } else if (fmm->volume && fmm->volume->ready) {
    PetscCall(VolumeView(fmm->volume, viewer));
    PetscCall(ViewFarField(&fmm->volume->plan, viewer));
  } else if (fmm->open) PetscCall(OpenSumView(fmm->open, viewer));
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
