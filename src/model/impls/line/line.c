/* The rows are a ladder of links and sinks. The conductance to the ground through all earlier nodes follows from node to node with no
   subtraction, so it is exactly zero where the matrix is singular. Entries beyond the neighbours join the diagonal. */
#include "model/impls/line/line.h"

static PetscErrorCode Judge(Model *model, PETSC_UNUSED Cost budget, Offer *offer)
{
  PetscFunctionBegin;
  OfferIf(model->grid->extent[1] > 1, offer, COST_UNFIT, "the grid has more than one axis");
  OfferIf(model->patch->embedding->nominal && model->givens->settings->kernel != PC_FMM_KERNEL_SEPARABLE, offer, COST_UNFIT,
          "the grid is only nominal");
  OfferIf(PETSC_TRUE, offer, 0, "the grid has one axis");
}

/* Keeps the links of a row over its diagonal, and returns its sink likewise. */
static PetscScalar ReadRung(Line *line, PetscInt i)
{
  Model            *model   = &line->model;
  const PetscScalar inverse = 1 / model->survey->diagonal[i];
  PetscScalar       sum     = 0;

  model->role[i] = model->survey->shape[i] & LONE ? FIXED : 0;
  if (model->role[i]) return 1;
  for (MatrixCursor at = PatchRow(model->patch, model->field, i); MatrixNextInField(&at, model->fields); sum += at.value) {
    if (at.column == at.row - model->fields) line->lower[i] = -at.value * inverse;
    else if (at.column == at.row + model->fields) line->upper[i] = -at.value * inverse;
    else if (at.column != at.row) model->role[i] = OUTER;
  }
  model->approximated += model->role[i] == OUTER;
  return PetscAbsScalar(sum * inverse) < 2 * ZERO_SUM ? 0 : sum * inverse;
}

/* `grounded` is the share of a node's conductance that does not lead to the next. A chamber with none is tied down at its last node. */
static void Eliminate(Line *line, const PetscScalar sink[], PetscScalar *grounded)
{
  Model *model = &line->model;

  for (PetscInt i = 0; i < model->grid->nodes; i++) {
    PetscScalar ground = sink[i] + line->lower[i] * *grounded, inverse;

    if (PetscAbsScalar(ground + line->upper[i]) < 1e-15) ground += 1;
    inverse = 1 / (ground + line->upper[i]);
    if (PetscRealPart(inverse) < 0) model->indefinite = PETSC_TRUE;
    model->weight[i] = inverse / model->survey->diagonal[i];
    line->lower[i] *= inverse;
    line->upper[i] *= inverse;
    *grounded = ground * inverse;
  }
}

static PetscErrorCode EliminateInTurn(Line *line, const PetscScalar sink[])
{
  const FMMGrid *grid     = line->model.grid;
  PetscScalar    grounded = 0;
  PetscMPIInt    tag;

  PetscFunctionBegin;
  PetscCall(PetscCommGetNewTag(grid->comm, &tag));
  if (grid->rank) PetscCallMPI(MPI_Recv(&grounded, 1, MPIU_SCALAR, grid->rank - 1, tag, grid->comm, MPI_STATUS_IGNORE));
  Eliminate(line, sink, &grounded);
  if (grid->rank + 1 < grid->size) PetscCallMPI(MPI_Send(&grounded, 1, MPIU_SCALAR, grid->rank + 1, tag, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The elimination is exact to rounding. */
static PetscErrorCode Foresee(PETSC_UNUSED Model *model, Forecast *forecast)
{
  forecast->extra[CAUSE_SURFACES] = 1 - EXACT_ITERATIONS;
  forecast->apply                 = 8;
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUp(Model *model)
{
  Line          *line  = (Line *)model;
  const PetscInt nodes = model->grid->nodes;
  PetscScalar   *sink;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(nodes + 1, &line->lower, nodes + 1, &line->upper));
  PetscCall(FMMMallocMapped(nodes, &model->weight));
  PetscCall(FMMMallocMapped(nodes, &sink));
  for (PetscInt i = 0; i < nodes; i++) sink[i] = ReadRung(line, i);
  PetscCall(FMMAllreduce(&model->approximated, 1, MPIU_INT, MPI_SUM, model->grid->comm));
  PetscCall(EliminateInTurn(line, sink));
  PetscCall(PetscFree(sink));
  PetscCall(ModelShareRoles(model));
  PetscCall(ModelLiftFixedColumns(model, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Tolerances(Model *model)
{
  const double ratio = ModelWeightRatio(model), usual = model->approximated ? ratio : 1;

  model->accuracy = (Accuracy){.single = PETSC_TRUE, .shortfall = {usual, usual, ratio, 0}};
}

static PetscErrorCode Release(Model *model)
{
  return PetscFree2(((Line *)model)->lower, ((Line *)model)->upper);
}

static const ModelFamily family = {PC_FMM_KERNEL_SEPARABLE, sizeof(Line), Release};

const ModelType LineModel = {"line", &family, Judge, Foresee, SetUp, Tolerances, LineFindGreen, .view = ModelViewParts};
