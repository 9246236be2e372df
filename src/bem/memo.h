/* The terms that have been found, by the signatures of their neighbourhoods. Translates share a term, so a plane face costs only a few
   small solves. The next set-up takes from here the terms of all that has not moved. */
#pragma once

#include "bem/terms.h"

typedef struct {
  uint64_t       signature;
  const BEMTerm *term; /* NULL in an empty bucket */
} BEMBucket;

typedef struct {
  size_t         count, capacity, bytes;
  BEMBucket     *bucket;
  PetscSegBuffer storage;
} BEMMemo;

PetscErrorCode BEMMemoInitialize(BEMMemo *memo);
/* NULL if there is none. */
const BEMTerm *BEMMemoFind(const BEMMemo *memo, uint64_t signature);
/* Keeps a copy of the term, and points to that. The copy never moves. */
PetscErrorCode BEMMemoKeep(BEMMemo *memo, uint64_t signature, const BEMTerm **term);
PetscErrorCode BEMMemoReset(BEMMemo *memo);
