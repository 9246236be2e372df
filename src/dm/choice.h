/* Which model a field gets, and so which Green's operator. */
#pragma once

#include "dm/model/model.h"
#include <petscfmm.h>

/* Collective. After an error or a failure the model must still be reset, and the rows destroyed. */
PetscErrorCode ModelSetUp(const Patch *patch, PetscInt field, PCFMMKernel kernel, Model *model, BEMRows **rows, Failure *failure);
