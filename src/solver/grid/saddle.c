/* The pressure block of a saddle point: the inverse of its mass diagonal, from the user, from Pmat, or else from the matrix. */
#include "solver/grid/saddle.h"
#include "dm/lattice/places.h"
#include "dm/saddle/pressure.h"

/* Pmat may be block diagonal, and then Amat shows the pressure. If it is read for that, it is left open in `coupled`. */
PetscErrorCode SolverFindPressure(const Givens *givens, const Matrix *matrix, Solver *solver, Matrix *coupled)
{
  const PetscInt fields = solver->lattice.fields;
  PetscBool      readable;

  PetscFunctionBegin;
  PetscCall(PressureFind(matrix, fields, &solver->pressure.field));
  PetscCall(MatHasOperation(givens->A, MATOP_GET_ROW, &readable));
  if (solver->pressure.field < 0 && fields >= 3 && givens->A != givens->P && readable) {
    PetscCall(MatrixOpen(givens->A, coupled));
    PetscCall(LatticePlaceMatrix(&solver->lattice, coupled));
    PetscCall(PressureFind(coupled, fields, &solver->pressure.field));
  }
  PetscCheck(
      solver->pressure.field >= 0 || !givens->settings->mass, matrix->comm, PETSC_ERR_ARG_WRONG,
      "PCFMMSetPressureMass() was called, but no field of the matrix is a pressure, whose rows are a divergence of two or more other "
      "fields; interlace velocity and pressure on one DMDA or DMStag, or use -pc_type fieldsplit");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The user's vector has an entry for every row, or for every row of the pressure. */
static PetscErrorCode ReadGivenMass(Vec given, const Solver *solver, PetscReal mass[])
{
  const Lattice     *lattice = &solver->lattice;
  const PetscInt     fields = lattice->fields, rows = lattice->rows, *place = lattice->place;
  const PetscScalar *value;
  PetscScalar       *onRows, *onGrid;
  PetscInt           size, pressures = 0;
  int                fits[3]; /* as all rows, as the pressures, and in its signs */

  PetscFunctionBegin;
  for (PetscInt r = 0; r < rows; r++) pressures += (place ? place[r] : r) % fields == solver->pressure.field;
  PetscCall(VecGetLocalSize(given, &size));
  fits[0] = size == rows;
  fits[1] = size == pressures;
  fits[2] = 1;
  PetscCall(PetscCalloc2(rows, &onRows, lattice->grid->nodes * fields, &onGrid));
  PetscCall(VecGetArrayRead(given, &value));
  for (PetscInt r = 0, p = 0; r < rows && (fits[0] || fits[1]); r++) {
    if ((place ? place[r] : r) % fields == solver->pressure.field) onRows[r] = value[fits[0] ? r : p++];
    if (!(PetscRealPart(onRows[r]) >= 0)) fits[2] = 0;
  }
  PetscCall(VecRestoreArrayRead(given, &value));
  PetscCall(LatticeToGrid(lattice, onRows, onGrid));
  for (PetscInt i = 0; i < lattice->grid->nodes; i++) mass[i] = PetscRealPart(onGrid[i * fields + solver->pressure.field]);
  PetscCall(PetscFree2(onRows, onGrid));
  PetscCall(FMMAllreduce(fits, 3, MPI_INT, MPI_MIN, lattice->grid->comm));
  PetscCheck(
      fits[0] || fits[1], lattice->grid->comm, PETSC_ERR_ARG_SIZ,
      "The vector given to PCFMMSetPressureMass() has the wrong local size; give it the layout of the solution, or of its pressure field");
  PetscCheck(
      fits[2], lattice->grid->comm, PETSC_ERR_ARG_OUTOFRANGE,
      "The vector given to PCFMMSetPressureMass() has a negative or NaN entry; give the diagonal of the mass matrix over the viscosity");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EstimateMass(const Matrix *matrix, const Solver *solver, PetscReal mass[])
{
  const PetscInt fields = solver->lattice.fields, nodes = solver->lattice.grid->nodes;
  PetscReal     *weight;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(nodes * fields + 1, &weight));
  for (PetscInt f = 0; f < fields; f++) {
    const Model *model = &solver->block[f].model;

    if (f == solver->pressure.field) continue;
    for (PetscInt i = 0; i < nodes; i++) {
      const PetscReal diagonal = PetscAbsScalar(MatrixDiagonal(matrix, i * fields + f));

      if (model->weight[i] != 0 && diagonal > 0) weight[i * fields + f] = 1 / diagonal;
    }
  }
  PetscCall(PressureMassFromSchur(matrix, fields, solver->pressure.field, weight, mass));
  PetscCall(PetscFree(weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where the user's vector or Pmat has a zero, as on an unused node, the matrix fills in. */
PetscErrorCode SolverFindMass(const Givens *givens, const Matrix *matrix, const Matrix *coupled, Solver *solver)
{
  const PetscInt nodes    = solver->lattice.grid->nodes;
  Pressure      *pressure = &solver->pressure;
  PetscBool      inPmat   = PETSC_FALSE;
  int            finite   = 1;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(nodes + 1, &pressure->inverseMass, nodes + 1, &pressure->coupled));
  PetscCall(
      PressureFindPin(coupled->aij ? coupled : matrix, solver->lattice.fields, pressure->field, pressure->coupled, &pressure->pinEnergy));
  if (givens->settings->mass) PetscCall(ReadGivenMass(givens->settings->mass, solver, pressure->inverseMass));
  else if (givens->A != givens->P)
    PetscCall(PressureMassFromBlock(matrix, solver->lattice.fields, pressure->field, pressure->inverseMass, &inPmat));
  pressure->source = givens->settings->mass ? "as given" : inPmat ? "from Pmat" : "estimated from the matrix";
  PetscCall(EstimateMass(coupled->aij ? coupled : matrix, solver, pressure->inverseMass));
  for (PetscInt i = 0; i < nodes; i++) {
    if (PetscIsInfOrNanReal(pressure->inverseMass[i])) finite = 0;
    pressure->inverseMass[i] = 1 / pressure->inverseMass[i];
  }
  PetscCall(FMMAllreduce(&finite, 1, MPI_INT, MPI_MIN, matrix->comm));
  FailUnless(finite, &solver->method.failure, PETSC_ERR_FP,
             "A pressure row or mass holds NaN or Inf; run with -fp_trap to find where it is made");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A pin leaves the constant pressure a tiny eigenvalue, on which MINRES is slow and may stall. Adding 1 1^T over its energy lifts it. */
PetscErrorCode SolverApplyPressure(const Solver *solver, const PetscScalar x[], PetscScalar y[])
{
  const Pressure *pressure = &solver->pressure;
  const PetscInt  nodes = solver->lattice.grid->nodes, fields = solver->blocks, field = pressure->field;
  PetscScalar     sum = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < nodes; i++) y[i * fields + field] = pressure->inverseMass[i] * x[i * fields + field];
  if (!(pressure->pinEnergy > 0)) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < nodes; i++) sum += pressure->coupled[i] ? x[i * fields + field] : 0;
  PetscCall(FMMAllreduce(&sum, 1, MPIU_SCALAR, MPIU_SUM, solver->lattice.grid->comm));
  for (PetscInt i = 0; i < nodes; i++) y[i * fields + field] += pressure->coupled[i] ? sum / pressure->pinEnergy : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
