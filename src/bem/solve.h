/* Applies the inverse of the model, which equals the operator L except in its boundary rows. The formulas are at the top of solve.c. */
#pragma once

#include "bem/equation.h"

/* What the solve needs for one field, beside its source. */
typedef struct {
  BEMEquation *equation; /* NULL if there are no boundary rows */
  Vec          sigma;
  BEMGoal      goal; /* its absolute tolerance is relative to the norm of the source */
} BEMField;

/* Collective. Replaces f by z in each of the n fields that share G. Sets `missed` if a boundary solve stops short. */
PetscErrorCode BEMSolve(BEMGreen *green, PetscInt n, const BEMSource source[], const BEMField field[], PetscBool *missed);
