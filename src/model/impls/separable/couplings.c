/* The two couplings of an inner node add up to 2 `share` times its mass. That fixes all of them but for a term that alternates in sign,
   and an estimate from the widths of the elements fixes that. */
#include "model/impls/separable/fit.h"

/* A node's couplings may exceed their due by this factor. At half its mass, the mass matrix would be singular. */
#define MOST_EXCESS 1.1

typedef double (*Estimator)(double share, const FMMAxis *axis, PetscInt i);

static PetscInt InnerNode(const FMMAxis *axis, PetscInt i)
{
  const PetscInt inner = !axis->periodic && axis->n > 2;

  return PetscClipInterval(FMMWrap(i, axis->n), inner, axis->n - 1 - inner);
}

/* Right for a smooth axis, also where a large shift has swamped the links. */
static double FromMasses(double share, const FMMAxis *axis, PetscInt i)
{
  return share * sqrt(axis->mass[InnerNode(axis, i)] * axis->mass[InnerNode(axis, i + 1)]);
}

/* An element of width h has the link k and the coupling share k h^2. The mass of a node tells h^2, but at a wall it may be incomplete. */
static double FromLinks(double share, const FMMAxis *axis, PetscInt i)
{
  double product = 1;

  for (PetscInt end = i; end <= i + 1; end++) {
    const PetscInt j = InnerNode(axis, end);

    product *= 2 * axis->mass[j] / (axis->link[j] + FMMAxisLinkBelow(axis, j));
  }
  return share * axis->link[i] * sqrt(product);
}

/* False if the result is far from the estimate, as it is when the masses are only averages. */
static PetscBool SolveSums(Estimator estimator, double share, PetscInt links, FMMAxis *axis)
{
  double *coupling = axis->coupling, excess = 0, weights = 0;

  coupling[0] = estimator(share, axis, 0);
  for (PetscInt i = 1; i < links; i++) coupling[i] = 2 * share * axis->mass[i] - coupling[i - 1];
  for (PetscInt i = links > 2; i < links - (links > 2); i++) {
    const double estimate = estimator(share, axis, i);

    excess += (i % 2 ? -1 : 1) * (coupling[i] - estimate) / PetscSqr(estimate);
    weights += 1 / PetscSqr(estimate);
  }
  for (PetscInt i = 0; i < links; i++) {
    coupling[i] -= (i % 2 ? -1 : 1) * excess / weights;
    if (coupling[i] < estimator(share, axis, i) / 3 || coupling[i] > 3 * estimator(share, axis, i)) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

void FitCouplings(double share, FMMAxis *axis)
{
  const PetscInt links = axis->n - !axis->periodic;

  if (links && !SolveSums(FromLinks, share, links, axis) && !SolveSums(FromMasses, share, links, axis))
    for (PetscInt i = 0; i < links; i++) axis->coupling[i] = FromLinks(share, axis, i);
  for (PetscInt i = 0; i < axis->n; i++) {
    double      *below  = &axis->coupling[FMMWrap(i - 1, axis->n)];
    const double excess = (*below + axis->coupling[i]) / (MOST_EXCESS * 2 * share * axis->mass[i]);

    if (excess <= 1) continue;
    *below /= excess;
    axis->coupling[i] /= excess;
  }
}
