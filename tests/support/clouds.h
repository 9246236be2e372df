/* Scattered points, and their kernel sums done directly. */
#pragma once

#include "check.h"
#include <petscfmm.h>

/* A crystal is a square or cubic lattice whose charges alternate. Targets of its own lie on the plane that halves it, where the
   potential vanishes if its side is even. */
typedef enum { CUBE, SPHERE, ELLIPSOID, LINE, ONE_PLACE, CRYSTAL } Shape;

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
  double       offset;        /* is added to every coordinate */
  PetscBool    flat;          /* if set, the last coordinate is the same for all points */
  double       speck;         /* if not zero, every other point is drawn to the origin by this factor */
} Cloud;

/* With MAT_FMM_USER the kernel is RungeKernel(). */
PetscErrorCode CloudCreateMat(const Cloud *cloud, Mat *A);

/* Multiplies, and compares some targets with the direct sum: the larger of the relative errors of values and of gradients. */
PetscErrorCode CloudError(const Cloud *cloud, Mat A, double *error);

/* The same, but relative to the size that the sums would have with random signs: the root of the sum of the squares of their terms. */
PetscErrorCode CloudErrorOverTerms(const Cloud *cloud, Mat A, double *error);
