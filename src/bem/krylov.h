/* The iterative solver of a boundary equation, in two forms that share a preconditioner and the options under -pc_fmm_boundary_.
   A method of least residual adapts to each right-hand side, so its result is not linear in it. A fixed polynomial is linear, and takes
   more steps. */
#pragma once

#include "compat.h"
#include <petscksp.h>

typedef struct {
  KSP       adaptive, linear;
  PetscBool givenRtol, givenAtol;       /* by the user, whose options are never overwritten */
  PetscBool usedLinear;                 /* in the last solve */
  PetscInt  solves, iterations, misses; /* so far; a miss is a solve that stopped short of its tolerance */
} BEMKrylov;

/* Where a solve stops. The polynomial ignores the tolerances; see BEMKrylovRequire(). */
typedef struct {
  PetscBool  linear;
  PetscReal  rtol, atol;
  PetscInt64 epoch; /* solves that have the same may learn from each other */
} BEMGoal;

/* A solve takes at most `steps` products with K. With `paired`, K is the real form of a complex matrix. The options prefix extends that of
   the owner. The caller sets the preconditioner of krylov->adaptive, and then reads the options. */
PetscErrorCode BEMKrylovCreate(PetscObject owner, Mat K, PetscBool paired, PetscInt steps, BEMKrylov *krylov);
PetscErrorCode BEMKrylovSetFromOptions(BEMKrylov *krylov);

/* Called at set-up. Asks the polynomial to reduce a residual by about the factor rtol or better, unless the user gave a tolerance. */
PetscErrorCode BEMKrylovRequire(BEMKrylov *krylov, PetscReal rtol);

/* A solve that stops short still gives its best sigma, and sets `missed`, which is otherwise left alone. */
PetscErrorCode BEMKrylovSolve(BEMKrylov *krylov, PetscBool transpose, BEMGoal goal, Vec rhs, Vec sigma, PetscBool *missed);
PetscErrorCode BEMKrylovReset(BEMKrylov *krylov);

/* The limit on the steps of a solve, for `rows` boundary rows in a volume of `nodes` nodes, both counted over all ranks. */
PetscInt BEMMostSteps(PetscInt rows, PetscInt nodes, PetscBool waves);
