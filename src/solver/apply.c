/* The apply: each field's right-hand side is reduced to that of its model, the models are inverted, and their solutions are expanded. */
#include "dm/grid/embedding.h"
#include "fmm/simd/routines.h"
#include "solver/solver.h"

/* Rounding to single precision is not linear, so only a flexible apply gets it, whatever the user has asked for. */
static PetscErrorCode ChoosePrecision(const Solver *solver, Application *application)
{
  const Settings *settings = solver->settings;
  const PetscBool chooses  = (PetscBool)(settings->precision == PC_FMM_PRECISION_AUTO);
  const PetscBool single   = (PetscBool)(application->demand.flexible && (chooses ? solver->worst.single && !application->precise
                                                                                  : settings->precision == PC_FMM_PRECISION_SINGLE));

  PetscFunctionBegin;
  application->delicate = (PetscBool)(single && chooses && solver->worst.delicate);
  for (PetscInt f = 0; f < solver->fields.count; f++) {
    BEMGreen *green = solver->fields.model[f]->green;

    if (!green || !green->operations->useRoutines) continue;
    green->rounding = single ? BEM_SINGLE_ROUNDING : BEM_DOUBLE_ROUNDING;
    PetscCall(green->operations->useRoutines(green, FMMRoutinesFind((FMMSimd)settings->simd, single)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A lone field is worked on in the output. */
static PetscScalar *FieldWork(const Solver *solver, PetscInt field, PetscScalar y[])
{
  return solver->work ? solver->work + field * solver->embedding.grid->nodes : y;
}

/* Inverts the models of all the fields that share a G. A series applies M many times, which would magnify any nonlinearity, so the
   boundary solve must be linear there. */
static PetscErrorCode Sweep(const Solver *solver, BEMGreen *green, PetscBool transpose, Application *application, PetscScalar y[])
{
  const PetscBool linear = (PetscBool)(!application->demand.flexible || solver->series.ksp);
  PetscInt        n      = 0;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < solver->fields.count; f++) {
    const Model *model = solver->fields.model[f];

    if (model->green != green) continue;
    const double atol = model->norm > 0 ? model->accuracy.boundary * model->needed / model->norm : 0;

    solver->source[n]  = (BEMSource){FieldWork(solver, f, y), model->norm, transpose};
    solver->sweep[n++] = (BEMField){model->equation, model->sigma, {linear, model->accuracy.relative, atol, application->demand.solve}};
  }
  PetscCall(BEMSolve(green, n, solver->source, solver->sweep, &application->missed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On the rows of the grid. NaN or Inf in a field of x passes to y without entering the FMM, and the KSP reports it. */
static PetscErrorCode InvertModels(const Solver *solver, PetscBool transpose, Application *application, const PetscScalar x[],
                                   PetscScalar y[])
{
  const PetscInt fields = solver->fields.count;
  Model *const  *model  = solver->fields.model;

  PetscFunctionBegin;
  solver->embedding.grid->threads = (int)solver->settings->threads;
  PetscCall(ChoosePrecision(solver, application));
  for (PetscInt f = 0; f < fields; f++) {
    if (f == solver->pressureField) continue;
    model[f]->ledger = application->ledger;
    PetscCall(ModelReduce(model[f], transpose, x, FieldWork(solver, f, y)));
    if (!model[f]->green || !PetscIsInfOrNanReal(model[f]->norm)) continue;
    for (PetscInt i = 0; i < solver->embedding.grid->nodes * fields; i++) y[i] = model[f]->norm;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (PetscInt f = 0; f < fields; f++)
    if (model[f]->ownsGreen && !ModelKnowsAnswer(model[f])) PetscCall(Sweep(solver, model[f]->green, transpose, application, y));
  for (PetscInt f = 0; f < fields; f++)
    if (f != solver->pressureField) PetscCall(ModelExpand(model[f], transpose, x, FieldWork(solver, f, y), y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x, in the solver's own copy if it has to be moved or changed. */
static PetscErrorCode PrepareInput(Solver *solver, PetscBool transpose, const PetscScalar **x)
{
  const PetscInt rows   = solver->embedding.grid->nodes * solver->fields.count;
  PetscBool      copies = (PetscBool)(solver->embedding.place != NULL);

  PetscFunctionBegin;
  for (PetscInt f = 0; f < solver->fields.count; f++)
    if (transpose && solver->fields.model[f]->followers.forest) copies = PETSC_TRUE;
  if (!copies) PetscFunctionReturn(PETSC_SUCCESS);
  if (!solver->input) {
    PetscCall(FMMMallocMapped(rows + 1, &solver->input));
    PetscCall(PetscArrayzero(solver->input, rows));
  }
  PetscCall(EmbeddingToGrid(&solver->embedding, *x, solver->input));
  for (PetscInt f = 0; f < solver->fields.count && transpose; f++) PetscCall(ModelFollowTranspose(solver->fields.model[f], solver->input));
  *x = solver->input;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The block-diagonal preconditioner of a saddle point is always positive. */
static PetscBool MakesPositive(const Solver *solver, Demand demand)
{
  return (PetscBool)(demand.positive || SolverHasPressure(solver));
}

typedef struct {
  Solver      *solver;
  Application *application;
} Inversion;

/* On the user's rows. A relaxation needs the true signs, and changes them itself. */
static PetscErrorCode Invert(void *context, const PetscScalar x[], PetscScalar y[])
{
  Solver         *solver      = ((Inversion *)context)->solver;
  Application    *application = ((Inversion *)context)->application;
  const PetscBool transpose   = (PetscBool)(application->transpose != solver->flipped);
  PetscScalar    *output      = solver->output ? solver->output : y;

  PetscFunctionBegin;
  PetscCall(PrepareInput(solver, transpose, &x));
  PetscCall(InvertModels(solver, transpose, application, x, output));
  for (PetscInt f = 0; f < solver->fields.count && MakesPositive(solver, application->demand) && !solver->relaxation.A; f++)
    ModelMakePositive(solver->fields.model[f], output);
  if (solver->output) PetscCall(EmbeddingFromGrid(&solver->embedding, output, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyFields(Solver *solver, Application *application, Vec x, Vec y)
{
  Inversion          inversion = {solver, application};
  const PetscScalar *given;
  PetscScalar       *result;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &given));
  PetscCall(VecGetArrayWrite(y, &result));
  if (solver->relaxation.A)
    PetscCall(RelaxationApply(&solver->relaxation, application->transpose, MakesPositive(solver, application->demand), Invert, &inversion,
                              given, result));
  else PetscCall(Invert(&inversion, given, result));
  if (SolverHasPressure(solver)) PetscCall(PressureApply(&solver->pressure, given, result));
  PetscCall(VecRestoreArrayWrite(y, &result));
  PetscCall(VecRestoreArrayRead(x, &given));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverApplyModels(Solver *solver, Application *application, Vec x, Vec y)
{
  const Motions *motions = &solver->motions;

  PetscFunctionBegin;
  if (!motions->count) PetscFunctionReturn(ApplyFields(solver, application, x, y));
  const PetscBool turned =
      (PetscBool)(solver->fields.model[solver->pressureField == 0]->negative && MakesPositive(solver, application->demand));

  PetscCall(MotionsBefore(motions, application->transpose, x));
  PetscCall(ApplyFields(solver, application, motions->rest, y));
  PetscCall(MotionsAfter(motions, application->transpose, turned ? -1 : 1, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverFitRelaxation(Solver *solver)
{
  return RelaxationFitScale(&solver->relaxation, Invert, &(Inversion){solver, &(Application){.demand.flexible = PETSC_TRUE}});
}

PetscErrorCode SolverBendConstants(Solver *solver, const Matrix *matrix)
{
  const PetscInt nodes = solver->embedding.grid->nodes, fields = solver->fields.count;
  PetscScalar   *one, *sum, *x, *y;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < fields; f++) {
    Model *model = solver->fields.model[f];

    if (!model->constants.cancels) continue;
    PetscCall(PetscCalloc4(nodes, &one, nodes, &sum, nodes * fields, &x, nodes * fields, &y));
    for (PetscInt i = 0; i < nodes; i++) one[i] = model->weight[i] != 0;
    PetscCall(MatrixMultiplyField(matrix, f, fields, PETSC_FALSE, one, sum));
    for (PetscInt i = 0; i < nodes; i++) x[i * fields + f] = sum[i];
    PetscCall(InvertModels(solver, PETSC_FALSE, &(Application){0}, x, y));
    PetscCall(ModelBendConstants(model, matrix, y));
    PetscCall(PetscFree4(one, sum, x, y));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverMarkDefinite(const Solver *solver, Demand demand, PetscBool waves, Vec mark)
{
  const PetscInt fields = solver->fields.count;
  PetscScalar   *entry;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(mark, &entry));
  PetscScalar *onGrid = solver->output ? solver->output : entry;

  for (PetscInt f = 0; f < fields; f++) {
    const Model    *model = solver->fields.model[f];
    const PetscReal sign  = !model->green || (model->waves && !waves) ? 0 : model->negative && MakesPositive(solver, demand) ? -1 : 1;

    for (PetscInt i = 0; i < model->grid->nodes; i++) onGrid[i * fields + f] = model->weight[i] != 0 ? sign : 0;
  }
  if (solver->output) PetscCall(EmbeddingFromGrid(&solver->embedding, onGrid, entry));
  PetscCall(VecRestoreArrayWrite(mark, &entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}
