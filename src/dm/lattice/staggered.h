/* The grid of a DMStag, with the same fields on each of its nodes. */
#pragma once

#include "dm/matrix.h"
#include <petscdm.h>

struct Lattice;

PetscErrorCode LatticeFromDMStag(DM dm, const Matrix *matrix, struct Lattice *lattice);
