/* The pressure of a saddle point, whose block is the inverse of a mass diagonal. All of it is collective. */
#pragma once

#include "solver/grid/solver.h"

PetscErrorCode SolverFindPressure(const Givens *givens, const Matrix *matrix, Solver *solver, Matrix *coupled);

/* It follows the models of the other fields. */
PetscErrorCode SolverFindMass(const Givens *givens, const Matrix *matrix, const Matrix *coupled, Solver *solver);

/* On arrays over the rows of the grid. */
PetscErrorCode SolverApplyPressure(const Solver *solver, const PetscScalar x[], PetscScalar y[]);
