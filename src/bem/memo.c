/* A hash table with open addressing. A signature is a hash already, and the table is never more than half full. */
#include "bem/memo.h"

PetscErrorCode BEMMemoInitialize(BEMMemo *memo)
{
  PetscFunctionBegin;
  *memo = (BEMMemo){.capacity = 256};
  PetscCall(PetscCalloc1(memo->capacity, &memo->bucket));
  PetscCall(PetscSegBufferCreate(1, 1 << 16, &memo->storage));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static BEMBucket *Probe(const BEMMemo *memo, uint64_t signature)
{
  size_t i = signature & (memo->capacity - 1);

  while (memo->bucket[i].update && memo->bucket[i].signature != signature) i = (i + 1) & (memo->capacity - 1);
  return &memo->bucket[i];
}

const BEMUpdate *BEMMemoFind(const BEMMemo *memo, uint64_t signature)
{
  return Probe(memo, signature)->update;
}

static PetscErrorCode Grow(BEMMemo *memo)
{
  BEMBucket   *old      = memo->bucket;
  const size_t capacity = memo->capacity;

  PetscFunctionBegin;
  memo->capacity *= 4;
  PetscCall(PetscCalloc1(memo->capacity, &memo->bucket));
  for (size_t i = 0; i < capacity; i++)
    if (old[i].update) *Probe(memo, old[i].signature) = old[i];
  PetscCall(PetscFree(old));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMMemoKeep(BEMMemo *memo, uint64_t signature, const BEMUpdate **update)
{
  BEMUpdate *copy;

  PetscFunctionBegin;
  if (2 * ++memo->count > memo->capacity) PetscCall(Grow(memo));
  PetscCall(PetscSegBufferGet(memo->storage, (size_t)(*update)->bytes, &copy));
  PetscCall(PetscMemcpy(copy, *update, (size_t)(*update)->bytes));
  memo->bytes += (size_t)copy->bytes;
  *Probe(memo, signature) = (BEMBucket){signature, copy};
  *update                 = copy;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMMemoReset(BEMMemo *memo)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(memo->bucket));
  PetscCall(PetscSegBufferDestroy(&memo->storage));
  PetscFunctionReturn(PETSC_SUCCESS);
}
