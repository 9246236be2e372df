/* The connected components of a set of nodes, across the ranks. */
#pragma once

#include "dm/model/scan.h"

#define NO_LABEL (-1)

/* Collective. `label` is over the patch. On entry it is NO_LABEL on this rank's nodes outside the set, and anything else on those in it.
   On return it is the least global node of each one's component, on the ghosts too. Only entries above `least` in magnitude connect. */
PetscErrorCode ScanLabelComponents(const Scan *scan, PetscReal least, PetscInt label[]);
