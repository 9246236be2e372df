/* Builds the boundary equation on a grid. The entries of the boundary rows are given as offsets between nodes. From them come the points
   of the layer, and the sparse matrix B that maps values on those points to the rows. */
#include "bem/equation.h"
#include "fmm/util/keyset.h"
#include "fmm/util/log.h"

/* Whether B is the identity on this rank, as it is when every boundary row is a Dirichlet condition on its own node. */
static PetscBool IsIdentity(const BEMRows *rows)
{
  for (PetscInt i = 0; i < rows->count; i++)
    if (rows->row[i]->entries != 1 || rows->row[i]->entry[0].value != 1 || rows->row[i]->absorbs) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* Lists the points of the layer, the nodes of the boundary rows first, and creates B unless it is the identity. B acts alike on each of
   the `width` scalars of a point. */
static PetscErrorCode CreateB(const FMMGrid *grid, const BEMRows *rows, PetscInt width, FMMKeySet *points, Mat *B)
{
  Mat          scalar;
  PetscInt    *start, *column, entries = 0;
  PetscScalar *value;

  PetscFunctionBegin;
  PetscCall(FMMKeySetReserve(points, rows->count));
  for (PetscInt i = 0; i < rows->count; i++) {
    PetscCall(FMMKeySetAdd(points, FMMRavel(grid->extent, rows->row[i]->x), NULL));
    entries += rows->row[i]->entries;
  }

  if (IsIdentity(rows) && !rows->balances.total) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < rows->balances.flux.count; i++)
    PetscCall(FMMKeySetAdd(points, rows->balances.flux.share[i].index, &rows->balances.flux.share[i].index));
  PetscCall(PetscMalloc3(rows->count + 1, &start, entries, &column, entries, &value));
  start[0] = entries = 0;
  for (PetscInt i = 0; i < rows->count; i++) {
    const BEMRow *row = rows->row[i];

    for (const BEMEntry *e = row->entry; e < row->entry + row->entries; e++, entries++) {
      const PetscInt step = FMMRavel(grid->extent, e->offset);

      column[entries] = i;
      value[entries]  = e->value;
      if (step) PetscCall(FMMKeySetAdd(points, points->key[i] + step, &column[entries]));
    }
    start[i + 1] = entries;
    if (row->entries > 1) PetscCall(PetscSortIntWithScalarArray(row->entries, column + start[i], value + start[i]));
  }
  PetscCall(MatCreate(PETSC_COMM_SELF, &scalar));
  PetscCall(MatSetSizes(scalar, rows->count, points->count, rows->count, points->count));
  PetscCall(MatSetType(scalar, MATSEQAIJ));
  PetscCall(MatSeqAIJSetPreallocationCSR(scalar, start, column, value));
  PetscCall(MatCreateMAIJ(scalar, width, B));
  PetscCall(MatDestroy(&scalar));
  PetscCall(PetscFree3(start, column, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Leaves NULL if no row fades, as none does in a real PETSc. */
static PetscErrorCode CreateDiagonal(MPI_Comm comm, const BEMRows *rows, Vec *diagonal)
{
  PetscScalar *value;
  int          fades = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < rows->count; i++) fades |= rows->row[i]->fade != 0;
  if (PetscDefined(USE_COMPLEX)) PetscCall(FMMAllreduce(&fades, 1, MPI_INT, MPI_MAX, comm));
  if (!fades) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCreateMPI(comm, rows->count, rows->total, diagonal));
  PetscCall(VecGetArrayWrite(*diagonal, &value));
  for (PetscInt i = 0; i < rows->count; i++) value[i] = rows->row[i]->fade;
  PetscCall(VecRestoreArrayWrite(*diagonal, &value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMAssemble(PetscObject owner, BEMGreen *green, BEMRows **given, const BEMEquation *last, BEMEquation **equation)
{
  const FMMGrid *grid   = green->grid;
  BEMRows       *rows   = *given;
  FMMKeySet      points = {0};

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_BOUNDARY_SETUP));
  PetscCall(PetscNew(equation));
  **equation = (BEMEquation){.green = green, .count = rows->count, .total = rows->total, .singular = rows->singular, .rows = rows};
  *given     = NULL;
  PetscCall(PetscMalloc1(rows->count, &(*equation)->node));
  for (PetscInt i = 0; i < rows->count; i++) (*equation)->node[i] = rows->row[i]->node;
  PetscCall(CreateB(grid, rows, green->width, &points, &(*equation)->B));
  PetscCall(CreateDiagonal(grid->comm, rows, &(*equation)->diagonal));
  (*equation)->points = points.count;
  PetscCall(BEMInverseCreate(green, rows, last ? last->inverse : NULL, &(*equation)->inverse));
  PetscCall(BEMEquationSetUp(owner, points.key, grid->first[grid->size], *equation));
  PetscCall(FMMKeySetReset(&points));
  PetscCall(FMMLogEnd(FMM_EVENT_BOUNDARY_SETUP));
  PetscFunctionReturn(PETSC_SUCCESS);
}
