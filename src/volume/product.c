/* A vector kernel is summed as Laplace potentials (points/potentials.h), in the near field too. Its field is formed last, from the whole of
   those potentials, since only they are smooth enough to be differentiated. */
#include "volume/product.h"
#include "fmm/tree/interact.h"
#include "fmm/util/log.h"
#include "points/sum.h"

#define PLANES FMM_SCALAR_PLANES

/* A step for one leaf, with the user's values or NULL. */
typedef void Step(const Volume *volume, PetscInt leaf, void *values, double work[]);

static PetscErrorCode ForLeaves(const Volume *volume, FMMEvent event, Step *step, void *values)
{
  const PetscInt leaves = volume->layout.own.count;
  const int      parts  = FMMCountParts(volume->plan.team.threads, (double)leaves * volume->set.length);

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(event));
  FMM_FOR_PARTS (part, parts) {
    const FMMRange range = FMMPart(leaves, part, parts);

    for (PetscInt leaf = range.first; leaf < range.first + range.count; leaf++) step(volume, leaf, values, VolumeWork(volume, part));
  }
  PetscCall(FMMLogEnd(event));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void VolumeAnalyse(const Volume *volume, const FMMRule *rule, const PetscScalar values[], double factor, double box[], double work[])
{
  const FMMRoutines *routines = FMMRoutinesFind(volume->request.simd, PETSC_FALSE);
  const int          planes   = VolumePlanes(volume);

  for (int plane = 0; plane < planes; plane++) {
    routines->scatter(rule->count, NULL, (const double *)values + plane, planes, 1, work);
    FMMAnalyse(routines, rule, factor, work, box + plane * volume->set.length);
  }
}

static void Load(const Volume *volume, PetscInt leaf, void *values, double work[])
{
  VolumeAnalyse(volume, &volume->nodes, (const PetscScalar *)values + leaf * VolumeLeafLength(volume),
                VolumeChargeOfOne(volume, VolumeLeaf(volume, leaf)->depth), VolumeBox(volume, &volume->layout.sources, leaf), work);
}

static void Unload(const Volume *volume, PetscInt leaf, void *values, double work[])
{
  const int planes = VolumePlanes(volume);

  for (int plane = 0; plane < planes; plane++) {
    FMMSynthesise(volume->plan.routines, &volume->nodes, VolumeBox(volume, &volume->layout.targets, leaf) + plane * volume->set.length,
                  work);
    volume->plan.routines->gather(volume->nodes.count, NULL, (double *)((PetscScalar *)values + leaf * VolumeLeafLength(volume)) + plane,
                                  planes, 1, work);
  }
}

/* Adds sign times x . (the other potentials) to the moment of a box, with x from its centre. */
static void AddMoment(const Volume *volume, int depth, double sign, double box[])
{
  const ptrdiff_t length = volume->set.length, dim = volume->set.dim;

  for (int plane = 0; plane < dim * PLANES; plane++)
    volume->plan.routines->sparse(&volume->axes.coordinate[plane / PLANES],
                                  sign * CurveSide(&volume->plan.curve, plane / PLANES, depth) / 2, box + plane * length, PETSC_TRUE,
                                  box + (dim * PLANES + plane % PLANES) * length);
}

/* Refers the moments of the children of a box from its centre to their own (-1), or back (1). */
static void Recentre(const Volume *volume, int depth, double sign, double children[])
{
  const ptrdiff_t length = PLANES * volume->set.length, dim = volume->set.dim;

  for (int digit = 0; digit < volume->set.classes; digit++, children += VolumeBoxLength(volume)) {
    for (int a = 0; a < dim; a++) {
      const double shift = sign * (FMMHasAxis(digit, a) - 0.5) * CurveSide(&volume->plan.curve, a, depth + 1);

      for (ptrdiff_t i = 0; i < length; i++) children[dim * length + i] += shift * children[a * length + i];
    }
  }
}

/* Takes the scale of a box to that of its children for the sources, and back for the targets. */
static double ToChildren(const Volume *volume, int depth)
{
  return VolumeChargeOfOne(volume, depth + 1) / VolumeChargeOfOne(volume, depth);
}

/* Completes the sources of a leaf with their moment and their children. */
static void Divide(const Volume *volume, PetscInt leaf, PETSC_UNUSED void *values, double work[])
{
  const Octant   *octant = VolumeLeaf(volume, leaf);
  const ptrdiff_t length = volume->set.length, stride = VolumeBoxLength(volume), components = VolumePlanes(volume) * length;
  double         *box = VolumeBox(volume, &volume->layout.sources, leaf);

  memset(box + components, 0, (size_t)(stride - components) * sizeof(double));
  if (stride > components) AddMoment(volume, octant->depth, 1, box);
  if (!octant->divided) return;
  for (ptrdiff_t i = 0; i < stride; i += length)
    FMMAxesSplit(volume->plan.routines, &volume->axes, ToChildren(volume, octant->depth), box + i, stride, box + stride + i, work);
  if (stride > components) Recentre(volume, octant->depth, -1, box + stride);
}

static void Unite(const Volume *volume, PetscInt leaf, PETSC_UNUSED void *values, double work[])
{
  const Octant   *octant = VolumeLeaf(volume, leaf);
  const ptrdiff_t stride = VolumeBoxLength(volume);
  double         *box    = VolumeBox(volume, &volume->layout.targets, leaf);

  if (!octant->divided) return;
  if (volume->plan.radial.components > 1) Recentre(volume, octant->depth, 1, box + stride);
  for (ptrdiff_t i = 0; i < stride; i += volume->set.length)
    FMMAxesJoin(volume->plan.routines, &volume->axes, ToChildren(volume, octant->depth), stride, box + stride + i, box + i, work);
}

/* The box that is a leaf of the plan, from the keys that it has; see layout.c. */
static double *BoxOfKeys(const Volume *volume, const FMMBuffer *boxes, FMMRange keys)
{
  const int classes = volume->set.classes;

  return VolumeBox(volume, boxes, keys.first / classes) + (keys.count == 1 ? 1 + keys.first % classes : 0) * VolumeBoxLength(volume);
}

/* P2M for the sources of some leaves of the plan, or L2P for their targets. */
static void ExpandLeaves(const Volume *volume, PetscInt depth, PetscInt set, FMMRange leaves, double work[])
{
  const Plan           *plan   = &volume->plan;
  const Stage          *stage  = &plan->stage[depth];
  const FMMPackedLevel *packed = &volume->far[VolumeOperatorDepth(volume, depth)];
  const FMMTreeLevel   *above  = &plan->tree->level[plan->expansions.deepest - depth + 1];
  const int             planes = PlanPlanes(plan), batch = FMM_BATCH / planes;
  const ptrdiff_t       length = VolumeBoxLength(volume);

  for (PetscInt first = leaves.first; first < leaves.first + leaves.count; first += batch) {
    const PetscInt n = PetscMin(batch, leaves.first + leaves.count - first);

    for (PetscInt i = 0; i < n && set == SOURCES; i++)
      memcpy(work + i * length, BoxOfKeys(volume, &volume->layout.sources, stage->leaf[first + i].points[set]),
             (size_t)length * sizeof(double));
    if (set == TARGETS) memset(work, 0, (size_t)(n * length) * sizeof(double));
    if (set == TARGETS) plan->routines->down(packed, n, planes, stage->parent + first, work, above->targets.data, work + batch * length);
    plan->routines->hadamard(packed->split, n * length, work);
    if (set == SOURCES) plan->routines->up(packed, n, planes, stage->parent + first, work, above->sources.data, work + batch * length);
    for (PetscInt i = 0; i < n && set == TARGETS; i++)
      plan->routines->add(1, (int[]){0}, (int)length, 0, work + i * length,
                          BoxOfKeys(volume, &volume->layout.targets, stage->leaf[first + i].points[set]));
  }
}

static PetscErrorCode ExpandAll(const Volume *volume, PetscInt set)
{
  const Plan    *plan  = &volume->plan;
  const FMMEvent event = set == SOURCES ? FMM_EVENT_P2M : FMM_EVENT_L2P;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(event));
  for (PetscInt depth = plan->coarsest; depth <= plan->deepest; depth++) {
    const PetscInt leaves  = plan->stage[depth].leaves;
    const double   numbers = (double)leaves * (double)VolumeBoxLength(volume);
    const int      parts   = FMMCountParts(plan->team.threads, numbers);

    FMM_FOR_PARTS (part, parts) ExpandLeaves(volume, depth, set, FMMPart(leaves, part, parts), VolumeWork(volume, part));
    PetscCall(FMMLogRealFlops(2 * numbers * volume->far[VolumeOperatorDepth(volume, depth)].down.columns));
  }
  PetscCall(FMMLogEnd(event));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SumNearField(Volume *volume)
{
  Layout         *layout = &volume->layout;
  const int       planes = PlanPlanes(&volume->plan);
  FMMConvolutions set    = {volume->plan.routines, volume->plan.team.threads, volume->work.data, .bytes = volume->room * sizeof(double)};

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_P2P));
  for (PetscInt depth = 0; depth <= volume->plan.deepest; depth++) {
    const FMMRange  boxes    = layout->near[depth];
    FMMEmitters    *emitters = &layout->emitters[depth];
    FMMInteractions list     = {&volume->near[depth],
                                layout->sources.data,
                                layout->targets.data,
                                boxes.count,
                                layout->order + boxes.first,
                                NULL,
                                layout->neighbours,
                                layout->orbits,
                                planes,
                                planes};

    if (!boxes.count) continue;
    if (FMMMayEmit(&list)) PetscCall(FMMEmittersTakeOver(layout->boxes + 1 + layout->ghosts, layout->boxes, &list, emitters));
    set.emitters[set.count] = emitters;
    set.list[set.count++]   = list;
  }
  PetscCall(FMMInteract(&set));
  PetscCall(FMMLogEnd(FMM_EVENT_P2P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FetchGhosts(const Volume *volume)
{
  const Layout *layout = &volume->layout;
  double       *ghosts = (double *)layout->sources.data + (layout->boxes + 1) * VolumeBoxLength(volume);

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_EXCHANGE));
  PetscCall(PetscSFBcastBegin(layout->halo, layout->unit, layout->sources.data, ghosts, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(layout->halo, layout->unit, layout->sources.data, ghosts, MPI_REPLACE));
  PetscCall(FMMLogEnd(FMM_EVENT_EXCHANGE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VolumeSum(Volume *volume)
{
  PetscFunctionBegin;
  if (VolumeHasBackground(volume)) PetscCall(VolumeFindBackground(volume));
  PetscCall(ForLeaves(volume, FMM_EVENT_M2M, Divide, NULL));
  if (volume->layout.halo) PetscCall(FetchGhosts(volume));
  PetscCall(SumNearField(volume));
  PetscCall(FMMClear(volume->plan.tree));
  PetscCall(ExpandAll(volume, SOURCES));
  PetscCall(PlanTranslate(&volume->plan));
  PetscCall(ExpandAll(volume, TARGETS));
  PetscCall(ForLeaves(volume, FMM_EVENT_L2L, Unite, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With R = Psi - x . Phi, which is smoother than either, the field is (4 - 4 nu) Phi + grad R. The pressure takes the place of Psi. */
static void Combine(const Volume *volume, int depth, double box[], double work[])
{
  const FMMRadial *radial = &volume->plan.radial;
  const ptrdiff_t  length = volume->set.length, dim = volume->set.dim;
  double          *last = box + dim * PLANES * length;

  AddMoment(volume, depth, -1, box);
  memcpy(work, last, (size_t)(PLANES * length) * sizeof(double));
  for (int plane = 0; plane < dim * PLANES; plane++) {
    const FMMSparse *derivative = &volume->axes.derivative[plane / PLANES];
    const double     perLength  = 2 / CurveSide(&volume->plan.curve, plane / PLANES, depth);
    double          *component  = box + plane * length;

    volume->plan.routines->sparse(derivative, -4 * radial->poisson * perLength / radial->unit, component, (PetscBool)(plane >= PLANES),
                                  last + plane % PLANES * length);
    for (ptrdiff_t i = 0; i < length; i++) component[i] *= 4 - 4 * radial->poisson;
    volume->plan.routines->sparse(derivative, perLength, work + plane % PLANES * length, PETSC_TRUE, component);
  }
}

static void FormField(const Volume *volume, PetscInt leaf, PETSC_UNUSED void *values, double work[])
{
  const Octant *octant = VolumeLeaf(volume, leaf);
  const double  factor = VolumePotentialOfOne(volume, octant->depth);
  double       *box    = VolumeBox(volume, &volume->layout.targets, leaf);

  if (volume->plan.radial.components > 1) Combine(volume, octant->depth, box, work);
  if (VolumeHasBackground(volume)) VolumeAddBackground(volume, octant, box);
  for (ptrdiff_t i = 0, n = VolumeBoxLength(volume); i < n; i++) box[i] *= factor;
}

PetscErrorCode VolumeFormField(Volume *volume)
{
  return ForLeaves(volume, FMM_EVENT_COPY, FormField, NULL);
}

PetscErrorCode VolumeMultiply(Volume *volume, const PetscScalar source[], PetscScalar potential[])
{
  PetscFunctionBegin;
  PetscCall(ForLeaves(volume, FMM_EVENT_COPY, Load, (void *)source));
  PetscCall(VolumeSum(volume));
  PetscCall(VolumeFormField(volume));
  if (potential) PetscCall(ForLeaves(volume, FMM_EVENT_COPY, Unload, potential));
  PetscFunctionReturn(PETSC_SUCCESS);
}
