/* The growth and the sorting of a set of keys. */
#include "fmm/util/keyset.h"
#include "fmm/util/buffer.h"

static void Renumber(FMMKeySet *set)
{
  for (PetscInt i = 0; i < set->count; i++) *FMMKeySetProbe(set, set->key[i]) = (FMMKeyBucket){set->key[i], i};
}

PetscErrorCode FMMKeySetReserve(FMMKeySet *set, PetscInt keys)
{
  FMMKeySet larger = {.count = set->count, .bits = PetscMax(set->bits + 1, 7)};

  PetscFunctionBegin;
  if (keys <= set->capacity) PetscFunctionReturn(PETSC_SUCCESS);
  while (((size_t)1 << (larger.bits - 1)) < (size_t)keys) larger.bits++;
  const size_t buckets = (size_t)1 << larger.bits;

  larger.capacity = (PetscInt)PetscMin(buckets / 2, (size_t)PETSC_MAX_INT);
  PetscCall(PetscMalloc1(larger.capacity, &larger.key));
  PetscCall(FMMMallocMapped(buckets, &larger.bucket));
  for (size_t i = 0; i < buckets; i++) larger.bucket[i] = (FMMKeyBucket){0, -1};
  PetscCall(PetscArraycpy(larger.key, set->key, set->count));
  PetscCall(FMMKeySetReset(set));
  *set = larger;
  Renumber(set);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMKeySetSort(FMMKeySet *set)
{
  PetscBool sorted;

  PetscFunctionBegin;
  PetscCall(PetscSortedInt(set->count, set->key, &sorted));
  if (sorted) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscIntSortSemiOrdered(set->count, set->key));
  Renumber(set);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMKeySetReset(FMMKeySet *set)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(set->bucket));
  PetscCall(PetscFree(set->key));
  *set = (FMMKeySet){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
