/* Each cell is cut into finite volumes around its nodes. A node of a cell that no free row has is held, and gets a row of the identity. A
   node on a free side takes the sum of its own row for a sink, since that has any Robin condition. */
#include "dm/elements/steps.h"
#include "fmm/util/forest.h"

/* A box of nodes or of cells around this rank's brick. */
typedef struct {
  PetscInt low[3], width[3], size;
} Box;

typedef struct {
  const Elements *elements;
  const FMMGrid  *grid;
  Cells           cells;
  Box             nodeBox, cellBox;
  PetscInt       *node;  /* the global number of each in its box, or -1 beyond the grid */
  PetscScalar    *taken; /* not zero if a free row has the place; for each field of those */
  Conductance    *cell;  /* for each field, in their box */
  PetscScalar    *sum;   /* of the user's row at each of this rank's places */
} Builder;

static PetscInt IndexIn(const Box *box, const PetscInt x[3])
{
  return FMMRavel(box->width, (PetscInt[]){x[0] - box->low[0], x[1] - box->low[1], x[2] - box->low[2]});
}

/* The i-th of a box, around any period. Returns whether that is within the extent. */
static PetscBool Locate(const Box *box, PetscInt i, const PetscInt extent[3], const int periodic[3], PetscInt x[3])
{
  FMMUnravel(box->width, i, x);
  for (PetscInt a = 0; a < 3; a++) x[a] = periodic[a] ? (x[a] + box->low[a] + extent[a]) % extent[a] : x[a] + box->low[a];
  return FMMInside(extent, x);
}

static void ShapeBoxes(Builder *builder)
{
  const Elements *elements = builder->elements;
  const FMMGrid  *grid     = builder->grid;
  Box *const      nodes = &builder->nodeBox, *cells = &builder->cellBox;

  nodes->size = cells->size = 1;
  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt margin = a < elements->dim, first = grid->low[a] + elements->shift[a];

    nodes->low[a]                  = grid->low[a] - margin;
    cells->low[a]                  = first / elements->degree - margin;
    nodes->size *= nodes->width[a] = grid->width[a] + 2 * margin;
    cells->size *= cells->width[a] = (first + grid->width[a] - 1) / elements->degree + 1 - cells->low[a];
  }
}

/* Collective. Fetches the item of each global number that is not negative. The others are left alone. Nearly all are this rank's own. */
static PetscErrorCode Fetch(const FMMGrid *grid, const PetscInt first[], PetscInt n, const PetscInt number[], size_t bytes, const void *own,
                            void *fetched)
{
  PetscInt    *wanted, *where, count = 0;
  char        *inbox;
  PetscSF      forest;
  MPI_Datatype unit;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(n, &wanted, n, &where));
  for (PetscInt i = 0; i < n; i++) {
    if (number[i] >= first[grid->rank] && number[i] < first[grid->rank + 1])
      memcpy((char *)fetched + (size_t)i * bytes, (const char *)own + (size_t)(number[i] - first[grid->rank]) * bytes, bytes);
    else if (number[i] >= 0) {
      wanted[count]  = number[i];
      where[count++] = i;
    }
  }
  PetscCall(PetscMalloc1((size_t)count * bytes, &inbox));
  PetscCall(FMMStarForestCreateGlobal(grid->comm, first, 1, count, wanted, &forest));
  PetscCall(FMMUnitCreate(bytes, &unit));
  PetscCall(PetscSFBcastBegin(forest, unit, own, inbox, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(forest, unit, own, inbox, MPI_REPLACE));
  for (PetscInt i = 0; i < count; i++) memcpy((char *)fetched + (size_t)where[i] * bytes, inbox + (size_t)i * bytes, bytes);
  PetscCall(PetscSFDestroy(&forest));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscCall(PetscFree(inbox));
  PetscCall(PetscFree2(wanted, where));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FetchCells(Builder *builder)
{
  const Cells *cells = &builder->cells;
  PetscInt    *number, x[3];

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(builder->cellBox.size, &number));
  for (PetscInt i = 0; i < builder->cellBox.size; i++)
    number[i] = Locate(&builder->cellBox, i, cells->count, cells->periodic, x) ? FMMRavel(cells->count, x) : -1;
  PetscCall(Fetch(builder->grid, cells->first, builder->cellBox.size, number, (size_t)builder->elements->fields * sizeof(Conductance),
                  cells->cell, builder->cell));
  PetscCall(PetscFree(number));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FetchNodes(const Matrix *matrix, const Unknown unknown[], PetscSF forest, Builder *builder)
{
  const FMMGrid *grid   = builder->grid;
  const PetscInt fields = builder->elements->fields;
  PetscScalar   *ofRow, *taken;
  PetscInt       x[3];

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(matrix->rows, &ofRow, grid->nodes * fields, &taken));
  for (int sums = 0; sums < 2; sums++) {
    for (PetscInt row = 0; row < matrix->rows; row++) ofRow[row] = sums && unknown[row].field >= 0 ? SumOfField(matrix, unknown, row) : 1;
    PetscCall(PetscSFReduceBegin(forest, MPIU_SCALAR, ofRow, sums ? builder->sum : taken, MPIU_SUM));
    PetscCall(PetscSFReduceEnd(forest, MPIU_SCALAR, ofRow, sums ? builder->sum : taken, MPIU_SUM));
  }
  for (PetscInt i = 0; i < builder->nodeBox.size; i++)
    builder->node[i] = Locate(&builder->nodeBox, i, grid->extent, builder->cells.periodic, x) ? FMMGridNode(grid, x) : -1;
  PetscCall(Fetch(grid, grid->first, builder->nodeBox.size, builder->node, (size_t)fields * sizeof(PetscScalar), taken, builder->taken));
  PetscCall(PetscFree2(ofRow, taken));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscScalar link[3][2], sink;
  PetscBool   bordering, held; /* whether a cell around the node is missing, and whether one has a held side */
} Volume;

/* The part of a node's volume that lies in one cell, at these steps from its lower sides. */
static void AddPart(const Builder *builder, const Conductance *cell, const PetscInt step[3], Volume *volume)
{
  const PetscInt p = builder->elements->degree, dim = PetscMin(builder->elements->dim, 3);
  const double  *node = builder->cells.node;
  double         width[3], size = 1;

  for (PetscInt a = 0; a < dim; a++) size *= width[a] = (node[PetscMin(step[a] + 1, p)] - node[PetscMax(step[a] - 1, 0)]) / 2;
  for (PetscInt a = 0; a < dim; a++) {
    if (step[a] > 0) volume->link[a][0] += cell->along[a] * (size / (width[a] * (node[step[a]] - node[step[a] - 1])));
    if (step[a] < p) volume->link[a][1] += cell->along[a] * (size / (width[a] * (node[step[a] + 1] - node[step[a]])));
  }
  volume->sink += cell->sink * size;
  if (cell->held != 0) volume->held = PETSC_TRUE;
}

static Volume VolumeAt(const Builder *builder, const PetscInt x[3], PetscInt field)
{
  const Elements *elements = builder->elements;
  const PetscInt  p        = elements->degree;
  Volume          volume   = {0};
  PetscInt        index[3], phase[3], sides = 0;

  for (PetscInt a = 0; a < 3; a++) {
    index[a] = (x[a] + elements->shift[a]) / p;
    phase[a] = x[a] + elements->shift[a] - index[a] * p;
    if (a < elements->dim && !phase[a]) sides |= 1 << a;
  }
  for (PetscInt below = 0; below <= sides; below++) {
    if (below & ~sides) continue;
    const PetscInt     back[3] = {below & 1, below >> 1 & 1, below >> 2};
    const PetscInt     which   = IndexIn(&builder->cellBox, (PetscInt[]){index[0] - back[0], index[1] - back[1], index[2] - back[2]});
    const Conductance *cell    = &builder->cell[which * elements->fields + field];

    if (cell->rows == 0) volume.bordering = PETSC_TRUE;
    else AddPart(builder, cell, (PetscInt[]){phase[0] + p * back[0], phase[1] + p * back[1], phase[2] + p * back[2]}, &volume);
  }
  return volume;
}

/* A Robin condition adds to the sink, or for waves turns it. What takes from it is an entry that a held node has removed. */
static PetscScalar SinkOf(const Volume *volume, PetscScalar sum)
{
  const PetscScalar more = (sum - volume->sink) * PetscConj(volume->link[0][0] + volume->link[0][1]);

  return !volume->bordering || volume->held || isless(PetscRealPart(more), -fabs(PetscImaginaryPart(more))) ? volume->sink : sum;
}

static void FillRow(const Builder *builder, const PetscInt x[3], PetscInt field, MatrixFilling *filling)
{
  const PetscInt *width = builder->nodeBox.width, stride[3] = {1, width[0], width[0] * width[1]};
  const PetscInt  fields = builder->elements->fields, own = IndexIn(&builder->nodeBox, x);
  const Volume    volume   = builder->taken[own * fields + field] != 0 ? VolumeAt(builder, x, field) : (Volume){0};
  PetscScalar     diagonal = SinkOf(&volume, builder->sum[filling->row]);

  MatrixFillingBeginRow(filling);
  for (PetscInt s = 0; s < 2 * builder->elements->dim; s++) {
    const PetscInt other = own + (s % 2 ? 1 : -1) * stride[s / 2];

    diagonal += volume.link[s / 2][s % 2];
    if (builder->taken[other * fields + field] != 0)
      MatrixFillingInsert(filling, builder->node[other] * fields + field, -volume.link[s / 2][s % 2]);
  }
  MatrixFillingInsert(filling, filling->first + filling->row, diagonal != 0 ? diagonal : 1);
  filling->row++;
}

PetscErrorCode ElementsRefine(const Elements *elements, const FMMGrid *grid, PetscSF forest, Matrix *matrix)
{
  const PetscInt fields  = elements->fields;
  Builder        builder = {.elements = elements, .grid = grid};
  MatrixFilling  filling = {grid->first[grid->rank] * fields, grid->nodes * fields, 0, {0}};
  MPI_Comm       comm    = matrix->comm;

  PetscFunctionBegin;
  PetscCall(CellsSetUp(matrix, elements, &builder.cells));
  ShapeBoxes(&builder);
  PetscCall(PetscCalloc4(builder.nodeBox.size, &builder.node, builder.nodeBox.size * fields, &builder.taken, builder.cellBox.size * fields,
                         &builder.cell, filling.rows, &builder.sum));
  PetscCall(FetchCells(&builder));
  PetscCall(FetchNodes(matrix, elements->unknown, forest, &builder));
  PetscCall(MatrixStorageAllocate(filling.rows, (2 * elements->dim + 1) * filling.rows + 1, &filling.to));
  for (const FMMRun *run = grid->run; run < grid->run + grid->runs; run++)
    for (PetscInt i = 0; i < run->length; i++)
      for (PetscInt f = 0; f < fields; f++) FillRow(&builder, (PetscInt[]){run->x[0] + i, run->x[1], run->x[2]}, f, &filling);
  PetscCall(PetscFree4(builder.node, builder.taken, builder.cell, builder.sum));
  PetscCall(CellsReset(&builder.cells));
  PetscCall(MatrixClose(matrix));
  PetscCall(MatrixOpenStorage(comm, filling.rows, &filling.to, matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}
