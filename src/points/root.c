/* The root box of a plan. Its size decides how many points the leaves hold, and so is chosen for speed. */
#include "points/planning.h"
#include "fmm/util/turns.h"

/* A root that moving points have outgrown is made this much larger than they need. */
#define ROOM_TO_MOVE 1.2

/* The most cells of a periodic sum, along an axis and in all. The field of the images costs their number times those along the axes. */
#define MOST_CELLS_ALONG 128
#define MOST_CELLS(dim)  ((dim) == 2 ? 4096 : 1024)

/* The cells that are tried across the shortest period. */
#define FINEST_DIVISION 7

/* Cells begin this much of a side before the origin. Expansions err most at the corners of a box, where a crystal would put its ions. */
#define OFF_THE_ORIGIN 0.09

/* The cells that tile the box of a density are made finer while their sides differ by more than this, since oblong ones need larger bases.
 */
#define MOST_ASPECT 1.3

/* The unit of a periodic sum is so many times its root, since its bases are made for sources that far away. */
#define PERIODIC_UNIT 16

/* The bounding box of the points, in the user's units, and their number. */
typedef struct {
  double low[3], extent[3], points;
} Bounds;

static PetscErrorCode FindBounds(MPI_Comm comm, const Request *request, Bounds *bounds)
{
  const PetscInt dim     = request->dim == 2 ? 2 : 3;
  double         most[6] = {-HUGE_VAL, -HUGE_VAL, -HUGE_VAL, -HUGE_VAL, -HUGE_VAL, -HUGE_VAL};

  PetscFunctionBegin;
  *bounds = (Bounds){{0}, {0}, 0};
  for (const GivenPoints *set = request->points; set < request->points + request->sets; set++) {
    bounds->points += (double)set->count / (double)request->sets;
    for (PetscInt i = 0; i < set->count; i++) {
      for (PetscInt a = 0; a < dim; a++) {
        most[a]     = PetscMax(most[a], set->x[i * dim + a]);
        most[3 + a] = PetscMax(most[3 + a], -set->x[i * dim + a]);
      }
    }
  }
  PetscCall(FMMAllreduce(most, 6, MPI_DOUBLE, MPI_MAX, comm));
  PetscCall(FMMAllreduce(&bounds->points, 1, MPI_DOUBLE, MPI_SUM, comm));
  for (PetscInt a = 0; a < dim; a++) {
    if (request->period[a] > 0) bounds->extent[a] = request->period[a];
    if (request->period[a] > 0 || bounds->points == 0) continue;
    bounds->low[a]    = -most[3 + a];
    bounds->extent[a] = most[a] + most[3 + a];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The side of the root box. Points that fill their bounding box evenly are summed fastest with a certain number in each leaf. Halving
   the bounding box may miss that number by a large factor, so the root is enlarged until halving it gives leaves of the best size. That
   is not done for very few points, for flat sets, or for kernels that oscillate much across the root. */
static double ChooseSide(const Request *request, const double extent[3], double points)
{
  const double dim = (double)request->dim, longest = fmax(extent[0], fmax(extent[1], extent[2]));
  double       leaf = pow(BestLeaf(request) / fmax(points, 1), 1 / dim);

  if (longest == 0) return 1;
  for (PetscInt a = 0; a < (request->dim == 2 ? 2 : 3); a++) leaf *= pow(extent[a], 1 / dim);
  if (!(leaf > 1e-6 * longest && leaf < longest / 4) || request->wavenumber * longest > 10) return longest;
  /* Fit a whole number of leaves across the points, and round that number up to a power of two for the root. */
  return longest / round(longest / leaf) * exp2(ceil(log2(round(longest / leaf))));
}

/* The cells of a periodic sum, in the user's units. Their counts may be too large for an integer. */
typedef struct {
  double side[3], count[3], total, longest, shortest;
} Cells;

/* Cells that are as near as the periods allow to cubes of this side. */
static Cells Divide(const Request *request, const Bounds *bounds, double side)
{
  Cells cells = {{side, side, side}, {1, 1, 1}, 1, side, side};

  for (PetscInt a = 0; a < (request->dim == 2 ? 2 : 3); a++) {
    cells.count[a] = fmax(request->period[a] > 0 ? round(request->period[a] / side) : ceil(bounds->extent[a] / side), 1);
    if (request->period[a] > 0) cells.side[a] = request->period[a] / cells.count[a];
    cells.total    = fmin(cells.total * fmin(cells.count[a], 1e100), 1e100);
    cells.longest  = fmax(cells.longest, cells.side[a]);
    cells.shortest = fmin(cells.shortest, cells.side[a]);
  }
  return cells;
}

static PetscBool AreTooMany(const Request *request, const Cells *cells)
{
  return (PetscBool)(cells->total > MOST_CELLS(request->dim) ||
                     fmax(cells->count[0], fmax(cells->count[1], cells->count[2])) > MOST_CELLS_ALONG);
}

/* Makes the root the smallest box that holds the cells at some depth, which becomes `top`. */
static void RootOfCells(const Cells *cells, Curve *curve)
{
  curve->top = 2;
  for (PetscInt a = 0; a < curve->dim; a++) {
    curve->cells[a]  = (int)cells->count[a];
    curve->aspect[a] = cells->side[a] / cells->longest;
    while (curve->cells[a] > 1 << curve->top) curve->top++;
  }
  curve->side = ldexp(cells->longest, (int)curve->top);
}

/* Collective. Chooses the unit of length for a root whose side is in the user's. */
static PetscErrorCode ChooseUnit(const Request *request, Curve *curve)
{
  PetscFunctionBegin;
  curve->unit = exp2(ceil(log2(curve->side))) * (IsPeriodic(request) ? PERIODIC_UNIT : 1);
  curve->side /= curve->unit;
  PetscCall(FMMAgree(curve->comm, sizeof(curve->unit), &curve->unit));
  PetscCall(FMMAgree(curve->comm, sizeof(curve->side), &curve->side));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Finds the cheapest cells, and makes the root from them. */
static PetscErrorCode ChooseCells(const Request *request, const Bounds *bounds, Curve *curve)
{
  double shortest = HUGE_VAL, least = HUGE_VAL;
  Cells  best;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < request->dim; a++) shortest = request->period[a] > 0 ? fmin(shortest, request->period[a]) : shortest;
  best = Divide(request, bounds, shortest);
  PetscCheck(!AreTooMany(request, &best), curve->comm, PETSC_ERR_SUP,
             "The points are %.3g by %.3g by %.3g times their shortest period, and the limit is %d along an axis and %d in all; repeat the "
             "points to make that period longer",
             best.count[0], best.count[1], best.count[2], MOST_CELLS_ALONG, MOST_CELLS(request->dim));
  for (int division = 1; division <= FINEST_DIVISION; division++) {
    const Cells cells = Divide(request, bounds, shortest / division);

    if (AreTooMany(request, &cells)) break;
    const double cost = CostOfCells(request, bounds->points, cells.count, cells.longest / cells.shortest);

    if (cost < least) best = cells;
    least = fmin(least, cost);
  }
  PetscCall(FMMAgree(curve->comm, sizeof(best), &best));
  RootOfCells(&best, curve);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the points still fit a root box, and have not shrunk far within it. A user's kernel is not called again for that. */
static PetscBool Suits(const Request *request, const Bounds *bounds, const Curve *curve)
{
  double longest = 0;

  for (PetscInt a = 0; a < request->dim; a++) {
    if (request->period[a] == 0 && bounds->extent[a] > curve->cells[a] * CurveSide(curve, a, curve->top) * curve->unit) return PETSC_FALSE;
    longest = fmax(longest, bounds->extent[a]);
  }
  return (PetscBool)(curve->top || request->form == FMM_TABULATED || 8 * longest > curve->side * curve->unit);
}

/* Collective. Sets the size of the root box, and the unit of length. */
static PetscErrorCode SizeRoot(const Request *request, Bounds bounds, double room, Curve *curve)
{
  PetscFunctionBegin;
  *curve = (Curve){.comm = curve->comm, .dim = request->dim, .aspect = {1, 1, 1}, .cells = {1, 1, 1}};
  for (int a = 0; a < 3; a++) bounds.extent[a] *= request->period[a] > 0 ? 1 : room;
  if (IsPeriodic(request)) PetscCall(ChooseCells(request, &bounds, curve));
  else curve->side = ChooseSide(request, bounds.extent, bounds.points);
  PetscCall(ChooseUnit(request, curve));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlanFindRoot(MPI_Comm comm, const Request *request, Curve *curve, PetscBool *kept)
{
  const PetscBool earlier = (PetscBool)(curve->side > 0);
  Bounds          bounds;

  PetscFunctionBegin;
  curve->comm = comm;
  PetscCall(FindBounds(comm, request, &bounds));
  *kept = (PetscBool)(earlier && Suits(request, &bounds, curve));
  if (!*kept) PetscCall(SizeRoot(request, bounds, earlier ? ROOM_TO_MOVE : 1, curve));
  PetscCallMPI(MPI_Comm_rank(comm, &curve->rank));
  PetscCallMPI(MPI_Comm_size(comm, &curve->size));
  for (PetscInt a = 0; a < request->dim; a++) {
    curve->corner[a] = request->period[a] > 0 ? -OFF_THE_ORIGIN * CurveSide(curve, a, curve->top) : bounds.low[a] / curve->unit;
    curve->extent[a] = bounds.extent[a] / curve->unit;
    curve->period[a] = request->period[a] / curve->unit;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A periodic sum costs least with the fewest cells. A free one has its largest expansions at the cells, so it takes four across. */
PetscErrorCode PlanFitRoot(MPI_Comm comm, const Request *request, const double extent[3], Curve *curve, PetscInt *depth)
{
  const Request tiled   = {.dim = request->dim, .period = {extent[0], extent[1], extent[2]}};
  const double shortest = fmin(extent[0], fmin(extent[1], extent[request->dim - 1])), longest = fmax(extent[0], fmax(extent[1], extent[2]));
  const int    fewest = IsPeriodic(request) ? 1 : (int)ceil(4 * shortest / longest);
  Cells        cells  = Divide(&tiled, &(Bounds){0}, shortest / fewest);

  PetscFunctionBegin;
  for (int division = fewest + 1; cells.longest > MOST_ASPECT * cells.shortest; division++) {
    const Cells finer = Divide(&tiled, &(Bounds){0}, shortest / division);

    if (AreTooMany(request, &finer)) break;
    cells = finer;
  }
  PetscCheck(
      !AreTooMany(request, &cells), comm, PETSC_ERR_SUP,
      "Cells of the box's shortest side number %.3g along its longest and %.3g in all, and the limits are %d and %d; make that side longer",
      round(longest / shortest), cells.total, MOST_CELLS_ALONG, MOST_CELLS(request->dim));
  *curve = (Curve){.comm = comm, .dim = request->dim, .aspect = {1, 1, 1}, .cells = {1, 1, 1}};
  RootOfCells(&cells, curve);
  *depth = curve->top;
  if (!IsPeriodic(request)) curve->top = 0;
  PetscCall(ChooseUnit(request, curve));
  PetscCallMPI(MPI_Comm_rank(comm, &curve->rank));
  PetscCallMPI(MPI_Comm_size(comm, &curve->size));
  for (PetscInt a = 0; a < request->dim; a++) {
    curve->extent[a] = extent[a] / curve->unit;
    curve->period[a] = request->period[a] > 0 ? curve->extent[a] : 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
