/* A PC learns of its KSP only when a solve begins, but its estimate depends on that. So every new KSP is put on a list, and leaves it with
   a container that it holds. */
#include "pc/pcfmm.h"
#include <petsc/private/kspimpl.h>

typedef struct Entry {
  KSP           ksp;
  struct Entry *next, **link; /* the second points to this entry */
} Entry;

static Entry *newest;

static PetscErrorCode Remove(void *pointer)
{
  Entry *entry = (Entry *)pointer;

  *entry->link = entry->next;
  if (entry->next) entry->next->link = entry->link;
  return PetscFree(entry);
}

FMM_DEFINE_DESTRUCTOR(DestroyEntry, Remove)

PetscErrorCode OwnersAdd(KSP ksp)
{
  PetscContainer container;
  Entry         *entry;

  PetscFunctionBegin;
  PetscCall(PetscNew(&entry));
  *entry = (Entry){ksp, newest, &newest};
  if (newest) newest->link = &entry->next;
  newest = entry;
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &container));
  PetscCall(PetscContainerSetPointer(container, entry));
  PetscCall(FMMContainerSetDestroy(container, DestroyEntry));
  PetscCall(PetscObjectCompose((PetscObject)ksp, "PCFMMOwner", (PetscObject)container));
  PetscCall(PetscContainerDestroy(&container));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void OwnersForget(void)
{
  newest = NULL;
}

PetscErrorCode PCFMMExpectDemand(PC pc, Demand *demand)
{
  const PC_FMM *fmm   = (const PC_FMM *)pc->data;
  const Entry  *entry = newest;

  PetscFunctionBegin;
  while (entry && !(entry->ksp->pc == pc && ((PetscObject)entry->ksp)->type_name)) entry = entry->next;
  *demand = fmm->solve[fmm->depth ? fmm->depth : fmm->solve[1].ksp != NULL].demand;
  if (entry && !fmm->depth) PetscCall(DemandFromKSP(entry->ksp, 0, demand));
  PetscFunctionReturn(PETSC_SUCCESS);
}
