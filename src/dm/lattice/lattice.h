/* Finds the grid, the structured array of nodes, on which a matrix lives, and how the rows of the matrix map to its nodes and fields. */
#pragma once

#include "dm/mesh/coordinates.h"
#include "fmm/util/grid.h"
#include <petscdm.h>
#include <petscsf.h>

typedef struct Lattice {
  FMMGrid    *grid;
  PetscInt    fields;   /* interlaced on each node */
  PetscInt    rows;     /* of the user's matrix, on this rank */
  PetscInt   *place;    /* of each among the rows of the grid on all ranks (see places.h), or NULL if they are those rows */
  PetscSF     forest;   /* from the places to the rows; NULL if none is on another rank */
  PetscBool   searched; /* from the graph, which does not say where a fixed node lies */
  PetscBool   nominal;  /* the nodes are few and do not fit the grid, which so only numbers them */
  const char *source;   /* where the grid came from, for viewers */
} Lattice;

/* Takes the first that fits the matrix: the DM of the PC, that of the Mat, the given extent if it is not zero, the natural ordering of
   some grid, the tensor grid of the points if there are any, or what a search of its graph finds. If none does, the matrix is refused if a
   grid is `required`, and else the grid is left NULL. */
PetscErrorCode LatticeFind(DM dm, Mat mat, const Matrix *matrix, const PetscInt given[3], const Coordinates *points, PetscBool required,
                           Lattice *lattice);
PetscErrorCode LatticeReset(Lattice *lattice);
