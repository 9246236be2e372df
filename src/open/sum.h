/* The potential of sources on a grid with no walls: the lattice Green's function of a 5- or 7-point stencil, summed by the FMM that PCFMM
   uses. Its error is at most tol (a |u| + b |z|), where u is the potential, z is what u would be if the signs of the sources were random,
   and a and b are measured constants. Both norms are known after a product. If the bound is too large, the sum is made more accurate and
   the product is repeated. */
#pragma once

#include "fmm/tree/tree.h"

/* The operator is the square of `decay`, less the Laplacian. */
typedef struct {
  double     spacing[3];
  FMMComplex decay;
  PetscInt   fields;
} OpenProblem;

typedef struct {
  OpenProblem problem;
  FMMGrid    *grid;
  FMMStencil  stencil;  /* with a unit diagonal */
  double      diagonal; /* of the operator, in magnitude */
  double      tightening;
  PetscBool   precise; /* whether single precision has been found wanting */
  /* From the set-up. */
  FMMOperators *operators;
  FMMTree      *tree;
  double        gain; /* the norm of the far field of a unit source */
} OpenSum;

/* All are collective. The first takes over the grid, and refuses a stencil that has no sum. After the last the sum is set up anew. */
PetscErrorCode OpenSumCreate(FMMGrid **grid, const OpenProblem *problem, OpenSum **sum);
PetscErrorCode OpenSumDestroy(OpenSum **sum);
PetscErrorCode OpenSumSetUp(OpenSum *sum, double tol);
PetscErrorCode OpenSumMultiply(OpenSum *sum, double tol, const PetscScalar f[], PetscScalar u[]);
PetscErrorCode OpenSumView(const OpenSum *sum, PetscViewer viewer);
PetscErrorCode OpenSumForget(OpenSum *sum);

/* After the set-up. */
PetscScalar OpenSumDiagonal(const OpenSum *sum);
