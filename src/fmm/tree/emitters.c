/* The targets that have half of an orbit or less are candidates. Each pays an equal share of every source that it needs, and those whose
   shares come to more than one product withdraw, until none does. The sources of the rest then number no more than they do. */
#include "fmm/tree/emitters.h"

/* Emitting moves more data, so it is chosen only if the sources are at most this fraction of the targets. To measure it, watch FMMP2P and
   FMMM2L in -log_view of benchmarks/volume. */
#define MOST_SOURCES 0.85

typedef struct {
  const int *neighbours; /* of the first box, from the orbit's first member on */
  int        members, zeros;
  PetscInt   count; /* of candidates */
  int       *candidate;
  int       *users; /* the candidates that need each source */
} Search;

static int Member(const Search *search, int box, int e)
{
  return search->neighbours[(ptrdiff_t)box * FMM_MAX_NEIGHBOURS + e];
}

static void AddUser(const Search *search, int box, int change)
{
  for (int e = 0; e < search->members; e++) search->users[Member(search, box, e)] += change;
}

static void ListCandidates(const FMMInteractions *list, Search *search)
{
  for (const int *box = list->box; box < list->box + list->count; box++) {
    int present = 0;

    for (int e = 0; e < search->members; e++) present += Member(search, *box, e) != search->zeros;
    if (!present || 2 * present > search->members) continue;
    search->candidate[search->count++] = *box;
    AddUser(search, *box, 1);
  }
}

/* Returns the sum of the shares, which is the number of sources. */
static double Withdraw(Search *search)
{
  double sources = 0;

  for (PetscInt before = -1; before != search->count;) {
    before        = search->count;
    search->count = 0;
    sources       = 0;
    for (const int *box = search->candidate; box < search->candidate + before; box++) {
      double share = 0;

      for (int e = 0; e < search->members; e++)
        if (Member(search, *box, e) != search->zeros) share += 1.0 / search->users[Member(search, *box, e)];
      sources += share;
      if (share > 1 + 1e-9) AddUser(search, *box, -1);
      else search->candidate[search->count++] = *box;
    }
  }
  return round(sources);
}

/* Here `users` becomes minus the place of each source in the list, counted from 1. */
static void ListEmitters(const Search *search, int orbit, FMMEmitters *emitters)
{
  for (const int *box = search->candidate; box < search->candidate + search->count; box++) {
    emitters->orbits[*box] &= (unsigned char)~(1 << orbit);
    for (int e = 0; e < search->members; e++) {
      const int source = Member(search, *box, e);

      if (source == search->zeros) continue;
      if (search->users[source] > 0) {
        emitters->emitter[orbit][emitters->count[orbit]++] = (FMMEmitter){source, {-1, -1, -1, -1, -1, -1, -1, -1}};
        search->users[source]                              = -(int)emitters->count[orbit];
      }
      emitters->emitter[orbit][-search->users[source] - 1].target[e] = *box;
    }
  }
}

static PetscErrorCode Find(const FMMInteractions *list, PetscInt stored, PetscInt zeros, FMMEmitters *emitters)
{
  Search search = {list->neighbours + 1, .zeros = (int)zeros};

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(zeros + 1, &emitters->orbits));
  for (const int *box = list->box; box < list->box + list->count; box++) emitters->orbits[*box] = list->orbits[*box];
  PetscCall(PetscMalloc2(list->count, &search.candidate, stored, &search.users));
  for (int orbit = 1; orbit < FMM_MAX_CLASSES; search.neighbours += search.members, orbit++) {
    search.members = FMMOrbitSize(orbit);
    search.count   = 0;
    PetscCall(PetscArrayzero(search.users, stored));
    ListCandidates(list, &search);
    const double sources = Withdraw(&search);

    if (sources > MOST_SOURCES * (double)search.count || !search.count) continue;
    PetscCall(PetscMalloc1((PetscInt)sources, &emitters->emitter[orbit]));
    ListEmitters(&search, orbit, emitters);
  }
  PetscCall(PetscFree2(search.candidate, search.users));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMEmittersTakeOver(PetscInt stored, PetscInt zeros, FMMInteractions *list, FMMEmitters *emitters)
{
  PetscFunctionBegin;
  if (!emitters->orbits) PetscCall(Find(list, stored, zeros, emitters));
  list->orbits = emitters->orbits;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMEmittersReset(FMMEmitters *emitters)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(emitters->orbits));
  for (int orbit = 0; orbit < FMM_MAX_CLASSES; orbit++) PetscCall(PetscFree(emitters->emitter[orbit]));
  *emitters = (FMMEmitters){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
