/* Continuous sources whose potentials are known in closed form. */
#pragma once

#include "check.h"

#include <petscfmm.h>

/* The first two are made from their solution: two Gaussians, the second ten times narrower, or a plane wave. The others are sources, for
   Laplace's kernel: a Gaussian, (r / size)^-power within a ball, 1 within a brick that reaches from the centre to the upper corner, and
   in 2D 1 where |x| + |y| < size. */
typedef enum { BUMPS, RIPPLE, CHARGE, BALL, BRICK, DIAMOND } Form;

typedef struct {
  PetscInt     dim;
  MatFMMKernel kernel;
  PetscScalar  k;
  Form         form;
  double       size, centre[3]; /* the width of a Gaussian, the radius of a ball, or waves along an axis */
  double       low[3], high[3]; /* the box; if all are zero, it is (-1/2, 1/2)^dim */
  int          periodic;        /* a bit for each axis */
  double       uniform;         /* is added to the source in a box that is periodic along all axes, and has no field */
  double       power;
} Density;

PetscErrorCode DensityCreateMat(const Density *density, double tol, Mat *A);

/* Both are a MatFMMSourceFunction, whose context is the density. */
PetscErrorCode DensitySource(const PetscReal x[], PetscScalar f[], void *density);
PetscErrorCode DensityPotential(const PetscReal x[], PetscScalar u[], void *density);

/* The potential and, for the forms that are made from it, its gradient and any pressure, in the order of MatCreateFMM(). */
void DensityField(const Density *density, const PetscReal x[], PetscScalar jet[13]);

/* A side of the box. */
double DensityBound(const Density *density, PetscInt axis, PetscBool high);

static inline int DensityComponents(const Density *density)
{
  return density->kernel == MAT_FMM_STOKES || density->kernel == MAT_FMM_NAVIER ? (density->dim == 2 ? 2 : 3) : 1;
}
