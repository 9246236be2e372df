/* A KSP of least residual that keeps its search space from one solve to the next. The applies of one outer solve all meet the same few
   small eigenvalues of K, which then cost their steps only once. A step takes one reduction. */
#pragma once

#include "compat.h"
#include <petscksp.h>

PetscErrorCode FMMRecyclerRegister(void);
/* Gives a KSP this type. With `paired`, two real numbers of a vector are one complex number. */
PetscErrorCode FMMRecyclerSetType(KSP ksp, PetscBool paired);
/* Before each solve; it does nothing to a KSP of another type. The space is kept only within an epoch. */
PetscErrorCode FMMRecyclerPrepare(KSP ksp, PetscInt64 epoch);
