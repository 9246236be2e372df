/* The *solver* is the approximate inverse M of a matrix: its embedding in a grid, and a model for each of its fields. */
#pragma once

#include "ksp/ledger.h"
#include "model/model.h"
#include "solver/estimate.h"
#include "solver/motions.h"
#include "solver/pressure.h"
#include "solver/relaxation.h"

/* A polynomial in A M that is applied in place of M; see series.c. */
typedef struct {
  KSP       ksp;      /* NULL if there is none; its matrix is a copy of Pmat, which the user may change */
  Vec       x, y;     /* take the arrays of an apply */
  PetscBool flexible; /* the demand of the apply in progress */
  PetscBool missed;   /* whether a boundary solve in it has stopped short */
  size_t    bytes;    /* on this rank */
} Series;

typedef struct {
  const Settings *settings;
  Failure         failure; /* after one, the solver can only be set up again or reset */
  Estimate        estimate;
  PetscBool       yields; /* whether the set-up has stopped short, since a rival would be faster; then it too cannot be applied */
  Embedding       embedding;
  PetscBool       wide;          /* whether the models are those of a compact stencil in place of the matrix's */
  PetscBool       flipped;       /* whether they are those of the transpose; see dm/prepare.h */
  PetscInt        pressureField; /* on the grid, or -1 */
  Pressure        pressure;
  Models          fields;
  Accuracy        worst;      /* of the models; its tolerances are not set */
  PetscBool       indefinite; /* whether M may follow the matrix in being indefinite */
  PetscBool       brief;      /* whether it is exact with an adaptive boundary solve, so that a solve takes few applies */
  Series          series;
  Relaxation      relaxation;     /* around the models, if they are those of refined elements */
  Motions         motions;        /* around all the rest */
  BEMField       *sweep;          /* the fields of one G */
  BEMSource      *source;         /* their sources */
  PetscScalar    *work;           /* each field on its own, if there are several */
  PetscScalar    *input, *output; /* if the user's vectors are moved to their places, or x has to be changed */
} Solver;

/* One apply of M. */
typedef struct {
  PetscBool  transpose;
  Demand     demand;
  FMMLedger *ledger;   /* that makes the applies of a brief solver linear, or NULL */
  PetscBool  precise;  /* rules out single precision, unless the user has asked for it */
  PetscBool  missed;   /* is set if a boundary solve stops short of its tolerance */
  PetscBool  delicate; /* is set if single precision has been used across a jump, where that may not suffice */
} Application;

/* What a set-up is to yield to. */
typedef struct {
  Rival  rival;
  Demand demand;
  double misjudged; /* the expected seconds of a solve that then took far longer than the rival would have; or zero */
} Contest;

/* All are collective. A set-up reuses what it can from the last. After an error the solver can only be set up again or reset. It must not
   move while it is in use. */
PetscErrorCode SolverSetUp(Solver *solver, const Givens *givens, const Contest *contest);
/* Frees all but the estimate and the embedding. */
PetscErrorCode SolverYield(Solver *solver);
PetscErrorCode SolverReset(Solver *solver);
PetscErrorCode SolverView(const Solver *solver, PetscViewer viewer);

/* y = M x, or M^T x. The vectors may be of any type. The second leaves out the series. */
PetscErrorCode SolverApply(Solver *solver, Application *application, Vec x, Vec y);
PetscErrorCode SolverApplyModels(Solver *solver, Application *application, Vec x, Vec y);

/* Marks the free rows of each field whose block is taken to be definite, or if `waves` of each but a pressure: with -1 if under this
   demand M approximates minus the inverse of the block, and else with 1. The other rows get 0. */
PetscErrorCode SolverMarkDefinite(const Solver *solver, Demand demand, PetscBool waves, Vec mark);

static inline PetscBool SolverHasPressure(const Solver *solver)
{
  return (PetscBool)(solver->pressureField >= 0 || solver->embedding.elements.pressures);
}

/* Steps of the set-up that need an apply. The first takes Pmat as AIJ, and so Amat if that shows the pressure, or else NULL. */
PetscErrorCode SolverJoinFields(Solver *solver, const Givens *givens, Mat P, Mat A);
PetscErrorCode SolverFitRelaxation(Solver *solver);
PetscErrorCode SolverBendConstants(Solver *solver, const Matrix *matrix);
PetscErrorCode SolverFindSeries(Solver *solver, Mat P);
PetscErrorCode SolverRefuseResonance(Solver *solver, Mat P);
