/* The set-up: from the matrix to a model of each field, and then to the parts that invert them. */
#include "model/cost.h"
#include "solver/solver.h"
#include "dm/prepare.h"
#include "dm/grid/embedding.h"
#include "fmm/util/buffer.h"

/* With this shortfall a solve takes about 20 applies, and still fits a ledger. */
#define BRIEF_SHORTFALL 10

/* The refined form of elements, with its relaxation, is within about this factor of their matrix. */
#define REFINED_SHORTFALL 3

/* That, or a compact stencil in place of a wide one, adds so many iterations. */
#define REFINED_ITERATIONS 3

/* Estimates within this factor are of matrices that are alike. */
#define ALIKE 1.3

/* What a set-up holds while it runs. A refused matrix is an error that callers may recover from, so all of it is always released. */
typedef struct {
  Givens         givens;
  const Contest *contest;
  Mat            P, coupled;    /* as AIJ, in the user's numbering: Pmat, and Amat if it is needed for the pressure */
  Matrix         matrix, moved; /* those on the grid */
  Matrix         compact;       /* Pmat again, if its stencil is wide */
  Patch          patch;
  Solver         last;
} Scaffold;

/* Frees all but the embedding and the models. */
static PetscErrorCode ReleaseWork(Solver *solver)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(solver->source, solver->sweep));
  PetscCall(PetscFree(solver->work));
  PetscCall(PetscFree(solver->input));
  PetscCall(PetscFree(solver->output));
  PetscCall(RelaxationReset(&solver->relaxation));
  PetscCall(PressureReset(&solver->pressure));
  PetscCall(MotionsReset(&solver->motions));
  PetscCall(KSPDestroy(&solver->series.ksp));
  PetscCall(VecDestroy(&solver->series.x));
  PetscCall(VecDestroy(&solver->series.y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverReset(Solver *solver)
{
  PetscFunctionBegin;
  PetscCall(ReleaseWork(solver));
  PetscCall(ModelsDestroy(&solver->fields));
  PetscCall(EmbeddingReset(&solver->embedding));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverYield(Solver *solver)
{
  PetscFunctionBegin;
  solver->yields = PETSC_TRUE;
  PetscCall(ReleaseWork(solver));
  PetscCall(ModelsDestroy(&solver->fields));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps the last grid, and so the parts that were made on it, if the new one is the same. */
static PetscErrorCode FindEmbedding(Solver *solver, Scaffold *scaffold)
{
  const Givens  *givens    = &scaffold->givens;
  Embedding     *embedding = &solver->embedding;
  FMMGrid      **lastGrid  = &scaffold->last.embedding.grid;
  const FMMGrid *before    = *lastGrid;
  PetscBool      same      = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(MatrixOpen(givens->P, &scaffold->matrix));
  PetscCall(PetscObjectReference((PetscObject)(scaffold->P = scaffold->matrix.aij)));
  PetscCall(EmbeddingFind(givens->dm, givens->A, givens->P, &scaffold->matrix, solver->settings->extent, givens->coordinates,
                          solver->settings->kernel, givens->again && before ? &scaffold->last.embedding : NULL, embedding));
  if (*lastGrid) PetscCall(FMMGridEqual(*lastGrid, embedding->grid, &same));
  if (same) {
    PetscCall(FMMGridDestroy(&embedding->grid));
    embedding->grid = *lastGrid;
    *lastGrid       = NULL;
  }
  if (!before || embedding->grid != before) PetscCall(SolverReset(&scaffold->last));
  /* The PC's communicator outlives the matrix's. */
  embedding->grid->comm = PetscObjectComm(givens->owner);
  if (embedding->elements.degree)
    PetscCall(RelaxationSetUp(&scaffold->matrix, &embedding->elements, &solver->relaxation, &solver->failure));
  ReturnIfFailed(&solver->failure);
  if (embedding->elements.degree) PetscCall(RowSampleTake(&scaffold->matrix, embedding, -1, &solver->estimate.sample));
  PetscCall(EmbeddingPlaceMatrix(embedding, &scaffold->matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Pmat may be block diagonal, and then Amat shows the pressure. */
static PetscErrorCode FindPressureField(Solver *solver, Scaffold *scaffold)
{
  const Embedding *embedding = &solver->embedding;
  const Givens    *givens    = &scaffold->givens;
  const PetscInt   fields    = embedding->elements.degree || embedding->points.dim ? 1 : embedding->fields;
  PetscBool        readable;

  PetscFunctionBegin;
  PetscCall(PressureFind(&scaffold->matrix, fields, &solver->pressureField));
  PetscCall(MatHasOperation(givens->A, MATOP_GET_ROW, &readable));
  if (solver->pressureField < 0 && (fields >= 3 || embedding->elements.pressures) && givens->A != givens->P && readable) {
    PetscCall(MatrixOpen(givens->A, &scaffold->moved));
    PetscCall(PetscObjectReference((PetscObject)(scaffold->coupled = scaffold->moved.aij)));
    if (fields > 1) PetscCall(EmbeddingPlaceMatrix(embedding, &scaffold->moved));
    PetscCall(PressureFind(&scaffold->moved, fields, &solver->pressureField));
    PetscCall(MatrixClose(&scaffold->moved));
  }
  scaffold->givens.pressure = solver->pressureField;
  if (fields > 1 && solver->pressureField < 0) PetscCall(MatrixRefuseStrongCoupling(&scaffold->matrix, fields));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Changes the matrix into one that the models serve better, and opens the patch on that. */
static PetscErrorCode PrepareMatrix(Solver *solver, Scaffold *scaffold)
{
  const Embedding *embedding = &solver->embedding;

  PetscFunctionBegin;
  if (embedding->fields == 1 && !embedding->points.dim) PetscCall(MatrixFlipIfConservative(&scaffold->matrix, &solver->flipped));
  PetscCall(FindPressureField(solver, scaffold));
  PetscCheck(
      SolverHasPressure(solver) || !solver->settings->mass || embedding->points.dim, scaffold->matrix.comm, PETSC_ERR_ARG_WRONG,
      "PCFMMSetPressureMass() was called, but no field of the matrix is a pressure, whose rows are a divergence of two or more other "
      "fields; interlace velocity and pressure on one DMDA or DMStag, or use -pc_type fieldsplit");
  if (!embedding->elements.degree) PetscCall(RowSampleTake(&scaffold->matrix, embedding, solver->pressureField, &solver->estimate.sample));
  if (scaffold->givens.definite) PetscCall(MatrixReflectNegativeSums(embedding->fields, solver->pressureField, &scaffold->matrix));
  PetscCall(PatchSetUp(&scaffold->matrix, embedding, &scaffold->patch));
  PetscCall(PatchCompactStencil(&scaffold->patch, &scaffold->compact));
  solver->wide = (PetscBool)(scaffold->compact.aij != NULL);
  if (solver->wide) scaffold->patch.matrix = &scaffold->compact;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void BeginEstimate(Solver *solver)
{
  const Embedding *embedding = &solver->embedding;
  const FMMGrid   *grid      = embedding->grid;

  solver->estimate = (Estimate){solver->estimate.sample,
                                embedding->points.dim ? embedding->points.dim : grid->dim,
                                embedding->fields,
                                embedding->fields - (solver->pressureField >= 0),
                                .nodes    = (double)grid->first[grid->size],
                                .aspect   = RatioOfExtents(grid),
                                .pressure = SolverHasPressure(solver),
                                .line     = (PetscBool)(!embedding->points.dim && grid->extent[1] == 1),
                                .refined  = solver->wide || embedding->elements.degree ? REFINED_ITERATIONS : 0};
}

/* The fields that are yet to come are taken to be like those so far. A matrix with about the estimate of one that was misjudged is taken
   to be like that. */
static PetscErrorCode Compete(Solver *solver, const Contest *contest)
{
  const double seconds = EstimateOutlook(&solver->estimate, solver->settings, contest->demand).seconds;
  int          yields  = seconds > EstimateRival(&solver->estimate, solver->settings, contest->demand, contest->rival) ||
               (seconds < ALIKE * contest->misjudged && contest->misjudged < ALIKE * seconds);

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(&yields, 1, MPI_INT, MPI_MAX, solver->embedding.grid->comm));
  if (yields) PetscCall(SolverYield(solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindModels(Solver *solver, const Scaffold *scaffold)
{
  const PetscInt fields = solver->embedding.fields, rows = scaffold->matrix.rows;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(fields, &solver->fields.model));
  solver->fields.count = fields;
  BeginEstimate(solver);
  for (PetscInt f = 0; f < fields; f++) {
    Forecast forecast;

    PetscCall(ModelChoose(&scaffold->givens, &scaffold->patch, f, &solver->fields.model[f], &forecast));
    ReturnIfFailed(&solver->failure);
    if (f != solver->pressureField) EstimateAdd(&solver->estimate, &forecast);
    if (f != solver->pressureField && scaffold->contest->rival) PetscCall(Compete(solver, scaffold->contest));
    if (solver->yields) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(ModelSetUp(solver->fields.model[f]));
    ReturnIfFailed(&solver->failure);
  }
  PetscCall(PetscCalloc2(fields, &solver->source, fields, &solver->sweep));
  if (fields > 1) PetscCall(FMMMallocMapped(rows + 1, &solver->work));
  if (solver->embedding.place) PetscCall(FMMMallocMapped(rows + 1, &solver->output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix may have an eigenvalue near zero, which its definite form has not. */
static void FindWorst(Solver *solver, PetscBool definite)
{
  Accuracy *worst = &solver->worst;

  worst->single = PETSC_TRUE;
  for (PetscInt f = 0; f < solver->fields.count; f++) {
    const Model    *model = solver->fields.model[f];
    const Accuracy *own   = &model->accuracy;

    if (!model->green) continue;
    if (model->indefinite) solver->indefinite = PETSC_TRUE;
    if (!own->single) worst->single = PETSC_FALSE;
    if (own->delicate && !SolverHasPressure(solver)) worst->delicate = PETSC_TRUE;
    if (own->skew) worst->skew = PETSC_TRUE;
    worst->refinements = PetscMax(worst->refinements, own->refinements);
    worst->terms       = PetscMax(worst->terms, own->terms);
    worst->resonance   = fmax(worst->resonance, own->resonance);
    worst->shortfall   = (Shortfall){fmax(worst->shortfall.usual, fmax(own->shortfall.usual, model->looseness)),
                                     fmax(worst->shortfall.missed, fmax(own->shortfall.missed, model->looseness)),
                                     fmax(worst->shortfall.ofResidual, own->shortfall.ofResidual), 0};
  }
  if (solver->relaxation.A) {
    worst->shortfall.usual  = fmax(worst->shortfall.usual, 1) * REFINED_SHORTFALL;
    worst->shortfall.missed = fmax(worst->shortfall.missed, 1) * REFINED_SHORTFALL;
  }
  if (definite) worst->shortfall.usual = fmax(worst->shortfall.usual, 1) * FMMGridCondition(solver->embedding.grid);
}

static PetscErrorCode CloseGridMatrices(Scaffold *scaffold)
{
  PetscFunctionBegin;
  PetscCall(PatchReset(&scaffold->patch));
  PetscCall(MatrixClose(&scaffold->compact));
  PetscCall(MatrixClose(&scaffold->moved));
  PetscCall(MatrixClose(&scaffold->matrix));
  PetscCall(SolverReset(&scaffold->last));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Build(Solver *solver, Scaffold *scaffold)
{
  PetscFunctionBegin;
  PetscCall(ReleaseWork(&scaffold->last));
  PetscCall(ModelsRetire(&scaffold->last.fields));
  PetscCall(FindEmbedding(solver, scaffold));
  ReturnIfFailed(&solver->failure);
  PetscCall(PrepareMatrix(solver, scaffold));
  PetscCall(FindModels(solver, scaffold));
  ReturnIfFailed(&solver->failure);
  if (solver->yields) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ModelsFindParts(&solver->fields));
  PetscCall(SolverBendConstants(solver, scaffold->patch.matrix));
  FindWorst(solver, scaffold->givens.definite);
  solver->brief = (PetscBool)(solver->fields.count == 1 && solver->fields.model[0]->accuracy.adapts && !solver->wide &&
                              solver->worst.shortfall.usual <= BRIEF_SHORTFALL);
  PetscCall(CloseGridMatrices(scaffold));
  if (solver->relaxation.A) PetscCall(SolverFitRelaxation(solver));
  if (solver->fields.count > 1 || SolverHasPressure(solver))
    PetscCall(SolverJoinFields(solver, &scaffold->givens, scaffold->P, scaffold->coupled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverSetUp(Solver *solver, const Givens *givens, const Contest *contest)
{
  Scaffold       scaffold = {*givens, contest, .last = *solver};
  PetscErrorCode error;

  PetscFunctionBegin;
  *solver                 = (Solver){givens->settings, .pressureField = -1};
  scaffold.givens.matrix  = &scaffold.matrix;
  scaffold.givens.fields  = &solver->fields;
  scaffold.givens.last    = &scaffold.last.fields;
  scaffold.givens.failure = &solver->failure;
  error                   = Build(solver, &scaffold);
  PetscCall(CloseGridMatrices(&scaffold));
  PetscCall(MatDestroy(&scaffold.P));
  PetscCall(MatDestroy(&scaffold.coupled));
  PetscCall(error);
  ReturnIfFailed(&solver->failure);
  /* A series inverts too little for the probe of a resonance. */
  if (solver->worst.terms) PetscCall(SolverFindSeries(solver, givens->P));
  else if (solver->worst.resonance > 0) PetscCall(SolverRefuseResonance(solver, givens->P));
  PetscFunctionReturn(PETSC_SUCCESS);
}
