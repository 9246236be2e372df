/* The method. Off the boundary rows B is the stencil L, and L G = I, so B z = f is solved by
     w = G f,    K sigma = R f - B w,    z = G (f + R^T sigma),
   and its transpose by
     w = G f,    K^T sigma = -R w,       z = G (f + B^T sigma) - R^T sigma. */
#include "bem/equation.h"

/* rhs = R f / norm - rhs, without the first term for the transpose. */
static PetscErrorCode FormRightHandSide(BEMEquation *equation, PetscBool transpose, PetscReal norm, const PetscScalar f[])
{
  const BEMRows *rows = equation->rows;
  PetscScalar   *rhs;

  PetscFunctionBegin;
  PetscCall(VecGetArray(equation->rhs, &rhs));
  for (PetscInt i = 0; i < rows->count; i++) rhs[i] = (transpose ? 0 : f[rows->row[i]->node] / norm) - rhs[i];
  PetscCall(VecRestoreArray(equation->rhs, &rhs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SubtractDensity(const BEMEquation *equation, PetscReal norm, PetscScalar z[])
{
  const PetscScalar *sigma;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(equation->sigma, &sigma));
  for (PetscInt i = 0; i < equation->rows->count; i++) z[equation->rows->row[i]->node] -= norm * sigma[i];
  PetscCall(VecRestoreArrayRead(equation->sigma, &sigma));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Replaces f, on this rank's nodes, by z. Inside, f has unit norm. */
PetscErrorCode BEMSolve(FMMTree *volume, BEMEquation *equation, PetscBool transpose, BEMAccuracy accuracy, PetscScalar f[],
                        KSPConvergedReason *reason)
{
  PetscFunctionBegin;
  PetscCall(FMMSetSources(volume, 1 / accuracy.norm, f));
  PetscCall(BEMEquationEvaluate(equation, transpose, volume, equation->rhs));

  PetscCall(FormRightHandSide(equation, transpose, accuracy.norm, f));
  PetscCall(BEMEquationSolve(equation, transpose, accuracy.ofItself, accuracy.ofInput, reason));
  if (*reason < 0) PetscFunctionReturn(PETSC_SUCCESS);

  PetscCall(BEMEquationSetSources(equation, transpose, equation->sigma));
  PetscCall(FMMAddSources(volume, equation->tree));
  PetscCall(FMMEvaluate(volume, volume, accuracy.norm, f));
  if (transpose) PetscCall(SubtractDensity(equation, accuracy.norm, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}
