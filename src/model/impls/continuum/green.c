/* The Green's function of the differential operator, summed between the nodes of a mesh. The volume and each layer have a MATFMM of their
   own, in double precision. An apply takes two sums over the volume: one in Read(), for the right-hand side of the boundary equation, and
   one in End(). */
#include "mat/matfmm.h"
#include "model/impls/continuum/mesh.h"

typedef struct {
  BEMGreen    green;
  const Mesh *mesh;
  PetscInt    rows;
  Mat         volume;
  Vec         f, w; /* the sources of the apply in progress, and G of them */
} ContinuumGreen;

typedef struct {
  const ContinuumGreen *continuum;
  PetscInt              points, *row;
  Mat                   G;
  Vec                   charges, potentials; /* they borrow their arrays */
} Layer;

/* Creates the sum of the kernel among n of this rank's nodes: those listed in `row`, or the first n if that is NULL. */
static PetscErrorCode CreateSum(const ContinuumGreen *continuum, PetscInt n, const PetscInt row[], Mat *G)
{
  const Mesh *mesh = continuum->mesh;
  PetscReal  *x;
  Mat_FMM    *fmm = NULL;
  Plan       *plan;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n * mesh->dim, &x));
  for (PetscInt i = 0; i < n; i++) PetscCall(PetscArraycpy(x + i * mesh->dim, mesh->x + (row ? row[i] : i) * mesh->dim, mesh->dim));
  PetscCall(
      MatCreateFMM(mesh->model.grid->comm, mesh->dim, n, x, PETSC_DECIDE, NULL, MAT_FMM_SCREENED, mesh->screening, MAT_FMM_VALUES, G));
  PetscCall(PetscFree(x));
  PetscCall(MatFMMSetTolerance(*G, mesh->model.accuracy.sum));
  PetscCall(MatFMMData(*G, &fmm));
  fmm->product->request.simd         = (FMMSimd)mesh->model.givens->settings->simd;
  fmm->product->request.allowsSingle = PETSC_FALSE;
  PetscCall(MatFMMPlan(*G, &plan));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the self terms, and divides by the coefficient. */
static PetscErrorCode CompleteSum(const Mesh *mesh, PetscInt n, const PetscInt row[], Mat G)
{
  PetscScalar *entry;
  Vec          diagonal;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(G, &diagonal, NULL));
  PetscCall(VecGetArrayWrite(diagonal, &entry));
  for (PetscInt i = 0; i < n; i++) entry[i] = mesh->self[row ? row[i] : i];
  PetscCall(VecRestoreArrayWrite(diagonal, &entry));
  PetscCall(MatDiagonalSet(G, diagonal, ADD_VALUES));
  PetscCall(MatScale(G, 1 / mesh->coefficient));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateLayer(BEMGreen *green, PetscInt points, const PetscInt node[], void **created)
{
  const ContinuumGreen *continuum = (const ContinuumGreen *)green;
  Layer                *layer;

  PetscFunctionBegin;
  PetscCall(PetscNew(&layer));
  *created = layer;
  *layer   = (Layer){.continuum = continuum, .points = points};
  PetscCall(PetscMalloc1(points, &layer->row));
  PetscCall(PetscArraycpy(layer->row, node, points));
  PetscCall(CreateSum(continuum, points, node, &layer->G));
  PetscCall(CompleteSum(continuum->mesh, points, node, layer->G));
  PetscCall(VecCreateMPIWithArray(continuum->mesh->model.grid->comm, 1, points, PETSC_DETERMINE, NULL, &layer->charges));
  PetscCall(VecCreateMPIWithArray(continuum->mesh->model.grid->comm, 1, points, PETSC_DETERMINE, NULL, &layer->potentials));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyLayer(void **destroyed)
{
  Layer *layer = (Layer *)*destroyed;

  PetscFunctionBegin;
  if (!layer) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree(layer->row));
  PetscCall(MatDestroy(&layer->G));
  PetscCall(VecDestroy(&layer->charges));
  PetscCall(VecDestroy(&layer->potentials));
  PetscCall(PetscFree(*destroyed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A mesh has only one field, so this and the next three ignore the count or the number of the field. */
static PetscErrorCode Begin(BEMGreen *green, PETSC_UNUSED PetscInt n, const BEMSource source[])
{
  const ContinuumGreen *continuum = (const ContinuumGreen *)green;
  PetscScalar          *f;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(continuum->f, &f));
  for (PetscInt i = 0; i < continuum->rows; i++) f[i] = source->norm > 0 ? source->values[i] / source->norm : 0;
  PetscCall(VecRestoreArrayWrite(continuum->f, &f));
  PetscCall(MatFMMSetThreads(continuum->volume, continuum->mesh->model.grid->threads));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Read(BEMGreen *green, PETSC_UNUSED PetscInt field, void *context, PetscScalar potential[])
{
  const ContinuumGreen *continuum = (const ContinuumGreen *)green;
  const Layer          *layer     = (const Layer *)context;
  const PetscScalar    *w;

  PetscFunctionBegin;
  PetscCall(MatMult(continuum->volume, continuum->f, continuum->w));
  PetscCall(VecGetArrayRead(continuum->w, &w));
  for (PetscInt i = 0; i < layer->points; i++) potential[i] = w[layer->row[i]];
  PetscCall(VecRestoreArrayRead(continuum->w, &w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Add(BEMGreen *green, PETSC_UNUSED PetscInt field, void *context, const PetscScalar charge[])
{
  const ContinuumGreen *continuum = (const ContinuumGreen *)green;
  const Layer          *layer     = (const Layer *)context;
  PetscScalar          *f;

  PetscFunctionBegin;
  PetscCall(VecGetArray(continuum->f, &f));
  for (PetscInt i = 0; i < layer->points; i++) f[layer->row[i]] += charge[i];
  PetscCall(VecRestoreArray(continuum->f, &f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode End(BEMGreen *green, PETSC_UNUSED PetscInt n, const BEMSource source[])
{
  const ContinuumGreen *continuum = (const ContinuumGreen *)green;
  const PetscScalar    *z;

  PetscFunctionBegin;
  PetscCall(MatMult(continuum->volume, continuum->f, continuum->w));
  PetscCall(VecGetArrayRead(continuum->w, &z));
  for (PetscInt i = 0; i < continuum->rows; i++) source->values[i] = source->norm * z[i];
  PetscCall(VecRestoreArrayRead(continuum->w, &z));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyOnLayer(void *context, const PetscScalar charge[], PetscScalar potential[])
{
  const Layer *layer = (const Layer *)context;

  PetscFunctionBegin;
  PetscCall(MatFMMSetThreads(layer->G, layer->continuum->mesh->model.grid->threads));
  PetscCall(VecPlaceArray(layer->charges, charge));
  PetscCall(VecPlaceArray(layer->potentials, potential));
  PetscCall(MatMult(layer->G, layer->charges, layer->potentials));
  PetscCall(VecResetArray(layer->potentials));
  PetscCall(VecResetArray(layer->charges));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(const BEMGreen *green, PetscViewer viewer)
{
  return MatView(((const ContinuumGreen *)green)->volume, viewer);
}

static PetscErrorCode Destroy(BEMGreen *green)
{
  ContinuumGreen *continuum = (ContinuumGreen *)green;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&continuum->volume));
  PetscCall(VecDestroy(&continuum->f));
  PetscCall(VecDestroy(&continuum->w));
  PetscCall(PetscFree(continuum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const BEMGreenOperations operations = {CreateLayer, DestroyLayer, NULL,         Begin,        Read,
                                              Add,         End,          ApplyOnLayer, .view = View, .destroy = Destroy};

PetscErrorCode MeshCreateGreen(Mesh *mesh)
{
  ContinuumGreen *continuum;

  PetscFunctionBegin;
  PetscCall(PetscNew(&continuum));
  *continuum        = (ContinuumGreen){{&operations, .width = 1, .rounding = BEM_DOUBLE_ROUNDING}, mesh, .rows = mesh->model.grid->nodes};
  mesh->model.green = &continuum->green;
  mesh->model.ownsGreen = PETSC_TRUE;
  PetscCall(CreateSum(continuum, continuum->rows, NULL, &continuum->volume));
  PetscCall(MatCreateVecs(continuum->volume, &continuum->f, &continuum->w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MeshSum(const Mesh *mesh, PetscScalar f[])
{
  PetscBool missed;

  return BEMSolve(mesh->model.green, 1, &(BEMSource){f, 1, PETSC_FALSE}, &(BEMField){0}, &missed);
}

PetscErrorCode MeshCompleteGreen(const Mesh *mesh)
{
  return CompleteSum(mesh, mesh->model.grid->nodes, NULL, ((ContinuumGreen *)mesh->model.green)->volume);
}
