/* Classical Gram-Schmidt, twice, since the inputs of a fast solve are nearly dependent. */
#include "pc/history.h"

PetscErrorCode HistorySplit(History *history, Vec x, PetscReal rtol, Vec work, Vec *fresh)
{
  const PetscInt n = history->count;
  PetscScalar    step[HISTORY_LENGTH];
  PetscReal      known = 0;

  PetscFunctionBegin;
  PetscCall(VecCopy(x, work));
  PetscCall(PetscArrayzero(history->coefficient, HISTORY_LENGTH));
  for (int pass = 0; pass < 2; pass++) {
    if (n) PetscCall(VecMDot(work, n, history->Q, step));
    for (PetscInt i = 0; i < n; i++) {
      history->coefficient[i] += step[i];
      known   = hypot(known, PetscAbsScalar(step[i]));
      step[i] = -step[i];
    }
    if (n) PetscCall(VecMAXPY(work, n, step, history->Q));
    PetscCall(VecNorm(work, NORM_2, &history->remainder));
    if (history->remainder <= rtol * known || !(history->remainder < 0.01 * known)) break;
  }
  *fresh = NULL;
  if (history->remainder <= rtol * known) PetscFunctionReturn(PETSC_SUCCESS);
  if (!history->Q[n]) PetscCall(VecDuplicate(x, &history->Q[n]));
  *fresh = history->Q[n];
  PetscCall(VecAXPBY(*fresh, 1 / history->remainder, 0, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HistoryCombine(History *history, Vec fresh, Vec y)
{
  const PetscInt n = history->count;

  PetscFunctionBegin;
  if (!fresh) PetscCall(VecSet(y, 0));
  else if (n < HISTORY_LENGTH) {
    if (!history->Z[n]) PetscCall(VecDuplicate(y, &history->Z[n]));
    PetscCall(VecCopy(y, history->Z[n]));
    history->count++;
  }
  if (fresh) PetscCall(VecScale(y, history->remainder));
  if (n) PetscCall(VecMAXPY(y, n, history->coefficient, history->Z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HistoryReset(History *history)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i <= HISTORY_LENGTH; i++) PetscCall(VecDestroy(&history->Q[i]));
  for (PetscInt i = 0; i < HISTORY_LENGTH; i++) PetscCall(VecDestroy(&history->Z[i]));
  history->count = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
