/* Lagrange's polynomials, for interpolation. */
#pragma once

/* The polynomial that is 1 at node j, and 0 at the other n - 1. */
static inline double FMMLagrange(int n, const double node[], int j, double t)
{
  double product = 1;

  for (int i = 0; i < n; i++) product *= i == j ? 1 : (t - node[i]) / (node[j] - node[i]);
  return product;
}
