/* PETSc hands PCSetCoordinates() to a function that the PC's type composes, and drops it if there is none. A program that calls it before
   the options choose PCFMM would so lose its coordinates. Therefore every PC is given a function that keeps a copy on the object: a new
   PC as it is created, and again after each PCSetType(), which removes all composed functions. */
#include "pc/pcfmm.h"
#include <petsc/private/pcimpl.h>

#define KEPT      "PCFMMCoordinates"
#define FUNCTION  "PCSetCoordinates_C"
#define DISPLACED "PCFMMDisplacedSetCoordinates_C" /* the type's own function */

typedef PetscErrorCode Constructor(PC);
typedef PetscErrorCode Setter(PC, PetscInt, PetscInt, PetscReal[]);

static FMMObjectWatch    watch;
static PetscFunctionList constructors; /* of the other types, as they were registered */

/* Replaces the copy on the PC. Invalid arguments only remove the old copy, and so do points in 1D, which are always treated as a grid. */
PetscErrorCode KeptCoordinatesSet(PC pc, PetscInt dim, PetscInt count, const PetscReal x[])
{
  PetscScalar *entry;
  Vec          kept = NULL;

  PetscFunctionBegin;
  if (dim >= 2 && dim <= 3 && count >= 0 && (x || !count)) {
    PetscCall(VecCreateSeq(PETSC_COMM_SELF, dim * count, &kept));
    PetscCall(VecSetBlockSize(kept, dim));
    PetscCall(VecGetArrayWrite(kept, &entry));
    for (PetscInt i = 0; i < dim * count; i++) entry[i] = x[i];
    PetscCall(VecRestoreArrayWrite(kept, &entry));
  }
  PetscCall(PetscObjectCompose((PetscObject)pc, KEPT, (PetscObject)kept));
  PetscCall(VecDestroy(&kept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A copy, for the caller to reset. It is empty if none were given. */
PetscErrorCode KeptCoordinatesGet(PC pc, Coordinates *coordinates)
{
  const PetscScalar *entry;
  PetscInt           size;
  Vec                kept;

  PetscFunctionBegin;
  *coordinates = (Coordinates){.source = "as given"};
  PetscCall(PetscObjectQuery((PetscObject)pc, KEPT, (PetscObject *)&kept));
  if (!kept) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetBlockSize(kept, &coordinates->dim));
  PetscCall(VecGetLocalSize(kept, &size));
  coordinates->count = size / coordinates->dim;
  PetscCall(PetscMalloc1(size, &coordinates->x));
  PetscCall(VecGetArrayRead(kept, &entry));
  for (PetscInt i = 0; i < size; i++) coordinates->x[i] = PetscRealPart(entry[i]);
  PetscCall(VecRestoreArrayRead(kept, &entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetCoordinates_Keep(PC pc, PetscInt dim, PetscInt count, PetscReal x[])
{
  PetscFunctionBegin;
  PetscCall(KeptCoordinatesSet(pc, dim, count, x));
  PetscTryMethod(pc, DISPLACED, (PC, PetscInt, PetscInt, PetscReal[]), (pc, dim, count, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Puts PCSetCoordinates_Keep() in place of the type's own function, which it then calls in turn. */
static PetscErrorCode Interpose(PetscObject pc)
{
  Setter *own;

  PetscFunctionBegin;
  PetscCall(PetscObjectQueryFunction(pc, FUNCTION, &own));
  /* A constructor may itself call PCSetType(), and then this has been done already. */
  if (own == PCSetCoordinates_Keep) PetscFunctionReturn(PETSC_SUCCESS);
  if (own) PetscCall(PetscObjectComposeFunction(pc, DISPLACED, own));
  PetscCall(PetscObjectComposeFunction(pc, FUNCTION, PCSetCoordinates_Keep));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OnCreate(PetscObject object)
{
  PetscFunctionBegin;
  if (watch.earlier) PetscCall(watch.earlier(object));
  if (object->classid == PC_CLASSID) PetscCall(Interpose(object));
  if (object->classid == KSP_CLASSID) PetscCall(OwnersAdd((KSP)object));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stands in for the constructor of every other type. PCSetType() has already named the type. */
static PetscErrorCode PCCreate_Other(PC pc)
{
  Constructor *create;

  PetscFunctionBegin;
  PetscCall(PetscFunctionListFind(constructors, ((PetscObject)pc)->type_name, &create));
  PetscCall(create(pc));
  PetscCall(Interpose((PetscObject)pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Wraps the constructor of every registered type, and watches for new PCs and KSPs. It must precede the registration of PCFMM, which keeps
   its coordinates by itself. */
PetscErrorCode KeptCoordinatesInitialize(void)
{
  const char **name;
  int          types;

  PetscFunctionBegin;
  PetscCall(PCInitializePackage());
  PetscCall(PetscFunctionListDuplicate(PCList, &constructors));
  PetscCall(PetscFunctionListGet(constructors, &name, &types));
  for (int t = 0; t < types; t++) PetscCall(PCRegister(name[t], PCCreate_Other));
  PetscCall(PetscFree(name));
  PetscCall(FMMObjectWatchBegin(OnCreate, &watch));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KeptCoordinatesFinalize(void)
{
  PetscFunctionBegin;
  PetscCall(PetscFunctionListDestroy(&constructors));
  PetscCall(FMMObjectWatchEnd(&watch));
  OwnersForget();
  PetscFunctionReturn(PETSC_SUCCESS);
}
