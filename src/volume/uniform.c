/* The background needs the integrals of the density against the products of two coordinates, and its field is a sum of such products. Both
   follow from their coefficients in a leaf. */
#include "points/background.h"
#include "volume/product.h"

#define PLANES FMM_SCALAR_PLANES

/* A product of two coordinates has no more coefficients than these. */
typedef struct {
  int    index[4];
  double value[4];
} Quadratic;

/* The index of the polynomial of degree 2 along an axis. */
static int Square(const FMMPolynomials *set, int axis)
{
  int line = axis == 1;

  while (axis == 2 && !set->line[line].z) line++;
  return (axis ? set->line[line].first : 1) * set->classes;
}

/* Expands x_a x_b. A coordinate is its value at the centre plus a multiple of the polynomial of degree 1, whose square is 1 plus
   2 / sqrt(5) times that of degree 2. */
static Quadratic Expand(const Volume *volume, const Octant *leaf, int a, int b)
{
  const Curve *curve     = &volume->plan.curve;
  double       centre[4] = {0, 0, 0, 1}, slope[4] = {0, 0, 0, 0};
  int          linear[4] = {0, 0, 0, 0};

  for (int c = 0; c < curve->dim; c++) {
    centre[c] = ((double)leaf->coords[c] + 0.5) * CurveSide(curve, c, leaf->depth) - curve->period[c] / 2;
    slope[c]  = CurveSide(curve, c, leaf->depth) / sqrt(12);
    linear[c] = 1 << c;
  }
  const int square = a == b && a < curve->dim;

  return (Quadratic){{0, linear[a], linear[b], square ? Square(&volume->set, a) : linear[a] | linear[b]},
                     {centre[a] * centre[b] + square * slope[a] * slope[b], slope[a] * centre[b], centre[a] * slope[b],
                      slope[a] * slope[b] * (square ? 2 / sqrt(5) : 1)}};
}

/* Collective. A uniform density has no field, but would leave the errors of a large one. So its mean is taken out of each plane. */
static PetscErrorCode RemoveMean(const Volume *volume)
{
  const double *period           = volume->plan.curve.period;
  const int     planes           = VolumePlanes(volume);
  double        mean[3 * PLANES] = {0};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < volume->layout.own.count * planes; i++)
    mean[i % planes] += VolumeBox(volume, &volume->layout.sources, i / planes)[i % planes * volume->set.length] /
                        volume->plan.expansions.weight[VolumeLeaf(volume, i / planes)->depth];
  PetscCall(FMMAllreduce(mean, planes, MPI_DOUBLE, MPI_SUM, volume->plan.curve.comm));
  for (PetscInt i = 0; i < volume->layout.own.count * planes; i++)
    VolumeBox(volume, &volume->layout.sources, i / planes)[i % planes * volume->set.length] -=
        mean[i % planes] / (period[0] * period[1] * (volume->set.dim == 3 ? period[2] : 1)) *
        VolumeChargeOfOne(volume, VolumeLeaf(volume, i / planes)->depth);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VolumeFindBackground(Volume *volume)
{
  Moments moments[PLANES] = {0};

  PetscFunctionBegin;
  if (FMMIsPowerLaw(volume->plan.radial.form)) PetscCall(RemoveMean(volume));
  for (PetscInt i = 0; i < volume->layout.own.count; i++) {
    const Octant *leaf = VolumeLeaf(volume, i);
    const double *box  = VolumeBox(volume, &volume->layout.sources, i);

    for (int e = 0; e < 16; e++) {
      const Quadratic q = Expand(volume, leaf, e / 4, e % 4);

      for (int plane = 0; plane < VolumePlanes(volume); plane++)
        for (int k = 0; k < 4; k++)
          moments[plane % PLANES].second[plane / PLANES][e / 4][e % 4] +=
              q.value[k] * box[plane * volume->set.length + q.index[k]] / volume->plan.expansions.weight[leaf->depth];
    }
  }
  PetscCall(PlanFormBackground(&volume->plan, moments));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void VolumeAddBackground(const Volume *volume, const Octant *leaf, double box[])
{
  const Plan *plan = &volume->plan;

  for (int e = 0; e < 16; e++) {
    const Quadratic q = Expand(volume, leaf, e / 4, e % 4);

    for (int plane = 0; plane < PlanPlanes(plan); plane++) {
      const Background *field = &plan->periodic.background[plane % PLANES];
      const double      c     = plane < VolumePlanes(volume) ? field->c[plane / PLANES][e / 4][e % 4]
                                : e / 4 == 3                 ? field->p[e % 4] / plan->radial.unit
                                                             : 0;

      for (int k = 0; k < 4; k++) box[plane * volume->set.length + q.index[k]] += c * q.value[k] / plan->expansions.weight[leaf->depth];
    }
  }
}
