/* A sparse matrix between arrays of slots in parity form, for the polynomials of a leaf; see leaves/transforms.h. */
#pragma once

#include "compat.h"

/* The positions of a slot in the input and of its weights, one for each parity. */
typedef struct {
  int slot, weights;
} FMMSparseTerm;

/* Row r sums the terms from start[r] up to start[r + 1], and moves each parity p to p ^ flip. */
typedef struct {
  int            classes, rows, flip;
  int           *start;
  FMMSparseTerm *term;
  double        *weights;
} FMMSparse;
