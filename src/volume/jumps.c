/* The jumps of a computed potential between leaves. Polynomials and expansions err most in corners, so leaves are compared there. */
#include "volume/volume.h"

/* The leaf beyond a corner, if it is no larger and so has that corner too. */
static const Octant *Opposite(const Volume *volume, const Octant *leaf, int corner)
{
  int64_t       coords[3] = {0, 0, 0};
  const Octant *other;

  for (int a = 0; a < volume->set.dim; a++) coords[a] = FMMHasAxis(corner, a) ? 2 * leaf->coords[a] + 2 : 2 * leaf->coords[a] - 1;
  other = OctreeFind(&volume->tree, leaf->depth + 1, coords);
  return other && other->depth >= leaf->depth ? other : NULL;
}

/* The sum of each parity in the upper corner gives all corners, in mirror form. */
static void FindCorners(const FMMPolynomials *set, const double coefficient[], double value[])
{
  double corner[2 * FMM_MAX_HALF];

  FMMLegendre(2 * set->half, 1, corner, NULL);
  for (const FMMLine *line = set->line; line < set->line + set->lines; line++)
    for (int p = 0; p < set->classes; p++)
      for (int x = 0; x < line->count; x++)
        value[p] += coefficient[(line->first + x) * set->classes + p] * corner[2 * x + p % 2] * corner[2 * line->y + FMMHasAxis(p, 1)] *
                    corner[2 * line->z + FMMHasAxis(p, 2)];
  FMMHadamard(set->classes, set->classes - 1, 1, value);
}

PetscErrorCode VolumeLargestJump(const Volume *volume, double *largest)
{
  const FMMRange own     = volume->layout.own;
  const int      classes = volume->set.classes, numbers = volume->tree.leaves * classes;
  double        *value;

  PetscFunctionBegin;
  *largest = 0;
  PetscCall(PetscMalloc1(numbers, &value));
  for (int plane = 0; plane < VolumePlanes(volume); plane++) {
    PetscCall(PetscArrayzero(value, numbers));
    for (PetscInt i = 0; i < own.count; i++)
      FindCorners(&volume->set, VolumeBox(volume, &volume->layout.targets, i) + plane * volume->set.length,
                  value + (own.first + i) * classes);
    PetscCall(FMMAllreduce(value, numbers, MPI_DOUBLE, MPI_SUM, volume->plan.curve.comm));
    for (PetscInt i = own.first * classes; i < (own.first + own.count) * classes; i++) {
      const int     corner = classes - 1 - (int)(i % classes);
      const Octant *other  = Opposite(volume, OctreeLeaf(&volume->tree, i / classes), corner);

      if (other) *largest = fmax(*largest, fabs(value[i] - value[other->leaf * classes + corner]));
    }
  }
  PetscCall(PetscFree(value));
  PetscCall(FMMAllreduce(largest, 1, MPI_DOUBLE, MPI_MAX, volume->plan.curve.comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
