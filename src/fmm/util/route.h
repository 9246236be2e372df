/* A route delivers items to ranks that do not know in advance what they will receive, and can carry one answer back for each item. Once
   set up, it can be used many times, with items of any type. */
#pragma once

#include "compat.h"
#include <petscsf.h>

/* The ranks that a rank sends to, or receives from, and the number of items for each. */
typedef struct {
  PetscMPIInt count, *rank, *items;
} FMMPeers;

typedef struct {
  MPI_Comm     comm;
  PetscMPIInt  tag;
  PetscInt     sent, received;
  PetscInt    *order; /* the place of each item that is sent, once they are sorted by their ranks; NULL if they come sorted */
  FMMPeers    *peers; /* those of the items sent, and of those received; NULL if it delivers nothing */
  MPI_Request *request;
} FMMRoute;

/* All are collective. Item i goes to the rank destination[i], and the items of one sender keep their order. The answers to the items
   received arrive in the order of the outbox. On a communicator of one rank nothing is delivered. */
PetscErrorCode FMMRouteSetUp(MPI_Comm comm, PetscInt n, const PetscMPIInt destination[], FMMRoute *route);
PetscErrorCode FMMRouteSend(const FMMRoute *route, MPI_Datatype unit, const void *outbox, void *inbox);
PetscErrorCode FMMRouteAnswer(const FMMRoute *route, MPI_Datatype unit, const void *answers, void *replies);
PetscErrorCode FMMRouteReset(FMMRoute *route);

/* The same for a caller that keeps its outbox sorted, which spares a copy at each delivery. Item i is length[i] units long, or one if
   that array is NULL, and must begin at place[i]. The route then counts units. It delivers on one rank too. */
PetscErrorCode FMMRouteSetUpSorted(MPI_Comm comm, PetscInt n, const PetscMPIInt destination[], const PetscInt length[], PetscInt place[],
                                   FMMRoute *route);
/* Not collective. Drops from a sorted route the items whose numbers are negative, which both ends must know. The numbers close up. */
void FMMRouteDrop(FMMRoute *route, int sent[], int received[]);
/* A copy of a sorted route, from which other items can be dropped. All ranks make theirs in the same order. */
PetscErrorCode FMMRouteDuplicate(const FMMRoute *route, FMMRoute *copy);

/* Bisection for the last of n intervals that starts at or before the value. Taking the last one skips intervals that are empty. */
static inline PetscInt FMMFindInterval(PetscInt n, const PetscInt start[], PetscInt value)
{
  PetscInt low = 0;

  while (n - low > 1) {
    const PetscInt middle = (low + n) / 2;

    if (start[middle] <= value) low = middle;
    else n = middle;
  }
  return low;
}

/* Creates an MPI datatype of so many bytes, a multiple of sizeof(int), for moving data without arithmetic. The caller frees it. */
PetscErrorCode FMMUnitCreate(size_t bytes, MPI_Datatype *unit);

/* The largest PetscInt. */
#define FMM_MAX_INDEX (sizeof(PetscInt) == sizeof(int) ? (double)INT_MAX : 9e18)

/* Collective. Guards against the overflow of an index: raises an error on every rank if `count` exceeds `most` on any. `things` names
   what is counted, for the message. */
PetscErrorCode FMMCheckCount(MPI_Comm comm, double count, double most, const char things[]);
