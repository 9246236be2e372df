/* Set-up of one field, reusing what has not changed, and its apply. */
#include "pc/block.h"

/* An FMM of the same stencil serves if it is as accurate as wanted, and not far more. */
static PetscBool VolumeServes(const Block *other, const Model *model, double tol, PetscBool exactly)
{
  if (!other->operators || !FMMStencilEqual(&other->operators->green.stencil, &model->stencil)) return PETSC_FALSE;
  return (PetscBool)(exactly ? other->operators->tol == tol : other->operators->tol < 2 * tol && other->operators->tol > tol / 10);
}

static Block *Candidate(const BlockContext *context, PetscInt i)
{
  return i < context->news ? &context->new[i] : &context->old[i - context->news];
}

static PetscErrorCode FindVolume(const BlockContext *context, Block *block)
{
  const FMMGrid  *grid  = block->model.grid;
  const PetscBool given = (PetscBool)(context->tol > 0);
  const double    tol   = given ? fmax(context->tol, TightestTolerance(grid->dim)) : DefaultTolerance(&block->model);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < context->news + context->olds; i++) {
    Block *other = Candidate(context, i);

    if (!VolumeServes(other, &block->model, tol, given)) continue;
    block->operators  = other->operators;
    block->volume     = other->volume;
    block->ownsVolume = (PetscBool)(i >= context->news);
    if (block->ownsVolume) other->ownsVolume = PETSC_FALSE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  block->ownsVolume = PETSC_TRUE;
  PetscCall(FMMOperatorsCreate(&block->model.stencil, grid->extent, tol, &block->operators));
  PetscCall(FMMTreeCreate(grid, block->operators, grid->runs, grid->run, &block->volume));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindEquation(const BlockContext *context, BEMRows **rows, Block *block)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < context->news + context->olds; i++) {
    Block    *other = Candidate(context, i);
    PetscBool equal = PETSC_FALSE;

    if (other->equation && other->volume == block->volume)
      PetscCall(BEMRowsEqual(block->model.grid->comm, other->equation->rows, *rows, &equal));
    if (!equal) continue;
    block->equation     = other->equation;
    block->ownsEquation = (PetscBool)(i >= context->news);
    if (block->ownsEquation) other->ownsEquation = PETSC_FALSE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  block->ownsEquation = PETSC_TRUE;
  PetscCall(BEMEquationCreate(context->owner, block->volume, rows, &block->equation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Build(const Patch *patch, PetscInt field, const BlockContext *context, BEMRows **rows, Block *block)
{
  PetscFunctionBegin;
  PetscCall(ModelSetUp(patch, field, &block->model, rows));
  /* Without boundary rows every node is fixed, and the block is diagonal. */
  if (!(*rows)->total) PetscFunctionReturn(PETSC_SUCCESS);
  if (NeedsSmoothing(&block->model)) PetscCall(SmootherSetUp(patch->matrix, field, patch->fields, &block->smoother));
  PetscCall(FindVolume(context, block));
  PetscCall(FindEquation(context, rows, block));
  if (!MayHaveOutlier(&block->model)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMOperatorsUseKernels(block->operators, FMMKernelsFind(context->simd, PETSC_FALSE)));
  PetscCall(BlockFindOutlier(patch->matrix, block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. After an error the block must still be reset. */
PetscErrorCode BlockSetUp(const Patch *patch, PetscInt field, const BlockContext *context, Block *block)
{
  BEMRows       *rows = NULL;
  PetscErrorCode error;

  PetscFunctionBegin;
  error = Build(patch, field, context, &rows, block);
  PetscCall(BEMRowsDestroy(&rows));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Sets the block's field of y, with `work` for one field, which is y if there is no other. The kernels must be chosen. */
PetscErrorCode BlockApply(Block *block, PetscBool transpose, Demand demand, const PetscScalar x[], PetscScalar work[], PetscScalar y[],
                          KSPConvergedReason *reason)
{
  ModelInput input;

  PetscFunctionBegin;
  *reason = KSP_CONVERGED_ATOL;
  PetscCall(ModelReduce(&block->model, transpose, x, work, &input));
  if (PetscIsInfOrNanReal(input.norm)) *reason = KSP_DIVERGED_NANORINF;
  else if (input.norm > 0 && block->equation) {
    const PetscReal   rounding = block->operators->kernels->bytes == sizeof(float) ? 2e-6 : 1e-13;
    const BEMAccuracy accuracy = {input.norm, BoundaryTolerance(&block->model, demand) * input.needed / input.norm, rounding};

    PetscCall(BEMSolve(block->volume, block->equation, transpose, accuracy, work, reason));
  }
  if (*reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ModelExpand(&block->model, transpose, &input, x, work, y));
  PetscCall(BlockCorrectOutlier(block, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t BlockMemory(const Block *block)
{
  size_t bytes = ModelMemory(&block->model);

  if (block->outlier.mode) bytes += sizeof(PetscScalar) * (size_t)block->model.grid->nodes;
  if (block->ownsVolume) bytes += FMMOperatorsMemory(block->operators) + FMMTreeMemory(block->volume);
  if (block->ownsEquation) bytes += BEMEquationMemory(block->equation);
  return bytes;
}

/* Blocks that share parts are reset last to first, so that equations go before their volumes. */
PetscErrorCode BlockReset(Block *block)
{
  PetscFunctionBegin;
  if (block->ownsEquation) PetscCall(BEMEquationDestroy(&block->equation));
  if (block->ownsVolume) {
    PetscCall(FMMTreeDestroy(&block->volume));
    PetscCall(FMMOperatorsDestroy(&block->operators));
  }
  PetscCall(PetscFree(block->outlier.mode));
  PetscCall(SmootherReset(&block->smoother));
  PetscCall(ModelReset(&block->model));
  *block = (Block){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
