/* The far field of the lattice Green's function G: the continuum kernel and its first lattice correction.

   With lengths in the stencil's metric (see stencil.h), the symbol is kappa^2 + |k|^2 + Q4(k) + O(k^6), where Q4 is a quartic form.
   Expanding its inverse gives G = g - Q4(d/dx) (g * g) + O(r^-4 g), where g is the continuum kernel and * is convolution. Since -1/r
   d/dr (g * g) = g / 2, both terms are combinations of the functions f_n = (-1/r d/dr)^n g, which obey a three-term recurrence. */
#include "fmm/green/asymptotic.h"

/* The modified Bessel functions K0(x) and x K1(x) by their power series, for x <= 2. */
static void BesselSeries(double x, double *k0, double *xk1)
{
  double term = 1, psi = -FMM_EULER_GAMMA - log(x / 2);

  *k0 = *xk1 = 0;
  for (int n = 0; term > 1e-18; n++) {
    *k0 += term * psi;
    *xk1 += term * (1 - 2 * n * psi);
    term *= x * x / (4 * (n + 1) * (n + 1));
    psi += 1.0 / (n + 1);
  }
}

/* The same for x > 2, by the trapezoid rule on K0 = e^-x int exp(-u^2) / sqrt(2 x + u^2) du; K1 has a further factor 1 + u^2 / x. */
static void BesselQuadrature(double x, double *k0, double *xk1)
{
  const double step = 0.35, squeeze = exp(-2 * step * step);
  double       gaussian = 2 * step * exp(-x), ratio = exp(-step * step);

  *k0 = *xk1 = 0;
  for (int n = 0; n < 17; n++) {
    const double u2 = n * n * step * step, term = (n ? 1 : 0.5) * gaussian / sqrt(2 * x + u2);

    *k0 += term;
    *xk1 += term * (x + u2);
    gaussian *= ratio;
    ratio *= squeeze;
  }
}

/* The continuum kernel f_0 and r^2 f_1, without the constant `amplitude`. `inverse` is 1 / r^2. */
static inline void ContinuumKernel(const FMMAsymptotic *series, double r2, double inverse, double *f0, double *r2f1)
{
  if (series->dim == 3) {
    const double r = sqrt(r2), kr = series->decay > 0 ? series->decay * r : 0;

    *f0   = (kr > 0 ? exp(-kr) : 1) * r * inverse;
    *r2f1 = *f0 * (1 + kr);
  } else if (series->decay > 0) {
    const double kr = series->decay * sqrt(r2);

    if (kr <= 2) BesselSeries(kr, f0, r2f1);
    else BesselQuadrature(kr, f0, r2f1);
  } else {
    *f0   = log(series->radius * series->radius * inverse) / 2;
    *r2f1 = 1;
  }
}

/* Computes the coefficients of the series for a stencil whose shift is real and not negative, on a grid of this extent. */
void FMMAsymptoticInitialize(const FMMStencil *stencil, const PetscInt extent[3], FMMAsymptotic *series)
{
  const PetscInt dim = stencil->dim;

  *series = (FMMAsymptotic){.dim = dim, .decay = sqrt(stencil->symbol[0]), .amplitude = 1 / (2 * (double)(dim - 1) * M_PI)};
  for (PetscInt a = 0; a < dim; a++) {
    const double spacing = FMMStencilSpacing(stencil, a);

    series->metric[a] = spacing * spacing;
    series->amplitude *= spacing;
    /* In 2D with no shift, G is fixed only up to a constant. Putting the zero of the logarithm beyond the diameter of the grid makes G a
       positive definite matrix on the grid. */
    series->radius = hypot(series->radius, spacing * (double)(extent[a] + 1));
  }
  for (PetscInt a = 0; a < dim; a++) {
    for (PetscInt b = 0; b < dim; b++) {
      const double q = series->metric[a] * (a == b ? -1.0 / 12 : stencil->symbol[1 << a | 1 << b] * series->metric[b] / 2);

      series->quartic[a][b] = q;
      series->quadratic[a] += (a == b ? 6 : 2) * q;
      series->constant += (a == b ? 3 : 1) * q;
    }
  }
}

static inline __attribute__((always_inline)) double Evaluate(const FMMAsymptotic *series, double x, double y, double z)
{
  const double s[3] = {series->metric[0] * x * x, series->metric[1] * y * y, series->metric[2] * z * z};
  const double r2 = s[0] + s[1] + s[2], inverse = 1 / r2, shift = series->decay * series->decay, dim = (double)series->dim;
  double       f[4], quartic = 0, quadratic = 0;

  ContinuumKernel(series, r2, inverse, &f[0], &f[1]);
  f[1] *= inverse;
  f[2] = (dim * f[1] + shift * f[0]) * inverse;
  f[3] = ((dim + 2) * f[2] + shift * f[1]) * inverse;
  for (int a = 0; a < 3; a++) {
    quartic += s[a] * (series->quartic[a][0] * s[0] + series->quartic[a][1] * s[1] + series->quartic[a][2] * s[2]);
    quadratic += s[a] * series->quadratic[a];
  }
  return series->amplitude * (f[0] - (quartic * f[3] - quadratic * f[2] + series->constant * f[1]) / 2);
}

/* The series at a nonzero offset from the source, given in nodes. */
double FMMAsymptoticEvaluate(const FMMAsymptotic *series, PetscInt x, PetscInt y, PetscInt z)
{
  return Evaluate(series, (double)x, (double)y, (double)z);
}

/* The same at n offsets. With no shift in 3D the loop has no calls, and the compiler vectorises it once it knows that. */
void FMMAsymptoticEvaluateMany(const FMMAsymptotic *series, PetscInt n, const double *const x[3], double *restrict value)
{
  FMMAsymptotic plain = *series;

  plain.dim   = 3;
  plain.decay = 0;
  if (series->dim == 3 && series->decay == 0)
    for (PetscInt i = 0; i < n; i++) value[i] = Evaluate(&plain, x[0][i], x[1][i], x[2][i]);
  else
    for (PetscInt i = 0; i < n; i++) value[i] = Evaluate(series, x[0][i], x[1][i], x[2][i]);
}
