/* The polynomials that stand for a continuous function in a leaf.

   They are products of Legendre polynomials, scaled to a mean square of 1 in the box. Each has a parity, so their coefficients are an
   array of slots in parity form (operators/level.h), as the vector routines want it. The slot (a, b, c) holds the degrees 2 a + p_x,
   2 b + p_y and 2 c + p_z for each parity p. A leaf keeps only the slots whose (a, b, c) is near (0, 0, 0). That leaves out most of the
   tensor product, whose corner a smooth function hardly needs, and the set is the same after any shift or scaling of the axes. */
#pragma once

#include "fmm/util/bits.h"

/* The most slots along an axis. */
#define FMM_MAX_HALF 12

/* The slots that differ only along x, which are consecutive. */
typedef struct {
  int y, z, first, count;
  int inner[2]; /* how many lie within the outermost shell of the set, and within the next */
} FMMLine;

typedef struct {
  int     dim, classes;
  int     half;          /* slots along an axis; the highest degree is 2 half - 1 */
  int     slots, length; /* with padding: slots, and numbers in all */
  int     lines;
  FMMLine line[FMM_MAX_HALF * FMM_MAX_HALF]; /* with y faster than z */
} FMMPolynomials;

void      FMMPolynomialsInitialize(PetscInt dim, int half, FMMPolynomials *set);
PetscBool FMMPolynomialsHave(const FMMPolynomials *set, const int slot[3]);

/* The value and the three derivatives of a polynomial, at a point t of the box [-1, 1]^dim. */
void FMMPolynomialEvaluate(const FMMPolynomials *set, const double coefficient[], const double t[3], double jet[4]);

/* Estimates the largest error that comes from the missing degrees, by the decay of the last ones. It is no more than `longest` times
   the last ones. */
double FMMPolynomialTail(const FMMPolynomials *set, double longest, const double coefficient[]);

/* The scaled Legendre polynomials of degrees below n, and their derivatives unless `slope` is NULL. */
void FMMLegendre(int n, double t, double value[], double slope[]);
