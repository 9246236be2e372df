/* The compact model of a wide stencil, such as one of fourth order. */
#pragma once

#include "dm/patch.h"

/* Collective. If most rows reach a few nodes beyond their neighbours, opens a copy of the patch's matrix in which they do not. Its pattern
   and its partition are the same. Otherwise `compact` is left alone. */
PetscErrorCode PatchCompactStencil(const Patch *patch, Matrix *compact);
