/* From the graph to its shape, to the positions within each piece, and to one grid. */
#include "dm/search/search.h"
#include "dm/search/growth.h"
#include "dm/search/region.h"
#include "dm/search/graph.h"
#include "fmm/util/buffer.h"
#include "fmm/util/route.h"
#include "fmm/util/turns.h"

/* The regions may guess badly where the whole graph would not. On a million nodes or more this share of misfits is borne: it adds a few
   percent to a solve, and a whole search would take longer than that solve. A smaller graph bears fewer in proportion. */
#define SLIGHT_MISFIT 1e-3
#define LARGE_GRAPH   1e6

/* A grid with this many times the places of all regions has been bent at their borders, though its edges may fit. */
#define MOST_SPRAWL 3

/* A region with a smaller share of ghosts is in one lump, and so tells what the graph is like. */
#define FEW_GHOSTS 0.2

/* The best grid so far. */
typedef struct {
  int       sheets; /* that it may have */
  double    places; /* likewise */
  Finding  *finding;
  PetscInt *place;
  Drawing   drawing;
} Best;

/* Misfits are not worth mending by a grid that is larger in proportion, such as one with a needless axis. */
static PetscBool IsBetter(double misfit, double places, const Finding *best)
{
  if (misfit > best->misfit) return PETSC_FALSE;
  return (PetscBool)(best->misfit == 1 || misfit * places < best->misfit * best->places || (misfit == 0 && places < best->places));
}

static void NoteGrid(const Packing *packing, double misfit, Finding *finding)
{
  memcpy(finding->extent, packing->extent, sizeof(finding->extent));
  finding->sheets = packing->sheets;
  finding->places = packing->places;
  finding->misfit = misfit;
}

/* Packs a drawing, and keeps it if its grid is better than the best. Otherwise it is reset. */
static PetscErrorCode Consider(const Graph *graph, PetscBool ordered, Drawing *drawing, Best *best)
{
  const double edges = fmax(graph->start[graph->nodes], 1);
  Packing      packing;
  PetscInt    *place;

  PetscFunctionBegin;
  if (drawing->spot && ordered) best->finding->ordered = PETSC_TRUE;
  if (drawing->spot && IsBetter(fmin(drawing->misfits / edges, 0.99), graph->nodes, best->finding)) {
    DrawingMeasurePieces(graph, (FMMRange){0, graph->nodes}, drawing);
    PetscCall(PackingSetUp(drawing, graph->nodes, best->sheets, &packing));
    PetscCall(FMMMallocMapped(graph->nodes, &place));
    if (packing.places <= best->places) PetscCall(PackingAssign(&packing, graph, drawing, place, &drawing->misfits));
    const double misfit = fmin(drawing->misfits / edges, 0.99);

    PetscCall(PetscInfo(NULL, "%s gives a grid of %.0f places, which %.2g%% of the edges do not fit\n",
                        ordered ? "The numbering" : "Growth", packing.places, 100 * misfit));
    if (IsBetter(misfit, packing.places, best->finding)) {
      const Best old = *best;

      NoteGrid(&packing, misfit, best->finding);
      best->place   = place;
      best->drawing = *drawing;
      place         = old.place;
      *drawing      = old.drawing;
    }
    PetscCall(PetscFree(place));
    PetscCall(PetscFree(packing.box));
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
  *finding = (Finding){.degree = survey.degree, .triangles = survey.triangles, .whole = PETSC_TRUE, .misfit = 1};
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

/* What is searched, and where the result goes. */
typedef struct {
  const Matrix *matrix;
  PetscInt      fields;
  double        most;
  Finding      *finding;
  PetscInt     *place;
} Task;

static int MostSheets(const Task *task)
{
  return task->fields == 1 ? MOST_SHEETS : 1;
}

/* Collective. The first rank searches the whole graph, which takes over this rank's part. */
static PetscErrorCode SearchWhole(const Task *task, Graph *graph)
{
  MPI_Comm    comm = task->matrix->comm;
  Best        best = {MostSheets(task), task->most, task->finding, NULL, {0}};
  PetscMPIInt rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCall(GraphGather(comm, graph));
  if (!rank) PetscCall(Search(graph, task->fields, &best));
  PetscCall(DrawingReset(&best.drawing));
  PetscCall(FMMAgree(comm, sizeof(Finding), task->finding));
  if (task->finding->misfit < 1 && task->finding->places <= task->most)
    PetscCall(Distribute(comm, best.place, (PetscMPIInt)(task->matrix->rows / task->fields), task->place));
  PetscCall(PetscFree(best.place));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. `star` says whether the graph has no triangles. */
static PetscErrorCode JoinRegions(const Task *task, const Region *region, double nodes, PetscBool star, Drawing *drawing)
{
  PetscBool joined = PETSC_FALSE;
  Packing   packing;
  double    misfit = 1;

  PetscFunctionBegin;
  PetscCall(RegionJoin(region, drawing, &joined));
  if (!joined) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PackingSetUp(drawing, nodes, MostSheets(task), &packing));
  if (packing.places <= task->most) PetscCall(RegionSettle(region, drawing, &packing, star, task->place, &misfit));
  NoteGrid(&packing, misfit, task->finding);
  PetscCall(PetscFree(packing.box));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Each rank searches its region. `doubtful` says whether a search of the whole graph might do better, and `mesh` whether
   even the regions are plainly no lattices. */
static PetscErrorCode SearchRegions(const Task *task, const Graph *own, PetscBool *doubtful, PetscBool *mesh)
{
  enum { NODES, GHOSTS, PLACES, EDGES, MISFITS, TRIANGLES, UNDRAWN, SUMS };
  const PetscInt *ranges;
  PetscInt       *first;
  PetscMPIInt     size;
  Region          region;
  Finding         finding = {0};

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(task->matrix->comm, &size));
  PetscCall(MatGetOwnershipRanges(task->matrix->aij, &ranges));
  PetscCall(PetscMalloc1(size + 1, &first));
  for (PetscMPIInt r = 0; r <= size; r++) first[r] = ranges[r] / task->fields;
  PetscCall(RegionSetUp(task->matrix->comm, own, first, &region));
  PetscCall(PetscFree(first));
  Best best = {MostSheets(task), MostPlaces(region.graph.nodes, task->fields), &finding, NULL, {0}};

  if (region.graph.nodes) PetscCall(Search(&region.graph, task->fields, &best));
  PetscCall(PetscFree(best.place));
  const double edges = region.graph.start[region.graph.nodes];
  double sum[SUMS] = {own->nodes,         region.graph.nodes - own->nodes, finding.places, edges, edges * finding.misfit, finding.triangles,
                      finding.misfit == 1};

  PetscCall(FMMAllreduce(sum, SUMS, MPI_DOUBLE, MPI_SUM, region.comm));
  const PetscBool fit = (PetscBool)(sum[MISFITS] <= MOST_MISFIT * sum[EDGES]);

  if (fit && !sum[UNDRAWN]) PetscCall(JoinRegions(task, &region, sum[NODES], (PetscBool)!sum[TRIANGLES], &best.drawing));
  PetscCall(PetscInfo(NULL, "The regions of the ranks give a grid that %.3g%% of the edges do not fit\n", 100 * task->finding->misfit));
  *doubtful = (PetscBool)(task->finding->misfit > SLIGHT_MISFIT * fmin(sum[NODES] / LARGE_GRAPH, 1) ||
                          task->finding->places > MOST_SPRAWL * sum[PLACES]);
  *mesh     = (PetscBool)(!fit && sum[GHOSTS] < FEW_GHOSTS * sum[NODES]);
  PetscCall(DrawingReset(&best.drawing));
  PetscCall(RegionReset(&region));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EmbeddingSearch(const Matrix *matrix, PetscInt fields, double most, Persistence persistence, Finding *finding,
                               PetscInt place[])
{
  const Task  task     = {matrix, fields, most, finding, place};
  Graph       graph    = {0};
  PetscBool   doubtful = PETSC_TRUE, mesh = PETSC_FALSE;
  PetscMPIInt size;

  PetscFunctionBegin;
  *finding = (Finding){.sheets = 1, .misfit = 1};
  PetscCallMPI(MPI_Comm_size(matrix->comm, &size));
  PetscCall(GraphOfOwnRows(matrix, fields, &graph));
  if (size > 1) PetscCall(SearchRegions(&task, &graph, &doubtful, &mesh));
  if (doubtful && (persistence == ALWAYS_WHOLE || (persistence == UNLESS_A_MESH && !mesh))) PetscCall(SearchWhole(&task, &graph));
  PetscCall(GraphReset(&graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}
