/* Continuum kernels, for scattered points. Those of Laplace and Stokes, which includes Navier's, have closed forms. A screened kernel,
   which with an imaginary kappa is Helmholtz's, is the carrier exp(-kappa r) times an envelope that does not oscillate: 1 / r in 3D, and a
   table in 2D. A user's kernel is all table.

   A table is a piecewise polynomial in r^2 (table.c). Each octave of r^2 is cut into equal intervals, so the bits of the floating-point
   number r^2 say which interval it is in. Lengths are in a unit that keeps every r^2 between two points below 4. */
#pragma once

#include "fmm/green/stencil.h"

/* A table starts at r^2 = 2^FMM_LEAST_EXPONENT, and smaller arguments are raised to that. FMMRadialLocate() holds the same number. */
#define FMM_LEAST_EXPONENT (-100)

typedef enum { FMM_LAPLACE, FMM_STOKES, FMM_TABULATED, FMM_SCREENED } FMMForm;

/* A set-up aims at the first of these errors, and fails only if it cannot reach the second, which is no smaller. */
typedef struct {
  double wanted, required;
} FMMTolerance;

/* A callback that gives a kernel's value at the distance r, in the user's units. */
typedef PetscErrorCode FMMProfile(double r, void *context, FMMComplex *value);

typedef struct {
  PetscInt   dim, components;
  PetscInt   parts; /* 1 if the kernel is real, and 2 if it is complex */
  FMMForm    form;
  double     poisson;   /* Poisson's ratio of a vector kernel: 1 / 2 for Stokes flow, and less for elasticity */
  double     unit;      /* the unit of length, a power of two, in the user's units */
  double     amplitude; /* the true kernel is this times the values computed here */
  double     logarithm; /* log(unit^2), which the 2D kernels need */
  double     wavenumber;
  FMMComplex decay;       /* kappa, if the kernel is screened */
  double     gap;         /* the estimated distance from the targets to the sources */
  double     aspect[3];   /* the sides of a box, over the longest */
  PetscBool  periodic;    /* whether sources have images without end */
  PetscBool  solvesPDE;   /* if so, its values on a closed shell determine those outside */
  FMMComplex self;        /* the value at r = 0, or zero if it is singular there */
  int        bits, terms; /* an octave of r^2 has 2^bits intervals, each with so many coefficients */
  double    *table[2];    /* the coefficients, of the real and of the imaginary part */
  double     finest;      /* the smallest tolerance of a sum that the table can serve */
} FMMRadial;

void       FMMRadialInitialize(PetscInt dim, FMMForm form, double poisson, double unit, FMMRadial *radial);
FMMComplex FMMRadialLookUp(const FMMRadial *radial, double s);
FMMComplex FMMRadialEvaluate(const FMMRadial *radial, const double offset[3]);
double     FMMRadialScale(const FMMRadial *radial, double distance, double nearest);
double     FMMRadialFading(const FMMRadial *radial, double side);

/* The fundamental solution of kappa^2 - Laplacian, for Re kappa >= 0, and that divided by its carrier. */
FMMComplex FMMScreenedKernel(PetscInt dim, FMMComplex kappa, double r);
FMMComplex FMMScreenedEnvelope(PetscInt dim, FMMComplex kappa, double r);

/* k_1(z) / k_0(z) for |z| > 1, where k_n is the modified Bessel function of the second kind in 2D, and the spherical one in 3D. */
FMMComplex FMMBesselRatio(PetscInt dim, FMMComplex z);

/* Whether the kernel is a power or the logarithm of r, and so has no length of its own. */
static inline PetscBool FMMIsPowerLaw(FMMForm form)
{
  return (PetscBool)(form == FMM_LAPLACE || form == FMM_STOKES);
}

/* Whether the kernel looks the same at every scale, but for a factor. The 2D kernels do not, because of their logarithm. */
static inline PetscBool FMMIsHomogeneous(const FMMRadial *radial)
{
  return (PetscBool)(radial->dim == 3 && FMMIsPowerLaw(radial->form));
}

static inline PetscBool FMMHasTable(FMMForm form, PetscInt dim)
{
  return (PetscBool)(form == FMM_TABULATED || (form == FMM_SCREENED && dim == 2));
}

/* Finds s = r^2 in the table from its bits. Returns the index of the first coefficient of its interval, and sets the local coordinate t
   in [-1, 1] and slope = dt/ds. */
static inline int64_t FMMRadialLocate(const FMMRadial *radial, double s, double *t, double *slope)
{
  const int shift = 52 - radial->bits;
  union {
    double  value;
    int64_t bits;
  } number = {s > 0x1p-100 ? s : 0x1p-100}, centre, inverse;

  centre.bits  = (number.bits >> shift << shift) + ((int64_t)1 << (shift - 1));
  inverse.bits = (2047 + radial->bits - (number.bits >> 52)) << 52;
  *slope       = inverse.value;
  *t           = (number.value - centre.value) * inverse.value;
  return ((number.bits >> shift) - ((int64_t)(1023 + FMM_LEAST_EXPONENT) << radial->bits)) * radial->terms;
}

/* table.c. The tabulation of a continuum kernel that has no closed form. */
PetscErrorCode FMMRadialTabulate(MPI_Comm comm, FMMProfile *profile, void *context, FMMTolerance tol, FMMRadial *radial);
PetscErrorCode FMMRadialCopy(const FMMRadial *from, FMMRadial *to);
PetscErrorCode FMMRadialReset(FMMRadial *radial);
