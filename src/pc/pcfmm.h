/* The private data of PCFMM. */
#pragma once

#include "pc/block.h"
#include <petsc/private/pcimpl.h>
#include <petscfmm.h>

typedef struct {
  PetscReal      tol; /* or PETSC_DECIDE */
  PCFMMPrecision precision;
  PCFMMSIMD      simd;
  PetscInt       extent[3]; /* of the grid, if the user gave it, or zeros */

  PetscBool    ready; /* whether the blocks match the matrix and the options */
  Lattice      lattice;
  PetscInt     blocks;
  Block       *block;    /* one for each field */
  PetscScalar *work;     /* one field, when there are several */
  Vec          smoothed; /* the input after the first sweeps, if there are any */
  Demand       demand;
} PC_FMM;

extern const char *const PCFMMPrecisions[], *const PCFMMSIMDs[];

PetscErrorCode PCCreate_FMM(PC pc);
PetscErrorCode PCSetFromOptions_FMM(PC pc, FMMOptionItems PetscOptionsObject);
PetscErrorCode PCView_FMM(PC pc, PetscViewer viewer);
PetscErrorCode PCFMMComposeSetters(PC pc, PetscBool present);
PetscErrorCode PCFMMRegisterCitations(void);
