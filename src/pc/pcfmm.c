/* The life cycle of PCFMM. */
#include "pc/pcfmm.h"
#include "pc/coordinates.h"
#include "solver/choice.h"
#include "fmm/util/log.h"

/* Releases what the PC holds, except its coordinates, which must outlive a change of type. */
static PetscErrorCode Release(PC_FMM *fmm)
{
  PetscFunctionBegin;
  fmm->ready = PETSC_FALSE;
  PetscCall(MethodDestroy(&fmm->method));
  PetscCall(GuardReset(&fmm->guard));
  PetscCall(VecDestroy(&fmm->settings.mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_FMM(PC pc)
{
  PetscFunctionBegin;
  PetscCall(Release((PC_FMM *)pc->data));
  PetscCall(KeptCoordinatesSet(pc, 0, 0, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_FMM(PC pc)
{
  PC_FMM        *fmm = (PC_FMM *)pc->data;
  Coordinates    coordinates;
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(FMMRegisterCitations());
  fmm->ready       = PETSC_FALSE;
  pc->failedreason = PC_NOERROR;
  PetscCall(GuardReset(&fmm->guard));
  PetscCall(KeptCoordinatesGet(pc, &coordinates));
  error = MethodSetUp(&(Givens){(PetscObject)pc, pc->dm, pc->mat, pc->pmat, &fmm->settings, &coordinates, NULL, NULL}, &fmm->method);
  PetscCall(CoordinatesReset(&coordinates));
  /* An error here leaves KSPSolve() before its PCPostSolve(). Clear PETSc's flags, so that the next solve sets up again and is not taken
     for one nested in this. */
  if (error) pc->presolvedone = pc->setupcalled = 0;
  PetscCall(error);
  fmm->ready = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec x, Vec y)
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  if (!fmm->ready) PetscCall(PCSetUp_FMM(pc));
  PetscCall(GuardApply(&fmm->guard, fmm->method, pc->pmat, (Application){.transpose = transpose, .demand = fmm->demand}, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_FMM(PC pc, Vec x, Vec y)
{
  return Apply(pc, PETSC_FALSE, x, y);
}

static PetscErrorCode PCApplyTranspose_FMM(PC pc, Vec x, Vec y)
{
  return Apply(pc, PETSC_TRUE, x, y);
}

static PetscErrorCode PCPreSolve_FMM(PC pc, KSP ksp, PETSC_UNUSED Vec b, PETSC_UNUSED Vec x)
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  if (!fmm->ready) PetscCall(PCSetUp_FMM(pc));
  PetscCall(DemandFromKSP(ksp, &fmm->demand));
  PetscCall(GuardBeginSolve(&fmm->guard, fmm->method, pc->pmat, fmm->demand));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Returns to the demand of no KSP, which is safe for whoever calls PCApply() next. */
static PetscErrorCode PCPostSolve_FMM(PC pc, PETSC_UNUSED KSP ksp, Vec b, Vec x)
{
  return PCPreSolve_FMM(pc, NULL, b, x);
}

static PetscErrorCode PCDestroy_FMM(PC pc)
{
  PetscFunctionBegin;
  PetscCall(Release((PC_FMM *)pc->data));
  PetscCall(PCFMMComposeOptions(pc, PETSC_FALSE));
  PetscCall(PCFMMComposeInputs(pc, PETSC_FALSE));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  PCFMM - A fast multipole method and a boundary solve, for elliptic operators on grids and meshes

  Options Database Keys:
+ -pc_fmm_tol <tol>                        - the tolerance of the FMM, see `PCFMMSetTolerance()`
. -pc_fmm_kernel <kernel>                  - its Green's function, see `PCFMMSetKernel()`
. -pc_fmm_precision <auto,single,double>   - its arithmetic, see `PCFMMSetPrecision()`
. -pc_fmm_simd <auto,portable,avx2,avx512> - its instruction set, see `PCFMMSetSIMD()`
. -pc_fmm_threads <n>                      - OpenMP threads in each rank, see `PCFMMSetThreads()`
. -pc_fmm_grid <mx,my,mz>                  - the grid of a matrix that has no `DMDA`, see `PCFMMSetGrid()`
- -pc_fmm_boundary_ksp_                    - the prefix of the boundary solver's options

  Level: intermediate

  Note:
  The stencil and the boundary conditions are read from the entries of Pmat. Interlaced fields are preconditioned one by one, and
  the pressure of a saddle point by its mass diagonal.

.seealso: `PCSetType()`, `PetscFMMInitializePackage()`, `PCFMMSetPressureMass()`
M*/
PetscErrorCode PCCreate_FMM(PC pc)
{
  PC_FMM *fmm;

  PetscFunctionBegin;
  PetscCall(PetscNew(&fmm));
  fmm->settings.tol       = PETSC_DECIDE;
  fmm->settings.threads   = 1;
  pc->data                = fmm;
  pc->ops->setup          = PCSetUp_FMM;
  pc->ops->apply          = PCApply_FMM;
  pc->ops->applytranspose = PCApplyTranspose_FMM;
  pc->ops->presolve       = PCPreSolve_FMM;
  pc->ops->postsolve      = PCPostSolve_FMM;
  pc->ops->setfromoptions = PCSetFromOptions_FMM;
  pc->ops->view           = PCView_FMM;
  pc->ops->reset          = PCReset_FMM;
  pc->ops->destroy        = PCDestroy_FMM;
  PetscCall(DemandFromKSP(NULL, &fmm->demand));
  PetscCall(PCFMMComposeOptions(pc, PETSC_TRUE));
  PetscCall(PCFMMComposeInputs(pc, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
