/* Values of the continuum kernels of radial.h, and two measures of their size that turn a relative tolerance into an absolute one. */
#include "fmm/green/radial.h"

/* A nearly constant kernel is taken to vary by this fraction of its value. A smaller fraction asks for higher orders on such kernels,
   and a larger one allows larger errors, which tests/sums -print lists. */
#define LEAST_VARIATION 1e-3

/* e^z K_n(z) for n = 0 or 1 and z not near zero, by the trapezoid rule on int exp(-u^2) (1 + u^2 / z)^n / sqrt(2 z + u^2) du. */
static FMMComplex IntegrateBesselK(int n, FMMComplex z)
{
  const double step = 0.2;
  FMMComplex   sum  = 0;

  for (int i = 31; i >= 0; i--) {
    const double u2 = PetscSqr(i * step);

    sum += (i ? 2 : 1) * exp(-u2) * (n ? 1 + u2 / z : 1) / csqrt(2 * z + u2);
  }
  return step * sum;
}

/* e^z K_0(z). Near zero it comes from the power series. */
static FMMComplex ScaledBesselK0(FMMComplex z)
{
  FMMComplex sum = 0, term = 1, psi = -FMM_EULER_GAMMA - clog(z / 2);

  if (cabs(z) > 2) return IntegrateBesselK(0, z);
  for (int n = 1; cabs(term) > 1e-18; n++) {
    sum += term * psi;
    term *= z * z / (4 * n * n);
    psi += 1.0 / n;
  }
  return sum * cexp(z);
}

FMMComplex FMMBesselRatio(PetscInt dim, FMMComplex z)
{
  return dim == 2 ? IntegrateBesselK(1, z) / IntegrateBesselK(0, z) : 1 + 1 / z;
}

FMMComplex FMMScreenedEnvelope(PetscInt dim, FMMComplex kappa, double r)
{
  return dim == 2 ? ScaledBesselK0(kappa * r) / (2 * M_PI) : 1 / (4 * M_PI * r);
}

FMMComplex FMMScreenedKernel(PetscInt dim, FMMComplex kappa, double r)
{
  return FMMScreenedEnvelope(dim, kappa, r) * cexp(-kappa * r);
}

/* Describes a kernel for lengths in this unit. One with a table also needs FMMRadialTabulate() before it is evaluated. */
void FMMRadialInitialize(PetscInt dim, FMMForm form, double poisson, double unit, FMMRadial *radial)
{
  *radial           = (FMMRadial){.dim        = dim,
                                  .components = form == FMM_STOKES ? dim : 1,
                                  .parts      = 1,
                                  .form       = form,
                                  .poisson    = poisson,
                                  .unit       = unit,
                                  .aspect     = {1, 1, 1},
                                  .solvesPDE  = PETSC_TRUE};
  radial->logarithm = 2 * log(unit);
  radial->amplitude = (form == FMM_STOKES ? 0.25 / (1 - poisson) : 1) / (dim == 2 ? 2 * M_PI : 4 * M_PI * unit);
}

/* The table at r^2 = s. */
FMMComplex FMMRadialLookUp(const FMMRadial *radial, double s)
{
  double        t, slope, value[2] = {0, 0};
  const int64_t first = FMMRadialLocate(radial, s, &t, &slope);

  for (PetscInt part = 0; part < radial->parts; part++)
    for (int c = radial->terms - 1; c >= 0; c--) value[part] = value[part] * t + radial->table[part][first + c];
  return CMPLX(value[0], value[1]);
}

/* The kernel at a nonzero offset, without the factor `amplitude`. For a vector kernel it is Laplace's, which its potentials have. */
FMMComplex FMMRadialEvaluate(const FMMRadial *radial, const double offset[3])
{
  const double s = offset[0] * offset[0] + offset[1] * offset[1] + offset[2] * offset[2];

  if (radial->form == FMM_TABULATED) return FMMRadialLookUp(radial, s);
  if (radial->form == FMM_SCREENED) return (radial->dim == 2 ? FMMRadialLookUp(radial, s) : 1 / sqrt(s)) * cexp(-radial->decay * sqrt(s));
  return radial->dim == 2 ? -(log(s) + radial->logarithm) / 2 : 1 / sqrt(s);
}

/* The size against which errors in the far field at this distance are measured. It is the change in the kernel from half the distance to
   the whole. A kernel that decays fast gets most of its sum from nearer sources, so the distance is halved again and again, down to
   `nearest`, and the largest change is taken. Each halving counts 2^d times less, since so many fewer sources lie that near. */
double FMMRadialScale(const FMMRadial *radial, double distance, double nearest)
{
  double scale = 0;

  for (int halvings = 0; !halvings || ldexp(distance, -halvings) >= nearest; halvings++) {
    const double     r    = ldexp(distance, -halvings);
    const FMMComplex here = FMMRadialEvaluate(radial, (double[]){0, r / 2, 0}), beyond = FMMRadialEvaluate(radial, (double[]){0, r, 0});

    scale = fmax(scale, ldexp(fmax(cabs(here - beyond), LEAST_VARIATION * cabs(here)), -halvings * (int)radial->dim));
  }
  return scale > 1e-200 ? scale : 1;
}

/* The factor, at most 1, by which to tighten the tolerance for boxes of this side when a gap separates sources from targets. The error
   of an expansion is in proportion to the kernel at a distance of one side, but the points that it connects may be up to three sides
   apart. The factor is the decay of r times the kernel between those distances; the error too is taken to fall as 1 / r. */
double FMMRadialFading(const FMMRadial *radial, double side)
{
  const double apart = PetscClipInterval(radial->gap, side, 3 * side);
  const double near  = cabs(FMMRadialEvaluate(radial, (double[]){side, 0, 0})) * side;

  if (FMMIsPowerLaw(radial->form) || near == 0) return 1;
  return fmin(1, cabs(FMMRadialEvaluate(radial, (double[]){apart, 0, 0})) * apart / near);
}
