/* The private data of PCFMM. */
#pragma once

#include "pc/continuum.h"
#include "pc/history.h"

#include <petsc/private/pcimpl.h>
#include <petscfmm.h>

typedef struct {
  PCFMMKernel    kernel;
  PetscReal      tol; /* or PETSC_DECIDE */
  PCFMMPrecision precision;
  PCFMMSIMD      simd;
  PetscInt       extent[3]; /* of the grid, if the user gave it, or zeros */
  Vec            mass;
  Coordinates    coordinates;
  PetscInt       threads;

  PetscBool ready;     /* whether the solver matches the matrix and the options */
  Solver    solver;    /* for a lattice, or */
  Continuum continuum; /* from coordinates, if its dimension is set */
  Demand    demand;
  History   history; /* of the present solve */
} PC_FMM;

extern const char *const PCFMMKernels[], *const PCFMMPrecisions[], *const PCFMMSIMDs[];

PetscErrorCode PCCreate_FMM(PC pc);
PetscErrorCode PCSetFromOptions_FMM(PC pc, FMMOptionItems PetscOptionsObject);
PetscErrorCode PCView_FMM(PC pc, PetscViewer viewer);
PetscErrorCode PCFMMData(PC pc, const PC_FMM **fmm);
PetscErrorCode PCFMMComposeOptions(PC pc, PetscBool present);
PetscErrorCode PCFMMComposeInputs(PC pc, PetscBool present);

/* early.c */
PetscErrorCode EarlyCoordinatesInitialize(void);
PetscErrorCode EarlyCoordinatesFinalize(void);
PetscErrorCode EarlyCoordinatesTake(PC pc, Coordinates *coordinates);
