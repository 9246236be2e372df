/* In a solid, or a fluid in stress form, a rotation strains nothing. Each field's own block still resists it. So M, which takes the fields
   one by one, makes a stiff inclusion or a slender body far too hard to turn and to bend. A few *motions* Z, which are smooth and span the
   rigid ones of every part of such a body, are therefore solved for exactly. With K the block of the velocities, and E = Z^T K Z,
     M' = Z E^-1 Z^T + (I - Z E^-1 Z^T K) M (I - K Z E^-1 Z^T). */
#pragma once

#include "dm/grid/embedding.h"
#include <petscksp.h>

typedef struct {
  PetscBool coupled;      /* whether the fields are, so that they need motions */
  PetscInt  count, width; /* of the motions, which is zero if there are none; and the steps of the grid over which each varies */
  Mat       Z, KZ;
  PC        inverse;         /* of E */
  Vec       load, amplitude; /* of each motion */
  Vec       other, rest;     /* more amplitudes, and what is left for M */
} Motions;

PetscBool MotionsAreSlender(const FMMGrid *grid);

/* The rest are collective. `free` is 1 in the rows of K, and else 0. Where the coefficient has a `contrast`, only the stiff rows are
   served. */
PetscErrorCode MotionsSetUp(Mat P, const Matrix *matrix, const Embedding *embedding, Vec free, PetscBool contrast, Motions *motions);
/* They go before M, from x into `rest`; and after it, on y. If M stands for minus the inverse, `sign` is -1. */
PetscErrorCode MotionsBefore(const Motions *motions, PetscBool transpose, Vec x);
PetscErrorCode MotionsAfter(const Motions *motions, PetscBool transpose, PetscReal sign, Vec y);
PetscErrorCode MotionsReset(Motions *motions);
