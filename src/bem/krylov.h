/* The Krylov solver of a boundary equation: GMRES, unless the user's options under -pc_fmm_boundary_ say otherwise. */
#pragma once

#include "compat.h"
#include <petscksp.h>

typedef struct {
  KSP       ksp;
  PetscBool ownTolerances; /* whether the user has set them */
  PetscInt  solves, iterations;
} BEMKrylov;

/* The options prefix extends that of the owner. The caller sets the KSP's preconditioner, and then reads the options. */
PetscErrorCode BEMKrylovCreate(PetscObject owner, Mat K, PetscInt restart, BEMKrylov *krylov);
PetscErrorCode BEMKrylovSetFromOptions(BEMKrylov *krylov);
PetscErrorCode BEMKrylovSolve(BEMKrylov *krylov, PetscBool transpose, PetscReal rtol, PetscReal atol, Vec rhs, Vec sigma,
                              KSPConvergedReason *reason);
