/* From the graph to its shape, to the positions within each piece, and to one grid. */
#include "dm/search/search.h"
#include "dm/search/packing.h"
#include "dm/search/staggered.h"
#include "fmm/util/buffer.h"
#include "fmm/util/route.h"
#include "fmm/util/turns.h"

/* The grid costs its places, vacant ones too. It may have this many for each node, or the second number in all. */
#define MOST_PLACES_A_NODE 32
#define SMALL_GRID         1e6

static PetscErrorCode Search(Graph *graph, PetscInt fields, Finding *finding, PetscInt place[])
{
  ShapeSurvey survey;
  Embedding   embedding;
  Packing     packing;

  PetscFunctionBegin;
  if (fields == 1) PetscCall(GraphPartComponents(graph));
  GraphFindShape(graph, &survey);
  *finding = (Finding){.degree = survey.degree, .triangles = survey.triangles, .misfit = 1};
  for (int node = 0; node < graph->nodes; node++) {
    if (GraphDegree(graph, node) <= finding->hubDegree) continue;
    finding->hub       = node;
    finding->hubDegree = GraphDegree(graph, node);
  }
  finding->most = fmin(fmax(MOST_PLACES_A_NODE * (double)graph->nodes, SMALL_GRID), FMM_MAX_INDEX / (double)fields);
  if (!survey.shape) PetscFunctionReturn(PETSC_SUCCESS);
  GraphFilter(graph, survey.least);
  PetscCall(GraphEmbed(graph, &survey, &embedding));
  PetscCall(EmbeddingPack(graph, &embedding, fields == 1 ? MOST_SHEETS : 1, finding->most, &packing, place));
  PetscCall(PetscArraycpy(finding->extent, packing.extent, 3));
  finding->sheets = packing.sheets;
  finding->places = packing.places;
  finding->misfit = fmin((embedding.misfits + packing.misfits) / fmax(graph->start[graph->nodes], 1), 0.99);
  PetscCall(EmbeddingReset(&embedding));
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

PetscErrorCode LatticeSearch(const Matrix *matrix, PetscInt fields, Finding *finding, PetscInt place[])
{
  Graph       graph = {0};
  PetscInt   *all;
  PetscMPIInt rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(matrix->comm, &rank));
  PetscCall(GraphGather(matrix, fields, &graph));
  PetscCall(FMMMallocMapped(graph.nodes, &all));
  PetscCall(PetscArrayzero(all, graph.nodes));
  if (!rank) PetscCall(Search(&graph, fields, finding, all));
  PetscCall(GraphReset(&graph));
  PetscCall(FMMAgree(matrix->comm, sizeof(*finding), finding));
  PetscCall(Distribute(matrix->comm, all, (PetscMPIInt)(matrix->rows / fields), place));
  PetscCall(PetscFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}
