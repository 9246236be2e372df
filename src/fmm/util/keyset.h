/* A set of distinct integers, the keys, numbered from 0. A hash table gives the number of a key, and key[] gives the key of a number. Keys
   are numbered in the order in which they were added, until FMMKeySetSort() renumbers them in increasing order. A set starts as {0}.

   PetscHMapI keeps flags, keys and values in three arrays. Lookups are much of a set-up, and here one costs a single miss of the cache. */
#pragma once

#include "compat.h"

typedef struct {
  PetscInt key, number; /* the number is -1 in an empty bucket */
} FMMKeyBucket;

typedef struct {
  PetscInt      count, capacity;
  PetscInt     *key;
  int           bits; /* there are 2^bits buckets, twice the capacity */
  FMMKeyBucket *bucket;
} FMMKeySet;

/* Makes room for so many keys in all. */
PetscErrorCode FMMKeySetReserve(FMMKeySet *set, PetscInt keys);
PetscErrorCode FMMKeySetSort(FMMKeySet *set);
PetscErrorCode FMMKeySetReset(FMMKeySet *set);

/* The bucket that has a key, or else the one to put it in. Multiplying by the golden ratio spreads the lines of a grid evenly. */
static inline FMMKeyBucket *FMMKeySetProbe(const FMMKeySet *set, PetscInt key)
{
  size_t i = (size_t)((uint64_t)key * 0x9e3779b97f4a7c15ULL >> (64 - set->bits));

  while (set->bucket[i].number >= 0 && set->bucket[i].key != key) i = (i + 1) & (((size_t)1 << set->bits) - 1);
  return &set->bucket[i];
}

/* The number of a key, or -1. */
static inline PetscInt FMMKeySetFind(const FMMKeySet *set, PetscInt key)
{
  return set->bucket ? FMMKeySetProbe(set, key)->number : -1;
}

/* The number of a key, which is added if it is new. `number` may be NULL. */
static inline PetscErrorCode FMMKeySetAdd(FMMKeySet *set, PetscInt key, PetscInt *number)
{
  FMMKeyBucket *bucket;

  PetscFunctionBeginHot;
  if (set->count == set->capacity) PetscCall(FMMKeySetReserve(set, set->count + 1));
  bucket = FMMKeySetProbe(set, key);
  if (bucket->number < 0) {
    *bucket                = (FMMKeyBucket){key, set->count};
    set->key[set->count++] = key;
  }
  if (number) *number = bucket->number;
  PetscFunctionReturn(PETSC_SUCCESS);
}
