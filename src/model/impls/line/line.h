/* The model of a field on a grid of one axis. There G is two recurrences, y_i = f_i + lower_i y_(i-1) and then z_i = y_i + upper_i z_(i+1),
   and is exact for any row of three entries. It has no boundary rows. */
#pragma once

#include "model/modelimpl.h"

typedef struct {
  Model        model;
  PetscScalar *lower, *upper;
} Line;

/* Collective. */
PetscErrorCode LineFindGreen(Model *model);
