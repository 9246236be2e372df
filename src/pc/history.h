/* Makes a rough, varying apply exactly linear for the length of one solve. With Q an orthonormal basis of the inputs so far and Z
   their outputs, M x = Z Q^H x + apply(x - Q Q^H x). GMRES then gains what FGMRES has, and its last apply costs nothing. */
#pragma once

#include "compat.h"

#define HISTORY_LENGTH 24

typedef struct {
  PetscInt    count;
  PetscBool   transpose;                                /* whether M is the transpose */
  Vec         Q[HISTORY_LENGTH + 1], Z[HISTORY_LENGTH]; /* Q[count] holds the new part of the present input */
  PetscScalar coefficient[HISTORY_LENGTH];
  PetscReal   remainder; /* its norm */
} History;

/* `fresh` is the part of x to apply, normalised, or NULL if it is below rtol times x. */
PetscErrorCode HistorySplit(History *history, Vec x, PetscReal rtol, Vec work, Vec *fresh);

/* From the apply of that part to M x, in y. */
PetscErrorCode HistoryCombine(History *history, Vec fresh, Vec y);
PetscErrorCode HistoryReset(History *history);
