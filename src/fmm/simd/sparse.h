/* A sparse matrix between arrays of slots in parity form, for the polynomials of a leaf; see leaves/transforms.h. */
#pragma once

#include "fmm/util/buffer.h"

/* The rows that are summed together. They lie on one line along an axis, and so read the same slots. */
#define FMM_BUNDLE 4

/* The positions of a slot in the input and of its weights, which are [row of the bundle][parity]. */
typedef struct {
  int slot, weights;
} FMMSparseTerm;

typedef struct {
  int terms, rows, slot[FMM_BUNDLE]; /* the last are the positions of the rows in the output */
} FMMBundle;

/* The terms of the bundles follow one another. The matrix also moves each parity p to p ^ flip. */
typedef struct {
  int            classes, rows, flip, bundles;
  FMMBundle     *bundle;
  FMMSparseTerm *term;
  FMMBuffer      weights;
} FMMSparse;
