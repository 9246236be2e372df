/* Signs that a matrix with no block size has several fields at each node, in consecutive rows. */
#pragma once

#include "dm/matrix.h"

/* Numbers of fields, or 1. */
typedef struct {
  PetscInt possible; /* the rows of a node reach the same nodes; but so do those of a line across a narrow grid */
  PetscInt certain;  /* and they store whole blocks, in which the entries between two fields cancel, as no links of a scalar do */
} Interlacing;

PetscErrorCode InterlacingFind(const Matrix *matrix, Interlacing *interlacing);
