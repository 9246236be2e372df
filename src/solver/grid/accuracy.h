/* How accurate each part of PCFMM must be, so that the user need not choose. */
#pragma once

#include "dm/model/model.h"
#include "solver/method.h"

double    DefaultTolerance(const Model *model, PetscBool saddle);
double    TightestTolerance(const Model *model);
PetscBool SingleSuffices(const Model *model);
PetscInt  RefinementSteps(const Model *model);
double    GridCondition(const FMMGrid *grid); /* about that of the Laplacian on it */
PetscBool ResolvesJump(const Model *model);
Shortfall ModelShortfall(const Model *model, PetscBool bounded, double givenTolerance);
PetscBool IsSkew(const Model *model);      /* see Method */
PetscInt  SeriesTerms(const Model *model); /* at most; zero for no series */
PetscInt  SmoothingSweeps(const Model *model);
PetscReal BoundaryTolerance(const Model *model);
PetscReal PolynomialTolerance(const Model *model, PetscReal tolerance);
