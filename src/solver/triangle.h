/* The block-triangular preconditioner of a saddle point [K G; B -C]. The solver M is block diagonal and positive, with a diagonal W for the
   pressure. Let the diagonal D give each block its true sign, which for the pressure is that of the Schur complement. Then
     T = D M (I - G D W)
   solves for the pressure first, and for the velocity under its gradient. GMRES takes half as many iterations as with M. */
#pragma once

#include "solver/solver.h"

typedef struct {
  PetscBool examined;
  Matrix    gradient; /* -G D W; closed if the matrix has no such entries */
  Vec       sign, work;
} Triangle;

/* All are collective. G is read from Amat, or else from Pmat. */
PetscErrorCode TriangleSetUp(const Solver *solver, Mat A, Mat P, Triangle *triangle);
/* They go before M, from x into the work vector; and after it, on y. */
PetscErrorCode TriangleBefore(const Triangle *triangle, PetscBool transpose, Vec x);
PetscErrorCode TriangleAfter(const Triangle *triangle, PetscBool transpose, Vec y);
PetscErrorCode TriangleReset(Triangle *triangle);
