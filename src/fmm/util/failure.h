/* A set-up that meets NaN or a singular matrix has not been misused: a nonlinear solver or a time stepper may well go on with another
   matrix. So that is no error, but a failure, which PETSc's solvers learn of through the failed reason of the PC. */
#pragma once

#include "compat.h"
#include <petscpc.h>

/* The same on all ranks. */
typedef struct {
  PCFailedReason reason; /* PC_NOERROR if there is none */
  PetscErrorCode code;   /* of the error, for a user who has asked for one */
  char           why[384];
} Failure;

/* Like PetscCheck(), but the caller returns with success, and those above it must look at the failure. */
#define FailUnless(condition, failure, error, ...)                                                                                         \
  do {                                                                                                                                     \
    if (!(condition)) {                                                                                                                    \
      (failure)->code   = (error);                                                                                                         \
      (failure)->reason = (error) == PETSC_ERR_MAT_LU_ZRPVT ? PC_FACTOR_NUMERIC_ZEROPIVOT : PC_FACTOR_OTHER;                               \
      PetscCall(PetscSNPrintf((failure)->why, sizeof((failure)->why), __VA_ARGS__));                                                       \
      PetscFunctionReturn(PETSC_SUCCESS);                                                                                                  \
    }                                                                                                                                      \
  } while (0)

#define ReturnIfFailed(failure)                                                                                                            \
  do {                                                                                                                                     \
    if ((failure)->reason) PetscFunctionReturn(PETSC_SUCCESS);                                                                             \
  } while (0)
