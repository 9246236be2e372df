/* Insulated walls may cut off a chamber that only a tiny shift holds. Its constant is then nearly a null vector, which the sums over the
   whole grid do not show. There is such a chamber if the free nodes fall into several components, and one has no firmly held row. */
#include "dm/model/chambers.h"
#include "dm/model/components.h"

static PetscErrorCode HasInnerWalls(const Scan *scan, int *walls)
{
  PetscFunctionBegin;
  *walls = 0;
  for (PetscInt i = 0; i < scan->patch->grid->nodes; i++) *walls |= !(scan->kind[i] & (FIXED | REGULAR | OUTER));
  PetscCall(FMMAllreduce(walls, 1, MPI_INT, MPI_MAX, scan->patch->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the sum of a row over the free columns is above this fraction of its diagonal. */
static PetscBool IsHeld(const Scan *scan, double firm, PetscInt node)
{
  PetscScalar sum = 0, value;
  PetscInt    other;

  for (PatchCursor at = PatchFirstEntry(scan->patch, scan->model->field, node); PatchNextEntry(scan->patch, &at, &other, &value);)
    sum += scan->kind[other] & FIXED ? 0 : value;
  return (PetscBool)(PetscAbsScalar(sum / scan->diagonal[node]) > firm);
}

/* Counts the components, and those of them that are not held. Each is counted at its least node. */
static PetscErrorCode CountChambers(const Scan *scan, double firm, const PetscInt label[], PetscInt count[2])
{
  const FMMGrid *grid   = scan->patch->grid;
  FMMKeySet      labels = {0};
  FMMTally       tally;
  PetscScalar   *held;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < grid->nodes; i++)
    if (label[i] != NO_LABEL) PetscCall(FMMKeySetAdd(&labels, label[i], NULL));
  PetscCall(PetscCalloc1(labels.count, &held));
  for (PetscInt i = 0; i < grid->nodes; i++)
    if (label[i] != NO_LABEL && IsHeld(scan, firm, i)) held[FMMKeySetFind(&labels, label[i])] = 1;
  PetscCall(FMMTallySetUp(grid, labels.count, labels.key, &tally));
  PetscCall(FMMTallySum(&tally, held));
  for (PetscInt c = 0; c < labels.count; c++) {
    if (FMMGridNodeOwner(grid, labels.key[c]) != grid->rank) continue;
    count[0]++;
    count[1] += held[c] == 0;
  }
  PetscCall(FMMAllreduce(count, 2, MPIU_INT, MPI_SUM, grid->comm));
  PetscCall(FMMTallyReset(&tally));
  PetscCall(FMMKeySetReset(&labels));
  PetscCall(PetscFree(held));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ScanFindLooseChamber(const Scan *scan, double firm, PetscBool *found)
{
  PetscInt *label, count[2] = {0, 0};
  int       walls = 0;

  PetscFunctionBegin;
  *found = PETSC_FALSE;
  PetscCall(HasInnerWalls(scan, &walls));
  if (!walls) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(scan->patch->size, &label));
  for (PetscInt i = 0; i < scan->patch->grid->nodes; i++) label[i] = scan->kind[i] & FIXED ? NO_LABEL : 0;
  PetscCall(ScanLabelComponents(scan, 0, label));
  PetscCall(CountChambers(scan, firm, label, count));
  *found = (PetscBool)(count[0] > 1 && count[1] > 0);
  PetscCall(PetscFree(label));
  PetscFunctionReturn(PETSC_SUCCESS);
}
