/* Each rank lists the edges of its own nodes, and for a whole graph the first one joins the lists. */
#include "dm/search/graph.h"
#include "fmm/util/buffer.h"
#include "fmm/util/route.h"

/* An entry below this share of the largest in its row is rounding, as on the hypotenuse of a right triangle. */
#define ROUNDING 1e-10

static PetscReal Magnitude(PetscScalar value)
{
  return PetscAbsReal(PetscRealPart(value)) + PetscAbsReal(PetscImaginaryPart(value));
}

/* The largest entry of a row off the diagonal. NaN is passed over, and Inf leaves the row no edges. The survey reports both. */
static PetscReal LargestLink(const Matrix *matrix, PetscInt row, PetscInt fields, PetscScalar *diagonal)
{
  PetscReal largest = 0;

  *diagonal = 0;
  for (MatrixCursor at = MatrixRow(matrix, row); MatrixNextInField(&at, fields);) {
    if (at.column == at.row) *diagonal = at.value;
    else if (isgreater(Magnitude(at.value), largest)) largest = Magnitude(at.value);
  }
  return largest;
}

/* Appends the edges of a row to those of its node, which begin at `first`. Returns the new number of edges. */
static int AppendRow(const Matrix *matrix, PetscInt row, PetscInt fields, int first, int edges, Graph *graph)
{
  PetscScalar     diagonal;
  const PetscReal largest = LargestLink(matrix, row, fields, &diagonal);
  const int       earlier = edges;

  if (!isnormal(largest) || PetscIsInfOrNanScalar(diagonal)) return edges;
  const PetscReal scale = FULL_STRENGTH / largest;

  for (MatrixCursor at = MatrixRow(matrix, row); MatrixNextInField(&at, fields);) {
    const int node  = (int)(fields == 1 ? at.column : at.column / fields);
    int       known = first;

    if (at.column == at.row || !isgreater(Magnitude(at.value), ROUNDING * largest)) continue;
    while (known < earlier && graph->to[known] != node) known++;
    if (known < earlier) continue;
    const int strength = 1 + (int)(0.999 * scale * Magnitude(at.value));

    graph->to[edges]         = node;
    graph->strength[edges++] = (signed char)(PetscRealPart(at.value * PetscConj(diagonal)) > 0 ? -strength : strength);
  }
  return edges;
}

/* Gives n nodes the edges of the one before them, each moved on by one. */
static void RepeatEdges(int first, int n, Graph *graph)
{
  const int    degree = GraphDegree(graph, first - 1), start = graph->start[first];
  int         *to       = graph->to + start;
  signed char *strength = graph->strength + start;

  for (int i = 0; i < n; i++) {
    for (int e = 0; e < degree; e++) to[i * degree + e] = to[e - degree] + i + 1;
    for (int e = 0; e < degree; e++) strength[i * degree + e] = strength[e - degree];
    graph->start[first + i + 1] = start + (i + 1) * degree;
  }
}

PetscErrorCode GraphAllocate(int nodes, int edges, Graph *graph)
{
  PetscFunctionBegin;
  graph->nodes = nodes;
  PetscCall(FMMMallocMapped(nodes + 1, &graph->start));
  PetscCall(FMMMallocMapped(edges + 1, &graph->to));
  PetscCall(FMMMallocMapped(edges + 1, &graph->strength));
  PetscCall(FMMMallocMapped(nodes + 1, &graph->referrer));
  graph->start[0] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GraphOfOwnRows(const Matrix *matrix, PetscInt fields, Graph *graph)
{
  const PetscInt entries = matrix->own.start[matrix->rows] + (matrix->other.mat ? matrix->other.start[matrix->rows] : 0);

  PetscFunctionBegin;
  PetscCall(GraphAllocate((int)(matrix->rows / fields), (int)entries, graph));
  for (int node = 0, wary = 1; node < graph->nodes;) {
    const int n = PetscMin(MATRIX_STRETCH, graph->nodes - node);

    if (node >= wary && MatrixRowsRepeat(matrix, node * fields, (node + n) * fields, fields)) {
      RepeatEdges(node, n, graph);
      node += n;
      continue;
    }
    if (node >= wary) wary = node + n;
    graph->start[node + 1] = graph->start[node];
    for (PetscInt f = 0; f < fields; f++)
      graph->start[node + 1] = AppendRow(matrix, node * fields + f, fields, graph->start[node], graph->start[node + 1], graph);
    node++;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Join(MPI_Comm comm, const Graph *own, Graph *all)
{
  PetscMPIInt rank, size, *count[2], *first[2]; /* of the nodes, and of the edges */
  const int   mine[2] = {own->nodes, own->start[own->nodes]};

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscCalloc4(size, &count[0], size, &count[1], size + 1, &first[0], size + 1, &first[1]));
  for (int i = 0; i < 2; i++) {
    PetscCallMPI(MPI_Gather(&mine[i], 1, MPI_INT, count[i], 1, MPI_INT, 0, comm));
    for (PetscMPIInt r = 0; r < size; r++) first[i][r + 1] = first[i][r] + count[i][r];
  }
  PetscCall(GraphAllocate(first[0][size], first[1][size], all));
  PetscCallMPI(MPI_Gatherv(own->start + 1, mine[0], MPI_INT, all->start + 1, count[0], first[0], MPI_INT, 0, comm));
  PetscCallMPI(MPI_Gatherv(own->to, mine[1], MPI_INT, all->to, count[1], first[1], MPI_INT, 0, comm));
  PetscCallMPI(MPI_Gatherv(own->strength, mine[1], MPI_SIGNED_CHAR, all->strength, count[1], first[1], MPI_SIGNED_CHAR, 0, comm));
  for (PetscMPIInt r = 1; r < size; r++)
    for (int node = first[0][r]; node < first[0][r + 1]; node++) all->start[node + 1] += first[1][r];
  PetscCall(PetscFree4(count[0], count[1], first[0], first[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps the edges of at least this strength that lead to a free node. */
static void Prune(Graph *graph, int least)
{
  for (int node = 0, e = 0, kept = 0; node < graph->nodes; graph->start[++node] = kept) {
    for (const int end = graph->start[node + 1]; e < end; e++) {
      graph->to[kept]       = graph->to[e];
      graph->strength[kept] = graph->strength[e];
      kept += graph->strength[e] >= least && graph->referrer[graph->to[e]] == FREE_NODE;
    }
  }
}

void GraphDetachFixedNodes(Graph *graph)
{
  PetscBool fixed = PETSC_FALSE, referred = PETSC_FALSE;

  for (int node = 0; node < graph->nodes; node++) {
    graph->referrer[node] = GraphDegree(graph, node) ? FREE_NODE : node;
    if (!GraphDegree(graph, node)) fixed = PETSC_TRUE;
  }
  for (int node = 0; node < graph->nodes && fixed; node++) {
    for (int e = graph->start[node]; e < graph->start[node + 1]; e++) {
      if (GraphDegree(graph, graph->to[e])) continue;
      graph->referrer[graph->to[e]] = node;
      referred                      = PETSC_TRUE;
    }
  }
  if (referred) Prune(graph, -FULL_STRENGTH);
}

PetscErrorCode GraphGather(MPI_Comm comm, Graph *graph)
{
  PetscMPIInt size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  if (size > 1) {
    Graph own = *graph;

    PetscCall(Join(comm, &own, graph));
    PetscCall(GraphReset(&own));
  }
  GraphDetachFixedNodes(graph);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void GraphFilter(Graph *graph, int least)
{
  if (least > -FULL_STRENGTH) Prune(graph, least);
}

PetscErrorCode GraphReset(Graph *graph)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(graph->start));
  PetscCall(PetscFree(graph->to));
  PetscCall(PetscFree(graph->strength));
  PetscCall(PetscFree(graph->referrer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
