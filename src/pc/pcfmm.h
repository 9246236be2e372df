/* The private data of PCFMM. */
#pragma once

#include "solver/confirm.h"
#include <petsc/private/pcimpl.h>

/* A KSPSolve() in progress, or the applies outside any. */
typedef struct {
  KSP          ksp; /* no reference is kept */
  Demand       demand;
  History      history;
  Confirmation confirmation;
} SolveState;

/* A solver with its guard. */
typedef struct {
  Guard     guard;
  PetscBool ready; /* whether it matches the matrix and the settings */
} Form;

/* PETSc lets the solves that share a PC nest so deep. */
#define MOST_NESTED 2

typedef struct {
  Settings     settings;
  Form         plain, definite;         /* the second serves MINRES if the first is indefinite, and is made only then */
  SolveState   solve[1 + MOST_NESTED];  /* from the outside in; the first has no KSP */
  FMMLedger    ledger[1 + MOST_NESTED]; /* of each; their storage serves the next solves too */
  PetscInt     depth;                   /* of the innermost */
  PetscInt64   solves;                  /* so far */
  Confirmation last;                    /* for viewers */
} PC_FMM;

extern const char *const PCFMMKernels[], *const PCFMMPrecisions[], *const PCFMMSIMDs[];

PetscErrorCode PCCreate_FMM(PC pc);
PetscErrorCode PCSetFromOptions_FMM(PC pc, FMMOptionItems PetscOptionsObject);
PetscErrorCode PCView_FMM(PC pc, PetscViewer viewer);
PetscErrorCode PCPreSolve_FMM(PC pc, KSP ksp, Vec b, Vec x);
PetscErrorCode PCPostSolve_FMM(PC pc, KSP ksp, Vec b, Vec x);

/* Collective. That of the innermost solve. Its guard is set up if need be, and is NULL if that has failed. */
PetscErrorCode PCFMMFindUsage(PC pc, Usage *usage);

PetscErrorCode PCFMMData(PC pc, const PC_FMM **fmm);
PetscErrorCode PCFMMComposeOptions(PC pc, PetscBool present);
PetscErrorCode PCFMMComposeInputs(PC pc, PetscBool present);

/* coordinates.c. Every PC keeps what PCSetCoordinates() gives it, whatever its type is then, in case it later becomes a PCFMM. */
PetscErrorCode KeptCoordinatesInitialize(void);
PetscErrorCode KeptCoordinatesFinalize(void);
PetscErrorCode KeptCoordinatesSet(PC pc, PetscInt dim, PetscInt count, const PetscReal x[]);
PetscErrorCode KeptCoordinatesGet(PC pc, Coordinates *coordinates);
