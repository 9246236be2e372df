/* Symmetric Gauss-Seidel sweeps S on one field, before and after the inverse F of a model that is only near the field's block A.
   Together they are a preconditioner M with
     I - M A = (I - S A) (I - F A) (I - S A).
   The sweeps remove the local, rough error that the model leaves. M is symmetric and definite when A and F are. */
#pragma once

#include "model/modelimpl.h"

typedef struct {
  PetscInt sweeps;
  Mat      A[2];                 /* the field's block of the matrix, and its transpose once it is needed */
  Vec      rhs, solution, field; /* the last takes the array of an apply */
} Smoother;

/* All are collective. The first makes the model a corrected one. */
PetscErrorCode SmootherSetUp(Model *model, PetscInt sweeps, Smoother *smoother);
/* Sweeps on A u = f from u = 0, keeps u, and replaces f by its residual. */
PetscErrorCode SmootherBefore(Smoother *smoother, PetscBool transpose, PetscScalar f[]);
/* Adds u to the correction z for that residual, and sweeps again. */
PetscErrorCode SmootherAfter(const Smoother *smoother, PetscBool transpose, PetscScalar z[]);
PetscErrorCode SmootherReset(Smoother *smoother);
