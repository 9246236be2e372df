/* Along a line, the link of a separable operator is in proportion to the stiffness of that axis, and the links across the line to its
   mass. So all lines agree on the ratio of a link to the one before it, and running products of those ratios give the stiffness and the
   mass. */
#pragma once

#include "model/impls/separable/lines.h"

/* Logarithms along an axis. A periodic one has a last entry for the image of its first node. */
typedef struct {
  double  *balance, *mass, *stiffness; /* the last is of the link over the geometric mean of the masses beside it */
  PetscInt lines;
  double  *step; /* work space: three numbers for each link of each line, or HUGE_VAL where it does not tell */
} Profile;

static inline PetscInt CountLinks(const Lines *lines, PetscInt axis)
{
  return lines->box[axis].count - !lines->periodic[axis];
}

/* The factor that makes a line's link from node i to the next symmetric, or zero if there is none. */
double LinkAsymmetry(const Lines *lines, PetscInt axis, PetscInt line, PetscInt i);
void   FindBalance(const Lines *lines, PetscInt axis, double balance[]);

/* With `own`, each line is made symmetric by itself, so that the rows may have any scale. Otherwise they are scaled by D. */
void FindProfile(const Lines *lines, PetscInt axis, PetscBool own, const Profile *profile);
