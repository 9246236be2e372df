/* Scales the coordinates, and sorts the rows into fixed, regular and boundary rows. */
#include "model/impls/continuum/mesh.h"

/* A row is a boundary row if its Imbalance() exceeds ROUNDING. A smoothly varying coefficient unbalances every row a little, and then
   the bound is INEXACT. Lower bounds enlarge the boundary equation, and higher ones miss weak interfaces. -ksp_view counts the boundary
   rows, and `tests/meshes -print` the iterations. */
#define ROUNDING 1e-7
#define INEXACT  0.1

/* The coefficient is taken to vary if, of the rows within INEXACT, at most EXACT_PARTS in ALL_PARTS are within ROUNDING too. A lower
   share treats more meshes as piecewise constant, with every inexact row a boundary row. Measure it as above. */
#define EXACT_PARTS 3
#define ALL_PARTS   4

/* Shifts and scales the points so that their bounding box has a unit diagonal. The 2D kernel, -log r, is then positive definite on them. */
static PetscErrorCode ScaleCoordinates(const Coordinates *coordinates, Mesh *mesh)
{
  const PetscInt dim = mesh->dim;
  double most[8]     = {-HUGE_VAL, -HUGE_VAL, -HUGE_VAL, -HUGE_VAL, -HUGE_VAL, -HUGE_VAL, 0, coordinates->count != mesh->model.grid->nodes},
         diameter    = 0;
  MPI_Datatype unit;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < coordinates->count * dim; i++) {
    most[i % dim]     = fmax(most[i % dim], coordinates->x[i]);
    most[3 + i % dim] = fmax(most[3 + i % dim], -coordinates->x[i]);
    if (PetscIsInfOrNanReal(coordinates->x[i])) most[6] = 1;
  }
  PetscCall(FMMAllreduce(most, 8, MPI_DOUBLE, MPI_MAX, mesh->model.grid->comm));
  PetscCheck(!most[7], mesh->model.grid->comm, PETSC_ERR_ARG_SIZ,
             "PCFMM needs one point for each row of Pmat; give PCSetCoordinates() as many");
  PetscCheck(!most[6], mesh->model.grid->comm, PETSC_ERR_FP, "A coordinate is NaN or Inf; give finite ones");
  for (PetscInt a = 0; a < dim; a++) diameter = hypot(diameter, most[a] + most[3 + a]);
  for (PetscInt i = 0; i < coordinates->count * dim; i++)
    mesh->x[i] = diameter > 0 ? (coordinates->x[i] + most[3 + i % dim]) / diameter : 0;
  PetscCall(FMMUnitCreate((size_t)dim * sizeof(PetscReal), &unit));
  PetscCall(PatchUpdate(mesh->model.patch, unit, (size_t)dim * sizeof(PetscReal), mesh->x));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckApart(const Mesh *mesh)
{
  PetscInt first = PETSC_MAX_INT;

  PetscFunctionBegin;
  for (PetscInt row = 0; row < mesh->model.grid->nodes; row++)
    for (MatrixCursor at = MeshRow(mesh, row); !(mesh->model.role[row] & FIXED) && MatrixNextInField(&at, 1);)
      if (at.column != at.row && MeshDistance(mesh, row, at.local) == 0) first = PetscMin(first, at.row);
  PetscCall(FMMAllreduce(&first, 1, MPIU_INT, MPI_MIN, mesh->model.grid->comm));
  PetscCheck(first == PETSC_MAX_INT, mesh->model.grid->comm, PETSC_ERR_SUP,
             "Row %" PetscInt_FMT " of Pmat has the coordinates of a row that it is coupled to; for several fields use -pc_type gamg, or "
             "-pc_type fieldsplit with coordinates on the PC of each split",
             first);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* |sum A_ij (x_j - x_i)| / sum |A_ij| |x_j - x_i| over the links of a row, or 1 if it has none. It vanishes if the row is exact for
   linear functions. It does not on a Neumann side, at a jump of the coefficient, or beside a fixed node, whose entry is no link. */
static double Imbalance(const Mesh *mesh, PetscInt row)
{
  PetscScalar moment[3] = {0, 0, 0};
  double      size      = 0;

  for (MatrixCursor at = MeshRow(mesh, row); MeshNextLink(mesh, &at);) {
    for (PetscInt a = 0; a < 3 && a < mesh->dim; a++)
      moment[a] += at.value * (mesh->x[at.local * mesh->dim + a] - mesh->x[row * mesh->dim + a]);
    size += PetscAbsScalar(at.value) * MeshDistance(mesh, row, at.local);
  }
  return size > 0 ? hypot(PetscAbsScalar(moment[0]), hypot(PetscAbsScalar(moment[1]), PetscAbsScalar(moment[2]))) / size : 1;
}

static PetscErrorCode FindBoundaryRows(Mesh *mesh)
{
  const PetscInt rows     = mesh->model.grid->nodes;
  PetscInt       count[2] = {0, 0}; /* of rows within each of the two bounds */
  PetscReal     *imbalance;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(rows, &imbalance));
  for (PetscInt row = 0; row < rows; row++) {
    imbalance[row] = Imbalance(mesh, row);
    count[0] += imbalance[row] < ROUNDING;
    count[1] += imbalance[row] < INEXACT;
  }
  PetscCall(FMMAllreduce(count, 2, MPIU_INT, MPI_SUM, mesh->model.grid->comm));
  mesh->varies = (PetscBool)(ALL_PARTS * (count[0] / EXACT_PARTS) <= count[1]);
  for (PetscInt row = 0; row < rows; row++)
    if (!(mesh->model.role[row] & FIXED) && imbalance[row] <= (mesh->varies ? INEXACT : ROUNDING)) mesh->model.role[row] |= REGULAR;
  PetscCall(PetscFree(imbalance));
  PetscCall(PatchUpdate(mesh->model.patch, MPI_UNSIGNED_CHAR, 1, mesh->model.role));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MeshClassify(Mesh *mesh)
{
  Model *model = &mesh->model;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2((model->patch->size + 1) * mesh->dim, &mesh->x, model->grid->nodes, &mesh->self));
  PetscCall(ScaleCoordinates(&model->patch->embedding->points, mesh));
  for (PetscInt row = 0; row < model->grid->nodes; row++) model->role[row] = model->survey->shape[row] & LONE ? FIXED : OUTER;
  PetscCall(ModelShareRoles(model));
  PetscCall(CheckApart(mesh));
  PetscCall(FindBoundaryRows(mesh));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool MeshIsInLayer(const Mesh *mesh, PetscInt row)
{
  for (MatrixCursor at = MeshRow(mesh, row); !(mesh->model.role[row] & FIXED) && MatrixNext(&at);)
    if (!(mesh->model.role[at.local] & (FIXED | REGULAR))) return PETSC_TRUE;
  return PETSC_FALSE;
}
