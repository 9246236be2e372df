/* The constants trade leaves against error. tests/volumes -print lists the errors over their tolerances, and the leaves; with -random and
   -rough it does so for as many cases as one likes. */
#include "volume/estimate.h"
#include "volume/product.h"

/* The potential of a source that fills a leaf of side h is about h^2 over the first, and that of a tail of degree p is (h / p)^2 over the
   second. */
#define FILLING_SOURCE 2.0
#define TAIL_OF_SOURCE 8.0

/* The most that a tail is taken to be, over the last terms of its series. If those of a source do not decay, its mean is as wrong as they
   are, and in 2D the field of that reaches far. For a potential, more would mistake the noise of the far field for a tail. */
#define LONGEST_OF_SOURCE(dim) ((dim) == 2 ? 6 : 2)
#define LONGEST_OF_POTENTIAL   0.6

/* Tails within the first of these factors of one another are alike. That of a jump falls 4 times with each depth, so it is like those of
   as many ancestors as the second. */
#define ALIKE         30
#define ALIKE_AT_JUMP 2

/* The largest slope in a leaf, over its largest coefficient. */
#define STEEPEST 2.5

/* The potential of a source of size 1, in a leaf whose side it divides by the root of this factor. */
static double Response(const Volume *volume, int depth, double factor)
{
  const double side = PlanSide(&volume->plan, depth);

  return PetscSqr(side * volume->plan.curve.unit) / (factor + PetscSqr(creal(volume->plan.radial.decay) * side));
}

double VolumeFilledResponse(const Volume *volume, int depth)
{
  return Response(volume, depth, FILLING_SOURCE);
}

/* The sum of the tails of the components in a box. */
static double Tail(const Volume *volume, double longest, const double box[])
{
  double tail = 0;

  for (int plane = 0; plane < VolumePlanes(volume); plane++)
    tail += FMMPolynomialTail(&volume->set, longest, box + plane * volume->set.length);
  return tail * VolumeAmplification(volume->plan.radial.form, volume->tol);
}

double VolumeErrorOfTail(const Volume *volume, int depth, const double box[])
{
  return Tail(volume, LONGEST_OF_SOURCE(volume->set.dim), box) * Response(volume, depth, TAIL_OF_SOURCE * PetscSqr(2 * volume->set.half));
}

/* At a singularity, a tail shows only the scale of its own nodes, and the error is the sum over all finer scales. That is the longer the
   more slowly the tails have fallen so far. In 2D the kernel's logarithm grows by as much again. */
double VolumeSingularFactor(const Octree *tree, const Octant *leaf)
{
  int alike = 0;

  for (const Octant *above = leaf; above->depth;) {
    above = &tree->octant[above->parent];
    alike += above->tail / ALIKE < leaf->tail && leaf->tail / ALIKE < above->tail;
  }
  return 1 + PetscSqr(PetscMax(alike - ALIKE_AT_JUMP, 0));
}

double VolumeErrorOfMean(const Volume *volume, PetscInt leaf)
{
  const int depth = VolumeLeaf(volume, leaf)->depth;
  double    sum   = 0;

  for (int plane = 0; plane < VolumePlanes(volume); plane++)
    for (int p = 0; p < volume->set.classes; p++)
      sum += fabs(VolumeBox(volume, &volume->layout.sources, leaf)[plane * volume->set.length + p]);
  return sum / VolumeChargeOfOne(volume, depth) * VolumeFilledResponse(volume, depth);
}

/* Where a source ends, a screened potential has a skin of one range. A series sees that only by its share of the leaf. */
double VolumeErrorOfPotential(const Volume *volume, PetscInt leaf)
{
  const int    depth  = VolumeLeaf(volume, leaf)->depth;
  const double hidden = creal(volume->plan.radial.decay) * PlanSide(&volume->plan, depth) / (4 * volume->set.half);

  return fmax(1, hidden) * Tail(volume, LONGEST_OF_POTENTIAL, VolumeBox(volume, &volume->layout.targets, leaf)) *
         VolumePotentialOfOne(volume, depth);
}

double VolumeErrorOfPlaces(const Volume *volume, PetscInt leaf)
{
  const Octant *octant = VolumeLeaf(volume, leaf);
  const int     length = volume->set.length;
  double       *slope = VolumeWork(volume, 0), largest = 0;

  for (int a = 0; a < volume->set.dim; a++) {
    const double half     = VolumeSide(volume, a, octant->depth) / 2,
                 rounding = VolumeRounding(fabs(VolumePlace(volume, octant, a, 0)) + half / 2);

    for (int plane = 0; plane < VolumePlanes(volume); plane++) {
      volume->plan.routines->sparse(&volume->axes.derivative[a], rounding / half,
                                    VolumeBox(volume, &volume->layout.targets, leaf) + plane * length, PETSC_FALSE, slope);
      for (int i = 0; i < length; i++) largest = PetscMax(largest, fabs(slope[i]));
    }
  }
  return STEEPEST * largest;
}
