/* What a point has in the user's vectors, and its conversion to and from the jets of the vector routines (fmm/simd/cloud.h). A source has
   the dual of each thing that a target can have, so the two conversions are each other's transposes, and so is a matrix whose ends are
   exchanged. */
#pragma once

#include "fmm/simd/cloud.h"

/* For a source: charges or forces, dipoles, stresslets, a sink. A point has them in this order, and not both gradients and stress. */
typedef struct {
  PetscBool values, gradients, stress, pressure;
} Jet;

/* Values, derivatives and pressure differ in size, and each is held to the tolerance on its own. */
#define JET_KINDS 3

void JetExpand(Jet jet, const FMMRadial *radial, double perLength, const PetscScalar user[], PetscScalar full[]);
void JetContract(Jet jet, const FMMRadial *radial, double factor, double perLength, const PetscScalar full[], PetscScalar user[]);

static inline int JetHasGradients(Jet jet)
{
  return jet.gradients || jet.stress;
}

static inline int JetHasDipoles(Jet jet)
{
  return JetHasGradients(jet) || jet.pressure;
}

/* The scalars that the user has for a point. */
static inline int JetWidth(Jet jet, PetscInt dim, PetscInt components)
{
  return (int)(components * ((PetscInt)jet.values + dim * JetHasGradients(jet))) + (int)jet.pressure;
}

/* The kind of one of those. */
static inline int JetKind(Jet jet, const FMMRadial *radial, int entry)
{
  if (jet.pressure && entry == JetWidth(jet, radial->dim, radial->components) - 1) return 2;
  return !jet.values || entry >= radial->components;
}
