/* The apply on a grid; see MethodOperations. */
#pragma once

#include "solver/grid/solver.h"

PetscErrorCode SolverApply(Method *method, Application *application);
PetscErrorCode SolverMarkDefinite(const Method *method, Demand demand, PetscBool waves, PetscScalar mark[]);

/* The whole apply if there is no series, and else the M of series.h. */
PetscErrorCode SolverApplyTerm(Method *method, Application *application);

/* The last step in making the models of this matrix, which needs an apply; see ModelConstants. */
PetscErrorCode SolverBendConstants(Solver *solver, const Matrix *matrix);
