/* All levels of a homogeneous kernel have one operator. Those of an adaptive tree have few boxes each, so they share their batches, and
   the operator is read from memory less often. */
#include "fmm/tree/interact.h"
#include "fmm/operators/operators.h"
#include "fmm/util/log.h"

static PetscBool AreAlike(const FMMInteractions *a, const FMMInteractions *b)
{
  return (PetscBool)(a->level->orbit[0][0].entries.data == b->level->orbit[0][0].entries.data);
}

static PetscErrorCode InteractAlike(const FMMRoutines *routines, int threads, int n, const FMMInteractions list[], char *work, size_t bytes)
{
  const double length = list->level->length;
  double       boxes  = 0, flops[FMM_MAX_THREADS];

  PetscFunctionBegin;
  for (int i = 0; i < n; i++) boxes += (double)list[i].count;
  const int parts = FMMCountParts(threads, boxes * list->planes * length * length / list->level->classes / 4);

  FMM_FOR_PARTS (part, parts) {
    FMMInteractions own[FMM_MAX_LEVELS];

    for (int i = 0; i < n; i++) {
      const FMMRange range = FMMPart(list[i].count, part, parts);

      own[i] = list[i];
      own[i].box += range.first;
      own[i].count = range.count;
    }
    flops[part] = routines->convolve(n, own, work + (size_t)part * bytes);
  }
  for (int part = 0; part < parts; part++) PetscCall(FMMLogRealFlops(flops[part]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMInteract(const FMMRoutines *routines, int threads, int n, const FMMInteractions list[], char *work, size_t bytes)
{
  PetscFunctionBegin;
  for (int first = 0, count; first < n; first += count) {
    for (count = 1; first + count < n && AreAlike(&list[first], &list[first + count]);) count++;
    PetscCall(InteractAlike(routines, threads, count, list + first, work, bytes));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
