/* Calls of a user's function at the nodes of leaves. */
#pragma once

#include "volume/volume.h"

/* A function, and the first place at which it failed on this rank. Once it has, it is called no more, and its values are zeros. */
typedef struct {
  UserSource source;
  struct {
    enum { SAMPLED, NOT_FINITE, ERROR_RETURNED } kind;
    double x[3];
  } fault;
} Sampler;

void SampleLeaf(const Volume *volume, const FMMRule *rule, const Octant *leaf, Sampler *sampler, PetscScalar values[]);

/* The coordinate at which a function is sampled for the node t of a rule. */
double SamplePlace(const Volume *volume, const Octant *leaf, int axis, double t);

/* Collective. Raises on every rank the fault of any. */
PetscErrorCode SamplerCheck(const Volume *volume, Sampler *sampler);

/* A point, as a message has it. */
typedef struct {
  char text[96];
} Place;

Place NamePlace(int dim, const double x[3]);
