/* The failure of the set-up for a cavity that is driven at one of its eigenvalues. */
#pragma once

#include "solver/grid/solver.h"

/* Collective. It ends a set-up. */
PetscErrorCode SolverRefuseResonance(Solver *solver, Mat P);
