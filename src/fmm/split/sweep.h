/* One apply of a split G within a window: load the charges of the finest level, sweep, and read its potentials. */
#pragma once

#include "fmm/split/window.h"

/* Storage and bands in the precision of these routines. It does nothing if they are in that already. */
PetscErrorCode FMMWindowUseRoutines(FMMWindow *window, const FMMRoutines *routines);

/* Between the finest level and an array over this rank's nodes of the grid, whose numbers lie `stride` apart. Nodes outside the window are
   left alone. The second sets values to factor (potentials + offset), and the third adds to them. */
void FMMWindowLoad(const FMMWindow *window, const PetscReal values[], PetscInt stride, PetscReal factor);
void FMMWindowUnload(const FMMWindow *window, PetscReal values[], PetscInt stride, PetscReal factor, PetscReal offset);
void FMMWindowAddTo(const FMMWindow *window, PetscReal values[], PetscInt stride, PetscReal factor);

/* Collective. From the charges, which it keeps except where the mask is zero, to the potentials. */
PetscErrorCode FMMWindowSweep(FMMWindow *window);

/* The part of a run of the grid's nodes that lies in the window: how many come before it, and its place on the finest level. */
typedef struct {
  PetscInt  skipped, count;
  ptrdiff_t place;
} FMMWindowRun;

FMMWindowRun FMMWindowFindRun(const FMMWindow *window, const FMMRun *run);
