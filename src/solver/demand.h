/* What the KSP that owns the PC needs of an apply M; demand.c gives the reasons. With `flexible` false, M is linear, which suits any
   KSP. */
#pragma once

#include "compat.h"
#include <petscksp.h>

typedef struct {
  PetscBool flexible;   /* it may use single precision and an adaptive boundary solve, and so need not be linear */
  PetscBool passing;    /* it must be linear within one solve, but may be another operator in the next */
  PetscBool symmetric;  /* it must be symmetric and definite if the matrix is */
  PetscBool positive;   /* it must be positive, also for a negative matrix */
  PetscBool trusting;   /* the rounding of M x, times A, becomes a residual that is never seen */
  PetscBool stationary; /* the iteration x += M (b - A x) must converge */
  PetscBool unknown;    /* there is no KSP, or one that only applies M, so that the needs of the caller are a guess */
  /* These three bear only on the cost of a solve. */
  PetscBool  lenient; /* it measures M r, which falls sooner than r */
  PetscBool  stores;  /* it keeps a basis, and makes each new vector orthogonal to that */
  PetscBool  paired;  /* an iteration takes two applies */
  PetscInt64 solve;   /* counts the solves: an apply that need not be linear may learn from earlier ones, but only within one solve */
} Demand;

/* The KSP may be NULL. */
PetscErrorCode DemandFromKSP(KSP ksp, PetscInt64 solve, Demand *demand);
