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

/* A fallback that is due has the matrix from the next solve on. */
typedef enum { FALLBACK_WAITS, FALLBACK_IS_DUE, FALLBACK_SERVES } FallbackRole;

typedef struct {
  PC           pc;    /* NULL until it is asked for. It is *named* once it has a type */
  Rival        rival; /* its kind at the last set-up */
  FallbackRole role;
  PetscBool    failed;    /* whether a solve with it has; it then gets only what is refused */
  double       misjudged; /* see Contest */
  char         why[512];
} Fallback;

/* PETSc lets the solves that share a PC nest so deep. */
#define MOST_NESTED 2

typedef struct {
  Settings     settings;
  Form         plain, definite;         /* the second serves MINRES if the first is indefinite, and is made only then */
  SolveState   solve[1 + MOST_NESTED];  /* from the outside in; the first has no KSP */
  FMMLedger    ledger[1 + MOST_NESTED]; /* of each; their storage serves the next solves too */
  PetscInt     depth;                   /* of the innermost */
  PetscInt64   solves;                  /* so far */
  Fallback     fallback;
  Confirmation last; /* for viewers */
} PC_FMM;

static inline PetscBool FallbackServes(const Fallback *fallback)
{
  return (PetscBool)(fallback->role == FALLBACK_SERVES);
}

extern const char *const PCFMMKernels[], *const PCFMMPrecisions[], *const PCFMMSIMDs[];

PetscErrorCode PCCreate_FMM(PC pc);
PetscErrorCode PCSetFromOptions_FMM(PC pc, FMMOptionItems PetscOptionsObject);
PetscErrorCode PCView_FMM(PC pc, PetscViewer viewer);
PetscErrorCode PCPreSolve_FMM(PC pc, KSP ksp, Vec b, Vec x);
PetscErrorCode PCPostSolve_FMM(PC pc, KSP ksp, Vec b, Vec x);

/* Collective. That of the innermost solve. Its guard is set up if need be, and is NULL if that has failed, or the fallback serves. */
PetscErrorCode PCFMMFindUsage(PC pc, Usage *usage);

PetscErrorCode PCFMMData(PC pc, const PC_FMM **fmm);
PetscErrorCode PCFMMComposeOptions(PC pc, PetscBool present);
PetscErrorCode PCFMMComposeInputs(PC pc, PetscBool present);

/* coordinates.c. Every PC keeps what PCSetCoordinates() gives it, whatever its type is then, in case it later becomes a PCFMM. */
PetscErrorCode KeptCoordinatesInitialize(void);
PetscErrorCode KeptCoordinatesFinalize(void);
PetscErrorCode KeptCoordinatesSet(PC pc, PetscInt dim, PetscInt count, const PetscReal x[]);
PetscErrorCode KeptCoordinatesGet(PC pc, Coordinates *coordinates);

/* owner.c. The last gives the demand of the solve in progress; or else of the KSP that has this PC, or of the last solve. */
PetscErrorCode OwnersAdd(KSP ksp);
void           OwnersForget(void);
PetscErrorCode PCFMMExpectDemand(PC pc, Demand *demand);

/* fallback.c. All but the first are collective. */
PetscErrorCode FallbackGetRival(const Fallback *fallback, Rival *rival);
PetscErrorCode FallbackSetFromOptions(PC pc, FMMOptionItems PetscOptionsObject);
PetscErrorCode FallbackHandOver(PC pc);
PetscErrorCode FallbackApply(PC pc, PetscBool transpose, Vec x, Vec y);
PetscErrorCode FallbackView(const Fallback *fallback, PetscViewer viewer);

/* contest.c. All are collective. The first is SolverSetUp(), but a named fallback takes a matrix that this refuses or yields. */
PetscErrorCode FallbackContest(PC pc, Solver *solver, const Givens *givens);
/* They go before and after a solve. The second may find that the first should hand the matrix over. */
PetscErrorCode FallbackTakeIfDue(PC pc);
PetscErrorCode FallbackReview(PC pc, const SolveState *solve);
