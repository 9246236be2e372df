/* A function of the library as the preconditioner of an inner KSP. */
#pragma once

#include "compat.h"
#include <petscksp.h>

typedef PetscErrorCode FMMShellApply(void *context, PetscBool transpose, Vec x, Vec y);

PetscErrorCode FMMShellSetPC(KSP ksp, FMMShellApply *apply, void *context);

/* Collective. A KSP on A with that preconditioner, whose prefix keeps the user's options away from it. */
PetscErrorCode FMMShellCreateKSP(Mat A, const char prefix[], PetscReal rtol, PetscInt most, FMMShellApply *apply, void *context, KSP *ksp);
