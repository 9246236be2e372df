/* The boundary equation K sigma = r, K = (B G) on the boundary rows, and its Krylov solver. A product with K is one FMM on the
   boxes that touch the boundary. When B is singular so is K, and the mean of sigma is added to each row. */
#pragma once

#include "bem/inverse.h"
#include "fmm/tree.h"
#include <petscksp.h>

typedef struct {
  BEMRows    *rows;
  FMMTree    *tree;     /* on the nodes of the rows, then the other nodes that they reach */
  Mat         B;        /* from the points of the tree to the rows, on this rank alone */
  Vec         onPoints; /* work space on the points */
  Vec         onRows;   /* lends an array to B */
  BEMInverse *inverse;
  KSP         ksp;
  Vec         rhs, sigma;
  PetscBool   ownTolerances; /* whether the user has set those of the KSP */
  PetscInt    solves, iterations;
} BEMEquation;

/* Takes over the rows. The KSP's options prefix extends that of the owner. */
PetscErrorCode BEMEquationCreate(PetscObject owner, const FMMTree *volume, BEMRows **rows, BEMEquation **equation);
PetscErrorCode BEMEquationSetSources(BEMEquation *equation, PetscBool transpose, Vec density);
PetscErrorCode BEMEquationEvaluate(BEMEquation *equation, PetscBool transpose, const FMMTree *sources, Vec result);
PetscErrorCode BEMEquationSolve(BEMEquation *equation, PetscBool transpose, PetscReal rtol, PetscReal atol, KSPConvergedReason *reason);
size_t         BEMEquationMemory(const BEMEquation *equation);
PetscErrorCode BEMEquationDestroy(BEMEquation **equation);

/* When to stop the boundary solve, for a right-hand side f of the given norm. */
typedef struct {
  PetscReal norm;
  PetscReal ofInput;  /* residual relative to that norm */
  PetscReal ofItself; /* residual relative to the boundary's own right-hand side, below which is rounding */
} BEMAccuracy;

/* solve.c */
PetscErrorCode BEMSolve(FMMTree *volume, BEMEquation *equation, PetscBool transpose, BEMAccuracy accuracy, PetscScalar f[],
                        KSPConvergedReason *reason);
