/* One apply on a mesh: Gauss-Seidel sweeps, the inverse of the model on their residual, and sweeps again. The model covers only the free
   nodes. The row of a fixed node is diagonal, so the sweeps solve it exactly. */
#include "solver/mesh/apply.h"

/* Zeroes the fixed nodes, and removes the constants if they are a null space. */
static PetscErrorCode Project(const MeshSolver *solver, MPI_Comm comm, PetscScalar v[])
{
  PetscScalar sum[2] = {0, 0}; /* of the values, and of the free nodes */

  PetscFunctionBegin;
  for (PetscInt row = 0; row < solver->rows; row++) {
    if (solver->weight[row] == 0) v[row] = 0;
    sum[0] += v[row];
    sum[1] += solver->weight[row] != 0;
  }
  if (!solver->singular) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMAllreduce(sum, 2, MPIU_SCALAR, MPIU_SUM, comm));
  for (PetscInt row = 0; row < solver->rows; row++) v[row] -= solver->weight[row] != 0 ? sum[0] / sum[1] : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces v by the inverse of the model times v. G and the boundary equation belong to W A, where W is the diagonal of row weights, so
   v is multiplied by W first, or last for the transpose. NaN or Inf passes through without entering the FMM, and the KSP reports it. */
static PetscErrorCode InvertModel(MeshSolver *solver, Application *application, PetscScalar v[])
{
  MPI_Comm       comm  = PetscObjectComm((PetscObject)solver->green.volume);
  const BEMField field = {
      solver->equation,
      solver->sigma,
      {.linear = (PetscBool)!application->demand.flexible, .rtol = solver->tolerance, .epoch = application->demand.solve}};
  BEMSource source = {v, 0, PETSC_FALSE};

  PetscFunctionBegin;
  PetscCall(Project(solver, comm, v));
  for (PetscInt row = 0; row < solver->rows; row++) {
    if (!application->transpose) v[row] *= solver->weight[row];
    source.norm += PetscSqr(PetscAbsScalar(v[row]));
  }
  PetscCall(FMMAllreduce(&source.norm, 1, MPIU_REAL, MPIU_SUM, comm));
  if (PetscIsInfOrNanReal(source.norm)) PetscFunctionReturn(PETSC_SUCCESS);
  source.norm = PetscSqrtReal(source.norm);
  PetscCall(BEMSolve(&solver->green.green, 1, &source, &field, application->transpose, &application->missed));
  for (PetscInt row = 0; row < solver->rows && application->transpose; row++) v[row] *= solver->weight[row];
  PetscCall(Project(solver, comm, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool ChangesSign(const MeshSolver *solver, Demand demand)
{
  return (PetscBool)(demand.positive && PetscRealPart(solver->coefficient) < 0);
}

PetscErrorCode MeshSolverApply(Method *method, Application *application)
{
  MeshSolver  *solver = (MeshSolver *)method;
  PetscScalar *y      = application->y;

  PetscFunctionBegin;
  solver->green.threads = method->settings->threads;
  PetscCall(PetscArraycpy(y, application->x, solver->rows));
  PetscCall(SmootherBefore(&solver->smoother, application->transpose, y));
  PetscCall(InvertModel(solver, application, y));
  PetscCall(SmootherAfter(&solver->smoother, application->transpose, y));
  for (PetscInt row = 0; row < solver->rows && ChangesSign(solver, application->demand); row++) y[row] *= -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MeshSolverMarkDefinite(const Method *method, Demand demand, PETSC_UNUSED PetscBool waves, PetscScalar mark[])
{
  const MeshSolver *solver = (const MeshSolver *)method;

  for (PetscInt row = 0; row < solver->rows; row++)
    if (solver->weight[row] != 0) mark[row] = ChangesSign(solver, demand) ? -1 : 1;
  return PETSC_SUCCESS;
}
