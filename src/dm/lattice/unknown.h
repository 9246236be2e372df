/* The grid of a matrix that has no DM and no given extent. */
#pragma once

#include "dm/lattice/lattice.h"

/* Collective. The fields of the lattice are the block size on entry. The last two arguments are as in LatticeFind(). */
PetscErrorCode LatticeFromEntries(const Matrix *matrix, const Coordinates *points, PetscBool required, Lattice *lattice);

/* Collective. The grid of a natural ordering whose extent is known, with the fields that the lattice has on entry. */
PetscErrorCode LatticeFromExtent(const Matrix *matrix, const PetscInt extent[3], Lattice *lattice);
