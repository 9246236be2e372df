/* The terms go along a route to the keepers, and the totals come back as the answers. */
#include "fmm/util/tally.h"
#include "fmm/util/keyset.h"

PetscErrorCode FMMTallySetUp(const FMMGrid *grid, PetscInt n, const PetscInt label[], FMMTally *tally)
{
  PetscMPIInt *keeper;
  FMMKeySet    kept = {0};

  PetscFunctionBegin;
  *tally = (FMMTally){0};
  PetscCall(PetscMalloc1(n, &keeper));
  for (PetscInt i = 0; i < n; i++) keeper[i] = FMMGridNodeOwner(grid, label[i]);
  PetscCall(FMMRouteSetUp(grid->comm, n, keeper, &tally->route));
  PetscCall(PetscFree(keeper));
  PetscCall(
      PetscMalloc3(tally->route.received, &tally->account, tally->route.received, &tally->inbox, tally->route.received, &tally->total));
  PetscCall(FMMRouteSend(&tally->route, MPIU_INT, label, tally->account));
  for (PetscInt i = 0; i < tally->route.received; i++) PetscCall(FMMKeySetAdd(&kept, tally->account[i], &tally->account[i]));
  tally->accounts = kept.count;
  PetscCall(FMMKeySetReset(&kept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMTallySum(const FMMTally *tally, PetscScalar value[])
{
  PetscFunctionBegin;
  PetscCall(FMMRouteSend(&tally->route, MPIU_SCALAR, value, tally->inbox));
  for (PetscInt a = 0; a < tally->accounts; a++) tally->total[a] = 0;
  for (PetscInt i = 0; i < tally->route.received; i++) tally->total[tally->account[i]] += tally->inbox[i];
  for (PetscInt i = 0; i < tally->route.received; i++) tally->inbox[i] = tally->total[tally->account[i]];
  PetscCall(FMMRouteAnswer(&tally->route, MPIU_SCALAR, tally->inbox, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMTallyReset(FMMTally *tally)
{
  PetscFunctionBegin;
  PetscCall(FMMRouteReset(&tally->route));
  PetscCall(PetscFree3(tally->account, tally->inbox, tally->total));
  PetscFunctionReturn(PETSC_SUCCESS);
}
