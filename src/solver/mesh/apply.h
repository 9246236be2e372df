/* The operations of the method on meshes that follow its set-up; see MethodOperations. */
#pragma once

#include "solver/mesh/solver.h"

PetscErrorCode MeshSolverApply(Method *method, Application *application);
PetscErrorCode MeshSolverMarkDefinite(const Method *method, Demand demand, PetscBool waves, PetscScalar mark[]);
