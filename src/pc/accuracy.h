/* How accurate each part of PCFMM must be, so that the user need not choose. */
#pragma once

#include "dm/model.h"
#include <petscksp.h>

/* What the outer solver asks of an apply. */
typedef struct {
  PetscBool flexible;  /* whether its result stays true when the preconditioner varies a little from one apply to the next */
  PetscBool krylov;    /* whether it is a Krylov method that needs a linear one */
  PetscBool symmetric; /* whether it needs a symmetric one */
  PetscBool positive;  /* whether it needs a positive definite one */
  PetscReal rtol;      /* how far from linear an apply may be, if not flexible */
} Demand;

PetscErrorCode DemandFromKSP(KSP ksp, Demand *demand);
double         DefaultTolerance(const Model *model, PetscBool saddle);
double         ContinuumTolerance(PetscInt dim, PetscInt nodes);
double         TightestTolerance(const Model *model);
PetscBool      SingleSuffices(const Model *model, Demand demand);
PetscInt       SmoothingSweeps(const Model *model);
PetscInt       DeflationKnots(const Model *model);
PetscReal      BoundaryTolerance(const Model *model, Demand demand);
