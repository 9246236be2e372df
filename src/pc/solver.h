/* PCFMM on a lattice: a block for each field, and an FMM for each distinct stencil. */
#pragma once

#include "bem/equation.h"
#include "pc/accuracy.h"
#include "pc/smoother.h"

/* The fields with one stencil share its operators, and one sweep. */
typedef struct {
  FMMOperators *operators;
  FMMTree      *tree;
} Volume;

typedef struct {
  Model        model;
  Smoother     smoother;
  BEMRows     *rows;     /* until the equation takes them over */
  Volume      *volume;   /* NULL for the pressure, and if every node is fixed */
  BEMEquation *equation; /* shared by the fields of a volume that have the same boundary rows */
  PetscBool    ownsEquation;
  Vec          sigma;
  ModelInput   input; /* of the apply in progress */
} Block;

typedef struct {
  PetscInt       field; /* or -1 */
  PetscReal     *inverseMass;
  unsigned char *coupled; /* see PressureFindPin() */
  PetscReal      pinEnergy;
  const char    *source; /* where the mass came from, for viewers */
} Pressure;

typedef struct {
  Lattice      lattice;
  PetscInt     rows; /* of the user's matrix, on this rank */
  PetscInt     blocks, volumes;
  Block       *block;
  Volume     **volume;
  Pressure     pressure;
  BEMField    *sweep;          /* the fields of one volume */
  PetscScalar *work;           /* each field on its own, if there are several */
  PetscScalar *input, *output; /* if the user's vectors are padded or smoothed */
} Solver;

/* What the user has given. */
typedef struct {
  PetscObject owner;
  DM          dm;
  Mat         A, P;
  Vec         mass;
  PetscReal   tol; /* or PETSC_DECIDE */
  FMMSimd     simd;
  PetscBool   single; /* whether the user wants that precision */
  PetscInt    extent[3];
} Givens;

/* solver.c. Collective. Reuses what has not changed. After an error the solver can only be set up again or reset. */
PetscErrorCode SolverSetUp(const Givens *givens, Solver *solver);
size_t         SolverMemory(const Solver *solver);
PetscErrorCode SolverReset(Solver *solver);

/* share.c. Takes parts from the old solver, which is on the same grid, and shares them among the fields. */
PetscErrorCode SolverFindParts(const Givens *givens, Solver *old, Solver *solver);

/* saddle.c */
PetscErrorCode SolverFindPressure(const Givens *givens, const Matrix *matrix, Solver *solver, Matrix *coupled);
PetscErrorCode SolverFindMass(const Givens *givens, const Matrix *matrix, const Matrix *coupled, Solver *solver);

PetscErrorCode SolverApplyPressure(const Solver *solver, const PetscScalar x[], PetscScalar y[]);

/* apply.c. Arrays have all fields interlaced. */
PetscErrorCode SolverUseKernels(const Solver *solver, FMMSimd simd, PetscBool single);
PetscErrorCode SolverApply(const Solver *solver, PetscBool transpose, Demand demand, const PetscScalar x[], PetscScalar y[],
                           KSPConvergedReason *reason);

/* resonance.c. Follows an apply, which gave this reason and y. */
PetscErrorCode SolverDetectResonance(const Solver *solver, Mat P, KSPConvergedReason reason, Vec y, PetscBool *resonant);
