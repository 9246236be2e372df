/* The constant vector, when little or nothing holds it: Neumann or periodic faces all round, with a tiny shift or none. Its Rayleigh
   quotient over the lowest eigenvalue of any other mode measures how well it is held. */
#pragma once

#include "dm/model/scan.h"

/* Below the first the constants are solved for apart, and below the second a boundary equation is as good as singular. */
#define WEAKLY_HELD 0.3
#define FLOATING    1e-3

/* Of the stencil, without its shift, between Neumann faces. */
double LowestEigenvalue(const FMMStencil *stencil, const FMMGrid *grid);

/* Collective. Sets the model's constants, if the row sums are the column sums too, for then the constants split off orthogonally. */
PetscErrorCode ScanSplitOffConstants(const Scan *scan, PetscBool floating);

/* Collective. For row sums that cancel, given G A 1 with all fields interlaced. */
PetscErrorCode ModelBendConstants(const Matrix *matrix, const PetscScalar response[], Model *model);

/* Collective; for a lattice. `singular` says whether the boundary equation is to be treated so. */
PetscErrorCode ScanTreatConstants(Scan *scan, PetscBool *singular);
