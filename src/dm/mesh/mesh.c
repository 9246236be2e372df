/* Scales the coordinates, and sorts the rows into fixed, interior and boundary. */
#include "dm/mesh/mesh.h"
#include "dm/mesh/fit.h"
#include "fmm/util/route.h"

/* A row is a boundary row if its Imbalance() exceeds ROUNDING. A smoothly varying coefficient unbalances every row a little, and then
   the bound is INEXACT. Lower bounds enlarge the boundary equation, and higher ones miss weak interfaces. -ksp_view counts the boundary
   rows, and `tests/meshes -print` the iterations. */
#define ROUNDING 1e-7
#define INEXACT  0.1

/* The coefficient is taken to vary if, of the rows within INEXACT, at most EXACT_PARTS in ALL_PARTS are within ROUNDING too. A lower
   share treats more meshes as piecewise constant, with every inexact row a boundary row. Measure it as above. */
#define EXACT_PARTS 3
#define ALL_PARTS   4

/* Collective. In an array over this rank's rows and then the other columns, fills the second part from the ranks that own those columns.
   Each item is one `unit` of `bytes` bytes. */
PetscErrorCode MeshShare(const Mesh *mesh, MPI_Datatype unit, size_t bytes, void *data)
{
  char *others = (char *)data + (size_t)mesh->matrix->rows * bytes;

  PetscFunctionBegin;
  PetscCall(PetscSFBcastBegin(mesh->forest, unit, data, others, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(mesh->forest, unit, data, others, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Shifts and scales the points so that their bounding box has a unit diagonal. The 2D kernel, -log r, is then positive definite on them. */
static PetscErrorCode ScaleCoordinates(const Coordinates *coordinates, Mesh *mesh)
{
  const PetscInt dim     = mesh->dim;
  double         most[8] = {-HUGE_VAL, -HUGE_VAL, -HUGE_VAL, -HUGE_VAL, -HUGE_VAL, -HUGE_VAL, 0, coordinates->count != mesh->matrix->rows},
         diameter        = 0;
  MPI_Datatype unit;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < coordinates->count * dim; i++) {
    most[i % dim]     = PetscMax(most[i % dim], coordinates->x[i]);
    most[3 + i % dim] = PetscMax(most[3 + i % dim], -coordinates->x[i]);
    if (PetscIsInfOrNanReal(coordinates->x[i])) most[6] = 1;
  }
  PetscCall(FMMAllreduce(most, 8, MPI_DOUBLE, MPI_MAX, mesh->matrix->comm));
  PetscCheck(!most[7], mesh->matrix->comm, PETSC_ERR_ARG_SIZ,
             "PCFMM needs one point for each row of Pmat; give PCSetCoordinates() as many");
  PetscCheck(!most[6], mesh->matrix->comm, PETSC_ERR_FP, "A coordinate is NaN or Inf; give finite ones");
  for (PetscInt a = 0; a < dim; a++) diameter = hypot(diameter, most[a] + most[3 + a]);
  for (PetscInt i = 0; i < coordinates->count * dim; i++)
    mesh->x[i] = diameter > 0 ? (coordinates->x[i] + most[3 + i % dim]) / diameter : 0;
  PetscCall(FMMUnitCreate((size_t)dim * sizeof(PetscReal), &unit));
  PetscCall(MeshShare(mesh, unit, (size_t)dim * sizeof(PetscReal), mesh->x));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A node is fixed if its row has only a diagonal, to rounding. The others are free, and are marked interior for now. */
static PetscErrorCode FindFixedRows(Mesh *mesh, Failure *failure)
{
  MPI_Comm comm     = mesh->matrix->comm;
  PetscInt fault[3] = {PETSC_MAX_INT, PETSC_MAX_INT, PETSC_MAX_INT}; /* the first row not finite, with no diagonal, and on another's node */

  PetscFunctionBegin;
  for (PetscInt row = mesh->matrix->rows - 1; row >= 0; row--) {
    const PetscReal diagonal = PetscAbsScalar(MatrixDiagonal(mesh->matrix, row));

    for (PetscInt e = 0; e < MeshRowLength(mesh, row); e++) {
      const MeshEntry entry = MeshRowEntry(mesh, row, e);

      if (PetscIsInfOrNanScalar(entry.value)) fault[0] = mesh->matrix->first + row;
      if (entry.column == row || PetscAbsScalar(entry.value) <= PETSC_MACHINE_EPSILON * diagonal) continue;
      mesh->kind[row] = MESH_INTERIOR;
      if (MeshDistance(mesh, row, entry.column) == 0) fault[2] = mesh->matrix->first + row;
    }
    if (diagonal == 0) fault[1] = mesh->matrix->first + row;
  }
  PetscCall(FMMAllreduce(fault, 3, MPIU_INT, MPI_MIN, comm));
  FailUnless(fault[0] == PETSC_MAX_INT, failure, PETSC_ERR_FP, ROW_NOT_FINITE, fault[0]);
  PetscCheck(fault[1] == PETSC_MAX_INT, comm, PETSC_ERR_ARG_WRONG,
             "Row %" PetscInt_FMT
             " of Pmat has a zero diagonal; give an unused node a unit diagonal, and treat a saddle point with -pc_type fieldsplit",
             fault[1]);
  PetscCheck(fault[2] == PETSC_MAX_INT, comm, PETSC_ERR_ARG_WRONG,
             "Row %" PetscInt_FMT " of Pmat has the coordinates of a row that it is coupled to; for several fields use -pc_type gamg, or "
             "-pc_type fieldsplit with coordinates on the PC of each split",
             fault[2]);
  PetscCall(MeshShare(mesh, MPI_UNSIGNED_CHAR, 1, mesh->kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* |sum A_ij (x_j - x_i)| / sum |A_ij| |x_j - x_i| over the links of a row, or 1 if it has none. It vanishes if the row is exact for
   linear functions. It does not on a Neumann side, at a jump of the coefficient, or beside a fixed node, whose entry is no link. */
static double Imbalance(const Mesh *mesh, PetscInt row)
{
  PetscScalar moment[3] = {0, 0, 0};
  double      size      = 0;

  for (PetscInt e = 0; e < MeshRowLength(mesh, row); e++) {
    const MeshEntry entry = MeshRowEntry(mesh, row, e);

    if (!MeshIsLink(mesh, row, entry)) continue;
    for (PetscInt a = 0; a < mesh->dim; a++)
      moment[a] += entry.value * (mesh->x[entry.column * mesh->dim + a] - mesh->x[row * mesh->dim + a]);
    size += PetscAbsScalar(entry.value) * MeshDistance(mesh, row, entry.column);
  }
  return size > 0 ? hypot(PetscAbsScalar(moment[0]), hypot(PetscAbsScalar(moment[1]), PetscAbsScalar(moment[2]))) / size : 1;
}

static PetscErrorCode FindBoundaryRows(Mesh *mesh)
{
  const PetscInt rows     = mesh->matrix->rows;
  PetscInt       count[2] = {0, 0}; /* of rows within each of the two bounds */
  PetscReal     *imbalance;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(rows, &imbalance));
  for (PetscInt row = 0; row < rows; row++) {
    imbalance[row] = Imbalance(mesh, row);
    count[0] += imbalance[row] < ROUNDING;
    count[1] += imbalance[row] < INEXACT;
  }
  PetscCall(FMMAllreduce(count, 2, MPIU_INT, MPI_SUM, mesh->matrix->comm));
  mesh->varies = (PetscBool)(ALL_PARTS * (count[0] / EXACT_PARTS) <= count[1]);
  for (PetscInt row = 0; row < rows; row++)
    if (mesh->kind[row] != MESH_FIXED && imbalance[row] > (mesh->varies ? INEXACT : ROUNDING)) mesh->kind[row] = MESH_BOUNDARY;
  PetscCall(PetscFree(imbalance));
  PetscCall(MeshShare(mesh, MPI_UNSIGNED_CHAR, 1, mesh->kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MeshSetUp(const Matrix *matrix, const Coordinates *coordinates, Mesh *mesh, Failure *failure)
{
  PetscFunctionBegin;
  *mesh = (Mesh){.matrix = matrix, .dim = coordinates->dim, .size = matrix->rows + matrix->otherColumns};
  PetscCall(PetscCalloc3((mesh->size + 1) * mesh->dim, &mesh->x, matrix->rows, &mesh->self, mesh->size + 1, &mesh->kind));
  PetscCall(FMMStarForestCreateGlobal(matrix->comm, matrix->rows, matrix->otherColumns, matrix->globalColumn, &mesh->forest));
  PetscCall(ScaleCoordinates(coordinates, mesh));
  PetscCall(FindFixedRows(mesh, failure));
  ReturnIfFailed(failure);
  PetscCall(FindBoundaryRows(mesh));
  PetscCall(MeshFitScreening(mesh));
  MeshFitSelfTerms(mesh, PETSC_FALSE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool MeshIsInLayer(const Mesh *mesh, PetscInt row)
{
  for (PetscInt e = 0; e < MeshRowLength(mesh, row) && mesh->kind[row] != MESH_FIXED; e++)
    if (mesh->kind[MeshRowEntry(mesh, row, e).column] == MESH_BOUNDARY) return PETSC_TRUE;
  return PETSC_FALSE;
}

void MeshListLayer(const Mesh *mesh, PetscInt *boundaryRows, PetscInt *points, PetscInt layer[])
{
  *points = 0;
  for (PetscInt row = 0; row < mesh->matrix->rows; row++)
    if (mesh->kind[row] == MESH_BOUNDARY) layer[(*points)++] = row;
  *boundaryRows = *points;
  for (PetscInt row = 0; row < mesh->matrix->rows; row++)
    if (mesh->kind[row] != MESH_BOUNDARY && MeshIsInLayer(mesh, row)) layer[(*points)++] = row;
}

PetscErrorCode MeshReset(Mesh *mesh)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(mesh->x, mesh->self, mesh->kind));
  PetscCall(PetscSFDestroy(&mesh->forest));
  PetscFunctionReturn(PETSC_SUCCESS);
}
