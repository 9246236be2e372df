/* A component is coupled to each other one by a mixed derivative: two entries of the wrong sign, and two of the right one. So an edge of
   the wrong sign joins different components. And an edge to another component is in 2 dim triangles, or by the walls in at least dim, so
   an edge that is in fewer joins the same. Those two rules colour the nodes, starting from any one. */
#include "dm/search/graph.h"

#define SAMPLES 64

/* Of the nodes, at most this share may be whole with no colour, or break a rule. A scalar with a mixed derivative breaks one everywhere. */
#define MOST_FAULTS 0.02

static int CountWrongSigns(const Graph *graph, int node)
{
  int count = 0;

  for (int e = graph->start[node]; e < graph->start[node + 1]; e++) count += graph->strength[e] < 0;
  return count;
}

static PetscBool IsWhole(const Graph *graph, int dim, int node)
{
  return (PetscBool)(GraphDegree(graph, node) == 2 * dim + 4 * (dim - 1) && CountWrongSigns(graph, node) == 2 * (dim - 1));
}

static int CountTriangles(const Graph *graph, int a, int b)
{
  int count = 0;

  for (int e = graph->start[a]; e < graph->start[a + 1]; e++)
    for (int f = graph->start[b]; f < graph->start[b + 1]; f++) count += graph->to[e] == graph->to[f];
  return count;
}

/* Whether each edge of the wrong sign has one of the same size and the right sign. Q1 on long elements has the same graph, but not that. */
static PetscBool IsPaired(const Graph *graph, int node)
{
  for (int e = graph->start[node]; e < graph->start[node + 1]; e++) {
    PetscBool paired = (PetscBool)(graph->strength[e] >= 0);

    for (int f = graph->start[node]; f < graph->start[node + 1] && !paired; f++)
      paired = (PetscBool)(abs(graph->strength[e] + graph->strength[f]) <= 1);
    if (!paired) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* A whole row, if a quarter of the sample are; else -1. */
static int FindStart(const Graph *graph, int dim)
{
  int start = -1, whole = 0;

  for (int s = 0; s < SAMPLES; s++) {
    const int node = (int)SpreadSample(s, graph->nodes);

    if (!IsWhole(graph, dim, node) || !IsPaired(graph, node)) continue;
    start = node;
    whole++;
  }
  return 4 * whole >= SAMPLES ? start : -1;
}

/* Each node has a bit for every colour that it may still have. It joins the queue when one is left. */
typedef struct {
  unsigned char *allowed;
  int           *queue, count;
} Colouring;

static PetscBool IsSettled(unsigned char allowed)
{
  return (PetscBool) !(allowed & (allowed - 1));
}

static void Restrict(Colouring *colouring, int node, int allowed)
{
  if (IsSettled(colouring->allowed[node]) || !(colouring->allowed[node] & allowed)) return;
  colouring->allowed[node] &= (unsigned char)allowed;
  if (IsSettled(colouring->allowed[node])) colouring->queue[colouring->count++] = node;
}

/* Returns the number of faults. */
static int Colour(const Graph *graph, int dim, int start, Colouring *colouring)
{
  int faults = 0, other = graph->start[start];

  for (int node = 0; node < graph->nodes; node++) colouring->allowed[node] = (unsigned char)((1 << dim) - 1);
  while (graph->strength[other] > 0) other++;
  Restrict(colouring, start, 1);
  Restrict(colouring, graph->to[other], 2);
  for (int head = 0; head < colouring->count; head++) {
    const int       node = colouring->queue[head], colour = colouring->allowed[node];
    const PetscBool whole = IsWhole(graph, dim, node);

    for (int e = graph->start[node]; e < graph->start[node + 1]; e++) {
      const int to = graph->to[e];

      faults += graph->strength[e] < 0 && colouring->allowed[to] == colour;
      if (IsSettled(colouring->allowed[to])) continue;
      if (graph->strength[e] < 0) Restrict(colouring, to, ~colour);
      else if (whole) Restrict(colouring, to, CountTriangles(graph, node, to) < 2 * dim ? colour : ~colour);
      else if (CountTriangles(graph, node, to) < dim) Restrict(colouring, to, colour);
    }
  }
  for (int node = 0; node < graph->nodes; node++) faults += !IsSettled(colouring->allowed[node]) && IsWhole(graph, dim, node);
  return faults;
}

/* A node by a wall that no rule has reached takes the colour that most of its edges of the right sign lead to. */
static void Finish(const Graph *graph, unsigned char allowed[])
{
  for (int node = 0; node < graph->nodes; node++) {
    int votes[8] = {0}, best = allowed[node] & -allowed[node];

    if (IsSettled(allowed[node])) continue;
    for (int e = graph->start[node]; e < graph->start[node + 1]; e++) votes[allowed[graph->to[e]]] += graph->strength[e];
    for (int colour = 1; colour < 8; colour *= 2) best = (allowed[node] & colour) && votes[colour] > votes[best] ? colour : best;
    allowed[node] = (unsigned char)best;
  }
}

static PetscErrorCode Part(Graph *graph, int dim, int start)
{
  Colouring colouring = {0};

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(graph->nodes, &colouring.allowed, graph->nodes, &colouring.queue));
  if (Colour(graph, dim, start, &colouring) <= MOST_FAULTS * graph->nodes) {
    Finish(graph, colouring.allowed);
    for (int node = 0; node < graph->nodes; node++)
      for (int e = graph->start[node]; e < graph->start[node + 1]; e++)
        if (colouring.allowed[graph->to[e]] != colouring.allowed[node]) graph->strength[e] = -1;
    GraphFilter(graph, 1);
  }
  PetscCall(PetscFree2(colouring.allowed, colouring.queue));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GraphPartComponents(Graph *graph)
{
  PetscFunctionBegin;
  for (int dim = 2; dim <= 3; dim++) {
    const int start = FindStart(graph, dim);

    if (start >= 0) PetscCall(Part(graph, dim, start));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
