/* The Green's operator of a constant stencil on an unbounded lattice, applied by the FMM. The fields that have one stencil share its
   operators, and are summed in one pass over the tree. A field whose stencil is a turn of theirs has its own tree on the same operators. */
#pragma once

#include "bem/green.h"
#include "fmm/tree/tree.h"

typedef struct {
  BEMGreen      green;
  FMMStencil    stencil;   /* along the axes of the grid */
  FMMOperators *operators; /* a reference */
  FMMTree      *tree;
  double        spacing[3]; /* of the nodes, in the stencil's metric */
  PetscInt      lender;     /* for viewers: an earlier field that has the same operators, or -1 */
} LatticeGreen;

/* Collective. The grid must outlive the operator. The hull of the operators must hold the stencil; it takes a reference to them. */
PetscErrorCode LatticeGreenCreate(const FMMGrid *grid, const FMMStencil *stencil, PetscInt fields, FMMOperators *operators,
                                  BEMGreen **green);

/* NULL if it is another operator. */
LatticeGreen *AsLatticeGreen(BEMGreen *green);
