/* The storage of an axis, and bounds on its spectrum. */
#include "fmm/split/axis.h"

PetscErrorCode FMMAxisAllocate(PetscInt first, PetscInt n, PetscBool periodic, FMMAxis *axis)
{
  PetscFunctionBegin;
  *axis = (FMMAxis){.first = first, .n = n, .periodic = periodic};
  PetscCall(PetscCalloc1(4 * n, &axis->link));
  axis->coupling = axis->link + n;
  axis->sink     = axis->link + 2 * n;
  axis->mass     = axis->link + 3 * n;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMAxisReset(FMMAxis *axis)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(axis->link));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By Gershgorin's circles, of K from above and of M from below. */
double FMMAxisHighest(const FMMAxis *axis)
{
  double highest = 0;

  for (PetscInt i = 0; i < axis->n; i++) {
    const double couplings = axis->coupling[i] + axis->coupling[FMMWrap(i - 1, axis->n)];

    highest = fmax(highest, (2 * (axis->link[i] + FMMAxisLinkBelow(axis, i)) + axis->sink[i]) / (axis->mass[i] - 2 * couplings));
  }
  return highest;
}

/* Whether K - lambda M is positive definite. It is a ladder of resistors, whose conductance to the ground is carried from node to node.
   A periodic axis is cut open, which can only lower its eigenvalues. */
static PetscBool IsBelowSpectrum(const FMMAxis *axis, double lambda)
{
  double conductance = 0;

  for (PetscInt i = 0; i < axis->n; i++) {
    const double link = i + 1 < axis->n ? axis->link[i] + lambda * axis->coupling[i] : 0;

    conductance += axis->sink[i] - lambda * axis->mass[i];
    if (link + conductance <= 0) return PETSC_FALSE;
    conductance *= link / (link + conductance);
  }
  return PETSC_TRUE;
}

/* By bisection, down from the Rayleigh quotient of the constants. */
double FMMAxisLowest(const FMMAxis *axis, double tol)
{
  double sinks = 0, mass = 0, lowest;

  for (PetscInt i = 0; i < axis->n; i++) {
    sinks += axis->sink[i];
    mass += axis->mass[i];
  }
  for (lowest = sinks / mass; lowest > 1e-200 && !IsBelowSpectrum(axis, lowest);) lowest /= 4;
  for (double step = 2; step > 1 + tol && lowest > 0; step = sqrt(step))
    if (IsBelowSpectrum(axis, step * lowest)) lowest *= step;
  return lowest;
}

/* With free ends, the sum of the inverse eigenvalues but the first is that over the links of (mass below) (mass above) / (link mass). */
double FMMAxisSecond(const FMMAxis *axis)
{
  double total = 0, below = 0, trace = 0;

  for (PetscInt i = 0; i < axis->n; i++) total += axis->mass[i];
  for (PetscInt i = 0; i + 1 < axis->n; i++) {
    below += axis->mass[i];
    trace += axis->link[i] > 0 ? below * fmax(total - below, axis->mass[i + 1]) / (axis->link[i] * total) : 0;
  }
  return trace > 0 ? 1 / trace : HUGE_VAL;
}

/* The square of a spacing is a mass over a link. */
void FMMAxisPositions(const FMMAxis *axis, double position[])
{
  position[0] = 0;
  for (PetscInt i = 0; i < axis->n; i++) {
    const double mass = (axis->mass[i] + axis->mass[FMMWrap(i + 1, axis->n)]) / 2;

    position[i + 1] = position[i] + (axis->link[i] > 0 ? sqrt(mass / axis->link[i]) : i ? position[i] - position[i - 1] : 1);
  }
}

PetscBool FMMSeparableEqual(const FMMSeparable *a, const FMMSeparable *b)
{
  const double rounding = 1e-11;

  for (const FMMAxis *x = a->axis, *y = b->axis; x < a->axis + 3; x++, y++) {
    if (x->first != y->first || x->n != y->n || x->periodic != y->periodic) return PETSC_FALSE;
    for (PetscInt i = 0; i < 4 * x->n; i++)
      if (!PetscIsCloseAtTol(x->link[i], y->link[i], rounding, 0)) return PETSC_FALSE;
  }
  return PetscIsCloseAtTol(a->shift, b->shift, rounding, 0);
}
