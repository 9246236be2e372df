/* The dual tree traversal that plan.h describes, done one depth at a time. Each rank visits the pairs that involve a box with some of
   its points. Whether a pair is opened depends only on the numbers of points that its boxes have on all ranks together, so all ranks
   that visit a pair decide alike. */
#include "points/traversal.h"
#include "fmm/util/offsets.h"
#include "fmm/util/turns.h"
#include "points/planning.h"

/* At the greatest depth a pair cannot be opened, and must be summed directly. With more products than this the program would seem to
   hang, so it raises an error instead. The limit is a matter of patience: FMMP2P in -log_view gives the time that a product takes. */
#define MOST_PRODUCTS 2e9

/* About this share of the products in a pair stays direct if it is opened with plane waves in place of bases. */
#define LEFT_BY_WAVES 0.4

/* The numbers of sources and targets in a box, as sent between ranks. */
typedef struct {
  MortonKey prefix;
  double    count[2];
} Tally;

/* The range of this rank's sorted sources or targets that lie in a box. It is searched for `within` the range of an enclosing box. */
static FMMRange LocalRange(const Traversal *traversal, PetscInt set, PetscInt depth, MortonKey prefix, FMMRange within)
{
  const Curve     *curve = &traversal->plan->curve;
  const MortonKey *key   = traversal->plan->points[PetscMin(set, traversal->request->sets - 1)].key;
  PetscInt         first;

  if (!within.count) return within;
  first = within.first + CountKeysBelow(within.count, key + within.first, CurveFirstKey(curve, depth, prefix));
  return (FMMRange){first, CountKeysBelow(within.first + within.count - first, key + first, CurveFirstKey(curve, depth, prefix + 1))};
}

static FMMRange AllPoints(const Traversal *traversal, PetscInt set)
{
  return (FMMRange){0, traversal->plan->points[PetscMin(set, traversal->request->sets - 1)].count};
}

/* Replaces the counts that other ranks have sent by the totals of all ranks, and completes this rank's own totals. Of the boxes that
   this rank owns, only the one that holds its first key can have points on other ranks, so all nonzero counts are for that box. */
static void AnswerTallies(const Traversal *traversal, PetscInt depth, PetscInt n, Tally inbox[])
{
  const Curve    *curve  = &traversal->plan->curve;
  const Tier     *tier   = &traversal->tier[depth];
  const MortonKey shared = curve->splitter[curve->rank] / CurveFirstKey(curve, depth, 1);

  for (PetscInt set = 0; set < 2; set++) {
    double others = 0;

    for (PetscInt i = 0; i < n; i++) others += inbox[i].count[set];
    for (PetscInt i = 0; i < n; i++)
      inbox[i].count[set] = (double)LocalRange(traversal, set, depth, inbox[i].prefix, AllPoints(traversal, set)).count +
                            (inbox[i].prefix == shared) * others;
    for (Box *box = tier->box; box < tier->box + tier->count; box++) box->total[set] += (box->prefix == shared) * others;
  }
}

/* Collective. Finds the totals of the boxes at one depth. Each rank sends its own counts to the owner of a box, and gets the totals
   back. */
static PetscErrorCode ExchangeTotals(const Traversal *traversal, PetscInt depth)
{
  const Curve *curve = &traversal->plan->curve;
  const Tier  *tier  = &traversal->tier[depth];
  PetscInt     n     = 0, *asked;
  PetscMPIInt *owner;
  Tally       *tally, *inbox;
  FMMRoute     route;
  MPI_Datatype unit;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(tier->count + 1, &tally, tier->count + 1, &asked, tier->count + 1, &owner));
  for (PetscInt b = 0; b < tier->count; b++) {
    asked[n] = b;
    tally[n] = (Tally){tier->box[b].prefix, {tier->box[b].total[SOURCES], tier->box[b].total[TARGETS]}};
    owner[n] = CurveBoxOwner(curve, depth, tier->box[b].prefix);
    n += owner[n] != curve->rank;
  }
  PetscCall(FMMRouteSetUp(curve->comm, n, owner, &route));
  PetscCall(PetscMalloc1(route.received, &inbox));
  PetscCall(FMMUnitCreate(sizeof(Tally), &unit));
  PetscCall(FMMRouteSend(&route, unit, tally, inbox));
  AnswerTallies(traversal, depth, route.received, inbox);
  PetscCall(FMMRouteAnswer(&route, unit, inbox, tally));
  for (PetscInt i = 0; i < n; i++) PetscCall(PetscArraycpy(tier->box[asked[i]].total, tally[i].count, 2));
  PetscCall(FMMRouteReset(&route));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscCall(PetscFree(inbox));
  PetscCall(PetscFree3(tally, asked, owner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void InitializeBox(const Traversal *traversal, PetscInt depth, const FMMRange within[2], Box *box)
{
  box->place     = NONE;
  box->firstCopy = NONE;
  for (PetscInt o = 0; o < FMM_MAX_NEIGHBOURS; o++) box->neighbour[o] = NONE;
  for (PetscInt set = 0; set < 2; set++) {
    box->local[set] = set < traversal->request->sets ? LocalRange(traversal, set, depth, box->prefix, within[set]) : box->local[SOURCES];
    box->total[set] = (double)box->local[set].count;
  }
}

/* Collective. Creates the boxes of one depth: all children of the boxes in the pairs that this rank opened. */
static PetscErrorCode CreateChildren(Traversal *traversal, PetscInt depth)
{
  const Tier    *above = &traversal->tier[depth - 1];
  Tier          *tier  = &traversal->tier[depth];
  const PetscInt dim   = traversal->plan->curve.dim;
  size_t         most  = 0;

  PetscFunctionBegin;
  for (PetscInt p = 0; p < above->count; p++) most += (size_t)above->box[p].needed << dim;
  PetscCall(FMMCheckCount(traversal->plan->curve.comm, (double)most, floor((double)INT_MAX / FMM_MAX_NEIGHBOURS),
                          "boxes at one depth of the tree"));
  PetscCall(PetscMalloc1(most, &tier->box));
  for (PetscInt p = 0; p < above->count; p++) {
    Box *parent = &above->box[p];

    for (int digit = 0; digit < (1 << dim) && parent->needed; digit++) {
      Box *box = &tier->box[tier->count];

      *box = (Box){.prefix = parent->prefix << dim | (MortonKey)digit, .parent = (int)p};
      for (PetscInt a = 0; a < dim; a++) box->cell[a] = 2 * parent->cell[a] + FMMHasAxis(digit, a);
      InitializeBox(traversal, depth, parent->local, box);
      parent->child[digit] = (int)tier->count++;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds the boxes with which this one forms visited pairs: those that touch it, and whose parent's pair with its parent was opened. */
static void FindNeighbours(const Traversal *traversal, PetscInt depth, Box *box)
{
  const Box *above = traversal->tier[depth - 1].box, *parent = &above[box->parent];

  for (int o = 0; o < FMM_MAX_NEIGHBOURS; o++) {
    const int step[3]      = {o % 3 - 1, o / 3 % 3 - 1, o / 9 - 1};
    int       parentOffset = 0, digit = 0;

    if (step[2] && traversal->plan->curve.dim == 2) continue;
    for (int a = 0, stride = 1; a < 3; a++, stride *= 3) {
      const int position = (int)(box->cell[a] % 2) + step[a] + 2;

      parentOffset += position / 2 * stride;
      digit |= (position % 2) << a;
    }
    if (FMMHasAxis((PetscInt)parent->opened, parentOffset)) box->neighbour[o] = above[parent->neighbour[parentOffset]].child[digit];
  }
}

/* The same for a cell of a periodic sum, all of whose pairs are visited. They wrap around, so a neighbour may come more than once. */
static void FindCellNeighbours(const Traversal *traversal, Box *box)
{
  const Curve *curve = &traversal->plan->curve;
  const Tier  *tier  = &traversal->tier[curve->top];

  for (int o = 0; o < OFFSETS; o++) {
    PetscBool inside = (PetscBool)(curve->dim == 3 || !OffsetAlong(o, 2));
    MortonKey prefix = 0;

    for (PetscInt a = 0; a < curve->dim; a++) {
      const int64_t place = box->cell[a] + OffsetAlong(o, a), cell = (place + curve->cells[a]) % curve->cells[a];

      if (cell != place && curve->period[a] == 0) inside = PETSC_FALSE;
      for (PetscInt bit = 0; bit < curve->top; bit++) prefix |= (MortonKey)(cell >> bit & 1) << (bit * curve->dim + a);
    }
    if (inside) box->neighbour[o] = (int)(FindBox(tier, prefix) - tier->box);
  }
}

/* Above the cells of a periodic sum, every rank divides all boxes that hold cells. They have no pairs but with themselves. */
static void OpenAboveCells(const Traversal *traversal, PetscInt depth)
{
  const Curve *curve = &traversal->plan->curve;
  const Tier  *tier  = &traversal->tier[depth];

  for (Box *box = tier->box; box < tier->box + tier->count; box++) {
    box->needed = 1;
    for (PetscInt a = 0; a < curve->dim; a++) box->needed &= box->cell[a] << (curve->top - depth) < curve->cells[a];
    if (!IsLocal(box)) continue;
    box->neighbour[CENTRE] = (int)(box - tier->box);
    box->opened            = 1U << CENTRE;
  }
}

/* Collective. The products, on all ranks, by which the pairs of a depth exceed `accepted`. */
static PetscErrorCode SumExcess(const Traversal *traversal, PetscInt depth, double accepted, double *excess)
{
  const Tier *tier = &traversal->tier[depth];

  PetscFunctionBegin;
  *excess = 0;
  for (const Box *box = tier->box; box < tier->box + tier->count; box++) {
    if (!Counts(traversal, depth, box)) continue;
    for (int o = 0; o < FMM_MAX_NEIGHBOURS; o++)
      if (box->neighbour[o] != NONE) *excess += fmax(Products(box, &tier->box[box->neighbour[o]]) - floor(accepted), 0);
  }
  PetscCall(FMMAllreduce(excess, 1, MPI_DOUBLE, MPI_SUM, traversal->plan->curve.comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The most products for which a pair at this depth is summed directly. Bases for the children are made only if they save
   more than they cost. Otherwise the children use plane waves if they can, and if not the descent ends. A periodic sum is taken
   to be repeated, as in dynamics, so the one set of bases of a homogeneous kernel is not counted against it. */
static PetscErrorCode ChooseAcceptance(const Traversal *traversal, PetscInt depth, double *accepted)
{
  const Request *request = traversal->request;
  Plan          *plan    = traversal->plan;
  const PetscInt below   = PetscMax(depth + 1, 2);
  const double   radians = plan->radial.wavenumber * PlanSide(plan, below);
  double cost[3] = {CostOfBases(request, radians), CostOfMakingBases(request, radians), CostOfParting(request, plan, below)}, excess = 0;

  PetscFunctionBegin;
  PetscCall(FMMAgree(plan->curve.comm, sizeof(cost), cost));
  *accepted = request->acceptance > 0 ? request->acceptance : below < plan->coarsest ? cost[2] : cost[0];
  if (depth == FMM_MAX_DEPTH(request->dim) || (below >= plan->coarsest && PlanExceedsLimit(plan, below))) *accepted = HUGE_VAL;
  else if (request->acceptance < 0 && depth + 1 >= plan->coarsest &&
           !((traversal->finest || plan->curve.top) && FMMIsHomogeneous(&plan->radial))) {
    PetscCall(SumExcess(traversal, depth, *accepted, &excess));
    if (excess * (plan->wave[below].shape.order ? LEFT_BY_WAVES : 1) > cost[1]) PetscFunctionReturn(PETSC_SUCCESS);
    *accepted = HUGE_VAL;
    if (traversal->finest || !plan->wave[below].shape.order) PetscFunctionReturn(PETSC_SUCCESS);
    *accepted = cost[2];
    plan->coarsest++;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Opens the pairs of this rank's boxes that have more products than `accepted`. Returns the most that any pair has. */
static double OpenPairs(Traversal *traversal, PetscInt depth, double accepted)
{
  const Tier     *tier  = &traversal->tier[depth];
  const PetscBool large = PlanExceedsLimit(traversal->plan, PetscMax(depth + 1, 2));
  double          most  = 0;

  for (Box *box = tier->box; box < tier->box + tier->count; box++) {
    for (int o = 0; o < FMM_MAX_NEIGHBOURS; o++) {
      if (box->neighbour[o] == NONE) continue;
      Box         *other    = &tier->box[box->neighbour[o]];
      const double products = Products(box, other);

      most = PetscMax(most, products);
      if (products > accepted) {
        box->opened |= 1U << o;
        box->needed = other->needed = 1;
      } else if (large && products > traversal->request->acceptance)
        traversal->forced += (double)box->local[TARGETS].count * other->total[SOURCES];
    }
  }
  return most;
}

/* Collective. Visits the pairs of one depth, and says whether any rank needs the next. */
static PetscErrorCode VisitDepth(Traversal *traversal, PetscInt depth, PetscBool *deeper)
{
  const Curve *curve    = &traversal->plan->curve;
  const Tier  *tier     = &traversal->tier[depth];
  const int    limit    = FMM_MAX_DEPTH(curve->dim);
  double       accepted = 0, most[2] = {0, 0}; /* products, and whether a box is needed */

  PetscFunctionBegin;
  for (Box *box = tier->box; box < tier->box + tier->count; box++) {
    if (!IsLocal(box)) continue;
    if (depth && depth == curve->top) FindCellNeighbours(traversal, box);
    else if (depth) FindNeighbours(traversal, depth, box);
    else box->neighbour[FMM_MAX_NEIGHBOURS / 2] = 0;
  }
  PetscCall(ChooseAcceptance(traversal, depth, &accepted));
  most[0] = OpenPairs(traversal, depth, accepted);
  if (depth >= 2 && !curve->top && traversal->plan->coarsest > 2 &&
      (depth <= traversal->plan->coarsest || traversal->plan->wave[depth].shape.order))
    PetscCall(TraversalVisitDistant(traversal, depth));
  for (PetscInt b = 0; b < tier->count; b++) most[1] = PetscMax(most[1], tier->box[b].needed);
  PetscCall(FMMAllreduce(most, 2, MPI_DOUBLE, MPI_MAX, curve->comm));
  PetscCheck(depth < limit || most[0] <= MOST_PRODUCTS, curve->comm, PETSC_ERR_SUP,
             "About %.0f points lie in one place, closer than the %d levels of the tree can part; merge points that coincide, and leave "
             "out any far from the rest",
             sqrt(most[0]), limit);
  if (most[0] > accepted && depth + 1 >= traversal->plan->coarsest) traversal->finest = depth + 1;
  *deeper = (PetscBool)(most[1] > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Descends from the root until no rank opens a pair. */
PetscErrorCode TraversalRun(Traversal *traversal)
{
  const Curve *curve  = &traversal->plan->curve;
  PetscBool    deeper = PETSC_TRUE;
  Box         *root;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(1, &root));
  traversal->finest  = traversal->request->continuous ? curve->top : 0;
  traversal->tier[0] = (Tier){.count = 1, .box = root};
  InitializeBox(traversal, 0, (FMMRange[]){AllPoints(traversal, SOURCES), AllPoints(traversal, TARGETS)}, root);
  for (PetscInt depth = 0; deeper; depth++) {
    traversal->depths = depth + 1;
    if (depth) PetscCall(CreateChildren(traversal, depth));
    if (curve->size > 1) PetscCall(ExchangeTotals(traversal, depth));
    if (depth < curve->top) OpenAboveCells(traversal, depth);
    else PetscCall(VisitDepth(traversal, depth, &deeper));
  }
  double sum[2] = {traversal->forced, (double)(root->local[SOURCES].count + root->local[TARGETS].count) / 2};

  PetscCall(FMMAllreduce(sum, 2, MPI_DOUBLE, MPI_SUM, curve->comm));
  PetscCall(PlanCheckForced(traversal->plan, sum[0], sum[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TraversalReset(Traversal *traversal)
{
  PetscFunctionBegin;
  for (PetscInt depth = 0; depth < traversal->depths; depth++) {
    PetscCall(PetscFree(traversal->tier[depth].box));
    PetscCall(PetscFree(traversal->tier[depth].pair));
  }
  PetscCall(PetscSegBufferDestroy(&traversal->pieces));
  PetscFunctionReturn(PETSC_SUCCESS);
}
