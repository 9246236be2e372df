/* A KSP that is a linear operator: x = P p(K P) b, where K is its matrix and P its preconditioner. The polynomial p is found at the
   first solve and then kept. The relative tolerance and the iteration limit decide its degree. Later solves take no inner products. */
#pragma once

#include "compat.h"
#include <petscksp.h>

PetscErrorCode FMMPolynomialRegister(void);

/* Gives a KSP this type. If it already has it, its polynomial is discarded, and the next solve finds a new one. */
PetscErrorCode FMMPolynomialSetType(KSP ksp);

/* Collective. Finds it at once, for a KSP that has none. */
PetscErrorCode FMMPolynomialFind(KSP ksp);

/* The applies of P in a solve. */
PetscInt FMMPolynomialDegree(KSP ksp);
