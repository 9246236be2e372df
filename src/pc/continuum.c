/* Set-up from coordinates: the two kernel sums, and the boundary rows between them. */
#include "pc/continuum.h"

#include "mat/matfmm.h"

/* On either side. Each costs a thirtieth of a kernel sum. */
#define SWEEPS 4

/* `width` numbers for each of these rows, out of an array over all. The caller frees them. */
static PetscErrorCode Select(const Mesh *mesh, IS rows, PetscInt width, const PetscReal all[], PetscInt *n, PetscReal **selected)
{
  const PetscInt *row = NULL;

  PetscFunctionBegin;
  *n = mesh->matrix->rows;
  if (rows) PetscCall(ISGetLocalSize(rows, n));
  if (rows) PetscCall(ISGetIndices(rows, &row));
  PetscCall(PetscMalloc1(*n * width, selected));
  for (PetscInt i = 0; i < *n; i++)
    PetscCall(PetscArraycpy(*selected + i * width, all + (row ? row[i] - mesh->matrix->first : i) * width, width));
  if (rows) PetscCall(ISRestoreIndices(rows, &row));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The kernel between these rows of the mesh, or all. It is in double precision unless the user wants single, so that it is linear. */
static PetscErrorCode CreateKernel(const Givens *givens, const Mesh *mesh, PetscReal tol, IS rows, Mat *G)
{
  PetscInt   n   = 0;
  PetscReal *x   = NULL;
  Mat_FMM   *fmm = NULL;
  Plan      *plan;

  PetscFunctionBegin;
  PetscCall(Select(mesh, rows, mesh->dim, mesh->x, &n, &x));
  PetscCall(MatCreateFMM(mesh->matrix->comm, mesh->dim, n, x, PETSC_DECIDE, NULL, MAT_FMM_SCREENED, mesh->screening, MAT_FMM_VALUES, G));
  PetscCall(PetscFree(x));
  PetscCall(MatFMMSetTolerance(*G, tol));
  PetscCall(MatFMMData(*G, &fmm));
  fmm->request.simd         = givens->simd;
  fmm->request.allowsSingle = givens->single;
  PetscCall(MatFMMPlan(*G, &plan));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the self terms, and divides by the coefficient. */
static PetscErrorCode CompleteKernel(const Mesh *mesh, IS rows, Mat G)
{
  PetscInt     n    = 0;
  PetscReal   *self = NULL;
  PetscScalar *entry;
  Vec          diagonal;

  PetscFunctionBegin;
  PetscCall(Select(mesh, rows, 1, mesh->self, &n, &self));
  PetscCall(MatCreateVecs(G, &diagonal, NULL));
  PetscCall(VecGetArrayWrite(diagonal, &entry));
  for (PetscInt i = 0; i < n; i++) entry[i] = self[i];
  PetscCall(VecRestoreArrayWrite(diagonal, &entry));
  PetscCall(MatDiagonalSet(G, diagonal, ADD_VALUES));
  PetscCall(MatScale(G, 1 / mesh->coefficient));
  PetscCall(VecDestroy(&diagonal));
  PetscCall(PetscFree(self));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateRestriction(IS boundary, IS layer, Mat B, Mat *R)
{
  const PetscInt *row, *column;
  PetscInt        m, n, firstRow, firstColumn;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(B, &m, &n));
  PetscCall(MatGetOwnershipRange(B, &firstRow, NULL));
  PetscCall(MatGetOwnershipRangeColumn(B, &firstColumn, NULL));
  PetscCall(MatCreateAIJ(PetscObjectComm((PetscObject)B), m, n, PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0, NULL, R));
  PetscCall(ISGetIndices(boundary, &row));
  PetscCall(ISGetIndices(layer, &column));
  for (PetscInt i = 0, j = 0; i < m; j++)
    if (column[j] == row[i]) PetscCall(MatSetValue(*R, firstRow + i++, firstColumn + j, 1, INSERT_VALUES));
  PetscCall(ISRestoreIndices(layer, &column));
  PetscCall(ISRestoreIndices(boundary, &row));
  PetscCall(MatAssemblyBegin(*R, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*R, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* flux = G A^T 1 over the interior rows: what a unit source at each node puts into those rows. `source` is A^T 1. */
static PetscErrorCode MeasureFlux(const Mesh *mesh, const Continuum *continuum, Vec source, Vec flux)
{
  PetscScalar *interior;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(flux, &interior));
  for (PetscInt row = 0; row < mesh->matrix->rows; row++) interior[row] = mesh->kind[row] == MESH_INTERIOR;
  PetscCall(VecRestoreArrayWrite(flux, &interior));
  PetscCall(MatMultTranspose(mesh->matrix->aij, flux, source));
  PetscCall(VecPointwiseMult(source, source, continuum->free));
  PetscCall(MatMult(continuum->volume, source, flux));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By Gauss's law that flux is the coefficient, for a source away from the boundary. A mesh with no such node keeps its guess. */
static PetscErrorCode FindCoefficient(Mesh *mesh, const Continuum *continuum, Vec work)
{
  PetscScalar        sum[2] = {0, 0};
  const PetscScalar *source, *flux;

  PetscFunctionBegin;
  PetscCall(MeasureFlux(mesh, continuum, work, continuum->f));
  PetscCall(VecGetArrayRead(work, &source));
  PetscCall(VecGetArrayRead(continuum->f, &flux));
  for (PetscInt row = 0; row < mesh->matrix->rows; row++) {
    if (mesh->kind[row] != MESH_INTERIOR || MeshIsInLayer(mesh, row)) continue;
    sum[0] += flux[row] + mesh->self[row] * source[row];
    sum[1] += 1;
  }
  PetscCall(VecRestoreArrayRead(continuum->f, &flux));
  PetscCall(VecRestoreArrayRead(work, &source));
  PetscCall(FMMAllreduce(sum, 2, MPIU_SCALAR, MPIU_SUM, mesh->matrix->comm));
  if (sum[0] != 0) mesh->coefficient = sum[0] / sum[1];
  MeshFitSelfTerms(mesh, PETSC_TRUE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a source on the boundary that flux should vanish, and what there is has leaked. Returned to the diagonal of K, it makes the
   boundary equation conserve flux, and so exact for smooth densities. */
static PetscErrorCode FindLeak(const Mesh *mesh, const Continuum *continuum, Vec work)
{
  PetscFunctionBegin;
  PetscCall(MeasureFlux(mesh, continuum, work, continuum->f));
  PetscCall(VecScatterBegin(continuum->toLayer, continuum->f, continuum->onLayer[0], INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(continuum->toLayer, continuum->f, continuum->onLayer[0], INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(MatMult(continuum->R, continuum->onLayer[0], continuum->leak));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateVectors(const Mesh *mesh, IS layer, Continuum *continuum)
{
  PetscScalar *isFree;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(continuum->volume, &continuum->f, &continuum->free));
  PetscCall(VecGetArrayWrite(continuum->free, &isFree));
  for (PetscInt row = 0; row < mesh->matrix->rows; row++) isFree[row] = mesh->kind[row] != MESH_FIXED;
  PetscCall(VecRestoreArrayWrite(continuum->free, &isFree));
  PetscCall(MatCreateVecs(continuum->B, &continuum->onLayer[0], &continuum->rhs));
  for (int i = 1; i < 3; i++) PetscCall(VecDuplicate(continuum->onLayer[0], &continuum->onLayer[i]));
  PetscCall(VecDuplicate(continuum->rhs, &continuum->sigma));
  PetscCall(VecDuplicate(continuum->rhs, &continuum->leak));
  PetscCall(VecScatterCreate(continuum->f, layer, continuum->onLayer[0], NULL, &continuum->toLayer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What a set-up holds while it runs, and always releases. */
typedef struct {
  Matrix matrix;
  Mesh   mesh;
  IS     boundary, layer;
} Scaffold;

static PetscErrorCode Build(const Givens *givens, const Coordinates *coordinates, Scaffold *scaffold, Continuum *continuum)
{
  Mesh    *mesh = &scaffold->mesh;
  PetscInt nodes;

  PetscFunctionBegin;
  PetscCall(MatrixOpen(givens->P, &scaffold->matrix));
  PetscCall(MeshSetUp(&scaffold->matrix, coordinates, &scaffold->mesh));
  PetscCall(MatGetSize(givens->P, &nodes, NULL));

  continuum->screening = mesh->screening;
  continuum->singular  = mesh->singular;
  continuum->tol       = givens->tol > 0 ? givens->tol : ContinuumTolerance(mesh->dim, nodes);
  continuum->rounding  = givens->single ? 2e-6 : 1e-13;
  PetscCall(MeshListBoundary(mesh, &scaffold->boundary, &scaffold->layer));
  PetscCall(ISGetSize(scaffold->boundary, &continuum->boundaryRows));
  PetscCall(CreateKernel(givens, mesh, continuum->tol, NULL, &continuum->volume));
  PetscCall(CreateKernel(givens, mesh, continuum->tol, scaffold->layer, &continuum->layer));
  PetscCall(MatCreateSubMatrix(scaffold->matrix.aij, scaffold->boundary, scaffold->layer, MAT_INITIAL_MATRIX, &continuum->B));
  PetscCall(CreateRestriction(scaffold->boundary, scaffold->layer, continuum->B, &continuum->R));
  PetscCall(CreateVectors(mesh, scaffold->layer, continuum));
  PetscCall(SmootherSetUp(&scaffold->matrix, 0, 1, SWEEPS, &continuum->smoother));
  PetscCall(FindCoefficient(mesh, continuum, continuum->smoother.residual));
  continuum->coefficient = mesh->coefficient;
  PetscCall(CompleteKernel(mesh, NULL, continuum->volume));
  PetscCall(CompleteKernel(mesh, scaffold->layer, continuum->layer));
  PetscCall(FindLeak(mesh, continuum, continuum->smoother.residual));
  PetscCall(ContinuumCreateKSP(givens->owner, continuum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ContinuumSetUp(const Givens *givens, const Coordinates *coordinates, Continuum *continuum)
{
  Scaffold       scaffold = {0};
  PetscErrorCode error;

  PetscFunctionBegin;
  *continuum = (Continuum){.dim = coordinates->dim, .source = coordinates->source};
  error      = Build(givens, coordinates, &scaffold, continuum);
  PetscCall(ISDestroy(&scaffold.boundary));
  PetscCall(ISDestroy(&scaffold.layer));
  PetscCall(MeshReset(&scaffold.mesh));
  PetscCall(MatrixClose(&scaffold.matrix));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ContinuumReset(Continuum *continuum)
{
  Mat *const mat[] = {&continuum->volume, &continuum->layer, &continuum->B, &continuum->R};
  Vec *const vec[] = {&continuum->free,       &continuum->leak,       &continuum->f,   &continuum->onLayer[0],
                      &continuum->onLayer[1], &continuum->onLayer[2], &continuum->rhs, &continuum->sigma};

  PetscFunctionBegin;
  PetscCall(KSPDestroy(&continuum->krylov.ksp));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(mat); i++) PetscCall(MatDestroy(mat[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vec); i++) PetscCall(VecDestroy(vec[i]));
  PetscCall(VecScatterDestroy(&continuum->toLayer));
  PetscCall(SmootherReset(&continuum->smoother));
  *continuum = (Continuum){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
