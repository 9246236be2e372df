/* The last step of a set-up with several fields: what lies between them, which is a pressure or the motions of a solid. It is read in the
   user's numbering. */
#include "solver/solver.h"

/* A KSP can cancel the bending of a solid in M r against that of a local error. In the beam of tests/fields that hides a factor of 70. */
#define BENDING_SHORTFALL 300

/* From this contrast an inclusion turns as a whole. */
#define STIFF 10

typedef struct {
  const Givens  *givens;
  Mat            P, A;
  Matrix         matrix, coupled; /* those two, opened */
  Vec            free, response;  /* the first marks the free rows; see pressure.h for the rest */
  unsigned char *kind;
} Scaffold;

static PetscBool IsPressureRow(const Solver *solver, PetscInt row)
{
  const Embedding *embedding = &solver->embedding;

  if (embedding->elements.degree) return (PetscBool)(embedding->elements.unknown[row].field == PRESSURE_ROW);
  return (PetscBool)((embedding->place ? embedding->place[row] : row) % embedding->fields == solver->pressureField);
}

static PetscErrorCode FindPressure(Solver *solver, Scaffold *scaffold)
{
  const Matrix      *P = &scaffold->matrix, *coupled = scaffold->A ? &scaffold->coupled : P;
  const PetscScalar *free;
  PetscReal          size;

  PetscFunctionBegin;
  if (scaffold->A) PetscCall(MatrixOpen(scaffold->A, &scaffold->coupled));
  PetscCall(PetscMalloc1(P->rows + PetscMax(P->otherColumns, coupled->otherColumns) + 1, &scaffold->kind));
  PetscCall(SolverMarkDefinite(solver, (Demand){0}, PETSC_TRUE, scaffold->free));
  PetscCall(VecGetArrayRead(scaffold->free, &free));
  for (PetscInt row = 0; row < P->rows; row++)
    scaffold->kind[row] = IsPressureRow(solver, row) ? LOOSE_ROW : free[row] != 0 ? VELOCITY_ROW : OTHER_ROW;
  PetscCall(VecRestoreArrayRead(scaffold->free, &free));
  PetscCall(VecDuplicate(scaffold->free, &scaffold->response));
  PetscCall(PressureSetUp(scaffold->givens, P, coupled, scaffold->kind, scaffold->response, &solver->pressure));
  ReturnIfFailed(&solver->failure);
  PetscCall(VecNorm(scaffold->response, NORM_1, &size));
  if (size == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(
      SolverApplyModels(solver, &(Application){.demand.flexible = PETSC_TRUE, .precise = PETSC_TRUE}, scaffold->response, scaffold->free));
  PetscCall(PressureFindLift(&solver->pressure, scaffold->response, scaffold->free));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fields that are not all definite are no solid. */
static PetscErrorCode FindMotions(Solver *solver, const Scaffold *scaffold)
{
  Shortfall *shortfall = &solver->worst.shortfall;
  PetscReal  contrast  = 1;

  PetscFunctionBegin;
  if (solver->indefinite || solver->worst.terms || solver->worst.resonance > 0) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < solver->fields.count; f++)
    if (solver->fields.model[f]->green) contrast = fmax(contrast, solver->fields.model[f]->contrast);
  if (contrast <= STIFF && !MotionsAreSlender(solver->embedding.grid)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SolverMarkDefinite(solver, (Demand){0}, PETSC_FALSE, scaffold->free));
  PetscCall(VecAbs(scaffold->free));
  PetscCall(MotionsSetUp(scaffold->givens->P, &scaffold->matrix, &solver->embedding, scaffold->free, (PetscBool)(contrast > STIFF),
                         &solver->motions));
  if (!solver->motions.coupled) PetscFunctionReturn(PETSC_SUCCESS);
  /* An inclusion that no motion turns seems too stiff by its contrast. */
  shortfall->least  = BENDING_SHORTFALL;
  shortfall->usual  = fmax(shortfall->usual, fmax(contrast, shortfall->least));
  shortfall->missed = fmax(shortfall->missed, shortfall->usual);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Join(Solver *solver, Scaffold *scaffold)
{
  PetscFunctionBegin;
  PetscCall(MatrixOpen(scaffold->P, &scaffold->matrix));
  PetscCall(MatCreateVecs(scaffold->P, &scaffold->free, NULL));
  if (SolverHasPressure(solver)) PetscCall(FindPressure(solver, scaffold));
  ReturnIfFailed(&solver->failure);
  PetscCall(FindMotions(solver, scaffold));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverJoinFields(Solver *solver, const Givens *givens, Mat P, Mat A)
{
  Scaffold       scaffold = {.givens = givens, .P = P, .A = A};
  PetscErrorCode error;

  PetscFunctionBegin;
  error = Join(solver, &scaffold);
  PetscCall(MatrixClose(&scaffold.matrix));
  PetscCall(MatrixClose(&scaffold.coupled));
  PetscCall(VecDestroy(&scaffold.free));
  PetscCall(VecDestroy(&scaffold.response));
  PetscCall(PetscFree(scaffold.kind));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
