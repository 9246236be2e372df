/* From the graph to its shape, to the positions within each piece, and to one grid. */
#include "dm/search/search.h"
#include "dm/search/growth.h"
#include "dm/search/packing.h"
#include "dm/search/graph.h"
#include "fmm/util/buffer.h"
#include "fmm/util/route.h"
#include "fmm/util/turns.h"

/* The best grid so far. */
typedef struct {
  int       sheets; /* that it may have */
  double    places; /* likewise */
  Finding  *finding;
  PetscInt *place;
} Best;

/* Misfits are not worth mending by a grid that is larger in proportion, such as one with a needless axis. */
static PetscBool IsBetter(double misfit, double places, const Finding *best)
{
  if (misfit > best->misfit) return PETSC_FALSE;
  return (PetscBool)(best->misfit == 1 || misfit * places < best->misfit * best->places || (misfit == 0 && places < best->places));
}

/* Packs an drawing, keeps the grid if it is better than the best, and resets the drawing. */
static PetscErrorCode Consider(const Graph *graph, PetscBool ordered, Drawing *drawing, Best *best)
{
  const double edges = fmax(graph->start[graph->nodes], 1);
  Packing      packing;
  PetscInt    *place;

  PetscFunctionBegin;
  if (drawing->spot && ordered) best->finding->ordered = PETSC_TRUE;
  if (drawing->spot && IsBetter(fmin(drawing->misfits / edges, 0.99), graph->nodes, best->finding)) {
    PetscCall(FMMMallocMapped(graph->nodes, &place));
    PetscCall(DrawingPack(graph, drawing, best->sheets, best->places, &packing, place));
    const double misfit = fmin((drawing->misfits + packing.misfits) / edges, 0.99);

    PetscCall(PetscInfo(NULL, "%s gives a grid of %.0f places, which %.2g%% of the edges do not fit\n",
                        ordered ? "The numbering" : "Growth", packing.places, 100 * misfit));
    if (IsBetter(misfit, packing.places, best->finding)) {
      if (packing.places <= best->places) PetscCall(PetscArraycpy(best->place, place, graph->nodes));
      PetscCall(PetscArraycpy(best->finding->extent, packing.extent, 3));
      best->finding->sheets = packing.sheets;
      best->finding->places = packing.places;
      best->finding->misfit = misfit;
    }
    PetscCall(PetscFree(place));
  }
  PetscCall(DrawingReset(drawing));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsSettled(const Best *best)
{
  return (PetscBool)(best->finding->misfit == 0 && best->finding->places <= best->places);
}

/* Along lines, a third or a half of the edges join consecutive numbers, or a fifth if lines have two nodes. Orderings by levels, such as
   Cuthill and McKee's, have few of those, but nest as little, so they are grown first. */
static PetscBool HasLines(const Graph *graph)
{
  double consecutive = 0;

  for (int node = 0; node < graph->nodes; node++)
    for (int e = graph->start[node]; e < graph->start[node + 1]; e++) consecutive += abs(graph->to[e] - node) == 1;
  return (PetscBool)(10 * consecutive >= graph->start[graph->nodes]);
}

static PetscErrorCode TryLines(const Graph *graph, int dim, Best *best)
{
  Drawing drawing;

  PetscFunctionBegin;
  for (int kind = 0; kind < LINES_KINDS && !IsSettled(best); kind++) {
    PetscCall(GraphDrawLines(graph, dim, (LinesKind)kind, &drawing));
    PetscCall(Consider(graph, PETSC_TRUE, &drawing, best));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Reads the numbering as that of lines, and failing that grows the grid from seeds. A graph that has the degrees of a plane gets a third
   axis only if it fits in none. */
static PetscErrorCode Search(Graph *graph, PetscInt fields, Best *best)
{
  Finding    *finding = best->finding;
  ShapeSurvey survey;
  Drawing     drawing;
  int         dim = 1;

  PetscFunctionBegin;
  if (fields == 1) PetscCall(GraphPartComponents(graph));
  GraphFindShape(graph, &survey);
  *finding = (Finding){.degree = survey.degree, .triangles = survey.triangles, .misfit = 1};
  for (int node = 0; node < graph->nodes; node++) {
    if (GraphDegree(graph, node) <= finding->hubDegree) continue;
    finding->hub       = node;
    finding->hubDegree = GraphDegree(graph, node);
  }
  GraphFilter(graph, survey.least);
  for (int node = 0; node < graph->nodes; node++) dim = PetscClipInterval((GraphDegree(graph, node) + 1) / 2, dim, 3);
  const PetscBool lines = HasLines(graph);

  if (dim > 1 && lines) PetscCall(TryLines(graph, dim, best));
  if (survey.around.shape && !IsSettled(best)) {
    PetscCall(GraphDraw(graph, &survey, &drawing));
    PetscCall(Consider(graph, PETSC_FALSE, &drawing, best));
  }
  if (dim > 1 && !lines && finding->misfit > MOST_MISFIT) PetscCall(TryLines(graph, dim, best));
  if (dim == 2 && finding->misfit > MOST_MISFIT) PetscCall(TryLines(graph, 3, best));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Distribute(MPI_Comm comm, const PetscInt all[], PetscMPIInt nodes, PetscInt place[])
{
  PetscMPIInt size, *count, *first;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscCalloc2(size, &count, size + 1, &first));
  PetscCallMPI(MPI_Gather(&nodes, 1, MPI_INT, count, 1, MPI_INT, 0, comm));
  for (PetscMPIInt r = 0; r < size; r++) first[r + 1] = first[r] + count[r];
  PetscCallMPI(MPI_Scatterv(all, count, first, MPIU_INT, place, nodes, MPIU_INT, 0, comm));
  PetscCall(PetscFree2(count, first));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EmbeddingSearch(const Matrix *matrix, PetscInt fields, double most, Finding *finding, PetscInt place[])
{
  Graph       graph = {0};
  PetscInt   *all;
  PetscMPIInt rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(matrix->comm, &rank));
  PetscCall(GraphGather(matrix, fields, &graph));
  PetscCall(FMMMallocMapped(graph.nodes, &all));
  PetscCall(PetscArrayzero(all, graph.nodes));
  if (!rank) PetscCall(Search(&graph, fields, &(Best){fields == 1 ? MOST_SHEETS : 1, most, finding, all}));
  PetscCall(GraphReset(&graph));
  PetscCall(FMMAgree(matrix->comm, sizeof(*finding), finding));
  PetscCall(Distribute(matrix->comm, all, (PetscMPIInt)(matrix->rows / fields), place));
  PetscCall(PetscFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}
