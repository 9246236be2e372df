/* The grid of a DMStag, with the same fields on each of its nodes. */
#pragma once

#include "dm/lattice/lattice.h"

/* Collective. Leaves the grid NULL unless the DMStag has the layout of the matrix. */
PetscErrorCode LatticeFromDMStag(DM dm, const Matrix *matrix, Lattice *lattice);
