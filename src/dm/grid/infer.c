/* Infers the extent of a grid from a matrix in the natural ordering. Each way to factor the number of nodes as nx ny nz gives every node
   a position. A sample of the off-diagonal entries, the links, is scored by how far apart their two nodes then lie, and the
   factorisation of least cost wins. */
#include "dm/grid/finders.h"
#include "fmm/util/offsets.h"

/* The size of the sample on each of a few ranks. Many ranks take fewer, down to an eighth. A larger one is less easily misled by unusual
   rows, and costs PCSetUp time for every factorisation. -ksp_view shows the grid that was inferred. */
#define SAMPLED_ROWS   64
#define LINKS_OF_A_ROW 32
#define SAMPLED_LINKS  (LINKS_OF_A_ROW * SAMPLED_ROWS)

/* The costs of a step around a periodic face, and of a link between nodes that are not neighbours, where a plain step costs 1. A wrap
   must cost more than a step, or a wrong extent could pass for a periodic one, and much less than a miss, or a periodic grid would be
   refused. The bounds on the misfit in unknown.c depend on both. */
#define WRAP_COST 4
#define MISS_COST 100

typedef struct {
  PetscInt count, node[SAMPLED_LINKS][2];
} Links;

/* Whether a link is a far one of a wide stencil: a multiple of a step whose double has a small entry of the other sign. It tells nothing
   that the step does not, and would favour a grid that is folded in two. */
static PetscBool IsEcho(const Matrix *matrix, PetscInt row, PetscInt difference)
{
  const PetscInt from = matrix->first + row;

  for (PetscInt k = 2; k <= WIDEST_STENCIL; k++) {
    if (difference % k) continue;
    const PetscScalar near = MatrixEntry(matrix, row, from + difference / k), far = MatrixEntry(matrix, row, from + 2 * (difference / k));

    if (PetscIsInfOrNanScalar(near) || PetscIsInfOrNanScalar(far) || near == 0 || 4 * PetscAbsScalar(far) > PetscAbsScalar(near)) continue;
    if (PetscRealPart(far / near) < 0) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

static void SampleRow(const Matrix *matrix, PetscInt fields, PetscInt row, Links *links)
{
  const PetscInt end = PetscMin(links->count + LINKS_OF_A_ROW, SAMPLED_LINKS);

  for (MatrixCursor at = MatrixRow(matrix, row); links->count < end && MatrixNextInField(&at, fields);) {
    if (at.column == at.row || IsEcho(matrix, row, at.column - at.row)) continue;
    links->node[links->count][0]   = at.row / fields;
    links->node[links->count++][1] = at.column / fields;
  }
}

/* A row with only a diagonal says nothing about the grid, so each sample moves on to the next row that has a link. */
static void SampleLinks(const Matrix *matrix, PetscInt fields, PetscMPIInt ranks, Links *links)
{
  const PetscInt samples = PetscClipInterval(8 * SAMPLED_ROWS / ranks, SAMPLED_ROWS / 8, SAMPLED_ROWS);

  links->count = 0;
  for (PetscInt s = 0; s < PetscMin(samples, matrix->rows); s++) {
    const PetscInt before = links->count, start = SampleOrAll(s, samples, matrix->rows);

    for (PetscInt i = 0; i <= matrix->rows / samples && links->count == before; i++)
      SampleRow(matrix, fields, (start + i) % matrix->rows, links);
  }
}

static double Cost(const Links *links, const PetscInt extent[3])
{
  double cost = 0;

  for (PetscInt l = 0; l < links->count; l++) {
    PetscInt x[3], y[3], steps = 0;

    FMMUnravel(extent, links->node[l][0], x);
    FMMUnravel(extent, links->node[l][1], y);
    for (PetscInt a = 0; a < 3; a++) {
      const PetscInt apart = PetscAbsInt(x[a] - y[a]);

      /* A longer step, as in a one-sided difference, costs as much as one around the grid. But a ring of 4 nodes is also a square of 2 x 2
         with two diagonal links, and must not cost more than that. */
      if (apart <= 1) steps += apart;
      else if (apart == 3 && extent[a] == 4) steps += 2;
      else steps += PetscMin(apart, extent[a] - apart) <= WIDEST_ROW ? WRAP_COST : MISS_COST;
    }
    cost += (double)PetscMin(steps, MISS_COST);
  }
  return cost;
}

static PetscErrorCode AppendExtent(PetscSegBuffer list, PetscInt nx, PetscInt ny, PetscInt nz)
{
  PetscInt *extent;

  PetscFunctionBegin;
  PetscCall(PetscSegBufferGet(list, 1, &extent));
  PetscCall(PetscArraycpy(extent, ((PetscInt[]){nx, ny, nz}), 3));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every factorisation, those with fewer axes first so that they win ties. */
static PetscErrorCode ListExtents(PetscInt nodes, PetscSegBuffer list)
{
  PetscInt *divisor, n = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(2 * (PetscInt)sqrt((double)nodes) + 2, &divisor));
  for (PetscInt d = 2; d <= nodes / d; d++) {
    if (nodes % d) continue;
    divisor[n++] = d;
    if (d != nodes / d) divisor[n++] = nodes / d;
  }
  PetscCall(AppendExtent(list, nodes, 1, 1));
  for (PetscInt i = 0; i < n; i++) PetscCall(AppendExtent(list, divisor[i], nodes / divisor[i], 1));
  for (PetscInt i = 0; i < n; i++) {
    for (PetscInt j = 0, rest = nodes / divisor[i]; j < n; j++)
      if (rest > divisor[j] && rest % divisor[j] == 0) PetscCall(AppendExtent(list, divisor[i], divisor[j], rest / divisor[j]));
  }
  PetscCall(PetscFree(divisor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EmbeddingInferExtent(const Matrix *matrix, PetscInt fields, PetscInt nodes, PetscInt extent[3], double *misfit)
{
  PetscSegBuffer list;
  PetscInt(*candidate)[3];
  FMMSegCount n, best = 0;
  double     *cost;
  Links      *links;
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCall(PetscSegBufferCreate(3 * sizeof(PetscInt), 64, &list));
  PetscCall(ListExtents(nodes, list));
  PetscCall(PetscSegBufferGetSize(list, &n));
  PetscCall(PetscSegBufferExtractInPlace(list, &candidate));
  PetscCall(PetscMalloc2(n + 1, &cost, 1, &links));
  PetscCallMPI(MPI_Comm_size(matrix->comm, &ranks));
  SampleLinks(matrix, fields, ranks, links);
  for (FMMSegCount c = 0; c < n; c++) cost[c] = Cost(links, candidate[c]);
  cost[n] = (double)links->count;
  PetscCall(FMMAllreduce(cost, (PetscMPIInt)n + 1, MPI_DOUBLE, MPI_SUM, matrix->comm));
  for (FMMSegCount c = 0; c < n; c++)
    if (cost[c] < cost[best]) best = c;
  PetscCall(PetscArraycpy(extent, candidate[best], 3));
  *misfit = cost[best] / (MISS_COST * fmax(cost[n], 1));
  PetscCall(PetscFree2(cost, links));
  PetscCall(PetscSegBufferDestroy(&list));
  PetscFunctionReturn(PETSC_SUCCESS);
}
