/* The storage of a model. */
#include "dm/model/model.h"

size_t ModelMemory(const Model *model)
{
  const size_t perNode = sizeof(PetscScalar) * (size_t)(1 + (model->constants.rowSum != NULL) + (model->constants.mode != NULL));
  const size_t listed  = (size_t)model->fixed + 2 * (size_t)(model->lift.count + model->followers.count);

  return perNode * (size_t)model->grid->nodes + (sizeof(PetscInt) + sizeof(PetscScalar)) * listed;
}

static PetscErrorCode EntriesReset(ModelEntries *entries)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(entries->node, entries->value, entries->work));
  PetscCall(PetscSFDestroy(&entries->forest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelReset(Model *model)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(model->weight));
  PetscCall(PetscFree2(model->fixedNode, model->fixedInverse));
  PetscCall(EntriesReset(&model->lift));
  PetscCall(EntriesReset(&model->followers));
  PetscCall(PetscFree(model->constants.rowSum));
  PetscCall(PetscFree(model->constants.mode));
  while (model->slabs) PetscCall(SlabReset(&model->slab[--model->slabs]));
  for (PetscInt a = 0; a < 3; a++) PetscCall(FMMAxisReset(&model->separable.axes.axis[a]));
  PetscCall(PetscFree(model->separable.root));
  PetscCall(PetscFree(model->separable.reaction));
  PetscCall(PetscFree2(model->line.lower, model->line.upper));
  PetscFunctionReturn(PETSC_SUCCESS);
}
