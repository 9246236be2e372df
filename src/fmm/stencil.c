/* Stencils: weights and symbol, ellipticity, and the metric in which a stencil is isotropic. */
#include "fmm/stencil.h"

/* Along one axis w0 + w1 2 cos(theta) = (w0 + 2 w1) - w1 lambda. The map is its own inverse. */
static void SwapWeightsAndSymbol(PetscInt dim, const double in[], double out[])
{
  for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++) out[o] = o < (1 << dim) ? in[o] : 0;
  for (PetscInt a = 0; a < dim; a++) {
    for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++) {
      if (FMMHasAxis(o, a)) continue;
      out[o] += 2 * out[o | 1 << a];
      out[o | 1 << a] = 0 - out[o | 1 << a];
    }
  }
}

void FMMStencilFromWeights(PetscInt dim, const double weight[FMM_MAX_CLASSES], FMMStencil *stencil)
{
  stencil->dim = dim;
  SwapWeightsAndSymbol(dim, weight, stencil->symbol);
}

void FMMStencilGetWeights(const FMMStencil *stencil, double weight[FMM_MAX_CLASSES])
{
  SwapWeightsAndSymbol(stencil->dim, stencil->symbol, weight);
}

/* Scales the stencil to a unit diagonal. */
void FMMStencilNormalize(FMMStencil *stencil)
{
  double weight[FMM_MAX_CLASSES];

  FMMStencilGetWeights(stencil, weight);
  for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++) stencil->symbol[o] /= weight[0];
}

/* The length of one step along an axis. Under a dominant shift G dies within a few steps, whatever the diffusivity. */
double FMMStencilSpacing(const FMMStencil *stencil, PetscInt axis)
{
  return 1 / sqrt(fmax(stencil->symbol[1 << axis], stencil->symbol[0] / 4));
}

static double LongestSpacing(const FMMStencil *stencil)
{
  double longest = 0;

  for (PetscInt a = 0; a < stencil->dim; a++) longest = fmax(longest, FMMStencilSpacing(stencil, a));
  return longest;
}

/* The number of nodes in a cube whose side is the longest spacing. */
double FMMStencilAnisotropy(const FMMStencil *stencil)
{
  double nodes = 1;

  for (PetscInt a = 0; a < stencil->dim; a++) nodes *= LongestSpacing(stencil) / FMMStencilSpacing(stencil, a);
  return nodes;
}

/* Is the symbol safely positive away from theta = 0? It is multilinear on [0,4]^d, so the corners decide. */
PetscBool FMMStencilIsElliptic(const FMMStencil *stencil)
{
  if (!(stencil->symbol[0] >= 0)) return PETSC_FALSE;
  for (PetscInt a = 0; a < stencil->dim; a++)
    if (!(stencil->symbol[1 << a] > 0 || stencil->symbol[0] > 0)) return PETSC_FALSE;
  for (PetscInt corner = 1; corner < (1 << stencil->dim); corner++) {
    double value = 0;

    for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++)
      if (!(o & ~corner)) value += ldexp(stencil->symbol[o], 2 * FMMCountAxes(o));
    if (!(value * PetscSqr(LongestSpacing(stencil)) > 0.04)) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* Whether no link has the sign of the diagonal, which gives a maximum principle. */
PetscBool FMMStencilIsMonotone(const FMMStencil *stencil)
{
  double weight[FMM_MAX_CLASSES];

  FMMStencilGetWeights(stencil, weight);
  for (PetscInt o = 1; o < FMM_MAX_CLASSES; o++)
    if (weight[o] > 0.01 * weight[0]) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* Equality of normalised stencils, to rounding. */
PetscBool FMMStencilEqual(const FMMStencil *a, const FMMStencil *b)
{
  for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++)
    if (fabs(a->symbol[o] - b->symbol[o]) > (o ? 1e-12 : 1e-14)) return PETSC_FALSE;
  return (PetscBool)(a->dim == b->dim);
}

/* The axes along which to double boxes of this size, of which the grid holds `count`, so that they tend to cubes in the
   stencil's metric. None once no axis has more than `enough` boxes. */
PetscInt FMMStencilShortAxes(const FMMStencil *stencil, const PetscInt size[3], const PetscInt count[3], PetscInt enough)
{
  double   shortest = HUGE_VAL;
  PetscInt axes     = 0;

  for (PetscInt a = 0; a < stencil->dim; a++)
    if (count[a] > enough) shortest = fmin(shortest, (double)size[a] * FMMStencilSpacing(stencil, a));
  if (shortest == HUGE_VAL) return 0;
  for (PetscInt a = 0; a < stencil->dim; a++)
    if (count[a] > 1 && (double)size[a] * FMMStencilSpacing(stencil, a) < 1.45 * shortest) axes |= 1 << a;
  return axes;
}
