/* The pressure of a saddle point. Its W is the inverse of its mass diagonal, from the user, from Pmat, or else from the matrix, and it
   needs no sum. A pin leaves the constant pressure a tiny eigenvalue, on which MINRES is slow and may stall. Adding 1 1^T over its energy
   lifts it. */
#include "dm/pressure.h"
#include "dm/grid/embedding.h"
#include "model/modelimpl.h"

typedef struct {
  Model          model;
  unsigned char *coupled; /* see PressureFindPin() */
  PetscReal      pinEnergy;
  PetscScalar    level;  /* that the apply in progress adds */
  const char    *source; /* where the mass came from, for viewers */
} Pressure;

static PetscErrorCode ReadGivenMass(Vec given, const Model *model, PetscReal mass[])
{
  const Embedding *embedding = model->patch->embedding;
  const PetscInt   fields = embedding->fields, rows = embedding->rows, *place = embedding->place;
  PetscScalar     *onRows, *onGrid;
  PetscReal       *read;
  PetscBool       *isPressure;

  PetscFunctionBegin;
  PetscCall(PetscCalloc4(rows, &onRows, model->grid->nodes * fields, &onGrid, rows, &read, rows, &isPressure));
  for (PetscInt r = 0; r < rows; r++) isPressure[r] = (PetscBool)((place ? place[r] : r) % fields == model->field);
  const PetscErrorCode error = PressureReadMass(model->grid->comm, given, rows, isPressure, read);

  for (PetscInt r = 0; r < rows; r++) onRows[r] = read[r];
  PetscCall(EmbeddingToGrid(embedding, onRows, onGrid));
  for (PetscInt i = 0; i < model->grid->nodes; i++) mass[i] = PetscRealPart(onGrid[i * fields + model->field]);
  PetscCall(PetscFree4(onRows, onGrid, read, isPressure));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EstimateMass(const Model *model, PetscReal mass[])
{
  const Matrix *matrix = model->givens->coupled;
  PetscReal    *weight;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(matrix->rows + matrix->otherColumns + 1, &weight));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    const Model    *velocity = model->siblings->model[row % model->fields];
    const PetscReal diagonal =
        velocity != model && velocity->weight[row / model->fields] != 0 ? PetscAbsScalar(MatrixDiagonal(matrix, row)) : 0;

    if (diagonal > 0) weight[row] = 1 / diagonal;
  }
  PetscCall(PressureMassFromSchur(matrix, model->fields, model->field, weight, mass));
  PetscCall(PetscFree(weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where the user's vector or Pmat has a zero, as on an unused node, the matrix fills in. */
static PetscErrorCode FindMass(Pressure *pressure, PetscReal mass[])
{
  Model        *model  = &pressure->model;
  const Givens *givens = model->givens;
  PetscBool     inPmat = PETSC_FALSE;
  int           finite = 1;

  PetscFunctionBegin;
  if (givens->settings->mass) PetscCall(ReadGivenMass(givens->settings->mass, model, mass));
  else if (givens->A != givens->P) PetscCall(PressureMassFromBlock(givens->matrix, model->fields, model->field, mass, &inPmat));
  pressure->source = givens->settings->mass ? "as given" : inPmat ? "from Pmat" : "estimated from the matrix";
  PetscCall(EstimateMass(model, mass));
  for (PetscInt i = 0; i < model->grid->nodes; i++) {
    if (PetscIsInfOrNanReal(mass[i])) finite = 0;
    model->weight[i] = 1 / mass[i];
  }
  PetscCall(FMMAllreduce(&finite, 1, MPI_INT, MPI_MIN, model->grid->comm));
  FailUnless(finite, givens->failure, PETSC_ERR_FP, "A pressure row or mass holds NaN or Inf; run with -fp_trap to find where it is made");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Model *model)
{
  Pressure      *pressure = (Pressure *)model;
  PetscReal     *mass;
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(model->grid->nodes + 1, &model->weight));
  PetscCall(PetscCalloc1(model->grid->nodes + 1, &pressure->coupled));
  PetscCall(PressureFindPin(model->givens->coupled, model->fields, model->field, pressure->coupled, &pressure->pinEnergy));
  model->corrected = (PetscBool)(pressure->pinEnergy > 0);
  PetscCall(PetscCalloc1(model->grid->nodes + 1, &mass));
  error = FindMass(pressure, mass);
  PetscCall(PetscFree(mass));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Before(Model *model, PETSC_UNUSED PetscBool transpose, PetscScalar f[])
{
  Pressure *pressure = (Pressure *)model;

  PetscFunctionBegin;
  pressure->level = 0;
  for (PetscInt i = 0; i < model->grid->nodes; i++) pressure->level += pressure->coupled[i] ? f[i] / pressure->pinEnergy : 0;
  PetscCall(FMMAllreduce(&pressure->level, 1, MPIU_SCALAR, MPIU_SUM, model->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode After(Model *model, PETSC_UNUSED PetscBool transpose, PetscScalar z[])
{
  const Pressure *pressure = (const Pressure *)model;

  for (PetscInt i = 0; i < model->grid->nodes; i++) z[i] += pressure->coupled[i] ? pressure->level : 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode View(const Model *model, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "pressure: mass diagonal %s%s\n", ((const Pressure *)model)->source,
                                model->corrected ? "; pinned" : "");
}

static PetscErrorCode Release(Model *model)
{
  return PetscFree(((Pressure *)model)->coupled);
}

static const ModelFamily family = {PC_FMM_KERNEL_AUTO, sizeof(Pressure), Release};

const ModelType PressureModel = {"pressure", &family, .setUp = SetUp, .before = Before, .after = After, .view = View};
