/* What the set-up of a model reads, beside the survey of its field. */
#pragma once

#include "dm/grid/embedding.h"
#include "fmm/util/failure.h"

/* The user's options. Precision, instruction set, saddle form and threads may change between applies; the others need a new set-up. */
typedef struct {
  PCFMMKernel     kernel;
  PetscReal       tol; /* or PETSC_DECIDE */
  PCFMMPrecision  precision;
  PCFMMSIMD       simd;
  PCFMMSaddleForm saddle;
  PetscInt        threads;
  PetscInt        extent[3]; /* of the grid, or zeros */
  Vec             mass;      /* of the pressure, or NULL */
} Settings;

/* The kind of PC that the user has named as a fallback. Any that is no factorisation, and does not split the fields, is taken for
   multigrid. */
typedef enum { NO_RIVAL, MULTIGRID_RIVAL, SPLIT_RIVAL, FACTOR_RIVAL } Rival;

typedef struct Model Model;

/* The models of the fields of one matrix. Some may be NULL. */
typedef struct {
  PetscInt count;
  Model  **model;
} Models;

typedef struct {
  PetscObject        owner; /* the PC, for its communicator, its options prefix and its log */
  DM                 dm;
  Mat                A, P;
  const Settings    *settings; /* they outlive the set-up */
  const Coordinates *coordinates;
  PetscBool          definite; /* whether M must be definite even if Pmat is not; see dm/prepare.h */
  PetscBool          again;    /* whether the last set-up succeeded, with the same settings and coordinates */
  /* The solver adds the rest. */
  const Matrix *matrix;        /* Pmat on the grid */
  PetscInt      pressure;      /* the field that is one, or -1 */
  const Models *fields, *last; /* of this set-up; and of the last on the same grid, whose parts the new ones may take over */
  Failure      *failure;
} Givens;
