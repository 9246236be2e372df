/* The distinct coordinates along an axis are its planes. Coordinates are rounded to integer keys, so that a hash table finds those. */
#include "dm/grid/finders.h"
#include "fmm/util/buffer.h"
#include "fmm/util/keyset.h"
#include "fmm/util/offsets.h"
#include "fmm/util/route.h"
#include <float.h>

/* The keys across the widest axis, which are about as many as an index can count. */
#define KEYS 1e9

typedef struct {
  const Matrix      *matrix;
  const Coordinates *points;
  PetscInt           fields, nodes, *extent;
  PetscInt           stride;        /* from the coordinates of one node to those of the next */
  double             low[3], scale; /* from coordinates to keys */
  FMMKeySet          keys[3];       /* of this rank's nodes */
  PetscInt (*x)[3];                 /* of each node: its keys' numbers, and then its planes; at last those of each row and other column */
} Tensor;

static PetscErrorCode HoldsEverywhere(MPI_Comm comm, PetscBool *holds)
{
  int all = (int)*holds;

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(&all, 1, MPI_INT, MPI_MIN, comm));
  *holds = (PetscBool)all;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The points are of no use unless they are as many as the rows or the nodes, and their differences can be taken and divided by. */
static PetscErrorCode Measure(Tensor *tensor, PetscBool *usable)
{
  const Coordinates *points  = tensor->points;
  const double       limit   = sqrt(DBL_MAX);
  double             most[6] = {-limit, -limit, -limit, -limit, -limit, -limit}, width = 1 / limit;

  PetscFunctionBegin;
  *usable = (PetscBool)(points->count == tensor->nodes || points->count == tensor->matrix->rows);
  for (PetscInt node = 0; node < tensor->nodes && *usable; node++) {
    for (PetscInt a = 0; a < PetscMin(points->dim, 3); a++) {
      const double x = points->x[node * tensor->stride + a];

      if (!isfinite(x) || fabs(x) > limit) *usable = PETSC_FALSE;
      if (!*usable) break;
      most[a]     = PetscMax(most[a], x);
      most[3 + a] = PetscMax(most[3 + a], -x);
    }
  }
  PetscCall(HoldsEverywhere(tensor->matrix->comm, usable));
  PetscCall(FMMAllreduce(most, 6, MPI_DOUBLE, MPI_MAX, tensor->matrix->comm));
  for (PetscInt a = 0; a < 3; a++) {
    tensor->low[a] = -most[3 + a];
    width          = fmax(width, most[a] + most[3 + a]);
  }
  tensor->scale = KEYS / width;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stops once the keys make too many places, which scattered points do after a few. A plane may have two keys along each axis. */
static PetscErrorCode ListKeys(double most, Tensor *tensor, PetscBool *few)
{
  PetscFunctionBegin;
  *few = PETSC_TRUE;
  for (PetscInt node = 0; node < tensor->nodes && *few; node++) {
    double places = 1;

    for (PetscInt a = 0; a < 3; a++) {
      const double key = a < tensor->points->dim ? (tensor->points->x[node * tensor->stride + a] - tensor->low[a]) * tensor->scale : 0;

      PetscCall(FMMKeySetAdd(&tensor->keys[a], (PetscInt)(key + 0.5), &tensor->x[node][a]));
      places *= (double)tensor->keys[a].count / 2;
    }
    *few = (PetscBool)(places <= most);
  }
  PetscCall(HoldsEverywhere(tensor->matrix->comm, few));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The keys of all ranks, in order. The caller frees them. */
static PetscErrorCode GatherKeys(MPI_Comm comm, const FMMKeySet *own, PetscInt *total, PetscInt **all)
{
  PetscMPIInt size, mine = (PetscMPIInt)own->count, *count, *first;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscCalloc2(size, &count, size + 1, &first));
  PetscCallMPI(MPI_Allgather(&mine, 1, MPI_INT, count, 1, MPI_INT, comm));
  for (PetscMPIInt r = 0; r < size; r++) first[r + 1] = first[r] + count[r];
  *total = first[size];
  PetscCall(PetscMalloc1(*total, all));
  PetscCallMPI(MPI_Allgatherv(own->key, mine, MPIU_INT, *all, count, first, MPIU_INT, comm));
  PetscCall(PetscFree2(count, first));
  PetscCall(PetscIntSortSemiOrdered(*total, *all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Consecutive keys are one plane, whose points were rounded both ways. */
static PetscErrorCode NumberPlanes(PetscInt axis, Tensor *tensor)
{
  const FMMKeySet *own   = &tensor->keys[axis];
  PetscInt         total = 0, *key = NULL, *plane;

  PetscFunctionBegin;
  PetscCall(GatherKeys(tensor->matrix->comm, own, &total, &key));
  PetscCall(PetscMalloc1(own->count + 1, &plane));
  tensor->extent[axis] = 0;
  for (PetscInt k = 0; k < total; k++) {
    const PetscInt number = FMMKeySetFind(own, key[k]);

    tensor->extent[axis] += !k || key[k] > key[k - 1] + 1;
    if (number >= 0) plane[number] = tensor->extent[axis] - 1;
  }
  for (PetscInt node = 0; node < tensor->nodes; node++) tensor->x[node][axis] = plane[tensor->x[node][axis]];
  PetscCall(PetscFree(plane));
  PetscCall(PetscFree(key));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A row has the planes of its node. */
static PetscErrorCode FetchColumns(Tensor *tensor)
{
  PetscFunctionBegin;
  for (PetscInt row = tensor->matrix->rows - 1; row > 0 && tensor->fields > 1; row--)
    PetscCall(PetscArraycpy(tensor->x[row], tensor->x[row / tensor->fields], 3));
  PetscCall(MatrixShareItems(tensor->matrix, sizeof(*tensor->x), tensor->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets of offsets, with a bit for each. A link that no stencil has sets the bit beyond those. */
#define STRAY (1U << OFFSETS)

typedef struct {
  unsigned near; /* of the links to neighbours */
  unsigned far;  /* the directions of the links of a wide stencil, which go further along one axis */
} Reach;

static inline void AddLink(const PetscInt extent[3], const PetscInt from[3], const PetscInt to[3], Reach *reach)
{
  PetscInt offset = 0, longest = 0;

  for (PetscInt a = 2; a >= 0; a--) {
    PetscInt step = to[a] - from[a];

    if (PetscAbsInt(step) > 1 && 2 * PetscAbsInt(step) > extent[a]) step += step > 0 ? -extent[a] : extent[a];
    offset  = 3 * offset + 1 + (step > 0) - (step < 0);
    longest = PetscMax(longest, PetscAbsInt(step));
  }
  if (longest <= 1) reach->near |= 1U << offset;
  else reach->far |= longest <= WIDEST_STENCIL && FMMCountAxes(OffsetAxes(offset)) == 1 ? 1U << offset : STRAY;
}

static Reach ReachOfRow(const Tensor *tensor, PetscInt row)
{
  Reach reach = {0, 0};

  for (MatrixCursor at = MatrixRow(tensor->matrix, row); MatrixNextInField(&at, tensor->fields);)
    AddLink(tensor->extent, tensor->x[row], tensor->x[at.local], &reach);
  return reach;
}

/* The points of a sheared grid, or of one turned by 45 degrees, lie on a tensor grid too. But the links of the first have no mirror images,
   and those of the second keep to one colour of a chessboard over some set of axes. */
static PetscBool IsAligned(const PetscInt extent[3], unsigned offsets)
{
  int wide = 0, mirrored = 0, boards = 1;

  for (PetscInt a = 0; a < 3; a++) wide |= (extent[a] > 1) << a;
  for (PetscInt o = 0; o < OFFSETS; o++) {
    if (!(offsets >> o & 1)) continue;
    for (PetscInt a = 0; a < 3; a++) mirrored |= (OffsetAlong(o, a) > 0 && (offsets >> (o - 2 * OffsetStep(a)) & 1)) << a;
    for (int axes = 1; axes < 8; axes++) boards |= (FMMCountAxes(OffsetAxes(o) & axes) % 2 || !(axes & wide)) << axes;
  }
  return (PetscBool)(mirrored == wide && boards == 0xff);
}

/* A far link needs a near one on its way. Without, the points are those of several staggered grids, or of a refined one. */
static PetscErrorCode VerifyRows(Tensor *tensor, PetscBool *fits)
{
  unsigned offsets = 0;

  PetscFunctionBegin;
  PetscCall(FetchColumns(tensor));
  for (PetscInt row = 0; row < tensor->matrix->rows && !(offsets & STRAY); row++) {
    const Reach reach = ReachOfRow(tensor, row);

    offsets |= reach.near | (reach.far & ~reach.near ? STRAY : 0);
  }
  PetscCall(FMMAllreduce(&offsets, 1, MPI_UNSIGNED, MPI_BOR, tensor->matrix->comm));
  *fits = (PetscBool)(!(offsets & STRAY) && IsAligned(tensor->extent, offsets));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each rank looks after a range of the places, and is sent those that are taken. */
static PetscErrorCode VerifyDistinct(const Tensor *tensor, const PetscInt place[], PetscBool *distinct)
{
  MPI_Comm       comm = tensor->matrix->comm;
  PetscMPIInt    size, *owner;
  FMMRoute       route;
  PetscInt      *inbox;
  unsigned char *taken;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  const PetscInt range = tensor->extent[0] * tensor->extent[1] * tensor->extent[2] / size + 1;

  PetscCall(PetscMalloc1(tensor->nodes, &owner));
  for (PetscInt node = 0; node < tensor->nodes; node++) owner[node] = (PetscMPIInt)(place[node] / range);
  PetscCall(FMMRouteSetUp(comm, tensor->nodes, owner, &route));
  PetscCall(PetscCalloc2(route.received, &inbox, range, &taken));
  PetscCall(FMMRouteSend(&route, MPIU_INT, place, inbox));
  const PetscInt *own = size > 1 ? inbox : place;

  *distinct = PETSC_TRUE;
  for (PetscInt i = 0; i < (size > 1 ? route.received : tensor->nodes) && *distinct; i++) *distinct = (PetscBool)!taken[own[i] % range]++;
  PetscCall(PetscFree2(inbox, taken));
  PetscCall(FMMRouteReset(&route));
  PetscCall(PetscFree(owner));
  PetscCall(HoldsEverywhere(comm, distinct));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindPlanes(double most, Tensor *tensor, PetscBool *found)
{
  const PetscInt *extent = tensor->extent;

  PetscFunctionBegin;
  PetscCall(Measure(tensor, found));
  if (*found) PetscCall(ListKeys(most, tensor, found));
  if (!*found) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt a = 0; a < 3; a++) PetscCall(NumberPlanes(a, tensor));
  *found = (PetscBool)((double)extent[0] * (double)extent[1] * (double)extent[2] <= most);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EmbeddingLocatePoints(const Matrix *matrix, PetscInt fields, const Coordinates *points, double most, PetscBool verify,
                                     PetscInt extent[3], PetscInt place[], PetscBool *found)
{
  Tensor tensor = {.matrix = matrix, .points = points, .fields = fields, .nodes = matrix->rows / fields, .extent = extent};

  PetscFunctionBegin;
  tensor.stride = points->dim * (points->count == matrix->rows ? fields : 1);
  PetscCall(PetscMalloc1(matrix->rows + matrix->otherColumns + 1, &tensor.x));
  PetscCall(FindPlanes(most, &tensor, found));
  for (PetscInt node = 0; node < tensor.nodes && *found; node++) place[node] = FMMRavel(extent, tensor.x[node]);
  if (*found && verify) PetscCall(VerifyRows(&tensor, found));
  if (*found && verify) PetscCall(VerifyDistinct(&tensor, place, found));
  for (PetscInt a = 0; a < 3; a++) PetscCall(FMMKeySetReset(&tensor.keys[a]));
  PetscCall(PetscFree(tensor.x));
  PetscFunctionReturn(PETSC_SUCCESS);
}
