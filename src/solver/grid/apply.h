/* The apply on a grid; see MethodOperations. */
#pragma once

#include "solver/grid/solver.h"

PetscErrorCode SolverApply(Method *method, Application *application);
PetscErrorCode SolverMarkDefinite(const Method *method, Demand demand, PetscScalar mark[]);
