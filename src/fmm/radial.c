/* Values of continuum kernels, and their tables. */
#include "fmm/radial.h"

#define MAX_TERMS   12
#define MAX_BITS    10
#define OCTAVES     (3 - FMM_LEAST_EXPONENT)
#define EULER_GAMMA 0.57721566490153286

/* By its power series near zero, and else by the trapezoid rule on K0 = e^-z int exp(-u^2) / sqrt(2 z + u^2) du. */
static FMMComplex BesselK0(FMMComplex z)
{
  const double step = 0.2;
  FMMComplex   sum = 0, term = 1, psi = -EULER_GAMMA - clog(z / 2);

  if (cabs(z) > 2) {
    for (int n = 31; n >= 0; n--) sum += (n ? 2 : 1) * exp(-PetscSqr(n * step)) / csqrt(2 * z + PetscSqr(n * step));
    return step * sum * cexp(-z);
  }
  for (int n = 1; cabs(term) > 1e-18; n++) {
    sum += term * psi;
    term *= z * z / (4 * n * n);
    psi += 1.0 / n;
  }
  return sum;
}

FMMComplex FMMScreenedKernel(PetscInt dim, FMMComplex kappa, double r)
{
  return dim == 2 ? BesselK0(kappa * r) / (2 * M_PI) : cexp(-kappa * r) / (4 * M_PI * r);
}

void FMMRadialInitialize(PetscInt dim, FMMForm form, double unit, FMMRadial *radial)
{
  *radial =
      (FMMRadial){.dim = dim, .components = form == FMM_STOKES ? dim : 1, .parts = 1, .form = form, .unit = unit, .solvesPDE = PETSC_TRUE};
  radial->logarithm = 2 * log(unit);
  radial->amplitude = (form == FMM_STOKES ? 0.5 : 1) / (dim == 2 ? 2 * M_PI : 4 * M_PI * unit);
}

static FMMComplex LookUp(const FMMRadial *radial, double s)
{
  double        t, slope, value[2] = {0, 0};
  const int64_t first = FMMRadialLocate(radial, s, &t, &slope);

  for (PetscInt part = 0; part < radial->parts; part++)
    for (int c = radial->terms - 1; c >= 0; c--) value[part] = value[part] * t + radial->table[part][first + c];
  return CMPLX(value[0], value[1]);
}

/* One entry of the kernel between two distinct points. */
FMMComplex FMMRadialEvaluate(const FMMRadial *radial, const double offset[3], PetscInt row, PetscInt column)
{
  const double s = offset[0] * offset[0] + offset[1] * offset[1] + offset[2] * offset[2];
  double       potential;

  if (radial->form == FMM_TABULATED) return LookUp(radial, s);
  potential = radial->dim == 2 ? -(log(s) + radial->logarithm) / 2 : 1 / sqrt(s);
  if (radial->form == FMM_LAPLACE) return potential;
  return (row == column) * potential + offset[row] * offset[column] / s * (radial->dim == 2 ? 1 : potential);
}

/* The size against which errors at a distance count: the kernel's variation there, or that of a nearer distance, down to `nearest`,
   in proportion to the number of sources so near. */
double FMMRadialScale(const FMMRadial *radial, double distance, double nearest)
{
  double scale = 0;

  for (int halvings = 0; !halvings || ldexp(distance, -halvings) >= nearest; halvings++) {
    const double     r      = ldexp(distance, -halvings);
    const FMMComplex here   = FMMRadialEvaluate(radial, (double[]){0, r / 2, 0}, 0, 0),
                     beyond = FMMRadialEvaluate(radial, (double[]){0, r, 0}, 0, 0);

    scale = fmax(scale, ldexp(fmax(cabs(here - beyond), 1e-3 * cabs(here)), -halvings * (int)radial->dim));
  }
  return scale > 1e-200 ? scale : 1;
}

/* The errors of boxes of this side go with the kernel one box away, but across a gap their points may be three apart. This is the share
   of the kernel that is left there, beyond the algebraic decay that errors have too. */
double FMMRadialFading(const FMMRadial *radial, double side)
{
  const double apart = PetscClipInterval(radial->gap, side, 3 * side);
  const double near  = cabs(FMMRadialEvaluate(radial, (double[]){side, 0, 0}, 0, 0)) * side;

  if (radial->form != FMM_TABULATED || near == 0) return 1;
  return fmin(1, cabs(FMMRadialEvaluate(radial, (double[]){apart, 0, 0}, 0, 0)) * apart / near);
}

/* From values at the nodes to the coefficients of powers, through divided differences. */
static void Interpolate(int n, const long double node[], long double value[], double coefficient[])
{
  for (int order = 1; order < n; order++)
    for (int i = n - 1; i >= order; i--) value[i] = (value[i] - value[i - 1]) / (node[i] - node[i - order]);
  for (int order = n - 2; order >= 0; order--)
    for (int i = order; i < n - 1; i++) value[i] -= node[order] * value[i + 1];
  for (int i = 0; i < n; i++) coefficient[i] = (double)value[i];
}

/* Fits one interval. `error` is that at its lower end, and `size` the largest value in it. */
static PetscErrorCode FitInterval(FMMProfile *profile, void *context, FMMRadial *radial, int interval, double *error, double *size)
{
  const double half = ldexp(1, FMM_LEAST_EXPONENT + (interval >> radial->bits) - radial->bits - 1);
  const double low  = 2 * half * ((1 << radial->bits) + (interval & ((1 << radial->bits) - 1)));
  long double  node[MAX_TERMS], sample[2][MAX_TERMS];
  FMMComplex   value;

  PetscFunctionBegin;
  *size = 0;
  for (int i = 0; i < radial->terms; i++) {
    const double r = sqrt(low + half * (1 + cos(M_PI * (i + 0.5) / radial->terms)));

    PetscCall(profile(r * radial->unit, context, &value));
    node[i]      = ((long double)r * r - low) / half - 1;
    sample[0][i] = creal(value) / radial->amplitude;
    sample[1][i] = cimag(value) / radial->amplitude;
    *size        = fmax(*size, cabs(value) / radial->amplitude);
    if (cimag(value) != 0) radial->parts = 2;
  }
  for (int part = 0; part < 2; part++) Interpolate(radial->terms, node, sample[part], radial->table[part] + interval * radial->terms);
  PetscCall(profile(sqrt(low) * radial->unit, context, &value));
  *error = cabs(LookUp(radial, low) - value / radial->amplitude);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The largest error, relative to the kernel nearby or, where it has decayed, to a share of its nearer values beyond the gap. NaN is kept.
 */
static PetscErrorCode FitAll(FMMProfile *profile, void *context, FMMRadial *radial, double *worst)
{
  const int intervals = OCTAVES << radial->bits;
  double    envelope = 1e-280, error = 0, size = 0;

  PetscFunctionBegin;
  PetscCall(FMMRadialReset(radial));
  PetscCall(PetscMalloc2(intervals * radial->terms, &radial->table[0], intervals * radial->terms, &radial->table[1]));
  *worst = 0;
  for (int interval = 0; interval < intervals && !isnan(*worst); interval++) {
    PetscCall(FitInterval(profile, context, radial, interval, &error, &size));
    if (ldexp(1, FMM_LEAST_EXPONENT + (interval >> radial->bits)) < radial->gap * radial->gap) envelope = 1e-280;
    envelope = fmax(size, envelope * exp2(-1.5 / (1 << radial->bits)));
    if (!(error / envelope <= *worst)) *worst = error / envelope;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every rank makes the same table, and so the same errors. */
PetscErrorCode FMMRadialTabulate(MPI_Comm comm, FMMProfile *profile, void *context, double tol, FMMRadial *radial)
{
  const double wanted = fmax(tol / 300, 2e-15 * (4 + radial->wavenumber));
  double       worst  = HUGE_VAL;
  FMMComplex   value;

  PetscFunctionBegin;
  radial->amplitude = 1e-200;
  for (int halvings = 0; halvings < 12; halvings++) {
    PetscCall(profile(ldexp(radial->unit, -halvings), context, &value));
    radial->amplitude = fmax(radial->amplitude, ldexp(cabs(value), -halvings));
  }
  radial->terms = (int)PetscClipInterval(2 - log10(tol), 5, MAX_TERMS);
  for (radial->bits = 1; radial->bits < MAX_BITS && worst > wanted;) {
    radial->bits++;
    PetscCall(FitAll(profile, context, radial, &worst));
  }
  PetscCheck(!isnan(worst), comm, PETSC_ERR_FP,
             "The kernel is NaN or Inf at some distance up to %g; it must be finite at every positive distance", 3 * radial->unit);
  PetscCheck(worst <= fmax(wanted, tol), comm, PETSC_ERR_SUP,
             "The kernel is too rough, or oscillates too fast, for a tolerance of %g; give a smooth one, or a larger tolerance", tol);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMRadialReset(FMMRadial *radial)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(radial->table[0], radial->table[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
