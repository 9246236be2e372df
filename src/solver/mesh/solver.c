/* Set-up from coordinates: the model of the mesh, its Green's operator, and its boundary equation. */
#include "solver/mesh/apply.h"
#include "dm/mesh/fit.h"
#include "dm/mesh/materials.h"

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

/* What a set-up holds while it runs, and always releases. */
typedef struct {
  Matrix    matrix; /* a copy, whose rows are weighted along the way */
  Mesh      mesh;
  PetscInt *layer; /* this rank's boundary rows, and then their other free neighbours */
} Scaffold;

static double DefaultTolerance(PetscInt dim, PetscInt nodes)
{
  return fmin(LOOSEST_SUM, (dim == 2 ? AMPLIFIED_ERROR_2D : AMPLIFIED_ERROR_3D) / pow((double)nodes, 1 / (double)dim));
}

/* Sets green->w = G A^T e, where e is 1 on the interior rows, or 1 / divisor if that is given, and zero elsewhere. Entry j is the sum
   over those rows of A times the potential of a unit charge at node j: the flux that they receive from it. Leaves A^T e in green->f,
   with zeros on the fixed nodes. */
static PetscErrorCode MeasureFlux(const Mesh *mesh, const PetscReal divisor[], const ContinuumGreen *green)
{
  PetscScalar *entry;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(green->w, &entry));
  for (PetscInt row = 0; row < green->rows; row++) entry[row] = (mesh->kind[row] == MESH_INTERIOR) / (divisor ? divisor[row] : 1.0);
  PetscCall(VecRestoreArrayWrite(green->w, &entry));
  PetscCall(MatMultTranspose(mesh->matrix->aij, green->w, green->f));
  PetscCall(VecGetArray(green->f, &entry));
  for (PetscInt row = 0; row < green->rows; row++) entry[row] *= mesh->kind[row] != MESH_FIXED;
  PetscCall(VecRestoreArray(green->f, &entry));
  PetscCall(MatMult(green->volume, green->f, green->w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds the weight that scales each row to one common coefficient. By Gauss's law, the flux from a unit charge away from the boundary is
   the coefficient there. G does not hold the self terms yet, so they are added to the flux here. */
static PetscErrorCode FindWeights(Mesh *mesh, MeshSolver *solver)
{
  PetscReal         *guess;
  PetscScalar       *flux;
  const PetscScalar *source;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(solver->rows, &solver->weight));
  PetscCall(PetscMalloc1(mesh->size + 1, &guess));
  PetscCall(MeshGuessMaterials(mesh, guess));
  PetscCall(MeasureFlux(mesh, guess, &solver->green));
  PetscCall(VecGetArrayRead(solver->green.f, &source));
  PetscCall(VecGetArray(solver->green.w, &flux));
  for (PetscInt row = 0; row < solver->rows; row++) flux[row] += mesh->self[row] * source[row];
  PetscCall(MeshWeighRows(mesh, guess, flux, solver->weight));
  PetscCall(VecRestoreArray(solver->green.w, &flux));
  PetscCall(VecRestoreArrayRead(solver->green.f, &source));
  PetscCall(PetscFree(guess));
  solver->coefficient = mesh->coefficient;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Multiplies each row of the copy by its weight, and sets the tolerance of the boundary solve and the shortfall from their range. */
static PetscErrorCode WeighMatrix(Scaffold *scaffold, MeshSolver *solver)
{
  Mat       weighted = scaffold->matrix.aij;
  Vec       weight;
  PetscReal extreme[2] = {0, -PETSC_MAX_REAL}; /* the greatest weight of a free row, and minus the least */

  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)weighted));
  PetscCall(VecCreateMPIWithArray(scaffold->matrix.comm, 1, solver->rows, PETSC_DETERMINE, solver->weight, &weight));
  PetscCall(MatrixClose(&scaffold->matrix));
  PetscCall(MatDiagonalScale(weighted, weight, NULL));
  PetscCall(MatrixOpen(weighted, &scaffold->matrix));
  PetscCall(VecDestroy(&weight));
  PetscCall(MatDestroy(&weighted));
  for (PetscInt row = 0; row < solver->rows; row++) {
    if (scaffold->mesh.kind[row] == MESH_FIXED) solver->weight[row] = 0;
    else {
      extreme[0] = PetscMax(extreme[0], PetscAbsScalar(solver->weight[row]));
      extreme[1] = PetscMax(extreme[1], -PetscAbsScalar(solver->weight[row]));
    }
  }
  PetscCall(FMMAllreduce(extreme, 2, MPIU_REAL, MPIU_MAX, scaffold->matrix.comm));
  const PetscReal contrast = extreme[0] > 0 ? -extreme[0] / extreme[1] : 1;

  solver->tolerance              = fmax(BOUNDARY_TOLERANCE * fmin(1, FREE_CONTRAST / contrast), LEAST_TOLERANCE);
  solver->method.shortfall.usual = solver->method.shortfall.ofResidual = contrast;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Creates B: the boundary rows of the weighted matrix, with a column for each point of the layer. */
static PetscErrorCode CreateB(const Scaffold *scaffold, BEMEquation *equation)
{
  const Mesh *mesh = &scaffold->mesh;
  PetscInt   *place; /* of each node among the layers of all ranks, or -1, which PETSc skips */
  PetscInt   *length, firstRow, firstColumn;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(mesh->size + 1, &place, equation->count, &length));
  for (PetscInt i = 0; i < equation->count; i++) length[i] = MeshRowLength(mesh, equation->node[i]);
  PetscCall(MatCreate(mesh->matrix->comm, &equation->B));
  PetscCall(MatSetSizes(equation->B, equation->count, equation->points, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetType(equation->B, MATAIJ));
  PetscCall(MatXAIJSetPreallocation(equation->B, 1, length, length, NULL, NULL));
  PetscCall(MatGetSize(equation->B, &equation->total, NULL));
  PetscCall(MatGetOwnershipRange(equation->B, &firstRow, NULL));
  PetscCall(MatGetOwnershipRangeColumn(equation->B, &firstColumn, NULL));
  for (PetscInt i = 0; i < mesh->size; i++) place[i] = -1;
  for (PetscInt i = 0; i < equation->points; i++) place[scaffold->layer[i]] = firstColumn + i;
  PetscCall(MeshShare(mesh, MPIU_INT, sizeof(PetscInt), place));
  for (PetscInt i = 0; i < equation->count; i++) {
    for (PetscInt e = 0; e < length[i]; e++) {
      const MeshEntry entry = MeshRowEntry(mesh, equation->node[i], e);

      PetscCall(MatSetValue(equation->B, firstRow + i, place[entry.column], entry.value, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(equation->B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(equation->B, MAT_FINAL_ASSEMBLY));
  PetscCall(PetscFree2(place, length));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If G were the exact inverse of L, a charge on a boundary row would put no flux into the interior rows. The continuum kernel does put
   some there, the leak. Adding it to the diagonal of K makes the boundary equation conserve flux, and so be exact for smooth densities. */
static PetscErrorCode FindLeak(const Mesh *mesh, const ContinuumGreen *green, BEMEquation *equation)
{
  const PetscScalar *flux;
  PetscScalar       *leak;

  PetscFunctionBegin;
  PetscCall(MeasureFlux(mesh, NULL, green));
  PetscCall(MatCreateVecs(equation->B, NULL, &equation->diagonal));
  PetscCall(VecGetArrayRead(green->w, &flux));
  PetscCall(VecGetArrayWrite(equation->diagonal, &leak));
  for (PetscInt i = 0; i < equation->count; i++) leak[i] = flux[equation->node[i]];
  PetscCall(VecRestoreArrayWrite(equation->diagonal, &leak));
  PetscCall(VecRestoreArrayRead(green->w, &flux));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateEquation(PetscObject owner, PetscInt nodes, Scaffold *scaffold, MeshSolver *solver)
{
  BEMEquation *equation;

  PetscFunctionBegin;
  PetscCall(PetscNew(&solver->equation));
  equation  = solver->equation;
  *equation = (BEMEquation){.green = &solver->green.green, .singular = solver->singular};
  PetscCall(PetscMalloc1(solver->rows, &scaffold->layer));
  MeshListLayer(&scaffold->mesh, &equation->count, &equation->points, scaffold->layer);
  PetscCall(PetscMalloc1(equation->count, &equation->node));
  PetscCall(PetscArraycpy(equation->node, scaffold->layer, equation->count));
  PetscCall(CreateB(scaffold, equation));
  if (!equation->total) PetscCall(BEMEquationDestroy(&solver->equation));
  if (!solver->equation) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindLeak(&scaffold->mesh, &solver->green, equation));
  PetscCall(BEMEquationSetUp(owner, scaffold->layer, nodes, equation));
  PetscCall(BEMKrylovRequire(&equation->krylov, solver->tolerance));
  PetscCall(VecDuplicate(equation->rhs, &solver->sigma));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Build(const Givens *givens, Scaffold *scaffold, MeshSolver *solver)
{
  const Settings *settings = givens->settings;
  Mesh           *mesh     = &scaffold->mesh;
  PetscInt        nodes;

  PetscFunctionBegin;
  PetscCall(MatrixOpenCopy(givens->P, &scaffold->matrix));
  PetscCall(MeshSetUp(&scaffold->matrix, givens->coordinates, mesh, &solver->method.failure));
  ReturnIfFailed(&solver->method.failure);
  PetscCall(MatGetSize(givens->P, &nodes, NULL));
  solver->rows      = scaffold->matrix.rows;
  solver->screening = mesh->screening;
  solver->singular  = mesh->singular;
  PetscCall(SmootherSetUp(&scaffold->matrix, 0, 1, SWEEPS, &solver->smoother));
  PetscCall(ContinuumGreenSetUp(mesh, settings->tol > 0 ? settings->tol : DefaultTolerance(mesh->dim, nodes), (FMMSimd)settings->simd,
                                &solver->green));
  PetscCall(FindWeights(mesh, solver));
  PetscCall(WeighMatrix(scaffold, solver));
  MeshFitSelfTerms(mesh, PETSC_TRUE);
  PetscCall(ContinuumGreenComplete(&solver->green));
  solver->method.shortfall.missed = solver->method.shortfall.usual * pow((double)nodes, 2 / (double)mesh->dim);
  PetscCall(CreateEquation(givens->owner, nodes, scaffold, solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(Method *method)
{
  MeshSolver *solver = (MeshSolver *)method;

  PetscFunctionBegin;
  PetscCall(BEMEquationDestroy(&solver->equation));
  PetscCall(VecDestroy(&solver->sigma));
  PetscCall(ContinuumGreenReset(&solver->green));
  PetscCall(SmootherReset(&solver->smoother));
  PetscCall(PetscFree(solver->weight));
  *solver = (MeshSolver){.method = *method};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Method *method, const Givens *givens)
{
  MeshSolver    *solver   = (MeshSolver *)method;
  Scaffold       scaffold = {0};
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(Reset(method));
  method->skew       = PETSC_TRUE;
  solver->dim        = givens->coordinates->dim;
  solver->source     = givens->coordinates->source;
  error              = Build(givens, &scaffold, solver);
  solver->green.mesh = NULL;
  PetscCall(PetscFree(scaffold.layer));
  PetscCall(MeshReset(&scaffold.mesh));
  PetscCall(MatrixClose(&scaffold.matrix));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(const Method *method, PetscViewer viewer)
{
  const MeshSolver *solver = (const MeshSolver *)method;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "coordinates: %" PetscInt_FMT "D, %s\n", solver->dim, solver->source));
  PetscCall(PetscViewerASCIIPrintf(viewer, "kernel: continuum, with coefficient %.4g and screening %.4g over a unit diameter\n",
                                   (double)PetscRealPart(solver->coefficient), (double)solver->screening));
  if (solver->singular) PetscCall(PetscViewerASCIIPrintf(viewer, "singular: the constants are a null space\n"));
  if (solver->equation) PetscCall(BEMEquationView(solver->equation, viewer));
  PetscCall(MatView(solver->green.volume, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const MethodOperations MeshSolverOperations = {sizeof(MeshSolver), SetUp, MeshSolverApply, MeshSolverMarkDefinite, View, Reset};
