/* Tabulates a continuum kernel that has no closed form here. On each interval of r^2 the table holds the polynomial that interpolates
   the kernel at Chebyshev nodes, and gradients come from the derivatives of those polynomials. The degree follows from the tolerance,
   and the intervals are halved until the error is small enough. */
#include "fmm/green/radial.h"
#include "fmm/util/turns.h"

/* The most coefficients on an interval, and the most halvings of an octave. More terms slow each direct sum (FMMP2P in -log_view), and
   each halving doubles the table and the time to make it. Kernels that need more than these limits are refused, or met less accurately;
   tests/sums -print lists the errors. */
#define MAX_TERMS 12
#define MAX_BITS  10
#define OCTAVES   (3 - FMM_LEAST_EXPONENT)

/* A table aims to be this many times more accurate than the sums that it serves. A larger margin makes a larger table. A smaller one
   lets the table's error show in gradients and in sums that cancel; see tests/sums -print and tests/crystals -print. */
#define TABLE_MARGIN 300

/* The monomial coefficients of the polynomial through n values, by Newton's divided differences. The values are overwritten. */
static void Interpolate(int n, const long double node[], long double value[], double coefficient[])
{
  for (int order = 1; order < n; order++)
    for (int i = n - 1; i >= order; i--) value[i] = (value[i] - value[i - 1]) / (node[i] - node[i - order]);
  for (int order = n - 2; order >= 0; order--)
    for (int i = order; i < n - 1; i++) value[i] -= node[order] * value[i + 1];
  for (int i = 0; i < n; i++) coefficient[i] = (double)value[i];
}

static double HalfWidth(const FMMRadial *radial, int interval)
{
  return ldexp(1, FMM_LEAST_EXPONENT + (interval >> radial->bits) - radial->bits - 1);
}

static double LowerEnd(const FMMRadial *radial, int interval)
{
  return 2 * HalfWidth(radial, interval) * ((1 << radial->bits) + (interval & ((1 << radial->bits) - 1)));
}

/* Fits the polynomial of one interval. `error` becomes its error at the lower end, which is no node, or infinity if a value of the
   kernel is not finite. `size` becomes the largest magnitude among the samples. */
static PetscErrorCode FitInterval(FMMProfile *profile, void *context, FMMRadial *radial, int interval, double *error, double *size)
{
  const double half = HalfWidth(radial, interval), low = LowerEnd(radial, interval);
  long double  node[MAX_TERMS], sample[2][MAX_TERMS];
  FMMComplex   value;

  PetscFunctionBegin;
  *size  = 0;
  *error = HUGE_VAL;
  for (int i = 0; i < radial->terms; i++) {
    const double r = sqrt(low + half * (1 + cos(M_PI * (i + 0.5) / radial->terms)));

    PetscCall(profile(r * radial->unit, context, &value));
    if (!FMMIsFinite(value)) PetscFunctionReturn(PETSC_SUCCESS);
    node[i]      = ((long double)r * r - low) / half - 1;
    sample[0][i] = creal(value) / radial->amplitude;
    sample[1][i] = cimag(value) / radial->amplitude;
    *size        = fmax(*size, cabs(value) / radial->amplitude);
    if (cimag(value) != 0) radial->parts = 2;
  }
  for (int part = 0; part < 2; part++) Interpolate(radial->terms, node, sample[part], radial->table[part] + interval * radial->terms);
  PetscCall(profile(sqrt(low) * radial->unit, context, &value));
  if (FMMIsFinite(value)) *error = cabs(FMMRadialLookUp(radial, low) - value / radial->amplitude);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AllocateTables(FMMRadial *radial)
{
  const int entries = (OCTAVES << radial->bits) * radial->terms;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(entries, &radial->table[0], entries, &radial->table[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fits all intervals, and sets `worst` to the largest relative error, or to infinity if the kernel is not finite. Errors are relative to
   an envelope of the kernel that falls no faster than r^-3, so that its zeros and its exponential tail do not demand needless accuracy.
   Values at distances below the gap between sources and targets do not raise the envelope further out. */
static PetscErrorCode FitAll(FMMProfile *profile, void *context, FMMRadial *radial, double *worst)
{
  double envelope = 1e-280, error = 0, size = 0;

  PetscFunctionBegin;
  PetscCall(FMMRadialReset(radial));
  PetscCall(AllocateTables(radial));
  *worst = 0;
  for (int interval = 0; interval < OCTAVES << radial->bits && isfinite(*worst); interval++) {
    PetscCall(FitInterval(profile, context, radial, interval, &error, &size));
    if (ldexp(1, FMM_LEAST_EXPONENT + (interval >> radial->bits)) < radial->gap * radial->gap) envelope = 1e-280;
    envelope = fmax(size, envelope * exp2(-1.5 / (1 << radial->bits)));
    *worst   = isfinite(error) ? fmax(*worst, error / envelope) : HUGE_VAL;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The core of a kernel is its range 0 <= r^2 <= top. This is one polynomial in u = 2 r^2 / top - 1 for its real part there, and one for
   its imaginary part. */
typedef struct {
  double top, coefficient[2][MAX_TERMS];
} Core;

static FMMComplex EvaluateCore(const Core *core, int terms, double s)
{
  FMMComplex value = 0;

  for (int c = terms - 1; c >= 0; c--) value = value * (2 * s / core->top - 1) + CMPLX(core->coefficient[0][c], core->coefficient[1][c]);
  return value;
}

/* Fits the core, and says whether the fit is exact to rounding at every power of two in it that the table covers. */
static PetscErrorCode FitCore(FMMProfile *profile, void *context, const FMMRadial *radial, Core *core, PetscBool *exact)
{
  long double node[MAX_TERMS], sample[2][MAX_TERMS];
  FMMComplex  value;

  PetscFunctionBegin;
  for (int i = 0; i < radial->terms; i++) {
    const double r = sqrt(core->top * (1 + cos(M_PI * (i + 0.5) / radial->terms)) / 2);

    PetscCall(profile(r * radial->unit, context, &value));
    node[i]      = 2 * (long double)r * r / core->top - 1;
    sample[0][i] = creal(value) / radial->amplitude;
    sample[1][i] = cimag(value) / radial->amplitude;
  }
  for (int part = 0; part < 2; part++) Interpolate(radial->terms, node, sample[part], core->coefficient[part]);
  *exact = PETSC_TRUE;
  for (int e = ilogb(core->top); e >= FMM_LEAST_EXPONENT && *exact; e--) {
    PetscCall(profile(sqrt(ldexp(1, e)) * radial->unit, context, &value));
    value /= radial->amplitude;
    *exact = (PetscBool)(cabs(EvaluateCore(core, radial->terms, ldexp(1, e)) - value) <= 2e-15 * cabs(value));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The coefficients of p(centre + width t) in t, by repeated synthetic division. */
static void Recentre(int n, const double p[], double centre, double width, double q[])
{
  for (int i = 0; i < n; i++) q[i] = p[i];
  for (int done = 0; done < n - 1; done++)
    for (int i = n - 2; i >= done; i--) q[i] += centre * q[i + 1];
  /* What is far below rounding becomes zero, and not subnormal. */
  for (int i = 1; i < n; i++) q[i] *= i * log2(width) > -200 ? pow(width, i) : 0;
}

/* Repairs the derivatives near r = 0 of a kernel that is smooth there. Across the very short intervals near zero it changes by little
   more than rounding, so the slopes of separate fits are noise. This finds the longest core that one polynomial fits to rounding, and
   replaces the fits within it by pieces of that polynomial. */
static PetscErrorCode SmoothCore(FMMProfile *profile, void *context, FMMRadial *radial)
{
  Core      core    = {0};
  PetscBool exact   = PETSC_FALSE;
  int       octaves = -FMM_LEAST_EXPONENT;

  PetscFunctionBegin;
  while (!exact && --octaves > 30) {
    core.top = ldexp(1, FMM_LEAST_EXPONENT + octaves);
    PetscCall(FitCore(profile, context, radial, &core, &exact));
  }
  for (int interval = 0; exact && interval < octaves << radial->bits; interval++) {
    const double half = HalfWidth(radial, interval), centre = LowerEnd(radial, interval) + half;

    for (int part = 0; part < 2; part++)
      Recentre(radial->terms, core.coefficient[part], 2 * centre / core.top - 1, 2 * half / core.top,
               radial->table[part] + interval * radial->terms);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Chooses the amplitude, by which the tabulated values are divided, and the number of terms in each polynomial. */
static PetscErrorCode ChooseTerms(MPI_Comm comm, FMMProfile *profile, void *context, double tol, FMMRadial *radial)
{
  FMMComplex value;

  PetscFunctionBegin;
  radial->amplitude = 1e-200;
  for (int halvings = 0; halvings < 12; halvings++) {
    PetscCall(profile(ldexp(radial->unit, -halvings), context, &value));
    if (FMMIsFinite(value)) radial->amplitude = fmax(radial->amplitude, ldexp(cabs(value), -halvings));
  }
  radial->terms = (int)PetscClipInterval(2 - log10(tol), 5, MAX_TERMS);
  PetscCall(FMMAgree(comm, sizeof(radial->amplitude), &radial->amplitude));
  PetscCall(FMMAgree(comm, sizeof(radial->terms), &radial->terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Makes the table of `profile`. The intervals are halved until the table is good enough for tol.wanted. If a halving no
   longer halves the error, the kernel's own noise has been reached, and tol.required is enough. The ranks' tables differ by rounding at
   most. */
PetscErrorCode FMMRadialTabulate(MPI_Comm comm, FMMProfile *profile, void *context, FMMTolerance tol, FMMRadial *radial)
{
  const double rounding = 2e-15 * (4 + (radial->form == FMM_TABULATED ? radial->wavenumber : 0));
  double       worst    = HUGE_VAL, before;

  PetscFunctionBegin;
  PetscCall(ChooseTerms(comm, profile, context, tol.required, radial));
  radial->bits = 1;
  do {
    before = worst;
    radial->bits++;
    PetscCall(FitAll(profile, context, radial, &worst));
    PetscCall(FMMAllreduce(&worst, 1, MPI_DOUBLE, MPI_MAX, comm));
    PetscCheck(isfinite(worst), comm, PETSC_ERR_FP,
               "The kernel is NaN or Inf at some distance up to %g; it must be finite at every positive distance", 3 * radial->unit);
  } while (radial->bits < MAX_BITS && worst > fmax((worst < before / 2 ? tol.wanted : tol.required) / TABLE_MARGIN, rounding));
  PetscCheck(worst <= fmax(rounding, tol.required), comm, PETSC_ERR_SUP,
             "The kernel is too rough, or oscillates too fast, for a tolerance of %g; give a smooth one, or a larger tolerance",
             tol.required);
  if (!radial->solvesPDE) PetscCall(SmoothCore(profile, context, radial));
  radial->finest = worst > rounding ? TABLE_MARGIN * worst : 0;
  PetscCall(FMMAllreduce(&radial->parts, 1, MPIU_INT, MPI_MAX, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies a tabulated kernel. `to` must hold no table, since it is overwritten. */
PetscErrorCode FMMRadialCopy(const FMMRadial *from, FMMRadial *to)
{
  PetscFunctionBegin;
  *to = *from;
  PetscCall(AllocateTables(to));
  for (int part = 0; part < 2; part++) PetscCall(PetscArraycpy(to->table[part], from->table[part], (OCTAVES << to->bits) * to->terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMRadialReset(FMMRadial *radial)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(radial->table[0], radial->table[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
