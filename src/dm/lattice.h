/* Finds the lattice on which a matrix lives. */
#pragma once

#include "dm/matrix.h"
#include "fmm/grid.h"
#include <petscdm.h>

typedef struct {
  FMMGrid    *grid;
  PetscInt    fields; /* interlaced on each node */
  PetscInt   *place;  /* of each row among the interlaced ones, if the lattice is padded, or NULL */
  const char *source; /* where the grid came from, for viewers */
} Lattice;

/* Takes the first that fits the matrix: the DM of the PC, that of the Mat, the given extent if it is not zero, or an inference. */
PetscErrorCode LatticeFind(DM dm, Mat mat, const Matrix *matrix, const PetscInt given[3], Lattice *lattice);

PetscErrorCode LatticeReset(Lattice *lattice);

/* staggered.c */
PetscErrorCode LatticeFromDMStag(DM dm, const Matrix *matrix, Lattice *lattice);
PetscErrorCode LatticePadMatrix(const Lattice *lattice, Matrix *matrix);

/* infer.c */
PetscErrorCode LatticeInferExtent(const Matrix *matrix, PetscInt fields, PetscInt nodes, PetscInt extent[3]);
