/* Solves A z = f for a model A that equals L except in its boundary rows. R restricts to those rows, and B = R A. Since L G = I, the
   field z = G (f + R^T sigma) satisfies every other row, whatever the density sigma on the boundary rows. Those rows then determine
   sigma, through K = B G R^T:
     w = G f,    K sigma = R f - B w,    z = G (f + R^T sigma).
   The transposed system is solved by
     w = G f,    K^T sigma = -R w,       z = G (f + B^T sigma) - R^T sigma.

   Inclusions add a term to B, and to R where it meets f or z; see balances.h. */
#include "bem/solve.h"

/* rhs = R f / norm - rhs, without the first term for the transpose. */
static PetscErrorCode FormRightHandSide(const BEMEquation *equation, const BEMSource *f, PetscBool transpose)
{
  const BEMBalances *balances = BEMEquationBalances(equation);
  PetscScalar       *rhs;

  PetscFunctionBegin;
  PetscCall(VecScale(equation->rhs, -1));
  PetscCall(VecGetArray(equation->rhs, &rhs));
  for (PetscInt i = 0; i < equation->count && !transpose; i++) rhs[i * equation->green->width] += f->values[equation->node[i]] / f->norm;
  if (balances && !transpose) PetscCall(BEMBalancesAdd(balances, &balances->sources, f->values, 1 / f->norm, &balances->rows, rhs));
  PetscCall(VecRestoreArray(equation->rhs, &rhs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z -= R^T sigma, the last term of the transposed solve. The density was found for f / norm, so it is scaled back. */
static PetscErrorCode SubtractDensity(const BEMField *field, const BEMSource *z)
{
  const BEMEquation *equation = field->equation;
  const BEMBalances *balances = BEMEquationBalances(equation);
  const PetscScalar *sigma;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(field->sigma, &sigma));
  for (PetscInt i = 0; i < equation->count; i++) z->values[equation->node[i]] -= z->norm * sigma[i * equation->green->width];
  if (balances) PetscCall(BEMBalancesAdd(balances, &balances->rows, sigma, -z->norm, &balances->sources, z->values));
  PetscCall(VecRestoreArrayRead(field->sigma, &sigma));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds sigma for field i, and adds it to the sources of the volume. */
static PetscErrorCode SolveOnBoundary(PetscInt i, const BEMSource *f, const BEMField *field, PetscBool *missed)
{
  const PetscBool transpose = f->transpose;
  BEMEquation    *equation  = field->equation;
  BEMGoal         goal      = field->goal;

  PetscFunctionBegin;
  goal.rtol = PetscMax(goal.rtol, equation->green->rounding);
  PetscCall(BEMEquationReadField(equation, transpose, i));
  PetscCall(FormRightHandSide(equation, f, transpose));
  PetscCall(BEMKrylovSolve(&equation->krylov, transpose, goal, equation->rhs, field->sigma, missed));
  PetscCall(BEMEquationAddToField(equation, transpose, i, field->sigma));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMSolve(BEMGreen *green, PetscInt n, const BEMSource source[], const BEMField field[], PetscBool *missed)
{
  PetscFunctionBegin;
  if (green->operations->begin) PetscCall(green->operations->begin(green, n, source));
  for (PetscInt i = 0; i < n; i++)
    if (field[i].equation && source[i].norm > 0) PetscCall(SolveOnBoundary(i, &source[i], &field[i], missed));
  PetscCall(green->operations->end(green, n, source));
  for (PetscInt i = 0; i < n; i++)
    if (source[i].transpose && field[i].equation && source[i].norm > 0) PetscCall(SubtractDensity(&field[i], &source[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
