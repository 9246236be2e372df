/* The updates that have been found, by the signatures of their neighbourhoods. Translates share an update, so a plane face costs only a few
   small solves. The next set-up takes from here the updates of all that has not moved. */
#pragma once

#include "bem/updates.h"

typedef struct {
  uint64_t         signature;
  const BEMUpdate *update; /* NULL in an empty bucket */
} BEMBucket;

typedef struct {
  size_t         count, capacity, bytes;
  BEMBucket     *bucket;
  PetscSegBuffer storage;
} BEMMemo;

PetscErrorCode BEMMemoInitialize(BEMMemo *memo);
/* NULL if there is none. */
const BEMUpdate *BEMMemoFind(const BEMMemo *memo, uint64_t signature);
/* Keeps a copy of the update, and points to that. The copy never moves. */
PetscErrorCode BEMMemoKeep(BEMMemo *memo, uint64_t signature, const BEMUpdate **update);
PetscErrorCode BEMMemoReset(BEMMemo *memo);
