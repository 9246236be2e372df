/* The apply on a grid: the model of each field is inverted, between corrections. All of it is collective. */
#include "solver/grid/apply.h"
#include "dm/lattice/places.h"
#include "dm/model/constants.h"
#include "fmm/simd/routines.h"
#include "solver/grid/accuracy.h"
#include "solver/grid/saddle.h"

/* Rounding to single precision is not linear, so only a flexible KSP gets it, whatever the user has asked for. */
static PetscErrorCode ChoosePrecision(const Solver *solver, Application *application)
{
  const Settings *settings = solver->method.settings;
  const PetscBool chooses  = (PetscBool)(settings->precision == PC_FMM_PRECISION_AUTO);
  PetscBool       single =
      (PetscBool)(application->demand.flexible && (chooses ? !application->precise : settings->precision == PC_FMM_PRECISION_SINGLE));
  PetscBool jumps = PETSC_FALSE;

  PetscFunctionBegin;
  for (const Block *block = solver->block; block < solver->block + solver->blocks && single && chooses; block++) {
    if (block->volume) single = SingleSuffices(&block->model);
    if (block->equation && ResolvesJump(&block->model)) jumps = PETSC_TRUE;
  }
  application->delicate = (PetscBool)(single && jumps && solver->pressure.field < 0);
  for (PetscInt v = 0; v < solver->volumes; v++) {
    BEMGreen *volume = solver->volume[v];

    volume->rounding = single ? BEM_SINGLE_ROUNDING : BEM_DOUBLE_ROUNDING;
    if (volume->operations->useRoutines)
      PetscCall(volume->operations->useRoutines(volume, FMMRoutinesFind((FMMSimd)settings->simd, single)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A lone field is worked on in the output. */
static PetscScalar *FieldWork(const Solver *solver, PetscInt field, PetscScalar y[])
{
  return solver->work ? solver->work + field * solver->lattice.grid->nodes : y;
}

static PetscErrorCode Sweep(const Solver *solver, BEMGreen *volume, Application *application, PetscScalar y[])
{
  const PetscBool linear = (PetscBool)(!application->demand.flexible || solver->series.ksp); /* a series amplifies what is not */
  PetscInt        n      = 0;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < solver->blocks; f++) {
    const Block     *block = &solver->block[f];
    const ModelInput input = block->input;

    if (block->volume != volume) continue;
    solver->source[n] = (BEMSource){FieldWork(solver, f, y), input.norm, application->transpose};
    solver->sweep[n]  = (BEMField){block->equation, block->sigma, {.linear = linear, .epoch = application->demand.solve}};
    if (input.norm > 0) solver->sweep[n].goal.atol = block->tolerance * input.needed / input.norm;
    n++;
  }
  PetscCall(BEMSolve(volume, n, solver->source, solver->sweep, application->transpose, &application->missed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On the rows of the grid. NaN or Inf in a field of x passes to y without entering the FMM, and the KSP reports it. */
static PetscErrorCode InvertModels(const Solver *solver, Application *application, const PetscScalar x[], PetscScalar y[])
{
  PetscFunctionBegin;
  for (PetscInt f = 0; f < solver->blocks; f++) {
    Block *block = &solver->block[f];

    if (f == solver->pressure.field) continue;
    PetscCall(ModelReduce(&block->model, application->transpose, x, FieldWork(solver, f, y), &block->input));
    if (!PetscIsInfOrNanReal(block->input.norm)) continue;
    for (PetscInt i = 0; i < solver->lattice.grid->nodes * solver->blocks; i++) y[i] = block->input.norm;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (PetscInt v = 0; v < solver->volumes; v++) PetscCall(Sweep(solver, solver->volume[v], application, y));
  for (PetscInt f = 0; f < solver->blocks; f++) {
    const Block *block = &solver->block[f];

    if (f == solver->pressure.field) continue;
    PetscCall(ModelExpand(&block->model, application->transpose, &block->input, x, FieldWork(solver, f, y), y));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool ChangesInput(const Solver *solver, PetscBool transpose)
{
  for (PetscInt f = 0; f < solver->blocks; f++)
    if (solver->block[f].smoother.sweeps || solver->block[f].model.slabs || (transpose && solver->block[f].model.followers.forest))
      return PETSC_TRUE;
  return (PetscBool)(solver->lattice.place != NULL);
}

/* x, in the solver's own copy if it has to be changed. */
static PetscErrorCode PrepareInput(const Solver *solver, PetscBool transpose, const PetscScalar **x)
{
  PetscFunctionBegin;
  if (!ChangesInput(solver, transpose)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LatticeToGrid(&solver->lattice, *x, solver->input));
  for (PetscInt f = 0; f < solver->blocks; f++) {
    PetscCall(SmootherBefore(&solver->block[f].smoother, transpose, solver->input));
    PetscCall(AbsorberBefore(&solver->block[f].absorber, transpose, solver->input));
    if (transpose) PetscCall(ModelFollowTranspose(&solver->block[f].model, solver->input));
  }
  *x = solver->input;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The block-diagonal preconditioner of a saddle point is always positive. */
static PetscBool MakesPositive(const Solver *solver, Demand demand)
{
  return (PetscBool)(demand.positive || solver->pressure.field >= 0);
}

static PetscErrorCode ApplyBlocks(const Solver *solver, Application *application)
{
  const PetscInt     fields = solver->blocks, pressure = solver->pressure.field;
  const PetscScalar *x = application->x;
  PetscScalar       *z = solver->output ? solver->output : application->y;

  PetscFunctionBegin;
  solver->lattice.grid->threads = (int)solver->method.settings->threads;
  PetscCall(ChoosePrecision(solver, application));
  PetscCall(PrepareInput(solver, application->transpose, &x));
  PetscCall(InvertModels(solver, application, x, z));
  for (PetscInt f = 0; f < fields; f++) {
    if (f == pressure) continue;
    PetscCall(AbsorberAfter(&solver->block[f].absorber, application->transpose, z));
    PetscCall(SmootherAfter(&solver->block[f].smoother, application->transpose, z));
    if (MakesPositive(solver, application->demand)) ModelMakePositive(&solver->block[f].model, z);
  }
  if (pressure >= 0) PetscCall(SolverApplyPressure(solver, x, z));
  if (solver->output) PetscCall(LatticeFromGrid(&solver->lattice, z, application->y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverApplyTerm(Method *method, Application *application)
{
  const Solver *solver = (const Solver *)method;
  Application   own    = *application;

  PetscFunctionBegin;
  own.transpose = (PetscBool)(application->transpose != solver->flipped);
  PetscCall(ApplyBlocks(solver, &own));
  application->missed   = own.missed;
  application->delicate = own.delicate;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverApply(Method *method, Application *application)
{
  Series *series = &((Solver *)method)->series;

  return series->ksp ? SeriesApply(series, application) : SolverApplyTerm(method, application);
}

PetscErrorCode SolverBendConstants(Solver *solver, const Matrix *matrix)
{
  const PetscInt nodes = solver->lattice.grid->nodes, fields = solver->blocks;
  Application    linear = {0};
  PetscScalar   *one, *sum, *x, *y;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < fields; f++) {
    Model *model = &solver->block[f].model;

    if (!model->constants.cancels) continue;
    PetscCall(PetscCalloc4(nodes, &one, nodes, &sum, nodes * fields, &x, nodes * fields, &y));
    for (PetscInt i = 0; i < nodes; i++) one[i] = model->weight[i] != 0;
    PetscCall(MatrixMultiplyField(matrix, f, fields, PETSC_FALSE, one, sum));
    for (PetscInt i = 0; i < nodes; i++) x[i * fields + f] = sum[i];
    PetscCall(ChoosePrecision(solver, &linear));
    PetscCall(InvertModels(solver, &linear, x, y));
    PetscCall(ModelBendConstants(matrix, y, model));
    PetscCall(PetscFree4(one, sum, x, y));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverMarkDefinite(const Method *method, Demand demand, PetscBool waves, PetscScalar mark[])
{
  const Solver *solver = (const Solver *)method;
  PetscScalar  *onGrid = solver->output ? solver->output : mark;

  PetscFunctionBegin;
  for (PetscInt field = 0; field < solver->blocks; field++) {
    const Model    *model    = &solver->block[field].model;
    const PetscBool definite = (PetscBool)(field != solver->pressure.field && (waves || !FMMStencilIsWave(&model->stencil)));
    const PetscReal sign     = model->negative && MakesPositive(solver, demand) ? -1 : 1;

    for (PetscInt i = 0; i < solver->lattice.grid->nodes; i++)
      onGrid[i * solver->blocks + field] = definite && model->weight[i] != 0 ? sign : 0;
  }
  if (solver->output) PetscCall(LatticeFromGrid(&solver->lattice, onGrid, mark));
  PetscFunctionReturn(PETSC_SUCCESS);
}
