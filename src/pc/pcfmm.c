/* The life cycle of PCFMM. */
#include "pc/pcfmm.h"
#include "fmm/log.h"

static PetscErrorCode PCReset_FMM(PC pc)
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  fmm->ready = PETSC_FALSE;
  PetscCall(SolverReset(&fmm->solver));
  PetscCall(ContinuumReset(&fmm->continuum));
  PetscCall(HistoryReset(&fmm->history));
  PetscCall(VecDestroy(&fmm->mass));
  PetscCall(CoordinatesReset(&fmm->coordinates));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the coordinates empty if the lattice is to be used. */
static PetscErrorCode ChooseKernel(PC pc, Coordinates *coordinates)
{
  const PC_FMM *fmm     = (const PC_FMM *)pc->data;
  PetscBool     lattice = (PetscBool)(fmm->kernel == PC_FMM_KERNEL_LATTICE);

  PetscFunctionBegin;
  if (fmm->kernel == PC_FMM_KERNEL_AUTO) PetscCall(LatticeIsDeclared(pc->dm, pc->pmat, fmm->extent, &lattice));
  if (!lattice) PetscCall(CoordinatesFind(&fmm->coordinates, pc->dm, pc->pmat, coordinates));
  if (fmm->kernel == PC_FMM_KERNEL_AUTO && coordinates->dim) PetscCall(LatticeIsEvident(pc->pmat, &lattice));
  if (lattice) PetscCall(CoordinatesReset(coordinates));
  PetscCheck(coordinates->dim || fmm->kernel != PC_FMM_KERNEL_CONTINUUM, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_WRONGSTATE,
             "The continuum kernel needs a point for each row; call PCSetCoordinates(), or attach a DMDA or DMPlex "
             "with one unknown on each vertex");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpEither(PC pc, Coordinates *coordinates)
{
  PC_FMM      *fmm    = (PC_FMM *)pc->data;
  const Givens givens = {(PetscObject)pc,
                         pc->dm,
                         pc->mat,
                         pc->pmat,
                         fmm->mass,
                         fmm->tol,
                         (FMMSimd)fmm->simd,
                         (PetscBool)(fmm->precision == PC_FMM_PRECISION_SINGLE),
                         {fmm->extent[0], fmm->extent[1], fmm->extent[2]}};

  PetscFunctionBegin;
  PetscCall(ChooseKernel(pc, coordinates));
  PetscCall(ContinuumReset(&fmm->continuum));
  if (coordinates->dim) PetscCall(SolverReset(&fmm->solver));
  PetscCall(coordinates->dim ? ContinuumSetUp(&givens, coordinates, &fmm->continuum) : SolverSetUp(&givens, &fmm->solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_FMM(PC pc)
{
  PC_FMM        *fmm         = (PC_FMM *)pc->data;
  Coordinates    coordinates = {0};
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(FMMRegisterCitations());
  fmm->ready       = PETSC_FALSE;
  pc->failedreason = PC_NOERROR;
  PetscCall(HistoryReset(&fmm->history));
  error = SetUpEither(pc, &coordinates);
  PetscCall(CoordinatesReset(&coordinates));
  PetscCall(error);
  fmm->ready = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool UseSingle(const PC_FMM *fmm, Demand demand)
{
  for (PetscInt b = 0; b < fmm->solver.blocks && fmm->precision == PC_FMM_PRECISION_AUTO; b++)
    if (fmm->solver.block[b].volume && !SingleSuffices(&fmm->solver.block[b].model, demand)) return PETSC_FALSE;
  return (PetscBool)(fmm->precision != PC_FMM_PRECISION_DOUBLE);
}

/* A history pays when the solve will end before it is full. */
static PetscBool KeepsHistory(const PC_FMM *fmm)
{
  for (PetscInt b = 0; b < fmm->solver.blocks; b++)
    if (SmoothingSweeps(&fmm->solver.block[b].model)) return PETSC_FALSE;
  return (PetscBool)(fmm->demand.krylov && fmm->solver.pressure.field < 0);
}

/* The reason is the same on all ranks. KSP notices a failed PC by the Inf in its output. */
static PetscErrorCode ReportFailure(PC pc, KSPConvergedReason reason, Vec y)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)pc);

  PetscFunctionBegin;
  PetscCheck(!pc->erroriffailure || reason != KSP_DIVERGED_NANORINF, comm, PETSC_ERR_FP,
             "The vector given to PCFMM holds NaN or Inf; run with -fp_trap to find where it is made");
  PetscCheck(!pc->erroriffailure, comm, PETSC_ERR_NOT_CONVERGED,
             "The boundary solve of PCFMM stopped with %s. Pmat may be singular or nearly so; if it is not, lower -pc_fmm_tol, use "
             "-pc_fmm_precision double, or raise -pc_fmm_boundary_ksp_max_it",
             KSPConvergedReasons[reason]);
  PetscCall(PetscInfo(pc, "The boundary solve stopped with %s\n", KSPConvergedReasons[reason]));
  pc->failedreason = PC_SUBPC_ERROR;
  PetscCall(FMMVecSetInf(y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplySolver(PC pc, PetscBool transpose, Demand demand, Vec x, Vec y, KSPConvergedReason *reason)
{
  const PC_FMM      *fmm      = (const PC_FMM *)pc->data;
  PetscBool          resonant = PETSC_FALSE;
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  fmm->solver.lattice.grid->threads = (int)fmm->threads;
  PetscCall(SolverUseKernels(&fmm->solver, (FMMSimd)fmm->simd, UseSingle(fmm, demand)));
  PetscCall(VecGetArrayRead(x, &in));
  PetscCall(VecGetArrayWrite(y, &out));
  PetscCall(SolverApply(&fmm->solver, transpose, demand, in, out, reason));
  PetscCall(VecRestoreArrayWrite(y, &out));
  PetscCall(VecRestoreArrayRead(x, &in));
  PetscCall(SolverDetectResonance(&fmm->solver, pc->pmat, *reason, y, &resonant));
  PetscCheck(!resonant, PetscObjectComm((PetscObject)pc), PETSC_ERR_MAT_LU_ZRPVT,
             "Pmat is at a resonance, or too near one for the boundary solve: its wavenumber is an eigenvalue of the cavity; change the "
             "wavenumber, or add damping or an absorbing wall");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyContinuum(PC pc, PetscBool transpose, Demand demand, Vec x, Vec y, KSPConvergedReason *reason)
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  PetscCall(MatFMMSetThreads(fmm->continuum.volume, fmm->threads));
  PetscCall(MatFMMSetThreads(fmm->continuum.layer, fmm->threads));
  PetscCall(ContinuumApply(&fmm->continuum, transpose, demand, x, y, reason));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec x, Vec y)
{
  PC_FMM            *fmm    = (PC_FMM *)pc->data;
  KSPConvergedReason reason = KSP_CONVERGED_ATOL;
  Demand             demand = fmm->demand;
  PetscBool          remember;

  PetscFunctionBegin;
  if (!fmm->ready) PetscCall(PCSetUp_FMM(pc));
  /* A history is of M or of its transpose, whichever the solve applies first. */
  if (!fmm->history.count) fmm->history.transpose = transpose;
  remember = (PetscBool)(KeepsHistory(fmm) && fmm->history.transpose == transpose);
  if (remember) {
    demand.flexible = (PetscBool)(fmm->history.count < HISTORY_LENGTH);
    PetscCall(HistorySplit(&fmm->history, x, PetscMin(0.01 * demand.rtol, 1e-10), y, &x));
  }
  if (x) PetscCall((fmm->continuum.dim ? ApplyContinuum : ApplySolver)(pc, transpose, demand, x, y, &reason));
  if (reason < 0) PetscCall(ReportFailure(pc, reason, y));
  else if (remember) PetscCall(HistoryCombine(&fmm->history, x, y));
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
  fmm->history.count = 0;
  PetscCall(DemandFromKSP(ksp, &fmm->demand));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCPostSolve_FMM(PC pc, PETSC_UNUSED KSP ksp, Vec b, Vec x)
{
  return PCPreSolve_FMM(pc, NULL, b, x);
}

static PetscErrorCode PCDestroy_FMM(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_FMM(pc));
  PetscCall(PCFMMComposeOptions(pc, PETSC_FALSE));
  PetscCall(PCFMMComposeInputs(pc, PETSC_FALSE));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  PCFMM - A fast multipole method and a boundary solve, for elliptic operators on grids and meshes

  Options Database Keys:
+ -pc_fmm_tol <tol>                        - the tolerance of the FMM, see `PCFMMSetTolerance()`
. -pc_fmm_kernel <auto,lattice,continuum>  - its Green's function, see `PCFMMSetKernel()`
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
  fmm->tol                = PETSC_DECIDE;
  fmm->threads            = 1;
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
  PetscCall(EarlyCoordinatesTake(pc, &fmm->coordinates));
  PetscFunctionReturn(PETSC_SUCCESS);
}
