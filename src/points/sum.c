/* One product of MATFMM. The charges move to Morton order, and P2M expands those of the leaves at every depth. The upward and downward
   passes of fmm/tree/passes.c follow, then L2P to the targets in the leaves, the plane waves, and the direct sums. The outputs go back to
   the user's order. */
#include "points/sum.h"
#include "fmm/util/log.h"
#include "fmm/util/offsets.h"
#include "fmm/waves/passes.h"
#include "points/background.h"
#include "points/periodic.h"
#include "points/potentials.h"

/* Threads take the direct sums in groups of this many boxes. Smaller groups balance the load better, and larger ones reuse more sources
   in the cache. To measure it, watch FMMP2P in -log_view of tutorials/nbody -shape ellipsoid with -mat_fmm_threads. */
#define BOXES_AT_ONCE 16

#define PLANES FMM_SCALAR_PLANES

/* Collective. Moves one column to Morton order, ghosts included, and finds its largest charge. A column that the user lacks is zero. */
static PetscErrorCode TakeColumn(Plan *plan, const Columns *columns, int c)
{
  const int width = PlanJetWidth(plan, SOURCES), given = JetWidth(plan->jet[SOURCES], plan->radial.dim, plan->radial.components);
  double    largest = 1e-300;

  PetscFunctionBegin;
  if (c < columns->count) {
    PetscCall(
        PetscSFBcastBegin(plan->forest[SOURCES], plan->unit[SOURCES], columns->charge + c * columns->gap[0], plan->transit, MPI_REPLACE));
    PetscCall(
        PetscSFBcastEnd(plan->forest[SOURCES], plan->unit[SOURCES], columns->charge + c * columns->gap[0], plan->transit, MPI_REPLACE));
  } else PetscCall(PetscArrayzero(plan->transit, plan->points[SOURCES].count * given));
  for (ptrdiff_t i = 0; i < plan->points[SOURCES].count; i++) {
    PetscScalar  *jet   = plan->charge + (i * plan->columns + c) * width;
    const double *value = (const double *)jet;

    if (width == 1) *jet = plan->transit[i];
    else JetExpand(plan->jet[SOURCES], &plan->radial, 1 / plan->radial.unit, plan->transit + i * given, jet);
    for (int e = 0; e < width * PLANES; e++) largest = isgreater(fabs(value[e]), largest) ? fabs(value[e]) : largest;
  }
  plan->largest[c] = largest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Each column is divided by its largest charge, so that it fits the range of a float. */
static PetscErrorCode TakeCharges(Plan *plan, const Columns *columns)
{
  const PetscInt n = plan->points[SOURCES].count * (PetscInt)PlanStride(plan, SOURCES), width = PlanJetWidth(plan, SOURCES) * PLANES;
  double        *value = (double *)plan->charge, inverse[FMM_BLOCK * 2 * FMM_WIDEST_JET];

  PetscFunctionBegin;
  for (int c = 0; c < plan->columns; c++) PetscCall(TakeColumn(plan, columns, c));
  PetscCall(FMMAllreduce(plan->largest, plan->columns, MPI_DOUBLE, MPI_MAX, plan->curve.comm));
  for (PetscInt e = 0; e < plan->columns * width; e++) inverse[e] = 1 / plan->largest[e / width];
  for (PetscInt i = 0; i < n; i += plan->columns * width)
    for (PetscInt e = 0; e < plan->columns * width; e++) value[i + e] *= inverse[e];
  if (plan->routines->bytes == sizeof(double)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMBufferResize(&plan->working, (size_t)n * plan->routines->bytes));
  plan->routines->scatter(n, NULL, value, 1, 1, plan->working.data);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Restores the scales of the charges and of the kernel, and returns the outputs to the user's order. */
static PetscErrorCode GiveOutputs(Plan *plan, const Columns *columns)
{
  const int width = PlanJetWidth(plan, TARGETS), given = JetWidth(plan->jet[TARGETS], plan->radial.dim, plan->radial.components);

  PetscFunctionBegin;
  for (int c = 0; c < columns->count; c++) {
    const double factor = plan->largest[c] * plan->radial.amplitude;

    for (ptrdiff_t t = 0; t < plan->targets; t++) {
      const PetscScalar *jet = plan->output + (t * plan->columns + c) * width;

      if (width == 1) plan->transit[t] = factor * *jet;
      else JetContract(plan->jet[TARGETS], &plan->radial, factor, 1 / plan->radial.unit, jet, plan->transit + t * given);
    }
    PetscCall(
        PetscSFReduceBegin(plan->forest[TARGETS], plan->unit[TARGETS], plan->transit, columns->output + c * columns->gap[1], MPI_REPLACE));
    PetscCall(
        PetscSFReduceEnd(plan->forest[TARGETS], plan->unit[TARGETS], plan->transit, columns->output + c * columns->gap[1], MPI_REPLACE));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The leaves whose nodes are in a thread's scratch space at once. They make about one batch of the vector routines. */
static PetscInt LeavesAtOnce(const Plan *plan)
{
  return PetscMax(FMM_BATCH / PlanPlanes(plan), 1);
}

/* Spreads the sources of a leaf onto its nodes, or interpolates from the nodes to its targets. */
static void ExpandLeaf(const Plan *plan, PetscInt depth, PetscInt set, const Leaf *leaf, char *data)
{
  const FMMExpansion *e     = plan->expansions.at[depth];
  Nodes               nodes = {plan->routines,
                               {(int)plan->radial.dim,
                                e->order,
                                e->node,
                                e->barycentric,
                                {e->place[0], e->place[1], e->place[2]},
                  set == SOURCES ? &plan->points[SOURCES].cloud : plan->cloud,
                                leaf->points[set],
                                leaf->centre,
                                {0, 0, 0}},
                               data,
                               (size_t)e->packed.length * plan->routines->bytes,
                               plan->expansions.weight[depth],
                               leaf->centre};

  for (PetscInt a = 0; a < plan->radial.dim; a++) nodes.box.scale[a] = 4 / CurveSide(&plan->curve, a, depth);
  if (set == SOURCES) PlanSpread(plan, &nodes);
  else PlanInterpolate(plan, &nodes, (double *)plan->output + leaf->points[TARGETS].first * PlanStride(plan, TARGETS));
}

/* P2M for the sources of some leaves, or L2P for their targets. */
static void ExpandLeaves(const Plan *plan, PetscInt depth, PetscInt set, FMMRange leaves, char *scratch)
{
  const Stage          *stage  = &plan->stage[depth];
  const FMMPackedLevel *packed = &plan->expansions.at[depth]->packed;
  const FMMTreeLevel   *above  = &plan->tree->level[plan->expansions.deepest - depth + 1];
  const int             planes = PlanPlanes(plan);
  const size_t          leaf   = (size_t)planes * (size_t)packed->length * plan->routines->bytes;
  char                 *work   = scratch + (size_t)LeavesAtOnce(plan) * leaf;

  for (PetscInt first = leaves.first; first < leaves.first + leaves.count; first += LeavesAtOnce(plan)) {
    const PetscInt n = PetscMin(LeavesAtOnce(plan), leaves.first + leaves.count - first);

    memset(scratch, 0, (size_t)n * leaf);
    if (set == TARGETS) plan->routines->down(packed, n, planes, stage->parent + first, scratch, above->targets.data, work);
    for (PetscInt i = 0; i < n; i++) ExpandLeaf(plan, depth, set, &stage->leaf[first + i], scratch + (size_t)i * leaf);
    if (set == SOURCES) plan->routines->up(packed, n, planes, stage->parent + first, scratch, above->sources.data, work);
  }
}

static PetscErrorCode ExpandAll(Plan *plan, PetscInt set)
{
  const FMMEvent event = set == SOURCES ? FMM_EVENT_P2M : FMM_EVENT_L2P;
  size_t         bytes = 0;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(event));
  for (PetscInt depth = plan->coarsest; depth <= plan->expansions.deepest; depth++)
    bytes = PetscMax(bytes, (size_t)(LeavesAtOnce(plan) * PlanPlanes(plan) + FMM_BATCH) *
                                (size_t)plan->expansions.at[depth]->packed.length * plan->routines->bytes);
  PetscCall(FMMBufferResize(&plan->scratch, bytes * (size_t)plan->team.threads));
  for (PetscInt depth = plan->coarsest; depth <= plan->expansions.deepest; depth++) {
    const FMMPackedLevel *packed = &plan->expansions.at[depth]->packed;
    const Stage          *stage  = &plan->stage[depth];
    const int             parts  = FMMCountParts(plan->team.threads, 4 * (double)stage->leaves * packed->length);
    double                points = 0;

    FMM_FOR_PARTS (part, parts)
      ExpandLeaves(plan, depth, set, FMMPart(stage->leaves, part, parts), plan->scratch.data + (size_t)part * bytes);
    for (PetscInt i = 0; i < stage->leaves; i++) points += (double)stage->leaf[i].points[set].count;
    PetscCall(FMMLogRealFlops(2.0 * PlanPlanes(plan) * packed->length * (points + (double)stage->leaves * packed->down.columns)));
  }
  PetscCall(FMMLogEnd(event));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ranges of one image make one job. */
static void SumBox(const Plan *plan, const Stage *stage, const Direct *direct)
{
  FMMNearField job = PlanNearField(plan);

  job.targets = plan->cloud;
  job.range   = direct->targets;
  job.output  = (double *)plan->output;
  if (plan->routines->bytes == sizeof(float)) job.charge = plan->working.data;
  for (PetscInt first = direct->ranges.first, end = first + direct->ranges.count; first < end; first += job.ranges) {
    job.from = stage->range + first;
    for (job.ranges = 1; first + job.ranges < end && stage->image[first + job.ranges] == stage->image[first];) job.ranges++;
    for (int a = 0; a < 3; a++) job.shift[a] = (double)OffsetAlong(stage->image[first], a) * plan->curve.period[a];
    plan->routines->near(&job);
  }
}

static PetscErrorCode SumNearField(const Plan *plan)
{
  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_P2P));
  for (const Stage *stage = plan->stage; stage <= plan->stage + plan->deepest; stage++) {
    const int parts = (int)PetscClipInterval(stage->directs, 1, plan->team.threads);

    /* Boxes differ in cost, so they are dealt out to the threads in small groups. */
    FMM_FOR_PARTS (part, parts)
      for (PetscInt d = 0; d < stage->directs; d++)
        if (d / BOXES_AT_ONCE % parts == part) SumBox(plan, stage, &stage->direct[d]);
  }
  PetscCall(FMMLogRealFlops(plan->pairs * (double)(3 * plan->radial.dim + 5 + 2 * PlanStride(plan, TARGETS))));
  PetscCall(FMMLogEnd(FMM_EVENT_P2P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SumPlaneWaves(Plan *plan)
{
  FMMWaveSum sum = {.routines  = plan->routines->waves,
                    .decay     = plan->radial.decay,
                    .threads   = plan->team.threads,
                    .points    = {&plan->points[SOURCES].cloud, plan->cloud},
                    .gradients = JetHasGradients(plan->jet[TARGETS]),
                    .work      = &plan->waveWork};

  PetscFunctionBegin;
  for (int c = 0; c < plan->columns && plan->waves.count; c++) {
    const double *charge = (const double *)(plan->charge + c * PlanJetWidth(plan, SOURCES));

    sum.input  = (FMMInput){charge, JetHasDipoles(plan->jet[SOURCES]) ? charge + PLANES : NULL, PlanStride(plan, SOURCES), PLANES, 1};
    sum.output = (FMMOutput){(double *)(plan->output + c * PlanJetWidth(plan, TARGETS)), PlanStride(plan, TARGETS), PLANES, 1};
    PetscCall(FMMWaveSumRun(&sum, plan->waves.count, plan->wave + plan->waves.first));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlanTranslate(Plan *plan)
{
  PetscFunctionBegin;
  PetscCall(FMMUpward(plan->tree));
  PetscCall(FMMConvolve(plan->tree, 0, plan->tree));
  if (plan->curve.top) PetscCall(PlanAddImages(plan));
  PetscCall(FMMHandDown(plan->tree));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlanExecute(Plan *plan, const Columns *columns)
{
  PetscFunctionBegin;
  PetscCall(TakeCharges(plan, columns));
  PetscCall(PetscArrayzero((double *)plan->output, plan->targets * PlanStride(plan, TARGETS)));
  if (plan->tree) {
    PetscCall(FMMClear(plan->tree));
    PetscCall(ExpandAll(plan, SOURCES));
    PetscCall(PlanTranslate(plan));
    PetscCall(ExpandAll(plan, TARGETS));
  } else if (plan->curve.top) PetscCall(PlanAddImages(plan));
  if (plan->curve.top) PetscCall(PlanSumBackground(plan));
  PetscCall(SumPlaneWaves(plan));
  PetscCall(SumNearField(plan));
  PetscCall(GiveOutputs(plan, columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}
