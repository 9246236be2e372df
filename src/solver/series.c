/* A damped model M carries a wave only a short way. So an apply is M p(A M), a series of multiple scattering, of which each term carries it
   that much further. The polynomial p is fixed at set-up: the apply is linear, and stores no basis. One series serves all the fields. */
#include "ksp/polynomial.h"
#include "ksp/shell.h"
#include "solver/solver.h"

/* The degree rises no further once noise has fallen by this much. */
#define ENOUGH 1e-4

static PetscErrorCode ApplyTerm(void *context, PetscBool transpose, Vec x, Vec y)
{
  Solver     *solver = (Solver *)context;
  Application term   = {.transpose = transpose, .demand.flexible = solver->series.flexible};

  PetscFunctionBegin;
  PetscCall(SolverApplyModels(solver, &term, x, y));
  if (term.missed) solver->series.missed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverFindSeries(Solver *solver, Mat P)
{
  Series *series = &solver->series;
  MatInfo info;
  Mat     A;

  PetscFunctionBegin;
  PetscCall(MatrixCopyOf(P, &A));
  PetscCall(MatGetInfo(A, MAT_LOCAL, &info));
  series->bytes =
      (size_t)info.nz_used * (sizeof(PetscScalar) + sizeof(PetscInt)) + 5 * (size_t)solver->embedding.rows * sizeof(PetscScalar);
  PetscCall(MatCreateVecs(A, &series->x, &series->y));
  PetscCall(FMMShellCreateKSP(A, "pc_fmm_series_", ENOUGH, solver->worst.terms, ApplyTerm, solver, &series->ksp));
  PetscCall(MatDestroy(&A));
  PetscCall(FMMPolynomialSetType(series->ksp));
  PetscCall(FMMPolynomialFind(series->ksp));
  FailUnless(FMMPolynomialDegree(series->ksp) > 0, &solver->failure, PETSC_ERR_NOT_CONVERGED,
             "No series was found for the waves in the medium of Pmat; check it for entries of extreme size, or use a direct solver");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SumSeries(Series *series, Application *application, Vec x, Vec y)
{
  const PetscScalar *from;
  PetscScalar       *to;

  PetscFunctionBegin;
  series->flexible = application->demand.flexible;
  series->missed   = PETSC_FALSE;
  PetscCall(VecGetArrayRead(x, &from));
  PetscCall(VecGetArrayWrite(y, &to));
  PetscCall(VecPlaceArray(series->x, from));
  PetscCall(VecPlaceArray(series->y, to));
  PetscCall((application->transpose ? KSPSolveTranspose : KSPSolve)(series->ksp, series->x, series->y));
  if (series->missed) application->missed = PETSC_TRUE;
  PetscCall(VecResetArray(series->x));
  PetscCall(VecResetArray(series->y));
  PetscCall(VecRestoreArrayWrite(y, &to));
  PetscCall(VecRestoreArrayRead(x, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverApply(Solver *solver, Application *application, Vec x, Vec y)
{
  return solver->series.ksp ? SumSeries(&solver->series, application, x, y) : SolverApplyModels(solver, application, x, y);
}
