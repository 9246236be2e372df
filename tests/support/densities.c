/* A solution is built from a scalar g that is a sum of products over the axes, so all its derivatives are too. A Stokes flow is a curl of
   g, with the pressure g; a displacement is a constant vector times g. */
#include "densities.h"

#if defined(PETSC_USE_COMPLEX)
  #define PHASE PetscCMPLX(0.6, 0.8)
#else
  #define PHASE 1
#endif

/* The derivatives of orders 0 to 3 along each axis, of each of two terms; and the mean of their sum over a periodic box. */
typedef struct {
  double along[2][3][4], mean;
} Factors;

static const double direction[3] = {0.5, -1, 0.7}, curl[3][3] = {{0, 0.1, -0.05}, {-0.1, 0, 0.08}, {0.05, -0.08, 0}};

double DensityBound(const Density *density, PetscInt axis, PetscBool high)
{
  return density->low[0] == density->high[0] ? (high ? 0.5 : -0.5) : high ? density->high[axis] : density->low[axis];
}

static double Side(const Density *density, PetscInt axis)
{
  return DensityBound(density, axis, PETSC_TRUE) - DensityBound(density, axis, PETSC_FALSE);
}

static void AddGaussian(double x, double width, double derivative[4])
{
  const double t = x / width, g = fabs(t) < 7 ? exp(-t * t) : 0;

  derivative[0] += g;
  derivative[1] += g * -2 * t / width;
  derivative[2] += g * (4 * t * t - 2) / (width * width);
  derivative[3] += g * (12 - 8 * t * t) * t / (width * width * width);
}

static Factors Factorise(const Density *d, const PetscReal x[])
{
  Factors factors = {{{{0}, {0}, {d->dim == 2}}, {{0}, {0}, {d->dim == 2}}}, 0};
  double  mean[2] = {1, 1};

  for (PetscInt a = 0; a < d->dim; a++) {
    const double period = Side(d, a), k = 2 * M_PI * (d->size + (double)a) / period, offset = x[a] - d->centre[a];
    const int    images = d->periodic >> a & 1 ? 2 : 0;

    for (int n = 0; n < 4 && d->form == RIPPLE; n++) factors.along[0][a][n] = pow(k, n) * cos(k * offset + n * M_PI / 2);
    for (int term = 0; term < 2 && d->form == BUMPS; term++) {
      const double width = d->size / (term ? 10 : 1), shifted = offset - term * d->size * direction[a];

      for (int m = -images; m <= images; m++)
        AddGaussian((images ? remainder(shifted, period) : shifted) + m * period, width, factors.along[term][a]);
      mean[term] *= sqrt(M_PI) * width / period;
    }
  }
  if (d->form == BUMPS && d->periodic == (1 << d->dim) - 1 && d->kernel != MAT_FMM_SCREENED) factors.mean = mean[0] + mean[1] / 10;
  return factors;
}

/* The derivative of g along up to three axes, where -1 is none. */
static double Derive(const Factors *factors, int a, int b, int c)
{
  double term[2] = {1, 0.1};

  for (int e = 0; e < 6; e++) term[e / 3] *= factors->along[e / 3][e % 3][(a == e % 3) + (b == e % 3) + (c == e % 3)];
  return term[0] + term[1] - (a + b + c == -3 ? factors->mean : 0);
}

/* The same for component i of the solution, along up to two. */
static double Component(const Density *d, const Factors *factors, int i, int a, int b)
{
  double sum = 0;

  if (d->kernel != MAT_FMM_STOKES) return (d->kernel == MAT_FMM_NAVIER ? direction[i] : 1) * Derive(factors, a, b, -1);
  for (int j = 0; j < (d->dim == 2 ? 2 : 3); j++)
    sum += (d->form == BUMPS ? 100 * PetscSqr(d->size) : 1) * curl[i][j] * Derive(factors, a, b, j);
  return sum;
}

/* The pressure, or its derivative along an axis. In elasticity it is -lambda div u. */
static double Pressure(const Density *d, const Factors *factors, int a)
{
  const double nu  = PetscRealPart(d->k);
  double       sum = 0;

  if (d->kernel == MAT_FMM_STOKES) return Derive(factors, a, -1, -1);
  for (int j = 0; j < (d->dim == 2 ? 2 : 3); j++) sum -= 2 * nu / (1 - 2 * nu) * Component(d, factors, j, j, a);
  return sum;
}

static double SquaredRadius(const Density *d, const PetscReal x[])
{
  double s = 0;

  for (PetscInt a = 0; a < d->dim; a++) s += PetscSqr(x[a] - d->centre[a]);
  return s;
}

static PetscScalar Apply(const Density *d, const Factors *factors, int i)
{
  const PetscScalar shift = d->kernel == MAT_FMM_SCREENED ? d->k * d->k : d->kernel == MAT_FMM_HELMHOLTZ ? -d->k * d->k : 0;
  PetscScalar       f     = shift * Component(d, factors, i, -1, -1);

  for (int a = 0; a < (d->dim == 2 ? 2 : 3); a++)
    f -= Component(d, factors, i, a, a) + (d->kernel == MAT_FMM_NAVIER ? Component(d, factors, a, a, i) : 0);
  return f + (DensityComponents(d) > 1 ? Pressure(d, factors, i) : 0);
}

static double InBall(const Density *d, double s)
{
  return s < 1 ? pow(fmax(s, 1e-60), -d->power / 2) : 0;
}

PetscErrorCode DensitySource(const PetscReal x[], PetscScalar f[], void *density)
{
  const Density *d = (const Density *)density;

  if (d->form <= RIPPLE) {
    const Factors factors = Factorise(d, x);

    for (int i = 0; i < DensityComponents(d); i++) f[i] = PHASE * (Apply(d, &factors, i) + d->uniform);
  } else if (d->form == CHARGE) f[0] = PHASE * exp(-fmin(SquaredRadius(d, x) / PetscSqr(d->size), 200));
  else if (d->form == BALL) f[0] = PHASE * InBall(d, SquaredRadius(d, x) / PetscSqr(d->size));
  else if (d->form == DIAMOND) f[0] = PHASE * (double)(fabs(x[0]) + fabs(x[1]) < d->size);
  else f[0] = PHASE * (double)(x[0] > d->centre[0] && x[1] > d->centre[1] && (d->dim == 2 || x[2] > d->centre[2]));
  return PETSC_SUCCESS;
}

/* E_1(s) + log(s), by its series or by the continued fraction of E_1. */
static double SmoothedLogarithm(double s)
{
  double sum = -0.57721566490153286, term = -1, fraction = 0;

  for (int n = 1; n < 40 && s < 2; n++) sum += (term *= -s / n) / n;
  for (int n = 100; n > 0 && s >= 2; n--) fraction = n / (1 + n / (s + fraction));
  return s < 2 ? sum : exp(-fmin(s, 200)) / (s + fraction) + log(s);
}

static double OfCharge(const Density *d, double s)
{
  const double w = d->size, t = fmax(sqrt(s) / w, 1e-100);

  return w * w / 4 * (d->dim == 3 ? sqrt(M_PI) * erf(t) / t : -SmoothedLogarithm(t * t) - 2 * log(w));
}

static double OfBall(const Density *d, double s)
{
  const double R = d->size, outer = sqrt(fmax(s, R * R)), inner = (1 - pow(fmin(s / (R * R), 1), 1 - d->power / 2)) / (2 - d->power);

  return R * R / ((double)d->dim - d->power) * ((d->dim == 3 ? R / outer : -log(outer)) + inner);
}

/* The kernel's antiderivative along every axis. */
static double Primitive(PetscInt dim, const double r[3])
{
  const double length = sqrt(r[0] * r[0] + r[1] * r[1] + r[2] * r[2]);
  double       sum    = 0;

  for (int a = 0; a < dim; a++) {
    const double x = r[a], y = r[(a + 1) % dim], z = r[(a + 2) % 3];

    if (x == 0 || y == 0) continue;
    if (dim == 2) sum -= x * y * (log(length) - 1.5) + x * x * atan(y / x);
    else sum += x * y * asinh(z / hypot(x, y)) - x * x / 2 * atan(y * z / (x * length));
  }
  return sum / (4 * M_PI);
}

static double OfBrick(const Density *d, const PetscReal x[])
{
  double sum = 0;

  for (int corner = 0; corner < 1 << d->dim; corner++) {
    double r[3] = {0, 0, 0}, sign = 1;

    for (int a = 0; a < d->dim; a++) {
      r[a] = (corner >> a & 1 ? DensityBound(d, a, PETSC_TRUE) : d->centre[a]) - x[a];
      sign *= corner >> a & 1 ? 1 : -1;
    }
    sum += sign * Primitive(d->dim, r);
  }
  return sum;
}

static double OfDiamond(const Density *d, const PetscReal x[])
{
  double sum = 0;

  for (int s = -1; s <= 1; s += 2)
    for (int t = -1; t <= 1; t += 2)
      sum += s * t * Primitive(2, (double[]){(s * d->size - x[0] - x[1]) / M_SQRT2, (t * d->size - x[0] + x[1]) / M_SQRT2, 0});
  return sum;
}

void DensityField(const Density *d, const PetscReal x[], PetscScalar jet[13])
{
  const int components = DensityComponents(d), dim = (int)d->dim;

  if (d->form > RIPPLE) {
    jet[0] = PHASE * (d->form == CHARGE  ? OfCharge(d, SquaredRadius(d, x))
                      : d->form == BALL  ? OfBall(d, SquaredRadius(d, x))
                      : d->form == BRICK ? OfBrick(d, x)
                                         : OfDiamond(d, x));
    return;
  }
  const Factors factors = Factorise(d, x);

  for (int i = 0; i < components; i++) {
    jet[i] = PHASE * Component(d, &factors, i, -1, -1);
    for (int a = 0; a < dim; a++) jet[components + i * dim + a] = PHASE * Component(d, &factors, i, a, -1);
  }
  if (components > 1) jet[components * (1 + dim)] = PHASE * Pressure(d, &factors, -1);
}

PetscErrorCode DensityPotential(const PetscReal x[], PetscScalar u[], void *density)
{
  PetscScalar jet[13];

  DensityField((const Density *)density, x, jet);
  return PetscArraycpy(u, jet, DensityComponents((const Density *)density));
}

PetscErrorCode DensityCreateMat(const Density *d, double tol, Mat *A)
{
  PetscReal low[3], high[3], period[3];

  PetscFunctionBeginUser;
  for (int a = 0; a < 3; a++) {
    low[a]    = DensityBound(d, a, PETSC_FALSE);
    high[a]   = DensityBound(d, a, PETSC_TRUE);
    period[a] = d->periodic >> a & 1 ? Side(d, a) : 0;
  }
  PetscCall(MatCreateFMMVolume(PETSC_COMM_WORLD, d->dim, low, high, d->kernel, d->k, DensitySource, (void *)d, A));
  PetscCall(MatFMMSetPeriodic(*A, period));
  PetscCall(MatFMMSetTolerance(*A, tol));
  PetscCall(MatSetFromOptions(*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}
