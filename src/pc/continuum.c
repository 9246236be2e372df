/* Set-up from coordinates: the two kernel sums, and the boundary rows between them. */
#include "pc/continuum.h"

#include "mat/matfmm.h"

/* G / a on these rows of the mesh, or on all. It is in double precision unless the user wants single, so that it is linear. */
static PetscErrorCode CreateKernel(const Givens *givens, const Mesh *mesh, PetscReal tol, IS rows, Mat *G)
{
  const PetscInt *row = NULL;
  PetscInt        n   = mesh->matrix->rows;
  PetscReal      *x;
  PetscScalar    *self;
  Mat_FMM        *fmm = NULL;
  Plan           *plan;
  Vec             diagonal;

  PetscFunctionBegin;
  if (rows) PetscCall(ISGetLocalSize(rows, &n));
  if (rows) PetscCall(ISGetIndices(rows, &row));
  PetscCall(PetscMalloc2(n * mesh->dim, &x, n, &self));
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt node = row ? row[i] - mesh->matrix->first : i;

    self[i] = mesh->self[node];
    PetscCall(PetscArraycpy(x + i * mesh->dim, mesh->x + node * mesh->dim, mesh->dim));
  }
  if (rows) PetscCall(ISRestoreIndices(rows, &row));
  PetscCall(MatCreateFMM(mesh->matrix->comm, mesh->dim, n, x, PETSC_DECIDE, NULL, MAT_FMM_SCREENED, mesh->screening, MAT_FMM_VALUES, G));
  PetscCall(VecCreateMPIWithArray(mesh->matrix->comm, 1, n, PETSC_DECIDE, self, &diagonal));
  PetscCall(MatDiagonalSet(*G, diagonal, ADD_VALUES));
  PetscCall(MatScale(*G, 1 / mesh->coefficient));
  PetscCall(VecDestroy(&diagonal));
  PetscCall(PetscFree2(x, self));
  PetscCall(MatFMMSetTolerance(*G, tol));
  PetscCall(MatFMMData(*G, &fmm));
  fmm->request.simd         = givens->simd;
  fmm->request.allowsSingle = givens->single;
  PetscCall(MatFMMPlan(*G, &plan));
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

/* Some flux of a source on the boundary leaks into the interior rows near it, where A G should vanish. Returned to the diagonal of K,
   it makes the boundary equation conserve flux, and so exact for smooth densities. The leak is G A^T 1 over the interior rows. */
static PetscErrorCode FindLeak(const Mesh *mesh, Continuum *continuum)
{
  PetscScalar *interior;
  Vec          source;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(continuum->f, &interior));
  for (PetscInt row = 0; row < mesh->matrix->rows; row++) interior[row] = mesh->kind[row] == MESH_INTERIOR;
  PetscCall(VecRestoreArrayWrite(continuum->f, &interior));
  PetscCall(VecDuplicate(continuum->f, &source));
  PetscCall(MatMultTranspose(mesh->matrix->aij, continuum->f, source));
  PetscCall(VecPointwiseMult(source, source, continuum->free));
  PetscCall(MatMult(continuum->volume, source, continuum->f));
  PetscCall(VecDestroy(&source));
  PetscCall(VecScatterBegin(continuum->toLayer, continuum->f, continuum->onLayer[0], INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(continuum->toLayer, continuum->f, continuum->onLayer[0], INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(MatMult(continuum->R, continuum->onLayer[0], continuum->leak));
  if (getenv("NOLEAK")) PetscCall(VecSet(continuum->leak, 0));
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
  const Mesh *mesh = &scaffold->mesh;
  PetscInt    nodes;

  PetscFunctionBegin;
  PetscCall(MatrixOpen(givens->P, &scaffold->matrix));
  PetscCall(MeshSetUp(&scaffold->matrix, coordinates, &scaffold->mesh));
  PetscCall(MatGetSize(givens->P, &nodes, NULL));
  continuum->coefficient = mesh->coefficient;
  continuum->screening   = mesh->screening;
  continuum->singular    = mesh->singular;
  continuum->tol         = givens->tol > 0 ? givens->tol : ContinuumTolerance(mesh->dim, nodes);
  continuum->rounding    = givens->single ? 2e-6 : 1e-13;
  PetscCall(MeshListBoundary(mesh, &scaffold->boundary, &scaffold->layer));
  PetscCall(ISGetSize(scaffold->boundary, &continuum->boundaryRows));
  PetscCall(CreateKernel(givens, mesh, continuum->tol, NULL, &continuum->volume));
  PetscCall(CreateKernel(givens, mesh, continuum->tol, scaffold->layer, &continuum->layer));
  PetscCall(MatCreateSubMatrix(scaffold->matrix.aij, scaffold->boundary, scaffold->layer, MAT_INITIAL_MATRIX, &continuum->B));
  PetscCall(CreateRestriction(scaffold->boundary, scaffold->layer, continuum->B, &continuum->R));
  PetscCall(CreateVectors(mesh, scaffold->layer, continuum));
  PetscCall(FindLeak(mesh, continuum));
  PetscCall(ContinuumCreateKSP(givens->owner, continuum));
  PetscCall(SmootherSetUp(&scaffold->matrix, 0, 1, &continuum->smoother));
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
