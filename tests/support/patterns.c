/* The shapes of a Composite, in the unit square or cube. */
#include "composite.h"
#include "fmm/util/grid.h"

static double Draw(const Composite *composite, PetscInt feature, PetscInt which)
{
  return Uniform(1000 + 8 * composite->seed + which, feature);
}

/* The way to x from the centre of a feature. Returns its length. */
static double WayFrom(const Composite *composite, PetscInt feature, const double x[3], double way[3])
{
  for (PetscInt a = 0; a < 3; a++) way[a] = composite->n[a] > 1 ? x[a] - (composite->count > 1 ? Draw(composite, feature, a) : 0.5) : 0;
  return hypot(way[0], hypot(way[1], way[2]));
}

/* The patterns that depend on the two nearest centres, or on a plane through each. */
static double AroundCentres(const Composite *composite, const double x[3])
{
  const double thickness = (double)composite->width / (double)composite->n[0];
  double       nearest = HUGE_VAL, next = HUGE_VAL, way[3];

  for (PetscInt f = 0; f < composite->count; f++) {
    const double r = WayFrom(composite, f, x, way), angle = M_PI * Draw(composite, f, 3);

    if (composite->pattern == FISSURES && r < composite->size && fabs(way[0] * sin(angle) - way[1] * cos(angle)) < 0.7 * thickness)
      return 1;
    next    = fmin(next, fmax(r, nearest));
    nearest = fmin(nearest, r);
  }
  if (composite->pattern == FOAM) return next > nearest + 2 * thickness;
  return composite->pattern != FISSURES && nearest < composite->size &&
         (composite->pattern == BALLS || nearest > composite->size - thickness);
}

/* A sum of plane waves, with unit variance, that changes over the given size. */
static double GaussianField(const Composite *composite, const double x[3])
{
  double sum = 0;

  for (PetscInt f = 0; f < composite->count; f++) {
    double phase = 2 * M_PI * Draw(composite, f, 3);

    for (PetscInt a = 0; a < 3; a++) phase += (2 * Draw(composite, f, a) - 1) * x[a] * 1.5 / composite->size;
    sum += sin(phase);
  }
  return sum * sqrt(2 / (double)composite->count);
}

/* Walls across x, with a gap at either end in turn. */
static double Baffle(const Composite *composite, const PetscInt cell[3])
{
  const PetscInt pitch = PetscMax(composite->n[0] / (composite->count + 1), composite->width + 1), wall = cell[0] / pitch;
  const PetscInt gap = PetscMin(pitch, composite->n[1] / 2), fromGap = wall % 2 ? cell[1] : composite->n[1] - 1 - cell[1];

  return wall >= 1 && wall <= composite->count && cell[0] % pitch < composite->width && fromGap >= gap;
}

double CompositePhase(const Composite *composite, const PetscInt cell[3])
{
  const PetscInt width = PetscMax(composite->width, 1), tile[3] = {cell[0] / width, cell[1] / width, cell[2] / width};
  PetscInt       squares = 0;
  double         x[3];

  for (PetscInt a = 0; a < 3; a++) {
    x[a] = ((double)cell[a] + 0.5) / (double)composite->n[a];
    squares += (PetscInt)(x[a] * (double)composite->count);
  }
  switch (composite->pattern) {
  case UNIFORM:
    return 0;
  case CHECKERS:
    return (double)(squares % 2);
  case BEDS:
    return fmod(floor((x[0] + composite->size * x[1]) * (double)composite->count), 2);
  case BAFFLES:
    return Baffle(composite, cell);
  case GRAINS:
    return Draw(composite, FMMRavel(composite->n, tile), 4) < composite->size;
  case BLOBS:
    return GaussianField(composite, x) > 0.5;
  case SPECKLE:
    return Draw(composite, FMMRavel(composite->n, cell), 4);
  case TILES:
    return Draw(composite, FMMRavel(composite->n, tile), 4);
  case CLOUDS:
    return GaussianField(composite, x) / 6;
  default:
    return AroundCentres(composite, x);
  }
}
