/* What a point has in the user's vectors, and its conversion to and from the jets of the vector routines (fmm/simd/cloud.h). A *jet* is
   a value with its derivatives. A charge is dual to a value, and a dipole to a gradient. So the conversion for sources is the transpose
   of that for targets, and exchanging the sources with the targets transposes the matrix. */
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
