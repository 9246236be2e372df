/* The PC is PETSc's shell, whose context is the function together with its own. */
#include "ksp/shell.h"

typedef struct {
  FMMShellApply *apply;
  void          *context;
} Closure;

static PetscErrorCode Apply(PC pc, PetscBool transpose, Vec x, Vec y)
{
  const Closure *closure;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &closure));
  PetscCall(closure->apply(closure->context, transpose, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Closure(PC pc, Vec x, Vec y)
{
  return Apply(pc, PETSC_FALSE, x, y);
}

static PetscErrorCode PCApplyTranspose_Closure(PC pc, Vec x, Vec y)
{
  return Apply(pc, PETSC_TRUE, x, y);
}

static PetscErrorCode PCDestroy_Closure(PC pc)
{
  Closure *closure;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &closure));
  PetscCall(PetscFree(closure));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMShellSetPC(KSP ksp, FMMShellApply *apply, void *context)
{
  Closure *closure;
  PC       pc;

  PetscFunctionBegin;
  PetscCall(PetscNew(&closure));
  *closure = (Closure){apply, context};
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, closure));
  PetscCall(PCShellSetApply(pc, PCApply_Closure));
  PetscCall(PCShellSetApplyTranspose(pc, PCApplyTranspose_Closure));
  PetscCall(PCShellSetDestroy(pc, PCDestroy_Closure));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMShellCreateKSP(Mat A, const char prefix[], PetscReal rtol, PetscInt most, FMMShellApply *apply, void *context, KSP *ksp)
{
  PetscFunctionBegin;
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)A), ksp));
  PetscCall(KSPSetOptionsPrefix(*ksp, prefix));
  PetscCall(KSPSetOperators(*ksp, A, A));
  PetscCall(KSPSetTolerances(*ksp, rtol, 0, PETSC_DEFAULT, most));
  PetscCall(FMMShellSetPC(*ksp, apply, context));
  PetscFunctionReturn(PETSC_SUCCESS);
}
