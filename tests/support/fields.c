/* Masks and coefficients. */
#include "problem.h"

static double Radius(PetscInt dim, const double x[3])
{
  return sqrt(PetscSqr(x[0] - 0.5) + PetscSqr(x[1] - 0.5) + (dim == 3 ? PetscSqr(x[2] - 0.5) : 0));
}

/* The quarter beyond the middle in x and y. */
double LShape(PETSC_UNUSED PetscInt dim, const double x[3], PETSC_UNUSED const double parameter[3])
{
  return fmin(x[0], x[1]) - 0.5;
}

/* All that lies outside a disc or a ball. */
double Disc(PetscInt dim, const double x[3], PETSC_UNUSED const double parameter[3])
{
  return Radius(dim, x) - 0.46;
}

/* parameter[1] round holes along each axis. */
double Holes(PetscInt dim, const double x[3], const double parameter[3])
{
  const double cell[3] = {fmod(parameter[1] * x[0], 1), fmod(parameter[1] * x[1], 1), fmod(parameter[1] * x[2], 1)};

  return 0.25 - Radius(dim, cell);
}

/* A slab that cuts the box in two. */
double Wall(PETSC_UNUSED PetscInt dim, const double x[3], PETSC_UNUSED const double parameter[3])
{
  return 0.08 - fabs(x[0] - 0.4);
}

/* 1 + mu sin(m pi x) sin(n pi y) on [-1,1]^2: problem PV of Ibeid et al. */
double Sinusoid(PETSC_UNUSED PetscInt dim, const double x[3], const double parameter[3])
{
  return 1 + parameter[0] * sin(parameter[1] * M_PI * (2 * x[0] - 1)) * sin(parameter[2] * M_PI * (2 * x[1] - 1));
}

/* From 1 to parameter[0], and back. */
double SmoothContrast(PetscInt dim, const double x[3], const double parameter[3])
{
  return pow(parameter[0], sin(M_PI * x[0]) * sin(M_PI * x[1]) * (dim == 3 ? sin(M_PI * x[2]) : 1));
}

/* Between 1 and parameter[0], in parameter[1] hills and valleys along x and y. */
double Hills(PETSC_UNUSED PetscInt dim, const double x[3], const double parameter[3])
{
  return pow(parameter[0], (1 + sin(parameter[1] * M_PI * x[0]) * sin(parameter[1] * M_PI * x[1])) / 2);
}

/* From 1 at one face to parameter[0] at the other. */
double Slope(PETSC_UNUSED PetscInt dim, const double x[3], const double parameter[3])
{
  return pow(parameter[0], x[0]);
}

/* From 1 to parameter[0] in a narrow Gaussian, to the power parameter[1]. */
double Peak(PetscInt dim, const double x[3], const double parameter[3])
{
  return pow(1 + (parameter[0] - 1) * exp(-50 * PetscSqr(Radius(dim, x))), parameter[1]);
}

/* parameter[0] inside a ball, 1 outside. */
double Jump(PetscInt dim, const double x[3], const double parameter[3])
{
  return Radius(dim, x) < 0.27 ? parameter[0] : 1;
}

/* Independent values between 1 and parameter[0]. */
double Rough(PETSC_UNUSED PetscInt dim, const double x[3], const double parameter[3])
{
  return pow(parameter[0], Uniform((PetscInt64)(1e4 * x[2]), (PetscInt64)(1e4 * x[0]) + 10007 * (PetscInt64)(1e4 * x[1])));
}

/* Seven layers along y, whose values range from 1 to parameter[0]. */
double Layers(PETSC_UNUSED PetscInt dim, const double x[3], const double parameter[3])
{
  return pow(parameter[0], (double)((int)(6.99 * fmax(x[1], 0)) * 3 % 7) / 6);
}

/* The distance from an axis of symmetry along y, just outside the box. */
double Radial(PETSC_UNUSED PetscInt dim, const double x[3], PETSC_UNUSED const double parameter[3])
{
  return fabs(x[0]) + 1e-3;
}

/* One ball, off the centre. */
double Ball(PetscInt dim, const double x[3], PETSC_UNUSED const double parameter[3])
{
  return 0.17 - Radius(dim, (double[]){x[0] + 0.2, x[1] + 0.1, x[2]});
}
