/* Operations on constant stencils: conversion between weights and symbol, the metric in which a stencil is isotropic, its wavenumber,
   and the test of whether the FMM can use its Green's function. */
#include "fmm/green/stencil.h"

/* A wave counts as damped, and need not be resolved by the grid, if Im kappa exceeds this times |Re kappa|. Lowering this or
   LEAST_SYMBOL accepts more stencils, whose G is harder to compute; tests/green.c measures the residual of L G = delta for a stencil. */
#define STRONG_DAMPING 0.3

/* The least that the symbol may be at the highest frequencies, in units of the smallest diffusivity. A second difference has 4 there. */
#define LEAST_SYMBOL 0.04

/* A damped wave is taken to have vanished once it has decayed by this many factors of e, which is below rounding. */
#define DAMPED_REACH 40

/* A stencil counts as monotone if no weight of the diagonal's sign exceeds this fraction of the diagonal. For other stencils the far
   field is sampled more densely, which costs set-up time (FMMOperators in -log_view) to keep the accuracy that tests/fmm checks. */
#define WRONG_SIGN_WEIGHT 0.02

/* The largest wavenumber times spacing that is accepted, which is about four nodes to a wavelength. On coarser grids the symbol nears
   zero again at the highest frequencies, theta = pi. To test another value, watch the residual in CheckWaveEquation() of tests/green.c
   and the iterations of tutorials/helmholtz near the limit. */
#define COARSEST_WAVE 1.6

/* Converts weights to the coefficients of the symbol, or back, since the map is its own inverse. Along one axis it is the identity w0 +
   w1 2 cos(theta) = (w0 + 2 w1) - w1 lambda. */
static void SwapWeightsAndSymbol(PetscInt dim, FMMComplex data[FMM_MAX_CLASSES])
{
  for (PetscInt a = 0; a < dim; a++) {
    for (PetscInt o = 0; o < (1 << dim); o++) {
      if (FMMHasAxis(o, a)) continue;
      data[o] += 2 * data[o | 1 << a];
      data[o | 1 << a] = 0 - data[o | 1 << a];
    }
  }
}

void FMMStencilFromWeights(PetscInt dim, const FMMComplex weight[FMM_MAX_CLASSES], FMMStencil *stencil)
{
  FMMComplex symbol[FMM_MAX_CLASSES] = {0};

  *stencil = (FMMStencil){.dim = dim, .outgoing = 1};
  for (PetscInt o = 0; o < (1 << dim); o++) symbol[o] = weight[o];
  SwapWeightsAndSymbol(dim, symbol);
  for (PetscInt o = 0; o < (1 << dim); o++) FMMStencilSetSymbol(stencil, o, symbol[o]);
}

void FMMStencilGetWeights(const FMMStencil *stencil, FMMComplex weight[FMM_MAX_CLASSES])
{
  for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++) weight[o] = FMMStencilSymbol(stencil, o);
  SwapWeightsAndSymbol(stencil->dim, weight);
}

/* Scales the stencil to a unit diagonal. */
void FMMStencilNormalize(FMMStencil *stencil)
{
  FMMComplex weight[FMM_MAX_CLASSES];

  FMMStencilGetWeights(stencil, weight);
  for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++) FMMStencilSetSymbol(stencil, o, FMMStencilSymbol(stencil, o) / weight[0]);
}

/* Sets to zero the coefficients that are smaller than `rounding`. If the shift is then real, all other imaginary parts are dropped too:
   only a complex shift makes a stencil complex. */
void FMMStencilDropRounding(FMMStencil *stencil, double rounding)
{
  for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++) {
    if (fabs(stencil->symbol[o]) < rounding) stencil->symbol[o] = 0;
    if (fabs(stencil->imaginary[o]) < rounding || stencil->imaginary[0] == 0) stencil->imaginary[o] = 0;
  }
}

PetscBool FMMStencilIsWave(const FMMStencil *stencil)
{
  return (PetscBool)(stencil->symbol[0] < 0 || stencil->imaginary[0] != 0);
}

/* The length of one step along an axis in the stencil's metric, 1 / sqrt(diffusivity). Where a positive shift dominates, G dies out
   within a few steps however small the diffusivity is, so the shift bounds the length. An axis with neither, which no accepted stencil
   has, gets a huge step. */
double FMMStencilSpacing(const FMMStencil *stencil, PetscInt axis)
{
  const double diffusivity = stencil->imaginary[0] != 0 ? cabs(FMMStencilSymbol(stencil, 1 << axis)) : stencil->symbol[1 << axis];

  return 1 / sqrt(fmax(fmax(diffusivity, stencil->symbol[0] / 4), 1e-60));
}

static FMMComplex Phase(FMMComplex z)
{
  return z != 0 ? z / cabs(z) : 1;
}

/* The symbol at theta = pi along the axes in `corner` and theta = 0 along the others, that is, at a corner of the cube of lambdas. */
static FMMComplex SymbolAtCorner(const FMMStencil *stencil, PetscInt corner)
{
  FMMComplex value = 0;

  for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++)
    if (!(o & ~corner)) value += ldexp(1, 2 * FMMCountAxes(o)) * FMMStencilSymbol(stencil, o);
  return value;
}

/* The wavenumber kappa, for which G behaves like exp(i kappa r) in the stencil's metric. Of the two roots it is the one that decays or,
   with no damping, the one whose sign is stencil->outgoing. */
FMMComplex FMMStencilWavenumber(const FMMStencil *stencil)
{
  const FMMComplex top = SymbolAtCorner(stencil, (1 << stencil->dim) - 1), phase = stencil->imaginary[0] != 0 ? Phase(top) : 1;
  const FMMComplex kappa = csqrt(-FMMStencilSymbol(stencil, 0) / phase);

  return cimag(kappa) == 0 ? stencil->outgoing * kappa : cimag(kappa) > 0 ? kappa : -kappa;
}

/* The number of wavelengths along the longest side of a box of size[a] nodes. Damped waves are counted only as far as they reach. */
double FMMStencilWavelengths(const FMMStencil *stencil, const PetscInt size[3])
{
  const FMMComplex kappa = FMMStencilWavenumber(stencil);
  double           side  = 0;

  for (PetscInt a = 0; a < stencil->dim; a++) side = fmax(side, (double)size[a] * FMMStencilSpacing(stencil, a));
  return fabs(creal(kappa)) * FMMBoundedRatio(DAMPED_REACH, fabs(cimag(kappa)), side) / (2 * M_PI);
}

static double LongestSpacing(const FMMStencil *stencil)
{
  double longest = 0;

  for (PetscInt a = 0; a < stencil->dim; a++) longest = fmax(longest, FMMStencilSpacing(stencil, a));
  return longest;
}

/* A measure of anisotropy: the number of nodes in a cube of the stencil's metric whose side is the longest spacing. It is 1 if all
   spacings are equal. */
double FMMStencilAnisotropy(const FMMStencil *stencil)
{
  double nodes = 1;

  for (PetscInt a = 0; a < stencil->dim; a++) nodes *= LongestSpacing(stencil) / FMMStencilSpacing(stencil, a);
  return nodes;
}

/* Whether the symbol stays safely away from zero, except at the low frequencies of well resolved waves. The symbol is multilinear in
   lambda on [0,4]^d, so it is enough to test the corners of that cube: their values must all lie well inside one half of the complex
   plane. */
PetscBool FMMStencilIsElliptic(const FMMStencil *stencil)
{
  const PetscInt   last  = (1 << stencil->dim) - 1;
  const FMMComplex shift = FMMStencilSymbol(stencil, 0), kappa = FMMStencilWavenumber(stencil), top = SymbolAtCorner(stencil, last);
  const PetscBool  damped = (PetscBool)(shift != 0 && cimag(kappa) > STRONG_DAMPING * fabs(creal(kappa)));
  FMMComplex       axis   = Phase(top) + (damped ? Phase(shift) : 0); /* points into that half plane */

  if (!damped && !(cabs(kappa) * LongestSpacing(stencil) <= COARSEST_WAVE)) return PETSC_FALSE;
  if (stencil->imaginary[0] == 0) axis = 1;
  for (PetscInt a = 0; a < stencil->dim; a++)
    if (!(stencil->symbol[1 << a] > 0 || damped)) return PETSC_FALSE;
  for (PetscInt corner = 1; corner <= last; corner++)
    if (!(creal(SymbolAtCorner(stencil, corner) * conj(axis)) * PetscSqr(LongestSpacing(stencil)) > LEAST_SYMBOL * cabs(axis)))
      return PETSC_FALSE;
  return PETSC_TRUE;
}

/* Whether the weights off the diagonal all have the sign opposite to it, or nearly so. Such a stencil obeys a maximum principle. */
PetscBool FMMStencilIsMonotone(const FMMStencil *stencil)
{
  FMMComplex weight[FMM_MAX_CLASSES];

  FMMStencilGetWeights(stencil, weight);
  for (PetscInt o = 1; o < FMM_MAX_CLASSES; o++)
    if (creal(weight[o] / weight[0]) > WRONG_SIGN_WEIGHT) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* Equality of normalised stencils, to rounding. */
PetscBool FMMStencilEqual(const FMMStencil *a, const FMMStencil *b)
{
  for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++)
    if (cabs(FMMStencilSymbol(a, o) - FMMStencilSymbol(b, o)) > (o ? 1e-12 : 1e-14)) return PETSC_FALSE;
  return (PetscBool)(a->dim == b->dim && a->outgoing == b->outgoing);
}

/* FMMShortAxes() for boxes of size[a] nodes, with their sides measured in the stencil's metric. */
PetscInt FMMStencilShortAxes(const FMMStencil *stencil, const PetscInt size[3], const PetscInt count[3])
{
  double side[3] = {0, 0, 0};

  for (PetscInt a = 0; a < stencil->dim; a++) side[a] = (double)size[a] * FMMStencilSpacing(stencil, a);
  return FMMShortAxes(stencil->dim, side, count, 2);
}
