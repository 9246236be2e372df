/* The life cycle of PCFMM. */
#include "pc/pcfmm.h"
#include "fmm/util/log.h"

static PetscErrorCode ReleaseForm(Form *form)
{
  PetscFunctionBegin;
  form->ready = PETSC_FALSE;
  PetscCall(SolverReset(&form->guard.solver));
  PetscCall(GuardReset(&form->guard));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Releases what the PC holds, except its coordinates, which must outlive a change of type. */
static PetscErrorCode Release(PC_FMM *fmm)
{
  PetscFunctionBegin;
  fmm->last = (Confirmation){0};
  PetscCall(ReleaseForm(&fmm->plain));
  PetscCall(ReleaseForm(&fmm->definite));
  for (PetscInt d = 0; d <= MOST_NESTED; d++) PetscCall(FMMLedgerReset(&fmm->ledger[d]));
  PetscCall(VecDestroy(&fmm->settings.mass));
  fmm->fallback = (Fallback){.pc = fmm->fallback.pc};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_FMM(PC pc)
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  PetscCall(Release(fmm));
  if (fmm->fallback.pc) PetscCall(PCReset(fmm->fallback.pc));
  PetscCall(KeptCoordinatesSet(pc, 0, 0, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReportFailure(PC pc, const Failure *failure)
{
  PetscFunctionBegin;
  pc->failedreason = failure->reason;
  if (failure->reason) PetscCall(PetscInfo(pc, "%s\n", failure->why));
  PetscCheck(!failure->reason || !pc->erroriffailure, PetscObjectComm((PetscObject)pc), failure->code, "%s", failure->why);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpForm(PC pc, Form *form)
{
  PC_FMM        *fmm = (PC_FMM *)pc->data;
  Coordinates    coordinates;
  const Givens   givens = {(PetscObject)pc,
                           pc->dm,
                           pc->mat,
                           pc->pmat,
                           &fmm->settings,
                           &coordinates,
                           .definite = (PetscBool)(form == &fmm->definite),
                           .again    = (PetscBool)(form->ready && !form->guard.solver.failure.reason)};
  PetscErrorCode error;

  PetscFunctionBegin;
  form->ready = PETSC_FALSE;
  PetscCall(GuardReset(&form->guard));
  PetscCall(KeptCoordinatesGet(pc, &coordinates));
  error = givens.definite ? SolverSetUp(&form->guard.solver, &givens, &(Contest){.rival = NO_RIVAL})
                          : FallbackContest(pc, &form->guard.solver, &givens);
  PetscCall(CoordinatesReset(&coordinates));
  if (!error && !FallbackServes(&fmm->fallback)) error = ReportFailure(pc, &form->guard.solver.failure);
  /* An error here leaves KSPSolve() before its PCPostSolve(). Clear PETSc's flags, so that the next solve sets up again and is not taken
     for one nested in this. */
  if (error) fmm->depth = pc->presolvedone = pc->setupcalled = 0;
  PetscCall(error);
  form->ready = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_FMM(PC pc)
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  PetscCall(FMMRegisterCitations());
  pc->failedreason    = PC_NOERROR;
  fmm->definite.ready = PETSC_FALSE;
  fmm->last           = (Confirmation){0};
  for (PetscInt d = 0; d <= fmm->depth; d++) fmm->solve[d].history = (History){0};
  PetscCall(SetUpForm(pc, &fmm->plain));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCFMMFindUsage(PC pc, Usage *usage)
{
  PC_FMM     *fmm   = (PC_FMM *)pc->data;
  SolveState *solve = &fmm->solve[fmm->depth];
  Form       *form  = &fmm->plain;
  Rival       rival;

  PetscFunctionBegin;
  *usage = (Usage){0};
  PetscCall(FallbackGetRival(&fmm->fallback, &rival));
  if (!form->ready || rival != fmm->fallback.rival) PetscCall(PCSetUp_FMM(pc));
  if (FallbackServes(&fmm->fallback)) PetscFunctionReturn(PETSC_SUCCESS);
  if (solve->demand.positive && form->guard.solver.indefinite && !form->guard.solver.failure.reason) form = &fmm->definite;
  if (!form->ready) PetscCall(SetUpForm(pc, form));
  const PCFailedReason reason = form->guard.solver.failure.reason;

  if (reason) pc->failedreason = reason;
  *usage = (Usage){reason ? NULL : &form->guard, pc->mat, pc->pmat, solve->demand, &solve->history, &fmm->ledger[fmm->depth]};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a failed set-up the result is Inf, which is what makes a KSP look at the failed reason. */
static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec x, Vec y)
{
  Usage usage = {0};

  PetscFunctionBegin;
  PetscCall(PCFMMFindUsage(pc, &usage));
  if (FallbackServes(&((PC_FMM *)pc->data)->fallback)) PetscCall(FallbackApply(pc, transpose, x, y));
  else PetscCall(usage.guard ? GuardApply(&usage, transpose, x, y) : FMMVecSetInf(y));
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

static PetscErrorCode PCDestroy_FMM(PC pc)
{
  PetscFunctionBegin;
  PetscCall(Release((PC_FMM *)pc->data));
  PetscCall(PCDestroy(&((PC_FMM *)pc->data)->fallback.pc));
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
. -pc_fmm_saddle_form <form>               - the blocks of a saddle point, see `PCFMMSetSaddleForm()`
. -pc_fmm_threads <n>                      - OpenMP threads in each rank, see `PCFMMSetThreads()`
. -pc_fmm_grid <mx,my,mz>                  - the grid of a matrix that has no `DMDA`, see `PCFMMSetGrid()`
. -pc_fmm_fallback_pc_type <type>          - a `PC` for the matrices that do not suit it, see `PCFMMGetFallbackPC()`
- -pc_fmm_boundary_ksp_                    - the prefix of the boundary solver's options

  Level: intermediate

  Note:
  The stencil and the boundary conditions are read from the entries of Pmat. Interlaced fields are preconditioned one by one, and
  the pressure of a saddle point by its mass diagonal. Lagrange elements of higher order are modelled by a compact stencil on their nodes.

.seealso: `PCSetType()`, `PetscFMMInitializePackage()`, `PCFMMGetEstimate()`, `PCFMMSetPressureMass()`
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
  PetscCall(DemandFromKSP(NULL, ++fmm->solves, &fmm->solve[0].demand));
  PetscCall(PCFMMComposeOptions(pc, PETSC_TRUE));
  PetscCall(PCFMMComposeInputs(pc, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
