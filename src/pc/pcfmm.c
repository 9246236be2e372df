/* The life cycle of PCFMM. */
#include "pc/pcfmm.h"

static PetscErrorCode DestroyBlocks(PetscInt *count, Block **block)
{
  PetscFunctionBegin;
  while (*count) PetscCall(BlockReset(&(*block)[--*count]));
  PetscCall(PetscFree(*block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCReset_FMM(PC pc)
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  fmm->ready = PETSC_FALSE;
  PetscCall(DestroyBlocks(&fmm->blocks, &fmm->block));
  PetscCall(FMMGridDestroy(&fmm->lattice.grid));
  PetscCall(PetscFree(fmm->work));
  PetscCall(VecDestroy(&fmm->smoothed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps the old grid, and so the old blocks, if the new one is the same. */
static PetscErrorCode UpdateLattice(PC pc, const Matrix *matrix)
{
  PC_FMM   *fmm  = (PC_FMM *)pc->data;
  PetscBool same = PETSC_FALSE;
  Lattice   lattice;

  PetscFunctionBegin;
  PetscCall(LatticeFind(pc->dm, pc->pmat, matrix, fmm->extent, &lattice));
  if (fmm->lattice.grid) PetscCall(FMMGridEqual(fmm->lattice.grid, lattice.grid, &same));
  if (same) {
    PetscCall(FMMGridDestroy(&lattice.grid));
    lattice.grid = fmm->lattice.grid;
  } else PetscCall(PCReset_FMM(pc));
  /* The PC's communicator outlives the matrix's. */
  lattice.grid->comm = PetscObjectComm((PetscObject)pc);
  fmm->lattice       = lattice;
  PetscCall(PetscFree(fmm->work));
  PetscCall(VecDestroy(&fmm->smoothed));
  if (lattice.fields > 1) PetscCall(PetscMalloc1(lattice.grid->nodes + 1, &fmm->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UpdateBlocks(PC pc, const Matrix *matrix)
{
  PC_FMM        *fmm     = (PC_FMM *)pc->data;
  BlockContext   context = {.owner = (PetscObject)pc, .tol = fmm->tol, .simd = (FMMSimd)fmm->simd, .olds = fmm->blocks, .old = fmm->block};
  PetscErrorCode error   = PETSC_SUCCESS;
  Patch          patch;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < context.olds; b++) PetscCall(ModelReset(&context.old[b].model));
  PetscCall(PatchSetUp(matrix, &fmm->lattice, &patch));
  PetscCall(PetscCalloc1(fmm->lattice.fields, &context.new));
  for (; context.news < fmm->lattice.fields && !error; context.news++)
    error = BlockSetUp(&patch, context.news, &context, &context.new[context.news]);
  PetscCall(PatchReset(&patch));
  PetscCall(DestroyBlocks(&context.olds, &context.old));
  fmm->blocks = context.news;
  fmm->block  = context.new;
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A refused matrix is an error that callers may recover from, so it leaves the matrix as it was and leaks nothing. */
static PetscErrorCode PCSetUp_FMM(PC pc)
{
  PC_FMM        *fmm = (PC_FMM *)pc->data;
  Matrix         matrix;
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(PCFMMRegisterCitations());
  fmm->ready       = PETSC_FALSE;
  pc->failedreason = PC_NOERROR;
  PetscCall(MatrixOpen(pc->pmat, &matrix));
  error = UpdateLattice(pc, &matrix);
  if (!error) error = UpdateBlocks(pc, &matrix);
  PetscCall(MatrixClose(&matrix));
  PetscCall(error);
  fmm->ready = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One precision serves all blocks, since they may share their operators. */
static PetscErrorCode ChooseKernels(PC_FMM *fmm)
{
  PetscBool single = (PetscBool)(fmm->precision != PC_FMM_PRECISION_DOUBLE);

  PetscFunctionBegin;
  for (const Block *block = fmm->block; block < fmm->block + fmm->blocks; block++)
    if (block->operators && fmm->precision == PC_FMM_PRECISION_AUTO && !SingleSuffices(&block->model, fmm->demand)) single = PETSC_FALSE;
  for (const Block *block = fmm->block; block < fmm->block + fmm->blocks; block++)
    if (block->operators) PetscCall(FMMOperatorsUseKernels(block->operators, FMMKernelsFind((FMMSimd)fmm->simd, single)));
  PetscFunctionReturn(PETSC_SUCCESS);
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

/* Replaces x by its residual after the first sweeps, if any block has them. */
static PetscErrorCode SmoothInput(PC_FMM *fmm, PetscBool transpose, Vec *x)
{
  PetscScalar *residual;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < fmm->blocks && !fmm->smoothed; b++)
    if (fmm->block[b].smoother.A[0]) PetscCall(VecDuplicate(*x, &fmm->smoothed));
  if (!fmm->smoothed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(*x, fmm->smoothed));
  PetscCall(VecGetArray(fmm->smoothed, &residual));
  for (PetscInt b = 0; b < fmm->blocks; b++) PetscCall(SmootherBefore(&fmm->block[b].smoother, transpose, residual));
  PetscCall(VecRestoreArray(fmm->smoothed, &residual));
  *x = fmm->smoothed;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec x, Vec y)
{
  PC_FMM            *fmm    = (PC_FMM *)pc->data;
  KSPConvergedReason reason = KSP_CONVERGED_ATOL;
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  if (!fmm->ready) PetscCall(PCSetUp_FMM(pc));
  PetscCall(ChooseKernels(fmm));
  PetscCall(SmoothInput(fmm, transpose, &x));
  PetscCall(VecGetArrayRead(x, &in));
  PetscCall(VecGetArrayWrite(y, &out));
  for (PetscInt b = 0; b < fmm->blocks && reason > 0; b++)
    PetscCall(BlockApply(&fmm->block[b], transpose, fmm->demand, in, fmm->work ? fmm->work : out, out, &reason));
  for (PetscInt b = 0; b < fmm->blocks && reason > 0; b++) PetscCall(SmootherAfter(&fmm->block[b].smoother, transpose, out));
  PetscCall(VecRestoreArrayWrite(y, &out));
  PetscCall(VecRestoreArrayRead(x, &in));
  if (reason < 0) PetscCall(ReportFailure(pc, reason, y));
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
  return DemandFromKSP(ksp, &((PC_FMM *)pc->data)->demand);
}

static PetscErrorCode PCPostSolve_FMM(PC pc, PETSC_UNUSED KSP ksp, PETSC_UNUSED Vec b, PETSC_UNUSED Vec x)
{
  return DemandFromKSP(NULL, &((PC_FMM *)pc->data)->demand);
}

static PetscErrorCode PCDestroy_FMM(PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCReset_FMM(pc));
  PetscCall(PCFMMComposeSetters(pc, PETSC_FALSE));
  PetscCall(PetscFree(pc->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*MC
  PCFMM - A fast multipole method and a boundary solve, for elliptic operators on structured grids

  Options Database Keys:
+ -pc_fmm_tol <tol>                        - the tolerance of the FMM, see `PCFMMSetTolerance()`
. -pc_fmm_precision <auto,single,double>   - its arithmetic, see `PCFMMSetPrecision()`
. -pc_fmm_simd <auto,portable,avx2,avx512> - its instruction set, see `PCFMMSetSIMD()`
. -pc_fmm_grid <mx,my,mz>                  - the grid of a matrix that has no `DMDA`, see `PCFMMSetGrid()`
- -pc_fmm_boundary_ksp_                    - the prefix of the boundary solver's options

  Level: intermediate

  Note:
  The stencil and the boundary conditions are read from the entries of Pmat. Interlaced fields are preconditioned one by one.

.seealso: `PCSetType()`, `PetscFMMInitializePackage()`
M*/
PetscErrorCode PCCreate_FMM(PC pc)
{
  PC_FMM *fmm;

  PetscFunctionBegin;
  PetscCall(PetscNew(&fmm));
  fmm->tol                = PETSC_DECIDE;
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
  PetscCall(PCFMMComposeSetters(pc, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
