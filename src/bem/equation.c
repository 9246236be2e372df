/* K as a shell matrix, with its preconditioner and its KSP. */
#include "bem/equation.h"
#include "ksp/shell.h"

/* to += D from, where D is the imaginary diagonal that the absorbing rows add to B. It is kept apart since a real Mat cannot hold it. */
static void Absorb(const BEMRows *rows, const PetscScalar from[], PetscScalar to[])
{
  for (PetscInt i = 0; rows && i < rows->count && rows->absorption != 0; i++)
    if (rows->row[i]->absorbs) ((FMMComplex *)to)[i] += rows->absorption * ((const FMMComplex *)from)[i];
}

/* charges = R^T density, or B^T density for the transpose. */
static PetscErrorCode Spread(BEMEquation *equation, PetscBool transpose, Vec density)
{
  const PetscInt     n = equation->green->width * equation->count, points = equation->green->width * equation->points;
  const BEMBalances *balances = BEMEquationBalances(equation);
  const PetscScalar *from;
  PetscScalar       *charge;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(density, &from));
  if (transpose) {
    PetscCall(VecPlaceArray(equation->onRows, from));
    PetscCall(MatMultTranspose(equation->B, equation->onRows, equation->charges));
    PetscCall(VecResetArray(equation->onRows));
  }
  PetscCall(VecGetArray(equation->charges, &charge));
  if (transpose) {
    Absorb(equation->rows, from, charge);
    if (balances) PetscCall(BEMBalancesAdd(balances, &balances->rows, from, 1, &balances->flux, charge));
  } else {
    PetscCall(PetscArraycpy(charge, from, n));
    if (points > n) PetscCall(PetscArrayzero(charge + n, points - n));
  }
  PetscCall(VecRestoreArray(equation->charges, &charge));
  PetscCall(VecRestoreArrayRead(density, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* result = B onPoints, or R onPoints for the transpose. */
static PetscErrorCode Collect(BEMEquation *equation, PetscBool transpose, Vec result)
{
  const BEMBalances *balances = BEMEquationBalances(equation);
  const PetscScalar *potential;
  PetscScalar       *to;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(equation->onPoints, &potential));
  PetscCall(VecGetArrayWrite(result, &to));
  if (transpose) PetscCall(PetscArraycpy(to, potential, equation->green->width * equation->count));
  else {
    PetscCall(VecPlaceArray(equation->onRows, to));
    PetscCall(MatMult(equation->B, equation->onPoints, equation->onRows));
    PetscCall(VecResetArray(equation->onRows));
    Absorb(equation->rows, potential, to);
    if (balances) PetscCall(BEMBalancesAdd(balances, &balances->flux, potential, 1, &balances->rows, to));
  }
  PetscCall(VecRestoreArrayWrite(result, &to));
  PetscCall(VecRestoreArrayRead(equation->onPoints, &potential));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMEquationReadField(BEMEquation *equation, PetscBool transpose, PetscInt field)
{
  Vec          onPoints = equation->B ? equation->onPoints : equation->rhs;
  PetscScalar *potential;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(onPoints, &potential));
  PetscCall(equation->green->operations->read(equation->green, field, equation->layer, potential));
  PetscCall(VecRestoreArrayWrite(onPoints, &potential));
  if (equation->B) PetscCall(Collect(equation, transpose, equation->rhs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMEquationAddToField(BEMEquation *equation, PetscBool transpose, PetscInt field, Vec sigma)
{
  Vec                charges = equation->B ? equation->charges : sigma;
  const PetscScalar *charge;

  PetscFunctionBegin;
  if (equation->B) PetscCall(Spread(equation, transpose, sigma));
  PetscCall(VecGetArrayRead(charges, &charge));
  PetscCall(equation->green->operations->add(equation->green, field, equation->layer, charge));
  PetscCall(VecRestoreArrayRead(charges, &charge));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyOnLayer(const BEMEquation *equation, Vec charges, Vec potentials)
{
  const PetscScalar *charge;
  PetscScalar       *potential;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(charges, &charge));
  PetscCall(VecGetArrayWrite(potentials, &potential));
  PetscCall(equation->green->operations->applyOnLayer(equation->layer, charge, potential));
  PetscCall(VecRestoreArrayWrite(potentials, &potential));
  PetscCall(VecRestoreArrayRead(charges, &charge));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddDiagonal(const BEMEquation *equation, Vec x, Vec y)
{
  const PetscScalar *diagonal, *from;
  PetscScalar       *to;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(equation->diagonal, &diagonal));
  PetscCall(VecGetArrayRead(x, &from));
  PetscCall(VecGetArray(y, &to));
  for (PetscInt i = 0; i < equation->count; i++) to[i] += diagonal[i] * from[i];
  PetscCall(VecRestoreArray(y, &to));
  PetscCall(VecRestoreArrayRead(x, &from));
  PetscCall(VecRestoreArrayRead(equation->diagonal, &diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Multiply(Mat K, PetscBool transpose, Vec x, Vec y)
{
  BEMEquation *equation;
  PetscScalar  sum;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(K, &equation));
  if (equation->B) PetscCall(Spread(equation, transpose, x));
  PetscCall(ApplyOnLayer(equation, equation->B ? equation->charges : x, equation->B ? equation->onPoints : y));
  if (equation->B) PetscCall(Collect(equation, transpose, y));
  if (equation->diagonal) PetscCall(AddDiagonal(equation, x, y));
  if (equation->singular) {
    PetscCall(VecSum(x, &sum));
    PetscCall(VecShift(y, sum / (PetscReal)equation->total));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Boundary(Mat K, Vec x, Vec y)
{
  return Multiply(K, PETSC_FALSE, x, y);
}

static PetscErrorCode MatMultTranspose_Boundary(Mat K, Vec x, Vec y)
{
  return Multiply(K, PETSC_TRUE, x, y);
}

static PetscErrorCode CreateKSP(PetscObject owner, Mat K, PetscInt nodes, BEMEquation *equation)
{
  const PetscBool waves = (PetscBool)(equation->rows && equation->rows->absorption != 0);
  PC              pc;

  PetscFunctionBegin;
  PetscCall(
      BEMKrylovCreate(owner, K, (PetscBool)(equation->green->width == 2), BEMMostSteps(equation->total, nodes, waves), &equation->krylov));
  PetscCall(KSPGetPC(equation->krylov.adaptive, &pc));
  PetscCall(equation->inverse ? FMMShellSetPC(equation->krylov.adaptive, BEMInverseApply, equation->inverse) : PCSetType(pc, PCNONE));
  if (equation->inverse) PetscCall(PCShellSetName(pc, "factored sparse approximate inverse"));
  PetscCall(BEMKrylovSetFromOptions(&equation->krylov));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMEquationSetUp(PetscObject owner, const PetscInt layerNode[], PetscInt nodes, BEMEquation *equation)
{
  const PetscInt n = equation->green->width * equation->count, total = equation->green->width * equation->total;
  Mat            K;

  PetscFunctionBegin;
  PetscCall(equation->green->operations->createLayer(equation->green, equation->points, layerNode, &equation->layer));
  if (equation->B) {
    PetscCall(MatCreateVecs(equation->B, &equation->onPoints, NULL));
    PetscCall(VecDuplicate(equation->onPoints, &equation->charges));
    PetscCall(VecCreateMPIWithArray(PetscObjectComm((PetscObject)equation->B), 1, n, PETSC_DETERMINE, NULL, &equation->onRows));
  }
  PetscCall(MatCreateShell(PetscObjectComm(owner), n, n, total, total, equation, &K));
  PetscCall(MatShellSetOperation(K, MATOP_MULT, (FMMShellOperation)MatMult_Boundary));
  PetscCall(MatShellSetOperation(K, MATOP_MULT_TRANSPOSE, (FMMShellOperation)MatMultTranspose_Boundary));
  PetscCall(MatCreateVecs(K, NULL, &equation->rhs));
  PetscCall(CreateKSP(owner, K, nodes, equation));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Estimates the bytes that an equation on a grid holds. The Krylov vectors are left out, since the KSP allocates them as it needs them. */
size_t BEMEquationMemory(const BEMEquation *equation)
{
  const size_t vectors = 2 * sizeof(PetscScalar) * (size_t)(equation->green->width * (equation->points + equation->count));

  return 3 * equation->rows->bytes / 2 + vectors + equation->green->operations->layerMemory(equation->layer) +
         BEMBalancesMemory(&equation->rows->balances) + BEMInverseMemory(equation->inverse);
}

PetscErrorCode BEMEquationView(const BEMEquation *equation, PetscViewer viewer)
{
  const BEMKrylov  *krylov = &equation->krylov;
  PetscViewerFormat format;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "boundary rows: %" PetscInt_FMT "; %" PetscInt_FMT " solves took %" PetscInt_FMT " iterations\n",
                                   equation->total, krylov->solves, krylov->iterations));
  if (BEMEquationBalances(equation))
    PetscCall(
        PetscViewerASCIIPrintf(viewer, "inclusions, each with its balance of flux: %" PetscInt_FMT "\n", equation->rows->balances.total));
  if (krylov->misses)
    PetscCall(PetscViewerASCIIPrintf(viewer, "boundary solves that stopped short of their tolerance: %" PetscInt_FMT "\n", krylov->misses));
  PetscCall(PetscViewerGetFormat(viewer, &format));
  if (format == PETSC_VIEWER_ASCII_INFO_DETAIL) PetscCall(KSPView(krylov->usedLinear ? krylov->linear : krylov->adaptive, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMEquationDestroy(BEMEquation **destroyed)
{
  BEMEquation *equation = *destroyed;

  PetscFunctionBegin;
  if (!equation) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(BEMKrylovReset(&equation->krylov));
  PetscCall(VecDestroy(&equation->rhs));
  PetscCall(VecDestroy(&equation->onPoints));
  PetscCall(VecDestroy(&equation->charges));
  PetscCall(VecDestroy(&equation->onRows));
  PetscCall(VecDestroy(&equation->diagonal));
  PetscCall(MatDestroy(&equation->B));
  PetscCall(PetscFree(equation->node));
  PetscCall(BEMInverseDestroy(&equation->inverse));
  PetscCall(equation->green->operations->destroyLayer(&equation->layer));
  PetscCall(BEMRowsDestroy(&equation->rows));
  PetscCall(PetscFree(*destroyed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
