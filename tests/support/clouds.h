/* Scattered points, and their kernel sums done directly. */
#pragma once

#include "check.h"
#include <petscfmm.h>

typedef enum { CUBE, SPHERE, ELLIPSOID, LINE, ONE_PLACE } Shape;

typedef struct {
  PetscInt     dim;
  Shape        shape;
  PetscInt     sources, targets; /* on all ranks; PETSC_DECIDE targets are the sources */
  MatFMMKernel kernel;
  PetscBool    emptyRank; /* the first, if there are others */
  PetscScalar  k;
  MatFMMOutput output;
  PetscBool    oneSign;       /* of the charges */
  double       apart, halves; /* the targets, and every other point, are moved so far */
} Cloud;

/* Its user's kernel is 1 / (1 + 25 r^2). */
PetscErrorCode CloudCreateMat(const Cloud *cloud, Mat *A);

/* Multiplies, and compares some targets with the direct sum: the larger of the relative errors of values and of gradients. */
PetscErrorCode CloudError(const Cloud *cloud, Mat A, double *error);
