/* Corrects the solver M where it does not by itself meet the demands of the KSP.

   CG needs a symmetric, definite preconditioner. If A is symmetric and definite, so is M^T A M for any regular M, and it is near the
   inverse of A if M is. This *square* costs two applies, so it is used only if M is skew or its boundary solve stops short.

   Across a jump, rounding to single precision may cost more energy than the solution has. The first apply of a solve shows whether it does.

   Under right preconditioning the rounding of M x, times A, is a residual that the KSP does not know of. Where that rounding is large,
   iterative refinement removes it, and saves about as many iterations as it costs.

   Where M need be linear only within a solve, and that takes few applies, a ledger (see ksp/ledger.h) lets it be the cheap, adaptive one.

   Richardson's iteration diverges if an eigenvalue of M A is over 2. A damping factor of at most 1 brings them all below that. */
#pragma once

#include "solver/triangle.h"

typedef struct {
  Solver    solver;
  Triangle  triangle;            /* around the solver of a saddle point, where the KSP needs no symmetry */
  Mat       A;                   /* a copy of Pmat, made when it is first needed */
  Vec       work[2], mark;       /* for the last, see SolverMarkDefinite() */
  PetscBool examined, symmetric; /* whether A has been tested for symmetry on the marked rows, and the result */
  PetscBool probed, contracts;   /* whether I - M A has been tested, and shrinks errors enough for refinement */
  PetscBool precise;             /* whether single precision has been found wanting */
  PetscReal damping;             /* zero until Richardson's iteration needs it */
  PetscReal measured[2];         /* the shortfall of M and of M^T, from a trial; zero before one */
} Guard;

/* What has happened in one solve. It begins as zeros. */
typedef struct {
  PetscBool begun;
  PetscBool squares;   /* whether M^T A M is in use */
  PetscBool missed;    /* whether a boundary solve has stopped short */
  PetscBool transpose; /* of the first apply, which is the one that the ledger serves */
} History;

/* A guard as one solve uses it. */
typedef struct {
  Guard     *guard;
  Mat        A, P; /* Amat and Pmat */
  Demand     demand;
  History   *history;
  FMMLedger *ledger;
} Usage;

/* All are collective. GuardReset() comes before each set-up, and keeps the solver. */
PetscErrorCode GuardApply(const Usage *usage, PetscBool transpose, Vec x, Vec y);

PetscErrorCode GuardView(const Guard *guard, PetscViewer viewer);
PetscErrorCode GuardReset(Guard *guard);

PetscBool GuardIsDiagonalSaddle(const Usage *usage);

/* The bound on the shortfall of the applies so far in a solve. */
PetscReal GuardShortfall(const Usage *usage);

/* trials.c. Short solves of made-up problems, whose results last until the next set-up. Both are collective. The first sets the damping. */
PetscErrorCode TrialFindDamping(Usage usage);

/* The ratio of the error to M r may peak between two iterations, by as much as one of them gains. So no trial measures less. */
#define UNSEEN 5

/* Sets the measured shortfall of the guard, by a solve like the one in progress. */
PetscErrorCode TrialMeasureShortfall(Usage usage, KSP outer);
