/* The set-up of the model of a mesh: its weights, its G and its boundary equation. */
#include "model/impls/continuum/mesh.h"

/* The Gauss-Seidel sweeps before the inverse of the model, and again after it. Each costs a thirtieth of a sum over the volume, and with
   fewer the iteration counts of `tests/meshes -print` rise. */
#define SWEEPS 4

/* The relative tolerance of the boundary solve. A looser one costs an outer iteration in `tests/meshes -print`, and a tighter one costs
   time (FMMBdrySolve in -log_view). Where the row weights differ by more than the factor FREE_CONTRAST it is tightened in proportion,
   but not below LEAST_TOLERANCE. */
#define BOUNDARY_TOLERANCE 1e-4
#define FREE_CONTRAST      4
#define LEAST_TOLERANCE    1e-10

/* The matrix amplifies the error of the FMM by about the number of nodes along a side. So the default tolerance of the FMM is
   AMPLIFIED_ERROR_2D or _3D over that number, and at most LOOSEST_SUM. Lower values cost time in every sum (PCApply in -log_view), and
   higher ones cost iterations (`tests/meshes -print`). */
#define AMPLIFIED_ERROR_2D 0.01
#define AMPLIFIED_ERROR_3D 0.03
#define LOOSEST_SUM        1e-3

static PetscErrorCode Judge(Model *model, PETSC_UNUSED Cost budget, Offer *offer)
{
  PetscFunctionBegin;
  OfferIf(!model->patch->embedding->points.dim, offer, COST_UNFIT, "there is a grid");
  OfferIf(PETSC_TRUE, offer, 0, "there are points, and no grid");
}

/* Nothing is known of the materials until G has been made. */
static PetscErrorCode Foresee(Model *model, Forecast *forecast)
{
  forecast->extra[CAUSE_MESH] = 1.5;
  forecast->dearest           = CAUSE_MESH;
  forecast->apply             = model->patch->embedding->points.dim == 2 ? 1500 : 5000;
  forecast->setUp             = forecast->apply;
  return PETSC_SUCCESS;
}

/* Replaces e, which is zero except on regular rows, by G A^T e. Entry j is the sum over those rows of A times the potential of a unit
   charge at node j: the flux that they receive from it. Until the rows have their weights G lacks the self terms, which are added here. */
static PetscErrorCode MeasureFlux(const Mesh *mesh, PetscScalar e[])
{
  const Model *model = &mesh->model;
  PetscScalar *source;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(model->grid->nodes, &source));
  PetscCall(MatrixMultiplyField(model->patch->matrix, 0, 1, PETSC_TRUE, e, source));
  for (PetscInt row = 0; row < model->grid->nodes; row++) e[row] = model->role[row] & FIXED ? 0 : source[row];
  PetscCall(MeshSum(mesh, e));
  for (PetscInt row = 0; row < model->grid->nodes && !model->weight; row++) e[row] += mesh->self[row] * source[row];
  PetscCall(PetscFree(source));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds the weight that scales each row to one common coefficient. By Gauss's law, the flux from a unit charge away from the boundary is
   the coefficient there. */
static PetscErrorCode FindWeights(Mesh *mesh)
{
  const Model *model = &mesh->model;
  PetscReal   *guess;
  PetscScalar *flux;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(model->patch->size + 1, &guess, model->grid->nodes, &flux));
  PetscCall(MeshGuessMaterials(mesh, guess));
  for (PetscInt row = 0; row < model->grid->nodes; row++) flux[row] = model->role[row] & REGULAR ? 1 / guess[row] : 0;
  PetscCall(MeasureFlux(mesh, flux));
  PetscCall(MeshWeighRows(mesh, guess, flux));
  PetscCall(PetscFree2(guess, flux));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Creates B: the boundary rows of W A, with a column for each point of the layer. */
static PetscErrorCode CreateB(const Mesh *mesh, BEMEquation *equation)
{
  const Model *model = &mesh->model;
  PetscInt    *place; /* of each node among the layers of all ranks, or -1, which PETSc skips */
  PetscInt    *own, *other, firstRow, firstColumn, columns = equation->points;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(model->patch->size + 1, &place, equation->count, &own, equation->count, &other));
  PetscCall(FMMAllreduce(&columns, 1, MPIU_INT, MPI_SUM, model->grid->comm));
  for (PetscInt i = 0; i < equation->count; i++) {
    own[i]   = PetscMin(MatrixPartLength(&model->patch->matrix->own, equation->node[i]), equation->points);
    other[i] = PetscMin(MatrixPartLength(&model->patch->matrix->other, equation->node[i]), columns - equation->points);
  }
  PetscCall(MatCreateAIJ(model->grid->comm, equation->count, equation->points, PETSC_DETERMINE, columns, 0, own, 0, other, &equation->B));
  PetscCall(MatGetOwnershipRange(equation->B, &firstRow, NULL));
  PetscCall(MatGetOwnershipRangeColumn(equation->B, &firstColumn, NULL));
  for (PetscInt i = 0; i < model->patch->size; i++) place[i] = -1;
  for (PetscInt i = 0; i < equation->points; i++) place[equation->node[i]] = firstColumn + i;
  PetscCall(PatchUpdate(model->patch, MPIU_INT, sizeof(PetscInt), place));
  for (PetscInt i = 0; i < equation->count; i++)
    for (MatrixCursor at = MeshRow(mesh, equation->node[i]); MatrixNext(&at);)
      PetscCall(MatSetValue(equation->B, firstRow + i, place[at.local], model->weight[equation->node[i]] * at.value, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(equation->B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(equation->B, MAT_FINAL_ASSEMBLY));
  PetscCall(PetscFree3(place, own, other));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If G were the exact inverse of L, a charge on a boundary row would put no flux into the regular rows. The continuum kernel does put
   some there, the *leak*. Adding it to the diagonal of K makes the boundary equation conserve flux, and so be exact for smooth densities.
 */
static PetscErrorCode FindLeak(const Mesh *mesh, BEMEquation *equation)
{
  const Model *model = &mesh->model;
  PetscScalar *flux, *leak;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(model->grid->nodes, &flux));
  for (PetscInt row = 0; row < model->grid->nodes; row++) flux[row] = model->role[row] & REGULAR ? model->weight[row] : 0;
  PetscCall(MeasureFlux(mesh, flux));
  PetscCall(MatCreateVecs(equation->B, NULL, &equation->diagonal));
  PetscCall(VecGetArrayWrite(equation->diagonal, &leak));
  for (PetscInt i = 0; i < equation->count; i++) leak[i] = flux[equation->node[i]];
  PetscCall(VecRestoreArrayWrite(equation->diagonal, &leak));
  PetscCall(PetscFree(flux));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The equation lists all the nodes of its layer, the boundary rows first. */
static PetscErrorCode CreateEquation(Mesh *mesh)
{
  Model       *model = &mesh->model;
  BEMEquation *equation;

  PetscFunctionBegin;
  PetscCall(PetscNew(&model->equation));

  equation  = model->equation;
  *equation = (BEMEquation){.green = model->green, .singular = mesh->singular};
  PetscCall(PetscMalloc1(model->grid->nodes, &equation->node));
  for (PetscInt row = 0; row < model->grid->nodes; row++)
    if (!(model->role[row] & (FIXED | REGULAR))) equation->node[equation->count++] = row;
  equation->total = equation->points = equation->count;
  for (PetscInt row = 0; row < model->grid->nodes; row++)
    if ((model->role[row] & REGULAR) && MeshIsInLayer(mesh, row)) equation->node[equation->points++] = row;
  PetscCall(FMMAllreduce(&equation->total, 1, MPIU_INT, MPI_SUM, model->grid->comm));
  model->ownsEquation = (PetscBool)(equation->total > 0);
  if (!equation->total) PetscCall(BEMEquationDestroy(&model->equation));
  if (!model->equation) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CreateB(mesh, equation));
  PetscCall(FindLeak(mesh, equation));
  PetscCall(BEMEquationSetUp(model->givens->owner, equation->node, model->grid->extent[0], equation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double Side(const Mesh *mesh)
{
  return pow((double)mesh->model.grid->extent[0], 1 / (double)mesh->dim);
}

static PetscErrorCode SetUp(Model *model)
{
  Mesh        *mesh  = (Mesh *)model;
  const double given = model->givens->settings->tol;

  PetscFunctionBegin;
  mesh->dim           = model->patch->embedding->points.dim;
  model->accuracy.sum = given > 0 ? given : fmin(LOOSEST_SUM, (mesh->dim == 2 ? AMPLIFIED_ERROR_2D : AMPLIFIED_ERROR_3D) / Side(mesh));
  PetscCall(MeshClassify(mesh));
  PetscCall(MeshFitScreening(mesh));
  MeshFitSelfTerms(mesh);
  PetscCall(MeshCreateGreen(mesh));
  PetscCall(FindWeights(mesh));
  MeshFitSelfTerms(mesh);
  PetscCall(MeshCompleteGreen(mesh));
  PetscCall(CreateEquation(mesh));
  PetscCall(PetscFree2(mesh->x, mesh->self));
  PetscCall(ModelLiftFixedColumns(model, NULL));
  if (mesh->singular) PetscCall(ModelProjectConstants(model));
  PetscCall(ModelSetUpSweeps(model, SWEEPS));
  model->negative = (PetscBool)(PetscRealPart(mesh->coefficient) < 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Tolerances(Model *model)
{
  const double contrast = ModelWeightRatio(model), boundary = fmax(BOUNDARY_TOLERANCE * fmin(1, FREE_CONTRAST / contrast), LEAST_TOLERANCE);

  model->accuracy = (Accuracy){model->accuracy.sum, .relative = boundary, .polynomial = boundary, .skew = PETSC_TRUE,
                               .shortfall = {contrast, contrast * PetscSqr(Side((const Mesh *)model)), contrast, 0}};
}

static PetscErrorCode View(const Model *model, PetscViewer viewer)
{
  const Mesh *mesh = (const Mesh *)model;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "kernel: continuum, with coefficient %.4g and screening %.4g over a unit diameter\n",
                                   (double)PetscRealPart(mesh->coefficient), (double)mesh->screening));
  if (mesh->singular) PetscCall(PetscViewerASCIIPrintf(viewer, "singular: the constants are a null space\n"));
  PetscCall(ModelViewParts(model, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Release(Model *model)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(((Mesh *)model)->x, ((Mesh *)model)->self));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const ModelFamily family = {PC_FMM_KERNEL_CONTINUUM, sizeof(Mesh), Release};

const ModelType ContinuumModel = {"continuum", &family, Judge, Foresee, SetUp, Tolerances, NULL, ModelSweepBefore, ModelSweepAfter, View};
