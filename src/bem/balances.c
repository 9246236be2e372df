/* Products through the sums over the inclusions. */
#include "bem/balances.h"

PetscErrorCode BEMBalancesAdd(const BEMBalances *balances, const BEMShares *from, const PetscScalar x[], PetscScalar factor,
                              const BEMShares *to, PetscScalar y[])
{
  PetscFunctionBegin;

  for (PetscInt j = 0; j < balances->count; j++) balances->sum[j] = 0;
  for (PetscInt i = 0; i < from->count; i++) balances->sum[from->share[i].inclusion] += from->share[i].value * x[from->share[i].index];
  PetscCall(FMMTallySum(&balances->tally, balances->sum));
  for (PetscInt i = 0; i < to->count; i++) y[to->share[i].index] += factor * to->share[i].value * balances->sum[to->share[i].inclusion];
  PetscCall(PetscLogFlops(2.0 * (double)from->count + 3.0 * (double)to->count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t BEMBalancesMemory(const BEMBalances *balances)
{
  return sizeof(BEMShare) * ((size_t)balances->sources.count + (size_t)balances->flux.count + (size_t)balances->rows.count);
}

PetscErrorCode BEMBalancesReset(BEMBalances *balances)
{
  PetscFunctionBegin;
  PetscCall(FMMTallyReset(&balances->tally));
  PetscCall(PetscFree(balances->sum));
  PetscCall(PetscFree(balances->sources.share));
  PetscCall(PetscFree(balances->flux.share));
  PetscCall(PetscFree(balances->rows.share));
  *balances = (BEMBalances){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
