/* The set-up of a plan. It finds the root box (root.c) and the kernel, sorts the points (morton.c), decides what each size of box can do
   (scales.c), runs the traversal (traversal.c), makes the operators and the trees (essential.c, planewaves.c), and lists the work of a
   product (stages.c). */
#include "points/plan.h"
#include "fmm/util/log.h"
#include "fmm/util/turns.h"
#include "points/planning.h"
#include "points/periodic.h"

/* A phase of more radians than this has no digits left in double precision. */
#define MOST_RADIANS 1e15

/* The tree of a density may yet be refined. Where all depths share one expansion, so many more cost little, and spare making it again. */
#define SPARE_DEPTHS 3

/* Finds what a source adds to a target at the same place: the user's kernel at r = 0 if that is finite, and otherwise zero. A singular
   kernel may well divide by zero here, so floating-point traps are turned off. */
static PetscErrorCode FindSelfTerm(const Request *request, FMMRadial *radial)
{
  FMMComplex     value = 0;
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  error = request->profile(0, request->context, &value);
  PetscCall(PetscFPTrapPop());
  PetscCall(error);
  radial->self = FMMIsFinite(value) ? value / radial->amplitude : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The kernel is tabulated if it has no closed form. */
PetscErrorCode PlanFindKernel(const Request *request, Plan *plan)
{
  FMMRadial *radial = &plan->radial;

  PetscFunctionBegin;
  FMMRadialInitialize(request->dim, request->form, request->poisson, plan->curve.unit, radial);
  PetscCall(PetscArraycpy(radial->aspect, plan->curve.aspect, 3));
  radial->periodic = (PetscBool)(plan->curve.top > 0);
  PetscCall(PlanMeasureGap(request, &plan->curve, &radial->gap));
  radial->wavenumber = request->wavenumber * radial->unit;
  radial->decay      = request->decay * radial->unit;
  radial->solvesPDE  = request->solvesPDE;
  PetscCall(FMMAgree(plan->curve.comm, sizeof(radial->wavenumber), &radial->wavenumber));
  PetscCheck(fabs(cimag(radial->decay)) <= MOST_RADIANS, plan->curve.comm, PETSC_ERR_ARG_OUTOFRANGE,
             "The wavenumber times the extent of the points is about %.1g, and rounding would leave nothing of the kernel; use a smaller "
             "wavenumber",
             fabs(cimag(radial->decay)));
  if (FMMHasTable(request->form, request->dim))
    PetscCall(FMMRadialTabulate(plan->curve.comm, request->profile, request->context, PlanTableTolerance(request, plan), radial));
  if (!request->solvesPDE) PetscCall(FindSelfTerm(request, radial));
  if (cimag(radial->decay) != 0) radial->parts = 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stores each coordinate as the sum of two floats, for direct sums in single precision; see FMMCloud. */
static PetscErrorCode SplitCoordinates(const Curve *curve, SortedPoints *points)
{
  const ptrdiff_t length = (ptrdiff_t)points->count + FMM_OVERHANG;
  FMMCloud       *cloud  = &points->cloud;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(2 * length * curve->dim, &cloud->high[0]));
  for (PetscInt a = 0; a < curve->dim; a++) {
    cloud->high[a] = cloud->high[0] + 2 * length * a;
    cloud->low[a]  = cloud->high[a] + length;
    for (PetscInt i = 0; i < points->count; i++) {
      cloud->high[a][i] = (float)(cloud->x[a][i] - curve->corner[a]);
      cloud->low[a][i]  = (float)(cloud->x[a][i] - curve->corner[a] - (double)cloud->high[a][i]);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Makes the star forest between the user's sources or targets and the first `count` sorted ones, and allocates their charges
   or outputs. */
static PetscErrorCode Connect(const Request *request, PetscInt set, PetscInt count, Plan *plan)
{
  const PetscInt stored = PetscMin(set, request->sets - 1), width = JetWidth(plan->jet[set], request->dim, plan->radial.components);

  PetscFunctionBegin;
  PetscCall(PetscSFCreate(plan->curve.comm, &plan->forest[set]));
  PetscCall(PetscSFSetGraph(plan->forest[set], request->points[stored].count, count, NULL, PETSC_OWN_POINTER, plan->points[stored].origin,
                            PETSC_USE_POINTER));
  PetscCall(FMMUnitCreate((size_t)width * sizeof(PetscScalar), &plan->unit[set]));
  PetscCall(FMMMallocMapped(count * plan->columns * PlanJetWidth(plan, set) + 1, set == SOURCES ? &plan->charge : &plan->output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Checks that a PetscInt can index the charges and outputs. Sorting, and the ghosts, may give a rank more points than the
   user did. */
static PetscErrorCode CheckCounts(const Traversal *traversal, const Plan *plan)
{
  const double charges = ((double)plan->sources + (double)traversal->ghosts) * (double)PlanStride(plan, SOURCES);
  const double outputs = (double)plan->targets * (double)PlanStride(plan, TARGETS);

  return FMMCheckCount(plan->curve.comm, fmax(charges, outputs), FMM_MAX_INDEX - 1024, "charges or outputs");
}

static PetscErrorCode ForgetOperators(Plan *plan)
{
  PetscFunctionBegin;
  PetscCall(FMMImagesDestroy(&plan->periodic.images));
  PetscCall(FMMExpansionsReset(&plan->expansions));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Makes the tree of the boxes that have bases, and their operators unless the plan has some that serve. */
static PetscErrorCode BuildTree(Traversal *traversal, FMMTolerance tol, Plan *plan)
{
  FMMExpansionNeeds needs = {&plan->radial,
                             plan->routines,
                             plan->curve.side,
                             plan->coarsest,
                             traversal->finest,
                             tol,
                             BudgetForOrbits(traversal->request, plan->curve.size),
                             traversal->request->continuous,
                             {0},
                             {0}};

  PetscFunctionBegin;
  if (!FMMExpansionsServe(&plan->expansions, &needs)) {
    PetscCall(TraversalCountTranslations(traversal, &needs));
    if (needs.continuous && FMMIsHomogeneous(&plan->radial)) needs.deepest = PetscMin(needs.deepest + SPARE_DEPTHS, FMM_MAX_DEPTH(3));
    PetscCall(FMMExpansionsSetUp(plan->curve.comm, &needs, &plan->expansions));
  }
  PetscCall(TraversalBuildTree(traversal));
  if (plan->curve.top) PetscCall(TraversalPrepareImages(traversal, plan->expansions.at[plan->curve.top], plan->expansions.tol.wanted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Makes the distant images of a periodic sum that has no tree. */
static PetscErrorCode BuildCells(const Traversal *traversal, FMMTolerance tol, Plan *plan)
{
  const FMMExpansionNeeds needs = {.radial = &plan->radial, .side = plan->curve.side, .deepest = plan->curve.top, .tol = tol};
  FMMExpansion            nodes = {0};

  PetscFunctionBegin;
  PetscCall(FMMExpansionsChooseNodes(plan->curve.comm, &needs, &nodes));
  PetscCall(TraversalPrepareImages(traversal, &nodes, tol.wanted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. All that follows from the keys of the sorted points. */
static PetscErrorCode Traverse(const Request *request, Traversal *traversal, Plan *plan)
{
  FMMTolerance tol = {0, 0};

  PetscFunctionBegin;
  PetscCall(PlanSortScales(request, plan));
  PetscCall(TraversalRun(traversal));
  plan->deepest = traversal->depths - 1;
  PetscCall(PlanChooseAccuracy(request, plan, &tol));
  if (traversal->finest) PetscCall(BuildTree(traversal, tol, plan));
  else if (plan->curve.top) PetscCall(BuildCells(traversal, PlanCellTolerance(tol), plan));
  PetscCall(TraversalBuildWaves(traversal));
  for (PetscInt depth = 0; depth <= plan->deepest; depth++) PetscCall(TraversalListWork(traversal, depth));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Build(const Request *request, Traversal *traversal, Plan *plan)
{
  PetscFunctionBegin;
  PetscCall(CurveDistribute(&plan->curve, request->sets, request->points, plan->points));
  plan->sources = plan->points[SOURCES].count;
  plan->targets = plan->points[request->sets - 1].count;
  plan->cloud   = &plan->points[request->sets - 1].cloud;
  PetscCall(Traverse(request, traversal, plan));
  PetscCall(CheckCounts(traversal, plan));
  if (request->checked) PetscCall(PlanPlaceProbes(plan));
  if (plan->curve.size > 1) PetscCall(TraversalFetchGhosts(traversal));
  for (PetscInt set = 0; set < request->sets; set++) PetscCall(PetscFree(plan->points[set].key));
  if (plan->routines->bytes == sizeof(float)) PetscCall(SplitCoordinates(&plan->curve, &plan->points[SOURCES]));
  PetscCall(Connect(request, SOURCES, plan->points[SOURCES].count, plan));
  PetscCall(Connect(request, TARGETS, plan->targets, plan));
  PetscCall(
      PetscMalloc1(PetscMax(plan->points[SOURCES].count * PlanJetWidth(plan, SOURCES), plan->targets * PlanJetWidth(plan, TARGETS)) + 1,
                   &plan->transit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If `from` has a tabulated kernel, copies it into the zeroed plan `to`, along with the root box, whose unit of length the table uses.
   This avoids calling the user's function again, whose context may have changed or been freed. */
PetscErrorCode PlanCopyKernel(const Plan *from, Plan *to)
{
  PetscFunctionBegin;
  if (!from->radial.table[0]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMRadialCopy(&from->radial, &to->radial));
  to->curve          = from->curve;
  to->curve.splitter = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Frees all but the root box, the kernel and the operators. */
static PetscErrorCode ForgetPoints(Plan *plan)
{
  PetscFunctionBegin;
  for (PetscInt set = 0; set < 2; set++) {
    const PetscBool connected = (PetscBool)(plan->forest[set] != NULL);

    PetscCall(PetscSFDestroy(&plan->forest[set]));
    if (connected) PetscCallMPI(MPI_Type_free(&plan->unit[set]));
  }
  for (PetscInt set = 0; set < 2; set++) PetscCall(SortedPointsReset(&plan->points[set]));
  for (Stage *stage = plan->stage; stage <= plan->stage + plan->deepest; stage++)
    PetscCall(PetscFree5(stage->leaf, stage->direct, stage->range, stage->parent, stage->image));
  for (PetscInt i = 0; i < plan->waves.count; i++) PetscCall(FMMWaveLevelReset(&plan->wave[plan->waves.first + i]));
  PetscCall(FMMBufferReset(&plan->waveWork));
  PetscCall(FMMTreeDestroy(&plan->tree));
  PetscCall(PlanForgetCells(plan));
  PetscCall(FMMBufferReset(&plan->working));
  PetscCall(FMMBufferReset(&plan->scratch));
  PetscCall(PetscFree(plan->curve.splitter));
  PetscCall(PetscFree(plan->probes.cloud.x[0]));
  PetscCall(PetscFree(plan->charge));
  PetscCall(PetscFree(plan->output));
  PetscCall(PetscFree(plan->transit));
  *plan = (Plan){.radial = plan->radial, .curve = plan->curve, .expansions = plan->expansions, .periodic.images = plan->periodic.images};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Clear(MPI_Comm comm, const Request *request, Plan *plan)
{
  PetscFunctionBegin;
  PetscCall(ForgetPoints(plan));
  PetscCall(PetscArraycpy(plan->jet, request->jet, 2));
  plan->columns = request->columns;
  plan->team    = (FMMGrid){.comm = comm, .dim = request->dim, .threads = 1};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Gives the plan a root box and a kernel. */
static PetscErrorCode Begin(MPI_Comm comm, const Request *request, Plan *plan)
{
  PetscBool kept;

  PetscFunctionBegin;
  PetscCall(PlanFindRoot(comm, request, &plan->curve, &kept));
  if (kept) PetscCall(PlanMeasureGap(request, &plan->curve, &plan->radial.gap));
  else {
    PetscCall(ForgetOperators(plan));
    PetscCall(FMMRadialReset(&plan->radial));
    PetscCall(PlanFindKernel(request, plan));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Runs a set-up with a new traversal, and frees that whatever happens. */
static PetscErrorCode Run(PetscErrorCode (*setUp)(const Request *, Traversal *, Plan *), const Request *request, Plan *plan)
{
  Traversal      traversal = {.request = request, .plan = plan};
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(PetscSegBufferCreate(sizeof(Piece), 64, &traversal.pieces));
  PetscCall(FMMLogBegin(FMM_EVENT_TREE));
  error = setUp(request, &traversal, plan);
  PetscCall(FMMLogEnd(FMM_EVENT_TREE));
  PetscCall(TraversalReset(&traversal));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlanSetUp(MPI_Comm comm, const Request *request, Plan *plan)
{
  PetscFunctionBegin;
  PetscCall(Clear(comm, request, plan));
  PetscCall(Begin(comm, request, plan));
  PetscCall(Run(Build, request, plan));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlanSetUpFarField(const Request *request, PetscInt count, MortonKey key[], MortonKey splitter[], Plan *plan)
{
  PetscFunctionBegin;
  PetscCall(Clear(plan->curve.comm, request, plan));
  plan->points[SOURCES] = (SortedPoints){.count = count, .key = key};
  plan->curve.splitter  = splitter;
  PetscCall(Run(Traverse, request, plan));
  plan->points[SOURCES].count = 0;
  PetscCall(PetscFree(plan->points[SOURCES].key));
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t PlanMemory(const Plan *plan)
{
  const size_t point = sizeof(PetscSFNode) + (size_t)plan->curve.dim * (plan->points[SOURCES].cloud.high[0] ? 16 : 8);
  const size_t data =
      (size_t)(plan->points[SOURCES].count * PlanStride(plan, SOURCES) + plan->targets * PlanStride(plan, TARGETS)) * sizeof(double);
  size_t others = plan->waveWork.bytes + (plan->periodic.images ? (size_t)plan->periodic.images->used * sizeof(double) : 0);

  for (PetscInt i = 0; i < plan->waves.count; i++) others += FMMWaveLevelMemory(&plan->wave[plan->waves.first + i]);
  return others + point * (size_t)(plan->points[SOURCES].count + plan->points[TARGETS].count) + data + plan->working.bytes +
         plan->scratch.bytes + FMMExpansionsMemory(&plan->expansions) + (plan->tree ? FMMTreeMemory(plan->tree) : 0);
}

PetscErrorCode PlanReset(Plan *plan)
{
  PetscFunctionBegin;
  PetscCall(ForgetPoints(plan));
  PetscCall(ForgetOperators(plan));
  PetscCall(FMMRadialReset(&plan->radial));
  *plan = (Plan){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
