/* The set-up: from the matrix to a model of each field, and then to the parts that invert them. */
#include "solver/solver.h"
#include "dm/prepare.h"
#include "dm/grid/embedding.h"
#include "dm/pressure.h"
#include "fmm/util/buffer.h"

/* With this shortfall a solve takes about 20 applies, and still fits a ledger. */
#define BRIEF_SHORTFALL 10

/* The refined form of elements, with its relaxation, is within about this factor of their matrix. */
#define REFINED_SHORTFALL 3

/* From this contrast an inclusion turns as a whole. */
#define STIFF 10

/* What a set-up holds while it runs. A refused matrix is an error that callers may recover from, so all of it is always released. */
typedef struct {
  Givens givens;
  Matrix matrix, coupled; /* Pmat, and Amat if only that couples the pressure */
  Matrix compact;         /* Pmat again, if its stencil is wide */
  Patch  patch;
  Solver last;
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
  if (embedding->elements.degree) PetscCall(RelaxationSetUp(givens, &scaffold->matrix, &embedding->elements, &solver->relaxation));
  ReturnIfFailed(&solver->failure);
  PetscCall(EmbeddingPlaceMatrix(embedding, &scaffold->matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Pmat may be block diagonal, and then Amat shows the pressure. */
static PetscErrorCode FindPressure(Solver *solver, Scaffold *scaffold)
{
  Givens        *givens = &scaffold->givens;
  const PetscInt fields = solver->embedding.fields;
  PetscBool      readable;

  PetscFunctionBegin;
  PetscCall(PressureFind(&scaffold->matrix, fields, &givens->pressure));
  PetscCall(MatHasOperation(givens->A, MATOP_GET_ROW, &readable));
  if (givens->pressure < 0 && fields >= 3 && givens->A != givens->P && readable) {
    PetscCall(MatrixOpen(givens->A, &scaffold->coupled));
    PetscCall(EmbeddingPlaceMatrix(&solver->embedding, &scaffold->coupled));
    PetscCall(PressureFind(&scaffold->coupled, fields, &givens->pressure));
    givens->coupled = &scaffold->coupled;
  }
  solver->pressure = givens->pressure;
  if (fields > 1 && solver->pressure < 0) PetscCall(MatrixRefuseStrongCoupling(&scaffold->matrix, fields));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Changes the matrix into one that the models serve better, and opens the patch on that. */
static PetscErrorCode PrepareMatrix(Solver *solver, Scaffold *scaffold)
{
  const Embedding *embedding = &solver->embedding;

  PetscFunctionBegin;
  if (embedding->fields == 1 && !embedding->points.dim) PetscCall(MatrixFlipIfConservative(&scaffold->matrix, &solver->flipped));
  if (!embedding->points.dim && !embedding->elements.degree) PetscCall(FindPressure(solver, scaffold));
  PetscCheck(
      SolverHasPressure(solver) || !solver->settings->mass || embedding->points.dim, scaffold->matrix.comm, PETSC_ERR_ARG_WRONG,
      "PCFMMSetPressureMass() was called, but no field of the matrix is a pressure, whose rows are a divergence of two or more other "
      "fields; interlace velocity and pressure on one DMDA or DMStag, or use -pc_type fieldsplit");
  if (scaffold->givens.definite) PetscCall(MatrixReflectNegativeSums(embedding->fields, solver->pressure, &scaffold->matrix));
  PetscCall(PatchSetUp(&scaffold->matrix, embedding, &scaffold->patch));
  PetscCall(PatchCompactStencil(&scaffold->patch, &scaffold->compact));
  solver->wide = (PetscBool)(scaffold->compact.aij != NULL);
  if (solver->wide) scaffold->patch.matrix = &scaffold->compact;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* That of a pressure is made last. */
static PetscErrorCode FindModels(Solver *solver, const Scaffold *scaffold)
{
  const PetscInt fields = solver->embedding.fields, rows = scaffold->matrix.rows;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(fields, &solver->fields.model));
  solver->fields.count = fields;
  for (PetscInt i = 1; i <= fields; i++) {
    const PetscInt f = (solver->pressure + i) % fields;

    PetscCall(ModelCreate(&scaffold->givens, &scaffold->patch, f, &solver->fields.model[f]));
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
                                     fmax(worst->shortfall.ofResidual, own->shortfall.ofResidual)};
  }
  if (solver->relaxation.A) worst->shortfall.usual = fmax(worst->shortfall.usual, 1) * REFINED_SHORTFALL;
  if (definite) worst->shortfall.usual = fmax(worst->shortfall.usual, 1) * FMMGridCondition(solver->embedding.grid);
}

/* Fields that are not all definite are no solid. */
static PetscErrorCode FindMotions(Solver *solver, Mat P)
{
  PetscReal contrast = 1;
  Vec       free;

  PetscFunctionBegin;
  if (solver->fields.count == 1 || solver->indefinite || solver->worst.terms || solver->worst.resonance > 0)
    PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < solver->fields.count; f++)
    if (solver->fields.model[f]->green) contrast = fmax(contrast, solver->fields.model[f]->contrast);
  if (contrast <= STIFF && !MotionsAreSlender(solver->embedding.grid)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCreateMPI(solver->embedding.grid->comm, solver->embedding.rows, PETSC_DETERMINE, &free));
  PetscCall(SolverMarkDefinite(solver, (Demand){0}, PETSC_FALSE, free));
  PetscCall(VecAbs(free));
  PetscCall(MotionsSetUp(P, &solver->embedding, free, (PetscBool)(contrast > STIFF), &solver->motions));
  PetscCall(VecDestroy(&free));
  /* An inclusion that no motion turns seems too stiff by its contrast. */
  if (solver->motions.coupled) solver->worst.shortfall.usual = fmax(solver->worst.shortfall.usual, fmax(contrast, BENDING_SHORTFALL));
  solver->worst.shortfall.missed = fmax(solver->worst.shortfall.missed, solver->worst.shortfall.usual);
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
  PetscCall(ModelsFindParts(&solver->fields));
  PetscCall(SolverBendConstants(solver, scaffold->patch.matrix));
  FindWorst(solver, scaffold->givens.definite);
  solver->brief = (PetscBool)(solver->fields.count == 1 && solver->fields.model[0]->accuracy.adapts && !solver->wide &&
                              solver->worst.shortfall.usual <= BRIEF_SHORTFALL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverSetUp(Solver *solver, const Givens *givens)
{
  Scaffold       scaffold = {.givens = *givens, .last = *solver};
  PetscErrorCode error;

  PetscFunctionBegin;
  *solver                = (Solver){givens->settings, .pressure = -1};
  scaffold.givens.matrix = scaffold.givens.coupled = &scaffold.matrix;
  scaffold.givens.pressure                         = -1;
  scaffold.givens.fields                           = &solver->fields;
  scaffold.givens.last                             = &scaffold.last.fields;
  scaffold.givens.failure                          = &solver->failure;
  error                                            = Build(solver, &scaffold);
  PetscCall(PatchReset(&scaffold.patch));
  PetscCall(MatrixClose(&scaffold.compact));
  PetscCall(MatrixClose(&scaffold.coupled));
  PetscCall(MatrixClose(&scaffold.matrix));
  PetscCall(SolverReset(&scaffold.last));
  PetscCall(error);
  ReturnIfFailed(&solver->failure);
  if (solver->relaxation.A) PetscCall(SolverFitRelaxation(solver));
  PetscCall(FindMotions(solver, givens->P));
  /* A series inverts too little for the probe of a resonance. */
  if (solver->worst.terms) PetscCall(SolverFindSeries(solver, givens->P));
  else if (solver->worst.resonance > 0) PetscCall(SolverRefuseResonance(solver, givens->P));
  PetscFunctionReturn(PETSC_SUCCESS);
}
