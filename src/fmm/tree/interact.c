/* All levels of a homogeneous kernel have one operator. Those of an adaptive tree have few boxes each, so they share their batches, and
   the operator is read from memory less often. */
#include "fmm/tree/interact.h"
#include "fmm/util/log.h"

/* The lists that have one operator. */
typedef struct {
  const FMMConvolutions    *set;
  int                       count;
  const FMMInteractions    *list;
  const FMMEmitters *const *emitters;
} Group;

static char *Work(const Group *group, int part)
{
  return group->set->work + (size_t)part * group->set->bytes;
}

static PetscErrorCode Gather(const Group *group, int orbits)
{
  const FMMPackedLevel *level   = group->list->level;
  double                numbers = 0, flops[FMM_MAX_THREADS];

  PetscFunctionBegin;
  for (int i = 0; i < group->count; i++) numbers += (double)group->list[i].count * group->list[i].planes * level->length;
  const int parts = FMMCountParts(group->set->threads, numbers * level->length / level->classes / 4);

  FMM_FOR_PARTS (part, parts) {
    FMMInteractions own[FMM_MAX_LEVELS];

    for (int i = 0; i < group->count; i++) {
      const FMMRange range = FMMPart(group->list[i].count, part, parts);

      own[i] = group->list[i];
      own[i].box += range.first;
      own[i].count = range.count;
    }
    flops[part] = group->set->routines->convolve(orbits, group->count, own, Work(group, part));
  }
  for (int part = 0; part < parts; part++) PetscCall(FMMLogRealFlops(flops[part]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt CountEmitters(const Group *group, int i, int orbit)
{
  return group->emitters[i] ? group->emitters[i]->count[orbit] : 0;
}

/* Lists the planes of some emitters, which are numbered through the group, and returns their number. */
static int ListPlanes(const Group *group, int orbit, FMMRange range, FMMEmission plane[])
{
  const size_t length = (size_t)group->list->level->length * group->set->routines->bytes;
  int          n      = 0;

  for (int i = 0; i < group->count; range.first -= CountEmitters(group, i++, orbit)) {
    const FMMInteractions *list = &group->list[i];

    for (PetscInt k = PetscMax(range.first, 0); k < PetscMin(range.first + range.count, CountEmitters(group, i, orbit)); k++) {
      const FMMEmitter *emitter = &group->emitters[i]->emitter[orbit][k];

      for (ptrdiff_t p = 0; p < list->planes; p++, n++) {
        plane[n] = (FMMEmission){(const char *)list->sources + ((ptrdiff_t)emitter->source * list->sourcePlanes + p) * length,
                                 .side = list->level->side};
        for (int e = 0; e < FMMOrbitSize(orbit); e++)
          if (emitter->target[e] >= 0)
            plane[n].target[e] = (char *)list->targets + ((ptrdiff_t)emitter->target[e] * list->planes + p) * length;
      }
    }
  }
  return n;
}

/* Threads multiply a batch each. Their targets overlap, so one thread then delivers all, in the order of the sources. */
static PetscErrorCode Emit(const Group *group, int orbit)
{
  const FMMRoutines *routines = group->set->routines;
  const PetscInt     batch    = FMM_LONG_BATCH / group->list->planes;
  PetscInt           total    = 0;
  double             flops[FMM_MAX_THREADS];

  PetscFunctionBegin;
  for (int i = 0; i < group->count; i++) total += CountEmitters(group, i, orbit);
  for (PetscInt first = 0; first < total; first += batch * group->set->threads) {
    const int parts = (int)PetscMin(group->set->threads, (total - first + batch - 1) / batch);

    FMM_FOR_PARTS (part, parts) {
      FMMEmission plane[FMM_LONG_BATCH];
      const int   n = ListPlanes(group, orbit, (FMMRange){first + part * batch, batch}, plane);

      flops[part] = routines->emit(group->list->level, orbit, n, plane, Work(group, part));
    }
    for (int part = 0; part < parts; part++) {
      FMMEmission plane[FMM_LONG_BATCH];
      const int   n = ListPlanes(group, orbit, (FMMRange){first + part * batch, batch}, plane);

      routines->deliver(group->list->level, orbit, n, plane, Work(group, part));
      PetscCall(FMMLogRealFlops(flops[part]));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A large operator is read anew for every batch anyway. So it goes one orbit at a time, and its batches hold only boxes that need it. */
static PetscErrorCode Run(const Group *group)
{
  const PetscBool large = (PetscBool)(group->list->level->batch == FMM_LONG_BATCH);

  PetscFunctionBegin;
  if (!large) PetscCall(Gather(group, UCHAR_MAX));
  for (int orbit = 0; orbit < group->list->level->classes && large; orbit++) {
    PetscCall(Gather(group, 1 << orbit));
    PetscCall(Emit(group, orbit));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMInteract(FMMConvolutions *set)
{
  PetscFunctionBegin;
  for (int first = 0, end = 1; first < set->count; first = end++) {
    while (end < set->count && set->list[end].level->orbit[0]->entries.data == set->list[first].level->orbit[0]->entries.data) end++;
    PetscCall(Run(&(Group){set, end - first, set->list + first, set->emitters + first}));
  }
  set->count = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
