/* The series is the KSP of bem/polynomial.h, on the whole matrix. */
#include "solver/grid/series.h"
#include "bem/polynomial.h"

/* The degree rises no further once noise has fallen by this much. */
#define ENOUGH 1e-4

static PetscErrorCode ApplyTerm(PC pc, PetscBool transpose, Vec x, Vec y)
{
  const Series *series;
  Application   own;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &series));
  own = (Application){.transpose = transpose, .demand.flexible = series->flexible};
  PetscCall(VecGetArrayRead(x, &own.x));
  PetscCall(VecGetArrayWrite(y, &own.y));
  PetscCall(series->term(series->method, &own));
  PetscCall(VecRestoreArrayWrite(y, &own.y));
  PetscCall(VecRestoreArrayRead(x, &own.x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Term(PC pc, Vec x, Vec y)
{
  return ApplyTerm(pc, PETSC_FALSE, x, y);
}

static PetscErrorCode PCApplyTranspose_Term(PC pc, Vec x, Vec y)
{
  return ApplyTerm(pc, PETSC_TRUE, x, y);
}

static PetscErrorCode CreateKSP(PetscObject owner, Mat A, PetscInt degree, Series *series)
{
  PC pc;

  PetscFunctionBegin;
  PetscCall(KSPCreate(PetscObjectComm(owner), &series->ksp));
  PetscCall(KSPSetOptionsPrefix(series->ksp, "pc_fmm_series_"));
  PetscCall(KSPSetOperators(series->ksp, A, A));
  PetscCall(BEMPolynomialSetType(series->ksp));
  PetscCall(KSPSetTolerances(series->ksp, ENOUGH, 0, PETSC_DEFAULT, degree));
  PetscCall(KSPGetPC(series->ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, series));
  PetscCall(PCShellSetApply(pc, PCApply_Term));
  PetscCall(PCShellSetApplyTranspose(pc, PCApplyTranspose_Term));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeriesSetUp(const Givens *givens, Method *method, SeriesTerm *term, PetscInt degree, Series *series)
{
  PetscInt rows;
  MatInfo  info;
  Mat      A;

  PetscFunctionBegin;
  *series = (Series){.method = method, .term = term};
  PetscCall(MatrixCopyOf(givens->P, &A));
  PetscCall(MatGetLocalSize(A, &rows, NULL));
  PetscCall(MatGetInfo(A, MAT_LOCAL, &info));
  series->bytes = (size_t)info.nz_used * (sizeof(PetscScalar) + sizeof(PetscInt)) + 5 * (size_t)rows * sizeof(PetscScalar);
  PetscCall(MatCreateVecs(A, &series->x, &series->y));
  PetscCall(CreateKSP(givens->owner, A, degree, series));
  PetscCall(MatDestroy(&A));
  PetscCall(BEMPolynomialFind(series->ksp));
  FailUnless(BEMPolynomialDegree(series->ksp) > 0, &method->failure, PETSC_ERR_NOT_CONVERGED,
             "No series was found for the waves in the medium of Pmat; check it for entries of extreme size, or use a direct solver");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeriesApply(Series *series, const Application *application)
{
  PetscFunctionBegin;
  series->flexible = application->demand.flexible;
  PetscCall(VecPlaceArray(series->x, application->x));
  PetscCall(VecPlaceArray(series->y, application->y));
  PetscCall((application->transpose ? KSPSolveTranspose : KSPSolve)(series->ksp, series->x, series->y));
  PetscCall(VecResetArray(series->x));
  PetscCall(VecResetArray(series->y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeriesView(const Series *series, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (series->ksp)
    PetscCall(PetscViewerASCIIPrintf(viewer, "varying medium: the model is damped, and an apply is a series of %" PetscInt_FMT " terms\n",
                                     BEMPolynomialDegree(series->ksp)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeriesReset(Series *series)
{
  PetscFunctionBegin;
  PetscCall(KSPDestroy(&series->ksp));
  PetscCall(VecDestroy(&series->x));
  PetscCall(VecDestroy(&series->y));
  PetscFunctionReturn(PETSC_SUCCESS);
}
