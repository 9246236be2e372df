/* An edge is an interval of numbers. Edges along one axis keep the order of their ends, so none lies within another. A *cut* between two
   planes is therefore in no edge that lies within another, and no edge spans two cuts. The cuts that obey both rules and meet the most
   edges give those along z. Among the other edges the same rules give the cuts between lines. Edges around a period or between boxes are
   set aside. */
#include "dm/search/growth.h"
#include "fmm/util/buffer.h"

/* The longest chain of edges that each lie strictly within the next: along each axis, between its boxes, and around it. */
#define MOST_DEPTH 9

/* Edges give their nodes positions in this order, so that one with a wrong axis mostly comes too late to do harm. */
typedef enum {
  UNKNOWN,
  SURE,
  DOUBTFUL, /* it is the first or the last over its cut, which might as well lie beyond it */
  PAIR,     /* it joins consecutive numbers that have no other such edge, and so might be the two ends of a periodic line */
  BETWEEN,  /* it joins two boxes */
  BRIDGE,   /* it joins consecutive numbers and lies within no other, so that it might be along any axis */
  AROUND    /* it goes around a period, and so backwards */
} Role;

typedef struct {
  int           tail, head; /* the lower number and the higher */
  unsigned char depth;      /* the longest chain that lies strictly within it, but at least 1 unless its numbers are consecutive */
  unsigned char inner;      /* whether it lies within another whose role is unknown */
  unsigned char axis, role;
} Edge;

typedef struct {
  int   nodes, count;
  Edge *edge; /* by their tails, and from one tail the longest first */
} Edges;

static void Assign(Edge *edge, int axis, Role role)
{
  edge->axis = (unsigned char)axis;
  edge->role = (unsigned char)role;
}

/* Lists a node's edges before those of the nodes after it. least[d] is the least head so far of the edges of depth d. Returns false if the
   node is of no star, or its edges nest too deeply. */
static PetscBool PrependEdges(const Graph *graph, int dim, int deepest, int node, int least[MOST_DEPTH], Edges *edges)
{
  Edge *const end = edges->edge;

  if (GraphDegree(graph, node) > 2 * dim) return PETSC_FALSE;
  for (int e = graph->start[node]; e < graph->start[node + 1]; e++) {
    Edge edge = {.tail = node, .head = graph->to[e]}, *at;

    if (edge.head < node) continue;
    edge.depth = edge.head > node + 1;
    while (edge.depth < MOST_DEPTH && least[edge.depth] < edge.head) edge.depth++;
    if (edge.depth > deepest) return PETSC_FALSE;
    for (at = --edges->edge; at + 1 < end && at[1].head > edge.head; at++) at[0] = at[1];
    *at = edge;
    edges->count++;
  }
  for (const Edge *e = edges->edge; e < end; e++) least[e->depth] = PetscMin(least[e->depth], e->head);
  return PETSC_TRUE;
}

static void MarkInner(Edges *edges)
{
  int reach = -1;

  for (Edge *e = edges->edge; e < edges->edge + edges->count; e++) {
    if (e->role) continue;
    e->inner = (unsigned char)(e->head <= reach);
    reach    = PetscMax(reach, e->head);
  }
}

/* The edges around the last axis all go from its first plane to its last, so they are the outer ones over the middle of the longest. */
static void MarkOuterPeriod(int axis, Edges *edges)
{
  int longest = 0, middle = 0;

  MarkInner(edges);
  for (const Edge *e = edges->edge; e < edges->edge + edges->count; e++) {
    if (e->head - e->tail <= longest) continue;
    longest = e->head - e->tail;
    middle  = e->tail + longest / 2;
  }
  for (Edge *e = edges->edge; e < edges->edge + edges->count; e++)
    if (!e->inner && e->tail <= middle && middle < e->head) Assign(e, axis, AROUND);
}

/* An edge between boxes spans a whole one. Those of one depth mostly go the same way, which is one that their nodes have not used. */
static PetscErrorCode DirectBetween(Edges *edges)
{
  Edge *const    end                    = edges->edge + edges->count;
  int            clashes[MOST_DEPTH][6] = {{0}}; /* of each way: forwards along the axes, and then backwards */
  unsigned char *used;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(edges->nodes, &used));
  for (const Edge *e = edges->edge; e < end; e++) {
    if (e->role == BETWEEN) continue;
    used[e->role == AROUND ? e->head : e->tail] |= 1 << e->axis;
    used[e->role == AROUND ? e->tail : e->head] |= 8 << e->axis;
  }
  for (const Edge *e = edges->edge; e < end; e++)
    for (int way = 0; way < 6 && e->role == BETWEEN; way++)
      clashes[e->depth][way] += way % 3 > e->axis || (used[e->tail] >> way & 1) || (used[e->head] >> (way + 3) % 6 & 1);
  for (Edge *e = edges->edge; e < end; e++) {
    int best = 0;

    if (e->role != BETWEEN) continue;
    for (int way = 1; way < 6; way++) best = clashes[e->depth][way] < clashes[e->depth][best] ? way : best;
    Assign(e, best % 3, best < 3 ? BETWEEN : AROUND);
  }
  PetscCall(PetscFree(used));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the gap before a node. */
typedef struct {
  int     inner;  /* the inner edges over it */
  int     from;   /* the last gap that shares no edge with it */
  int64_t weight; /* of the edges over it */
  int64_t best;   /* the greatest weight of cuts up to here */
  int     cuts;   /* those chosen up to here */
} Gap;

/* An edge with so long a chain within it is along no lower axis. One between consecutive numbers is likeliest along x. */
static int Weight(const Edge *edge, int axis)
{
  return edge->depth >= axis ? 4 : edge->head - edge->tail > 1 ? 2 : -1;
}

static void WeighGaps(const Edges *edges, int axis, Gap gap[])
{
  int covered = 0;

  for (int g = 0; g <= edges->nodes; g++) gap[g] = (Gap){.from = g - 1};
  for (const Edge *e = edges->edge; e < edges->edge + edges->count; e++) {
    if (e->role) continue;
    gap[e->tail + 1].inner += e->inner;
    gap[e->head + 1].inner -= e->inner;
    gap[e->tail + 1].weight += Weight(e, axis);
    gap[e->head + 1].weight -= Weight(e, axis);
    for (covered = PetscMax(covered, e->tail); covered < e->head;) gap[++covered].from = e->tail;
  }
}

/* Chooses the cuts by dynamic programming along the numbers. */
static void Cut(int axis, Gap gap[], Edges *edges)
{
  MarkInner(edges);
  WeighGaps(edges, axis, gap);
  for (int g = 1; g < edges->nodes; g++) {
    gap[g].inner += gap[g - 1].inner;
    gap[g].weight += gap[g - 1].weight;
    gap[g].best = gap[g].inner ? gap[g - 1].best : PetscMax(gap[g - 1].best, gap[gap[g].from].best + gap[g].weight);
  }
  for (int g = edges->nodes - 1; g > 0; g = gap[g].cuts ? gap[g].from : g - 1) gap[g].cuts = gap[g].best > gap[g - 1].best;
  for (int g = 1; g < edges->nodes; g++) gap[g].cuts += gap[g - 1].cuts;
}

/* Gives this axis to the edges over the cuts. Returns the length of the longest. */
static int AssignCuts(int axis, const Gap gap[], Edges *edges)
{
  Edge *last    = NULL;
  int   longest = 0;

  for (Edge *e = edges->edge; e < edges->edge + edges->count; e++) {
    if (e->role || gap[e->head].cuts == gap[e->tail].cuts) continue;
    const PetscBool first = (PetscBool)(!last || gap[last->tail].cuts < gap[e->tail].cuts);

    if (first && last) last->role = DOUBTFUL;
    Assign(e, axis, first ? DOUBTFUL : SURE);
    longest = PetscMax(longest, e->head - e->tail);
    last    = e;
  }
  return longest;
}

/* An edge to the next number is the last of its tail's. */
static PetscBool IsPair(const Edges *edges, const Edge *edge)
{
  if (edge > edges->edge && edge[-1].head == edge->tail && edge[-1].tail == edge->tail - 1) return PETSC_FALSE;
  for (const Edge *e = edge + 1; e < edges->edge + edges->count && e->tail == edge->head; e++)
    if (e->head == e->tail + 1) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* What is over no cut, but too long for the next axis, goes around that. */
static PetscErrorCode FindAxes(int dim, LinesKind kind, Edges *edges)
{
  Edge *const end = edges->edge + edges->count;
  Gap        *gap;

  PetscFunctionBegin;
  PetscCall(FMMMallocMapped(edges->nodes + 1, &gap));
  if (kind == LINES_PERIODIC) MarkOuterPeriod(dim - 1, edges);
  for (Edge *e = edges->edge; e < end && kind == LINES_TILED; e++)
    if (e->depth >= dim) Assign(e, dim - 1, BETWEEN);
  for (int axis = dim - 1; axis > 0; axis--) {
    Cut(axis, gap, edges);
    const int       plane = AssignCuts(axis, gap, edges);
    const PetscBool thin  = (PetscBool)(axis == dim - 1 && plane && plane < edges->nodes / plane);

    for (Edge *e = edges->edge; e < end; e++) {
      if (e->role) continue;
      if (thin && !e->inner && e->head - e->tail == 1) Assign(e, axis, BRIDGE);
      else if (axis > 1 ? e->depth >= axis : e->head - e->tail > 1) Assign(e, axis - 1, AROUND);
      else if (axis == 1) Assign(e, 0, !e->inner ? BRIDGE : IsPair(edges, e) ? PAIR : SURE);
    }
  }
  PetscCall(PetscFree(gap));
  if (kind == LINES_TILED) PetscCall(DirectBetween(edges));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The spots form trees, each with its position relative to its parent. Returns the root, which is the least node and at the origin, and
   makes it the node's parent. */
static int Root(Spot spot[], int node)
{
  int root = node, x[3] = {0, 0, 0};

  for (; spot[root].parent != root; root = spot[root].parent)
    for (int a = 0; a < 3; a++) x[a] += spot[root].x[a];
  while (node != root) {
    const Spot old = spot[node];

    spot[node] = (Spot){.x = {x[0], x[1], x[2]}, .piece = old.piece, .parent = root};
    for (int a = 0; a < 3; a++) x[a] -= old.x[a];
    node = old.parent;
  }
  return root;
}

/* How far the head of an edge is from where its tail would put it. */
static void Excess(const Spot spot[], const Edge *edge, int excess[3])
{
  for (int a = 0; a < 3; a++)
    excess[a] = spot[edge->head].x[a] - spot[edge->tail].x[a] - (a == edge->axis) * (edge->role == AROUND ? -1 : 1);
}

/* In a long and thin grid, bridges go along the last axis or steer the piece back over its first node. If it drifted sideways, its box
   would be nearly empty. */
static void Join(Edges *edges, Role role, Spot spot[])
{
  for (Edge *e = edges->edge; e < edges->edge + edges->count; e++) {
    if (e->role != role) continue;
    const int one = Root(spot, e->tail), other = Root(spot, e->head);
    Spot     *later = &spot[PetscMax(one, other)];
    int       excess[3];

    if (one == other) continue;
    for (int a = e->axis - 1; a >= 0 && role == BRIDGE; a--)
      if (spot[e->tail].x[a] < 0) Assign(e, a, role);
    Excess(spot, e, excess);
    for (int a = 0; a < 3; a++) later->x[a] = one < other ? -excess[a] : excess[a];
    later->parent = PetscMin(one, other);
  }
}

static PetscErrorCode ListPieces(const Graph *graph, Drawing *drawing)
{
  Spot *spot = drawing->spot;

  PetscFunctionBegin;
  for (int node = 0; node < graph->nodes; node++) {
    const int root = Root(spot, node);

    spot[node].piece = root < node ? spot[root].piece : graph->referrer[node] == FREE_NODE ? drawing->pieces++ : LOOSE;
  }
  PetscCall(PetscCalloc1(drawing->pieces, &drawing->piece));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An edge around a period that closes a cycle is off by that period, along its own axis. */
static void FindPeriods(const Edges *edges, Drawing *drawing)
{
  for (const Edge *e = edges->edge; e < edges->edge + edges->count; e++) {
    int *period = &drawing->piece[drawing->spot[e->tail].piece].period[e->axis], excess[3];

    if (e->role != AROUND) continue;
    Excess(drawing->spot, e, excess);
    const int length = abs(excess[e->axis]);

    if (length > 2 && length == abs(excess[0]) + abs(excess[1]) + abs(excess[2]) && (!*period || length < *period)) *period = length;
  }
}

static PetscBool AreNeighbours(const Drawing *drawing, const Spot *one, const Spot *other)
{
  int steps = 0;

  if (one->piece != other->piece) return PETSC_FALSE;
  for (int a = 0; a < 3; a++) {
    const int period = drawing->piece[one->piece].period[a], apart = abs(one->x[a] - other->x[a]);

    steps += period && apart > 1 ? PetscMin(apart % period, period - apart % period) : apart;
  }
  return (PetscBool)(steps == 1);
}

static PetscErrorCode Draw(const Graph *graph, Edges *edges, Drawing *drawing)
{
  PetscFunctionBegin;
  PetscCall(FMMMallocMapped(graph->nodes, &drawing->spot));
  for (int node = 0; node < graph->nodes; node++) drawing->spot[node] = (Spot){.parent = node};
  for (int role = SURE; role <= AROUND; role++) Join(edges, (Role)role, drawing->spot);
  PetscCall(ListPieces(graph, drawing));
  FindPeriods(edges, drawing);
  for (int node = 0; node < graph->nodes; node++)
    for (int e = graph->start[node]; e < graph->start[node + 1]; e++)
      drawing->misfits += !AreNeighbours(drawing, &drawing->spot[node], &drawing->spot[graph->to[e]]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GraphDrawLines(const Graph *graph, int dim, LinesKind kind, Drawing *drawing)
{
  Edges edges = {.nodes = graph->nodes};
  Edge *room;
  int   least[MOST_DEPTH], node = graph->nodes;
  /* The edges along and around each axis nest, except that one along y holds none around x strictly. */
  const int deepest = kind == LINES_TILED ? 3 * dim - 1 : 2 * dim - 3 + (kind == LINES_PERIODIC);

  PetscFunctionBegin;
  *drawing = (Drawing){0};
  for (int d = 0; d < MOST_DEPTH; d++) least[d] = INT_MAX;
  /* Not mapped at once, since another numbering shows after a few nodes. */
  PetscCall(PetscMalloc1(graph->start[graph->nodes] + 1, &room));
  edges.edge = room + graph->start[graph->nodes];
  while (node > 0 && PrependEdges(graph, dim, deepest, node - 1, least, &edges)) node--;
  if (!node) PetscCall(FindAxes(dim, kind, &edges));
  if (!node) PetscCall(Draw(graph, &edges, drawing));
  PetscCall(PetscFree(room));
  PetscFunctionReturn(PETSC_SUCCESS);
}
