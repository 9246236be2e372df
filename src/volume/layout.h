/* All that a product needs for the present shape of the tree. */
#pragma once

#include "volume/volume.h"

/* Collective. Shares out the leaves, lists their neighbours, and makes the plan and any operators that are lacking. */
PetscErrorCode VolumeLayOut(Volume *volume);
PetscErrorCode LayoutReset(Layout *layout);
