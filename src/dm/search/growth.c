/* A node lies at an offset of the shape from each of its neighbours, and at none that they use for others. Once that leaves one position,
   the node takes it. So a piece grows wherever it is a few nodes thick, whatever its numbering. In a narrow throat several positions
   remain. When nothing else is left to do, one is guessed from the numbering: a step along an axis mostly changes it by about as much as
   before. */
#include "dm/search/growth.h"
#include "fmm/util/buffer.h"

/* The states of a node with no position yet. It is queued to be looked at, or has been and waits for more neighbours. */
enum { UNSEEN = LOOSE - 3, QUEUED, WAITING };

/* A bit of `used`, beyond the offsets: a neighbour waits, and is to be queued again when this node uses another offset. */
#define WATCHED (1U << OFFSETS)

/* Differences of numbers are counted by their signs and their powers of two. */
#define BUCKETS 64

/* A guess is put off once, in the hope of better evidence, unless it is this many times as likely as the next. */
#define CONFIDENT 8

/* A ring, with room for every node. */
typedef struct {
  int *node, room, head, count;
} Queue;

typedef struct {
  const Graph   *graph;
  Surroundings   around;
  Spot          *spot;
  Drawing       *drawing;
  Piece          piece; /* the one that grows */
  PetscSegBuffer pieces;
  Queue          queue, waiting;
  unsigned char *listed;                 /* 0, or 1 if the node is in `waiting`, or 2 if it has been put off too */
  int            seen[OFFSETS][BUCKETS]; /* the steps by each offset so far */
  int            strength[OFFSETS];      /* in the first seed */
} Growth;

static void Push(Queue *queue, int node)
{
  const int64_t place = (int64_t)queue->head + queue->count++;

  queue->node[place < queue->room ? place : place - queue->room] = node;
}

static int Pop(Queue *queue)
{
  const int node = queue->node[queue->head];

  queue->head = queue->head + 1 < queue->room ? queue->head + 1 : 0;
  queue->count--;
  return node;
}

static int Bucket(int from, int to)
{
  return (to < from ? BUCKETS / 2 : 0) + 31 - __builtin_clz((unsigned)abs(to - from));
}

/* How often a step by this offset has changed the number about so. A change by 1 tells nothing of other small ones. */
static double Likelihood(const Growth *growth, int offset, int from, int to)
{
  const int  bucket = Bucket(from, to), power = bucket % (BUCKETS / 2);
  const int *seen = growth->seen[offset] + bucket - power;
  double     sum  = 1e-3;

  for (int p = 0; p < BUCKETS / 2; p++)
    if (seen[p]) sum += ldexp(seen[p], -2 * abs(p - power) - (p && !power ? 4 : !p && power ? 16 : 0));
  return sum;
}

/* Sets the way from one position to another, around the periods, and returns its greatest component. */
static inline int Way(const Growth *growth, const int from[3], const int to[3], int way[3])
{
  int most = 0;

  for (int a = 0; a < 3; a++) {
    const int period = growth->piece.period[a];

    way[a] = to[a] - from[a];
    if (period && 2 * abs(way[a]) > period) way[a] -= period * (int)lround((double)way[a] / period);
    most = PetscMax(most, abs(way[a]));
  }
  return most;
}

static PetscBool IsInPiece(const Growth *growth, int node)
{
  return (PetscBool)(growth->spot[node].piece == growth->drawing->pieces);
}

static void Enqueue(Growth *growth, int node, int parent)
{
  Spot *spot = &growth->spot[node];

  if (spot->piece == UNSEEN) spot->parent = parent;
  if (spot->piece != UNSEEN && spot->piece != WAITING) return;
  spot->piece = QUEUED;
  Push(&growth->queue, node);
}

static void Wake(Growth *growth, int node)
{
  growth->spot[node].used &= ~WATCHED;
  for (int e = growth->graph->start[node]; e < growth->graph->start[node + 1]; e++) Enqueue(growth, growth->graph->to[e], node);
}

/* An edge that spans most of the piece along one axis closes a period. The two ends meet head on, so the shortest such edge is one less. */
static void FindPeriods(Growth *growth, int node)
{
  Piece *piece    = &growth->piece;
  int    least[3] = {INT_MAX, INT_MAX, INT_MAX}, way[3];

  for (int e = growth->graph->start[node]; e < growth->graph->start[node + 1]; e++) {
    if (!IsInPiece(growth, growth->graph->to[e]) || Way(growth, growth->spot[node].x, growth->spot[growth->graph->to[e]].x, way) < 4)
      continue;
    for (int a = 0; a < 3; a++)
      if (abs(way[(a + 1) % 3]) <= 1 && abs(way[(a + 2) % 3]) <= 1) least[a] = PetscMin(least[a], abs(way[a]));
  }
  for (int a = 0; a < 3; a++)
    if (!piece->period[a] && least[a] < INT_MAX && 2 * least[a] >= piece->high[a] - piece->low[a]) piece->period[a] = least[a] + 1;
}

/* Notes the edge between a node that has just got its position and one that had. */
static void Connect(Growth *growth, int node, int other)
{
  Spot *spot = &growth->spot[node], *neighbour = &growth->spot[other];
  int   way[3], reach                          = Way(growth, spot->x, neighbour->x, way);

  if (reach > 1) {
    FindPeriods(growth, node);
    reach = Way(growth, spot->x, neighbour->x, way);
  }
  if (reach != 1) {
    growth->drawing->misfits += 2;
    return;
  }
  const int offset = CENTRE + way[0] + 3 * way[1] + 9 * way[2];

  spot->used |= 1U << offset;
  neighbour->used |= 1U << (2 * CENTRE - offset);
  growth->seen[offset][Bucket(node, other)]++;
  growth->seen[2 * CENTRE - offset][Bucket(other, node)]++;
  if (neighbour->used & WATCHED) Wake(growth, other);
}

static void Place(Growth *growth, int node, const int from[3], int offset)
{
  Spot  *spot  = &growth->spot[node];
  Piece *piece = &growth->piece;

  for (int a = 0; a < 3; a++) {
    spot->x[a]     = from[a] + (int)OffsetAlong(offset, a);
    piece->low[a]  = PetscMin(piece->low[a], spot->x[a]);
    piece->high[a] = PetscMax(piece->high[a], spot->x[a]);
  }
  spot->piece = growth->drawing->pieces;
  for (int e = growth->graph->start[node]; e < growth->graph->start[node + 1]; e++) {
    const int other = growth->graph->to[e];

    if (IsInPiece(growth, other)) Connect(growth, node, other);
    else if (growth->spot[other].piece < LOOSE) Enqueue(growth, other, node);
    else growth->drawing->misfits += growth->spot[other].piece != LOOSE;
  }
}

/* The offsets from one position that are in a set of offsets from another. Around a short period there are two ways to that. */
static inline Shape Shift(const Growth *growth, Shape set, const int way[3])
{
  if (!growth->piece.period[0] || !growth->around.period[0]) return ShapeShift(set, way);
  for (int a = 0; a < 3; a++) {
    const int period   = growth->around.period[a];
    int       by[2][3] = {{0}};

    by[0][a] = by[1][a] = way[a];
    if (period && period - abs(way[a]) <= 2) by[1][a] += way[a] > 0 ? -period : period;
    set = ShapeShift(set, by[0]) | ShapeShift(set, by[1]);
  }
  return set;
}

/* The offsets from its parent at which a node may lie. A neighbour that would leave none is taken for a stray. */
static Shape Candidates(const Growth *growth, int node)
{
  const Spot *parent     = &growth->spot[growth->spot[node].parent];
  Shape       candidates = growth->around.shape & ~parent->used;

  for (int e = growth->graph->start[node]; e < growth->graph->start[node + 1] && (candidates & (candidates - 1)); e++) {
    const Spot *other = &growth->spot[growth->graph->to[e]];
    int         way[3];

    if (other == parent || !IsInPiece(growth, growth->graph->to[e]) || Way(growth, parent->x, other->x, way) > 2) continue;
    const Shape both = candidates & Shift(growth, growth->around.shape & ~other->used, way);

    if (both) candidates = both;
  }
  return candidates;
}

static void Wait(Growth *growth, int node)
{
  growth->spot[node].piece = WAITING;
  growth->spot[growth->spot[node].parent].used |= WATCHED;
  for (int e = growth->graph->start[node]; e < growth->graph->start[node + 1]; e++)
    if (IsInPiece(growth, growth->graph->to[e])) growth->spot[growth->graph->to[e]].used |= WATCHED;
  if (!growth->listed[node]) Push(&growth->waiting, node);
  if (!growth->listed[node]) growth->listed[node] = 1;
}

static void Deduce(Growth *growth)
{
  while (growth->queue.count) {
    const int node = Pop(&growth->queue);

    if (growth->spot[node].piece != QUEUED) continue;
    const Shape candidates = Candidates(growth, node);

    if (candidates & (candidates - 1)) Wait(growth, node);
    else if (candidates) Place(growth, node, growth->spot[growth->spot[node].parent].x, __builtin_ctz(candidates));
    else {
      growth->spot[node].piece = LOOSE;
      growth->drawing->misfits += 2 * GraphDegree(growth->graph, node);
    }
  }
}

/* Keeps the candidates that leave a position to each neighbour that waits too. */
static Shape LookAhead(const Growth *growth, int node)
{
  const int *from       = growth->spot[growth->spot[node].parent].x;
  Shape      candidates = Candidates(growth, node);

  for (int e = growth->graph->start[node]; e < growth->graph->start[node + 1]; e++) {
    const Spot *other = &growth->spot[growth->graph->to[e]];
    Shape       kept  = 0;
    int         way[3];

    if (other->piece != WAITING) continue;
    const Shape theirs = Candidates(growth, growth->graph->to[e]);

    for (Shape rest = candidates; rest; rest &= rest - 1) {
      const int o = __builtin_ctz(rest), x[3] = {from[0] + o % 3 - 1, from[1] + o / 3 % 3 - 1, from[2] + o / 9 - 1};

      if (Way(growth, growth->spot[other->parent].x, x, way) <= 2 && (Shift(growth, growth->around.shape, way) & theirs)) kept |= 1U << o;
    }
    if (kept) candidates = kept;
  }
  return candidates;
}

/* Where the numbering says nothing, a throat is taken to go straight on. */
static void Guess(Growth *growth, int node)
{
  const int parent = growth->spot[node].parent;
  double    most = 0, next = 0;
  int       best = CENTRE;

  for (Shape rest = LookAhead(growth, node); rest; rest &= rest - 1) {
    const int    o          = __builtin_ctz(rest);
    const double likelihood = Likelihood(growth, o, parent, node) * (growth->spot[parent].used >> (2 * CENTRE - o) & 1 ? 1.5 : 1);

    next = fmax(next, fmin(most, likelihood));
    best = likelihood > most ? o : best;
    most = fmax(most, likelihood);
  }
  if (most > CONFIDENT * next || growth->listed[node]++ > 1) Place(growth, node, growth->spot[parent].x, best);
  else Push(&growth->waiting, node);
}

/* The strongest edges lie along the axes. The first seed turns the grid so that the numbers grow along them, least along x. Later ones
   turn theirs to be like what has been seen. */
static double ScoreTurn(const void *context, int node, const Seed *seed)
{
  const Growth *growth = (const Growth *)context;
  double        score  = 0;

  for (int i = 0; i < seed->count; i++) {
    const int o = seed->offset[i], step = seed->node[i] - node;

    if (FMMCountAxes(OffsetAxes(o)) == 1) score += 10.0 * seed->strength[i];
    if (!growth->drawing->pieces) score += 1e-3 * (o - CENTRE) * copysign(log(1 + fabs((double)step)), step);
    else score += log(1 + Likelihood(growth, o, node, seed->node[i])) - 4.0 * abs(seed->strength[i] - growth->strength[o]) / FULL_STRENGTH;
  }
  return score;
}

static PetscErrorCode GrowPiece(Growth *growth, int node, const Seed *seed)
{
  const int origin[3] = {0, 0, 0};
  Piece    *piece;

  PetscFunctionBegin;
  growth->piece = (Piece){0};
  if (seed->count) PetscCall(PetscArraycpy(growth->piece.period, growth->around.period, 3));
  Place(growth, node, origin, CENTRE);
  for (int i = 0; i < seed->count; i++) {
    if (!growth->drawing->pieces) growth->strength[seed->offset[i]] = seed->strength[i];
    if (growth->spot[seed->node[i]].piece < LOOSE) Place(growth, seed->node[i], origin, seed->offset[i]);
  }
  for (Deduce(growth); growth->waiting.count; Deduce(growth)) {
    const int next = Pop(&growth->waiting);

    if (growth->spot[next].piece == WAITING) Guess(growth, next);
  }
  PetscCall(PetscSegBufferGet(growth->pieces, 1, &piece));
  *piece = growth->piece;
  growth->drawing->pieces++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a node has an edge into a finished piece, which has none back. It then states a boundary condition that no other row uses. */
static PetscBool Dangles(const Growth *growth, int node)
{
  for (int e = growth->graph->start[node]; e < growth->graph->start[node + 1]; e++)
    if (growth->spot[growth->graph->to[e]].piece >= LOOSE) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* The pieces that have a seed come first, so that the guesses in the others have something to go by. */
static PetscErrorCode GrowAll(Growth *growth, PetscBool seeded)
{
  const Graph *graph = growth->graph;
  Seed         seed;

  PetscFunctionBegin;
  for (int node = 0; node < graph->nodes && seeded; node++)
    if (growth->spot[node].piece == UNSEEN && SeedMatch(graph, -FULL_STRENGTH, node, &growth->around, ScoreTurn, growth, &seed))
      PetscCall(GrowPiece(growth, node, &seed));
  for (int node = 0; node < graph->nodes; node++) {
    if (growth->spot[node].piece != UNSEEN) continue;
    if (!Dangles(growth, node)) PetscCall(GrowPiece(growth, node, &(Seed){0}));
    else {
      growth->spot[node].piece = LOOSE;
      growth->drawing->misfits += GraphDegree(graph, node);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GraphDraw(const Graph *graph, const ShapeSurvey *survey, Drawing *drawing)
{
  const int n      = graph->nodes;
  Growth    growth = {.graph = graph, .around = survey->around, .drawing = drawing, .queue.room = n, .waiting.room = n};

  PetscFunctionBegin;
  *drawing = (Drawing){0};
  PetscCall(FMMMallocMapped(n, &drawing->spot));
  growth.spot = drawing->spot;
  for (int node = 0; node < n; node++) growth.spot[node] = (Spot){.piece = graph->referrer[node] == FREE_NODE ? UNSEEN : LOOSE};
  PetscCall(FMMMallocMapped(n, &growth.queue.node));
  PetscCall(PetscMalloc1(n, &growth.waiting.node));
  PetscCall(PetscCalloc1(n, &growth.listed));
  PetscCall(PetscSegBufferCreate(sizeof(Piece), 16, &growth.pieces));
  PetscCall(GrowAll(&growth, survey->seeded));
  PetscCall(PetscSegBufferExtractAlloc(growth.pieces, &drawing->piece));
  PetscCall(PetscSegBufferDestroy(&growth.pieces));
  PetscCall(PetscFree(growth.queue.node));
  PetscCall(PetscFree(growth.waiting.node));
  PetscCall(PetscFree(growth.listed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
