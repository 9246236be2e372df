/* One sum over scattered points: P2M from the leaves of every depth, the engine's two passes, L2P to them, and the direct sums. */
#include "mat/plan.h"
#include "fmm/log.h"

#define PLANES FMM_SCALAR_PLANES

/* Leaves whose nodes are in a thread's scratch space at once. */
#define LEAVES_AT_ONCE (FMM_BATCH / PLANES)

/* Charges are divided by `norm`, to fit single precision. */
typedef struct {
  Plan  *plan;
  double norm;
} Sum;

static const char *Charges(const Plan *plan, PetscInt plane, PetscInt component)
{
  return plan->working.data + (size_t)(plane * plan->points[SOURCES].count * plan->radial.components + component) * plan->kernels->bytes;
}

static PetscErrorCode TakeCharges(Sum *sum, const PetscScalar charge[])
{
  Plan          *plan  = sum->plan;
  const PetscInt n     = plan->points[SOURCES].count * plan->radial.components;
  const double  *value = (const double *)plan->charge;

  PetscFunctionBegin;
  PetscCall(PetscSFBcastBegin(plan->forest[SOURCES], plan->unit[SOURCES], charge, plan->charge, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(plan->forest[SOURCES], plan->unit[SOURCES], charge, plan->charge, MPI_REPLACE));
  sum->norm = 1e-300;
  for (PetscInt i = 0; i < n * PLANES; i++) sum->norm = PetscMax(sum->norm, fabs(value[i]));
  PetscCall(FMMAllreduce(&sum->norm, 1, MPI_DOUBLE, MPI_MAX, plan->curve.comm));
  PetscCall(FMMBufferResize(&plan->working, (size_t)(n * PLANES) * plan->kernels->bytes));
  for (PetscInt plane = 0; plane < PLANES; plane++)
    plan->kernels->scatter(n, NULL, value + plane, PLANES, 1 / sum->norm, plan->working.data + (size_t)(plane * n) * plan->kernels->bytes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One plane of the outputs, from number `first` of each target on. */
static FMMOutput Output(const Sum *sum, PetscInt plane, PetscInt first, double factor)
{
  const Plan *plan = sum->plan;

  return (FMMOutput){(double *)plan->output + first * PLANES + plane,
                     PlanOutputs(plan) * PLANES,
                     PLANES,
                     factor * sum->norm * plan->radial.amplitude,
                     plan->gradients ? 1 / plan->radial.unit : 0,
                     PETSC_FALSE};
}

/* Between the points of a leaf and one component of one plane of its nodes. */
static void Interpolate(const Sum *sum, PetscInt depth, PetscInt set, const Leaf *leaf, PetscInt plane, PetscInt c, char *nodes)
{
  const Plan         *plan       = sum->plan;
  const FMMExpansion *e          = plan->expansions.at[depth];
  const PetscInt      components = plan->radial.components, dim = plan->radial.dim;
  const double        weight = plan->expansions.weight[depth], scale = ldexp(4 / plan->curve.side, (int)depth);
  const FMMOutput     value  = Output(sum, plane, c, weight),
                  gradient   = Output(sum, plane, (PetscInt)plan->values * components + c * dim, weight * scale);
  const FMMInterpolation box = {(int)dim,
                                e->order,
                                components > 1 ? (int)c : -1,
                                e->node,
                                e->barycentric,
                                {e->place[0], e->place[1], e->place[2]},
                                set == SOURCES ? &plan->points[SOURCES].cloud : plan->cloud,
                                leaf->points[set],
                                {leaf->centre[0], leaf->centre[1], leaf->centre[2]},
                                scale};

  nodes += (size_t)(plane * e->packed.length + c * e->component) * plan->kernels->bytes;
  if (set == SOURCES) plan->kernels->spread(&box, Charges(plan, plane, c), (int)components, weight, nodes);
  else plan->kernels->interpolate(&box, nodes, plan->values ? &value : NULL, plan->gradients ? &gradient : NULL);
}

/* P2M for the sources of some leaves, or L2P for their targets. */
static void ExpandLeaves(const Sum *sum, PetscInt depth, PetscInt set, FMMRange leaves, char *scratch)
{
  const Plan           *plan   = sum->plan;
  const Stage          *stage  = &plan->stage[depth];
  const FMMPackedLevel *packed = &plan->expansions.at[depth]->packed;
  const FMMTreeLevel   *above  = &plan->tree->level[plan->deepest - depth + 1];
  const size_t          leaf   = (size_t)(PLANES * packed->length) * plan->kernels->bytes;
  char                 *work   = scratch + LEAVES_AT_ONCE * leaf;

  for (PetscInt first = leaves.first; first < leaves.first + leaves.count; first += LEAVES_AT_ONCE) {
    const PetscInt n = PetscMin(LEAVES_AT_ONCE, leaves.first + leaves.count - first);

    memset(scratch, 0, (size_t)n * leaf);
    if (set == TARGETS) plan->kernels->down(packed, n, PLANES, stage->parent + first, scratch, above->targets.data, work);
    for (PetscInt task = 0; task < n * PLANES * plan->radial.components; task++)
      Interpolate(sum, depth, set, &stage->leaf[first + task % n], task / n % PLANES, task / (n * PLANES),
                  scratch + (size_t)(task % n) * leaf);
    if (set == SOURCES) plan->kernels->up(packed, n, PLANES, stage->parent + first, scratch, above->sources.data, work);
  }
}

static PetscErrorCode ExpandAll(const Sum *sum, PetscInt set)
{
  Plan          *plan  = sum->plan;
  const FMMEvent event = set == SOURCES ? FMM_EVENT_P2M : FMM_EVENT_L2P;
  size_t         bytes = 0;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(event));
  for (PetscInt depth = 2; depth <= plan->deepest; depth++)
    bytes = PetscMax(bytes, 2 * FMM_BATCH * (size_t)plan->expansions.at[depth]->packed.length * plan->kernels->bytes);
  PetscCall(FMMBufferResize(&plan->scratch, bytes * (size_t)plan->team.threads));
  for (PetscInt depth = 2; depth <= plan->deepest; depth++) {
    const FMMPackedLevel *packed = &plan->expansions.at[depth]->packed;
    const Stage          *stage  = &plan->stage[depth];
    const int             parts  = FMMCountParts(plan->team.threads, 4 * (double)stage->leaves * packed->length);
    double                points = 0;

    FMM_FOR_PARTS (part, parts)
      ExpandLeaves(sum, depth, set, FMMPart(stage->leaves, part, parts), plan->scratch.data + (size_t)part * bytes);
    for (PetscInt i = 0; i < stage->leaves; i++) points += (double)stage->leaf[i].points[set].count;
    PetscCall(FMMLogRealFlops(2.0 * packed->length * (points + (double)stage->leaves * packed->down.columns)));
  }
  PetscCall(FMMLogEnd(event));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Part i of the kernel takes plane j of the charges to plane i + j of the output, and plane 2 is minus plane 0. */
static void SumDirectly(const Sum *sum, const Stage *stage, const Direct *direct)
{
  const Plan *plan = sum->plan;

  for (PetscInt task = 0; task < plan->radial.parts * PLANES; task++) {
    const PetscInt part = task / PLANES, plane = task % PLANES;
    FMMNearField   job = {&plan->radial,
                          (int)part,
                          plan->cloud,
                          &plan->points[SOURCES].cloud,
                          direct->targets,
                          stage->range + direct->ranges.first,
                          direct->ranges.count,
                          Charges(plan, plane, 0),
                          Output(sum, (part + plane) % 2, 0, part + plane == 2 ? -1 : 1)};

    job.output.skipsValues = (PetscBool)!plan->values;
    plan->kernels->near(&job);
  }
}

static PetscErrorCode SumNearField(const Sum *sum)
{
  const Plan *plan = sum->plan;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_P2P));
  for (const Stage *stage = plan->stage; stage <= plan->stage + plan->deepest; stage++) {
    const int parts = (int)PetscClipInterval(stage->directs, 1, plan->team.threads);

    /* Short turns even out boxes of unequal cost. */
    FMM_FOR_PARTS (part, parts)
      for (PetscInt d = 0; d < stage->directs; d++)
        if (d / 16 % parts == part) SumDirectly(sum, stage, &stage->direct[d]);
  }
  PetscCall(FMMLogRealFlops(plan->pairs * (double)(3 * plan->radial.dim + 5 + 2 * PlanOutputs(plan))));
  PetscCall(FMMLogEnd(FMM_EVENT_P2P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlanExecute(Plan *plan, const PetscScalar charge[], PetscScalar output[])
{
  Sum sum = {plan, 1};

  PetscFunctionBegin;
  PetscCall(TakeCharges(&sum, charge));
  PetscCall(PetscArrayzero(plan->output, plan->targets * PlanOutputs(plan)));
  /* Lanes past the last point, and points that coincide, compute what is then masked. */
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  if (plan->tree) {
    PetscCall(FMMClear(plan->tree));
    PetscCall(ExpandAll(&sum, SOURCES));
    PetscCall(FMMUpward(plan->tree));
    PetscCall(FMMDownward(plan->tree, 0, plan->tree));
    PetscCall(ExpandAll(&sum, TARGETS));
  }
  PetscCall(SumNearField(&sum));
  PetscCall(PetscFPTrapPop());
  PetscCall(PetscSFReduceBegin(plan->forest[TARGETS], plan->unit[TARGETS], plan->output, output, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(plan->forest[TARGETS], plan->unit[TARGETS], plan->output, output, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
