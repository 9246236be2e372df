/* The PC that the user has named to take the matrices which PCFMM refuses, or on which it would be slower. */
#include "pc/pcfmm.h"

#define PREFIX "pc_fmm_fallback_"

/* The operators may come later. */
static PetscErrorCode ShareInputs(PC pc, PC fallback)
{
  const char *prefix;

  PetscFunctionBegin;
  PetscCall(PCGetOptionsPrefix(pc, &prefix));
  PetscCall(PCSetOptionsPrefix(fallback, prefix));
  PetscCall(PCAppendOptionsPrefix(fallback, PREFIX));
  PetscCall(PetscObjectSetOptions((PetscObject)fallback, ((PetscObject)pc)->options));
  PetscCall(PCSetErrorIfFailure(fallback, pc->erroriffailure));
  if (pc->dm) PetscCall(PCSetDM(fallback, pc->dm));
  if (pc->pmat) PetscCall(PCSetOperators(fallback, pc->mat, pc->pmat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMGetFallbackPC - Gets the `PC` that takes the matrices which `PCFMM` would refuse, or on which it expects to be slower

  Collective, the first time

  Input Parameter:
. pc - the preconditioner

  Output Parameter:
. fallback - the other one, which has the prefix `pc_fmm_fallback_`

  Options Database Key:
. -pc_fmm_fallback_pc_type <type> - its type

  Level: intermediate

  Note:
  It has no type at first, and is never used until it is given one. It gets the operators, the `DM` and the coordinates of `pc`.

.seealso: `PCFMM`, `PCFMMGetEstimate()`
@*/
PetscErrorCode PCFMMGetFallbackPC(PC pc, PC *fallback)
{
  const PC_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(fallback, 2);
  PetscCall(PCFMMData(pc, &fmm));
  PC *own = &((PC_FMM *)pc->data)->fallback.pc;

  if (!*own) {
    PetscCall(PCCreate(PetscObjectComm((PetscObject)pc), own));
    PetscCall(PetscObjectIncrementTabLevel((PetscObject)*own, (PetscObject)pc, 1));
    PetscCall(ShareInputs(pc, *own));
  }
  *fallback = *own;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FallbackGetRival(const Fallback *fallback, Rival *rival)
{
  PetscBool factors, splits;

  PetscFunctionBegin;
  *rival = NO_RIVAL;
  if (!fallback->pc || !((PetscObject)fallback->pc)->type_name) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)fallback->pc, &factors, PCLU, PCCHOLESKY, PCREDUNDANT, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)fallback->pc, PCFIELDSPLIT, &splits));
  *rival = factors ? FACTOR_RIVAL : splits ? SPLIT_RIVAL : MULTIGRID_RIVAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PCSetFromOptions() would give a type to one that has none. */
PetscErrorCode FallbackSetFromOptions(PC pc, FMMOptionItems PetscOptionsObject)
{
  char      type[256];
  PetscBool set;
  Rival     rival;
  PC        fallback = NULL;

  PetscFunctionBegin;
  PetscCall(PetscOptionsFList("-" PREFIX "pc_type", "PC for the matrices that FMM refuses or is slower on", "PCFMMGetFallbackPC", PCList,
                              "", type, sizeof(type), &set));
  PetscCall(FallbackGetRival(&((PC_FMM *)pc->data)->fallback, &rival));
  if (!set && !rival) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCFMMGetFallbackPC(pc, &fallback));
  PetscCall(ShareInputs(pc, fallback));
  PetscCall(PCSetFromOptions(fallback));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Between set-ups of PCFMM the fallback must not make any of its own, since the user may have asked to keep the preconditioner. */
PetscErrorCode FallbackHandOver(PC pc)
{
  Fallback      *fallback = &((PC_FMM *)pc->data)->fallback;
  Coordinates    points;
  PetscErrorCode error = PETSC_SUCCESS;

  PetscFunctionBegin;
  fallback->role = FALLBACK_SERVES;
  PetscCall(PetscInfo(pc, "The matrix is handed to the fallback, %s, since %s\n", ((PetscObject)fallback->pc)->type_name, fallback->why));
  PetscCall(ShareInputs(pc, fallback->pc));
  PetscCall(KeptCoordinatesGet(pc, &points));
  if (points.dim) error = PCSetCoordinates(fallback->pc, points.dim, points.count, points.x);
  PetscCall(CoordinatesReset(&points));
  PetscCall(error);
  PetscCall(PCSetReusePreconditioner(fallback->pc, PETSC_FALSE));
  PetscCall(PCSetUp(fallback->pc));
  PetscCall(PCSetUpOnBlocks(fallback->pc));
  PetscCall(PCSetReusePreconditioner(fallback->pc, PETSC_TRUE));
  pc->failedreason = fallback->pc->failedreason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* BoomerAMG has no transpose with most of its smoothers, and then gives zero, which a KSP would take for convergence. */
static PetscErrorCode CheckTransposed(PC fallback, Vec x, Vec y)
{
  PetscReal given = 0, returned;

  PetscFunctionBegin;
  PetscCall(VecNorm(y, NORM_INFINITY, &returned));
  if (returned == 0) PetscCall(VecNorm(x, NORM_INFINITY, &given));
  PetscCheck(given == 0, PetscObjectComm((PetscObject)fallback), PETSC_ERR_SUP,
             "The transpose of the fallback, %s, gives zero; name gamg or lu as the fallback", ((PetscObject)fallback)->type_name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FallbackApply(PC pc, PetscBool transpose, Vec x, Vec y)
{
  PC fallback = ((PC_FMM *)pc->data)->fallback.pc;

  PetscFunctionBegin;
  PetscCall((transpose ? PCApplyTranspose : PCApply)(fallback, x, y));
  if (transpose) PetscCall(CheckTransposed(fallback, x, y));
  pc->failedreason = fallback->failedreason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FallbackView(const Fallback *fallback, PetscViewer viewer)
{
  const char *const fate[] = {"is kept from", "will go to", "is handed to"};

  PetscFunctionBegin;
  if (!fallback->rival) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPrintf(viewer, "the matrix %s the fallback, %s, since %s\n", fate[fallback->role],
                                   ((PetscObject)fallback->pc)->type_name, fallback->why));
  if (FallbackServes(fallback)) PetscCall(PCView(fallback->pc, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
