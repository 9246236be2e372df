/* A matrix whose rows are not those of the grid. Each row has a *place* among the rows of the grid, perhaps on another rank. Places that no
   row has get rows of the identity, which act as fixed nodes. All of it is collective, and takes a lattice with no places as well. */
#pragma once

#include "dm/lattice/lattice.h"

/* To be called once the places are set. `rows` counts those of the user's matrix on this rank. */
PetscErrorCode LatticeConnectPlaces(PetscInt rows, Lattice *lattice);

/* Replaces the open matrix by that on the grid. */
PetscErrorCode LatticePlaceMatrix(const Lattice *lattice, Matrix *matrix);

/* Copy between arrays over the user's rows and over those of the grid. Vacant places are left alone. */
PetscErrorCode LatticeToGrid(const Lattice *lattice, const PetscScalar user[], PetscScalar grid[]);
PetscErrorCode LatticeFromGrid(const Lattice *lattice, const PetscScalar grid[], PetscScalar user[]);
