/* Matches the surroundings of a node against those in a grid, and finds the shape of a graph from a sample of its nodes. */
#include "dm/search/shapes.h"

/* The nodes whose degrees are counted, and the most of them that are tried as seeds of one shape. Porous rock has few. */
#define SAMPLES 2048
#define TRIES   256

/* A shape is not that of the graph if more than this share of the nodes have more neighbours. */
#define MOST_CROWDED 0.05

/* If all edges together make no grid, the weaker are left out: first those of the wrong sign, as in a mass matrix or a wide stencil. */
static const int leastStrengths[] = {-FULL_STRENGTH, 1, FULL_STRENGTH / 5};

typedef enum { AXES, SIMPLICES, NO_CORNERS, NO_FACES, ALL } Pattern;

/* With the most neighbours first. Q1 on cubes has no entries across faces, and linear elements on simplices have those of one diagonal. */
static const struct {
  int     dim;
  Pattern pattern;
} shapes[] = {{3, ALL}, {3, NO_FACES}, {3, NO_CORNERS}, {3, SIMPLICES}, {2, ALL}, {3, AXES}, {2, SIMPLICES}, {2, AXES}, {1, AXES}};

/* The short periods that a grid may have, up to a turn. */
static const int periods[][3] = {{0}, {3}, {4}, {3, 3}, {3, 4}, {4, 4}, {3, 3, 3}, {3, 3, 4}, {3, 4, 4}, {4, 4, 4}};

static Shape MakeShape(int dim, Pattern pattern)
{
  Shape shape = 0;

  for (PetscInt o = 0; o < OFFSETS; o++) {
    const int axes = FMMCountAxes(OffsetAxes(o)), sum = (int)(OffsetAlong(o, 0) + OffsetAlong(o, 1) + OffsetAlong(o, 2));
    const int has[] = {[AXES] = axes == 1, [SIMPLICES] = abs(sum) == axes, [NO_CORNERS] = axes != 3, [NO_FACES] = axes != 1, [ALL] = 1};

    if (axes && OffsetAxes(o) < 1 << dim && has[pattern]) shape |= 1U << o;
  }
  return shape;
}

/* Two neighbours of a node are joined directly, or else through a number of other nodes. */
#define DIRECTLY (-1)

static PetscInt Wrap(PetscInt step, int period)
{
  return period && 2 * PetscAbsInt(step) > period ? step + (step > 0 ? -period : period) : step;
}

static int RelateOffsets(const Surroundings *around, PetscInt a, PetscInt b)
{
  const Shape shape  = around->shape;
  int         others = 0;

  for (Shape rest = shape; rest; rest &= rest - 1) {
    const PetscInt o   = __builtin_ctz(rest);
    PetscInt       toB = 0, reach = 0, away = 0;

    for (PetscInt axis = 2; axis >= 0; axis--) {
      const PetscInt x = OffsetAlong(a, axis) + OffsetAlong(o, axis), step = Wrap(OffsetAlong(b, axis) - x, around->period[axis]);

      toB   = 3 * toB + step + 1;
      reach = PetscMax(reach, PetscAbsInt(step));
      away |= x;
    }
    if (!reach) return DIRECTLY;
    others += reach == 1 && away && (shape >> toB & 1);
  }
  return others;
}

static int RelateNodes(const Graph *graph, int least, int centre, int a, int b)
{
  int others = 0;

  for (int e = graph->start[a]; e < graph->start[a + 1]; e++) {
    if (graph->strength[e] < least || graph->to[e] == centre) continue;
    if (graph->to[e] == b) return DIRECTLY;
    for (int f = graph->start[b]; f < graph->start[b + 1]; f++) others += graph->strength[f] >= least && graph->to[f] == graph->to[e];
  }
  return others;
}

typedef struct {
  int         ofNodes[OFFSETS][OFFSETS], ofOffsets[OFFSETS][OFFSETS];
  int         centre;
  Seed        trial, *best;
  double      most;
  SeedScore  *score;
  const void *context;
} Match;

/* Near a wall some of the other nodes are missing, but not all. */
static PetscBool Agrees(const Match *match, int i, int o)
{
  for (int j = 0; j < i; j++) {
    const int found = match->ofNodes[i][j], expected = match->ofOffsets[o][match->trial.offset[j]];

    if (found > 0 ? found > expected : found != expected) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* Among neighbours that are nearly all joined to each other, as in an element, the ways are endless. A lattice needs a tenth of these
   steps, for one seed or for all that are tried. */
#define MOST_STEPS 1000000

/* Goes through all ways to give each neighbour its own offset, by backtracking. Returns the steps that it took. */
static int TryAllTurns(Shape shape, Match *match)
{
  int *offset = match->trial.offset, steps = 0;

  offset[0] = -1;
  for (int i = 0; i >= 0 && steps < MOST_STEPS; steps++) {
    if (offset[i] >= 0) shape |= 1U << offset[i];
    do offset[i] = PetscMax(offset[i] + 1, 0);
    while (offset[i] < OFFSETS && !((shape >> offset[i] & 1) && Agrees(match, i, offset[i])));
    if (offset[i] == OFFSETS) {
      i--;
      continue;
    }
    shape &= ~(1U << offset[i]);
    if (i + 1 < match->trial.count) {
      offset[++i] = -1;
      continue;
    }
    const double score = match->score ? match->score(match->context, match->centre, &match->trial) : 0;

    if (score > match->most) *match->best = match->trial;
    match->most = fmax(match->most, score);
  }
  return steps;
}

static int CountEdges(const Graph *graph, int least, int node)
{
  int count = 0;

  for (int e = graph->start[node]; e < graph->start[node + 1]; e++) count += graph->strength[e] >= least;
  return count;
}

/* A neighbour with very many edges of its own would make the comparison slow, and is no part of a grid. */
#define MOST_EDGES 128

PetscBool SeedMatch(const Graph *graph, int least, int node, const Surroundings *around, SeedScore *score, const void *context, Seed *seed)
{
  const Shape shape = around->shape;

  if (CountEdges(graph, least, node) != around->edges) return PETSC_FALSE;
  Match match = {.centre = node, .best = seed, .most = -HUGE_VAL, .score = score, .context = context};
  Seed *trial = &match.trial;

  for (int e = graph->start[node]; e < graph->start[node + 1]; e++) {
    if (graph->strength[e] < least) continue;
    if (GraphDegree(graph, graph->to[e]) > MOST_EDGES) return PETSC_FALSE;
    trial->node[trial->count]       = graph->to[e];
    trial->strength[trial->count++] = (int)graph->strength[e];
  }
  for (int i = 0; i < trial->count; i++)
    for (int j = 0; j < i; j++) match.ofNodes[i][j] = RelateNodes(graph, least, node, trial->node[i], trial->node[j]);
  for (int a = 0; a < OFFSETS; a++)
    for (int b = 0; b < a && (shape >> a & 1); b++)
      if (shape >> b & 1) match.ofOffsets[a][b] = match.ofOffsets[b][a] = RelateOffsets(around, a, b);
  const int steps = TryAllTurns(shape, &match);

  seed->steps = steps;
  return (PetscBool)(match.most > -HUGE_VAL);
}

static int SampledNode(const Graph *graph, int s)
{
  return (int)SampleOrAll(s, SAMPLES, graph->nodes);
}

/* share[d] is that of the nodes with edges that have d of them; the last stands for all higher degrees. */
static void CountDegrees(const Graph *graph, int least, double share[MOST_EDGES + 1])
{
  double total = 0;

  for (int d = 0; d <= MOST_EDGES; d++) share[d] = 0;
  for (int s = 0; s < PetscMin(SAMPLES, graph->nodes); s++) share[PetscMin(CountEdges(graph, least, SampledNode(graph, s)), MOST_EDGES)]++;
  for (int d = 1; d <= MOST_EDGES; d++) total += share[d];
  for (int d = 1; d <= MOST_EDGES; d++) share[d] /= fmax(total, 1);
}

static PetscBool HasRoom(Shape shape, const double share[])
{
  double crowded = 0;

  for (int d = __builtin_popcount(shape) + 1; d <= MOST_EDGES; d++) crowded += share[d];
  return (PetscBool)(crowded <= MOST_CROWDED);
}

static PetscBool HasSeed(const Graph *graph, int least, const Surroundings *around)
{
  for (int s = 0, tries = 0, steps = 0; s < PetscMin(SAMPLES, graph->nodes) && tries < TRIES && steps < MOST_STEPS; s++) {
    Seed seed = {0};
    if (SeedMatch(graph, least, SampledNode(graph, s), around, NULL, NULL, &seed)) return PETSC_TRUE;
    tries += CountEdges(graph, least, SampledNode(graph, s)) == around->edges;
    steps += seed.steps;
  }
  return PETSC_FALSE;
}

static PetscBool HasTriangles(const Graph *graph)
{
  for (int s = 0; s < PetscMin(TRIES, graph->nodes); s++) {
    const int node = SampledNode(graph, s), *to = graph->to + graph->start[node];

    for (int e = 1; e < PetscMin(GraphDegree(graph, node), OFFSETS) && GraphDegree(graph, to[0]) <= MOST_EDGES; e++)
      if (GraphDegree(graph, to[e]) <= MOST_EDGES && RelateNodes(graph, -FULL_STRENGTH, node, to[0], to[e]) == DIRECTLY) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* A graph too thin to hold a seed gets the least star or box that has room for its nodes. */
static Shape GuessShape(Pattern pattern, const double share[])
{
  for (int dim = pattern == ALL ? 2 : 1; dim <= 3; dim++)
    if (HasRoom(MakeShape(dim, pattern), share)) return MakeShape(dim, pattern);
  return 0;
}

/* Looks for a seed of any shape with these periods, by the edges of the f-th least strength. */
static PetscBool FindSeed(const Graph *graph, size_t f, const int period[3], const double share[], ShapeSurvey *survey)
{
  for (size_t s = 0; s < PETSC_STATIC_ARRAY_LENGTH(shapes); s++) {
    const Shape  shape  = MakeShape(shapes[s].dim, shapes[s].pattern);
    Surroundings around = {shape, {period[0], period[1], period[2]}, __builtin_popcount(shape)};

    /* The strong edges of an anisotropic grid alone would make many lines. */
    if (f && shapes[s].dim == 1 && !(survey->triangles && survey->degree <= 2 * WIDEST_STENCIL)) continue;
    if (period[0] && (shapes[s].dim == 1 || (shapes[s].dim == 2 && period[2]))) continue;
    /* In a full cube the nodes of a ring of 3 have all the same neighbours, so that the graph cannot tell them apart. */
    if (period[0] == 3 && shapes[s].dim == 3 && shapes[s].pattern == ALL) continue;
    if (period[0] && !period[2] && shapes[s].dim == 3 && share[around.edges] == 0) around.edges--;
    if (!HasRoom(shape, share) || !HasSeed(graph, leastStrengths[f], &around)) continue;
    *survey = (ShapeSurvey){around, leastStrengths[f], survey->degree, survey->triangles, PETSC_TRUE};
    return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

void GraphFindShape(const Graph *graph, ShapeSurvey *survey)
{
  double all[MOST_EDGES + 1], share[MOST_EDGES + 1];

  CountDegrees(graph, -FULL_STRENGTH, all);
  *survey = (ShapeSurvey){.least = -FULL_STRENGTH, .degree = 1, .triangles = HasTriangles(graph)};
  for (int d = 1; d <= MOST_EDGES; d++) survey->degree = all[d] > all[survey->degree] ? d : survey->degree;
  for (size_t f = 0; f < PETSC_STATIC_ARRAY_LENGTH(leastStrengths); f++) {
    CountDegrees(graph, leastStrengths[f], share);
    for (size_t p = 0; p < PETSC_STATIC_ARRAY_LENGTH(periods); p++)
      if (FindSeed(graph, f, periods[p], share, survey)) return;
  }
  survey->around.shape = GuessShape(survey->triangles ? ALL : AXES, all);
}
