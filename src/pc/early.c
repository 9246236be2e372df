/* Coordinates that come before the type. PETSc hands PCSetCoordinates() to a function that the type composes, so a program that calls it
   before the options choose PCFMM would lose them. Every new PC is therefore given a function that keeps them until then. */
#include "pc/pcfmm.h"

#define KEPT "PCFMMEarlyCoordinates"

static FMMObjectWatch watch;

static PetscErrorCode PCSetCoordinates_Untyped(PC pc, PetscInt dim, PetscInt count, const PetscReal x[])
{
  PetscScalar *entry;
  Vec          kept;

  PetscFunctionBegin;
  if (((PetscObject)pc)->type_name || dim < 2 || dim > 3 || count < 0 || (count && !x)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, dim * count, &kept));
  PetscCall(VecSetBlockSize(kept, dim));
  PetscCall(VecGetArrayWrite(kept, &entry));
  for (PetscInt i = 0; i < dim * count; i++) entry[i] = x[i];
  PetscCall(VecRestoreArrayWrite(kept, &entry));
  PetscCall(PetscObjectCompose((PetscObject)pc, KEPT, (PetscObject)kept));
  PetscCall(VecDestroy(&kept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OnCreate(PetscObject object)
{
  PetscFunctionBegin;
  if (watch.earlier) PetscCall(watch.earlier(object));
  if (object->classid == PC_CLASSID) PetscCall(PetscObjectComposeFunction(object, "PCSetCoordinates_C", PCSetCoordinates_Untyped));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EarlyCoordinatesInitialize(void)
{
  return FMMObjectWatchBegin(OnCreate, &watch);
}

PetscErrorCode EarlyCoordinatesFinalize(void)
{
  return FMMObjectWatchEnd(&watch);
}

/* Leaves `coordinates` alone if none came. */
PetscErrorCode EarlyCoordinatesTake(PC pc, Coordinates *coordinates)
{
  const PetscScalar *entry;
  PetscInt           size;
  Vec                kept;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)pc, KEPT, (PetscObject *)&kept));
  if (!kept) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetBlockSize(kept, &coordinates->dim));
  PetscCall(VecGetLocalSize(kept, &size));
  coordinates->count  = size / coordinates->dim;
  coordinates->source = "as given";
  PetscCall(PetscMalloc1(size, &coordinates->x));
  PetscCall(VecGetArrayRead(kept, &entry));
  for (PetscInt i = 0; i < size; i++) coordinates->x[i] = PetscRealPart(entry[i]);
  PetscCall(VecRestoreArrayRead(kept, &entry));
  PetscCall(PetscObjectCompose((PetscObject)pc, KEPT, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
