/* A tree code. A box that is well away from a point acts on it as charges at Gauss's nodes, which have the box's moments. Points that are
   closer pass to its children, and below the leaves to the parts of a leaf. Every rank has all the points, and sums its own leaves. */
#include "points/sum.h"
#include "volume/product.h"

#define PLANES FMM_SCALAR_PLANES

/* A point is well away at so many sides from a box. The polynomials then resolve the kernel to the tolerance. */
#define SEPARATION 1.25

/* The points of one direct sum. */
#define CHUNK 256

typedef struct {
  const Volume *volume;
  Plan          plan;  /* it has only a kernel, whose unit of length is larger than any distance, and the points of one direct sum */
  double       *x;     /* of all points, from the low corner and in that unit */
  PetscInt     *order; /* of the points; those that a box passes on come first */
  PetscScalar  *field, *chunk; /* the jets of all points, and of one direct sum */
} TreeCode;

static double Side(const TreeCode *code, int axis, int depth)
{
  return VolumeSide(code->volume, axis, depth) / code->plan.curve.unit;
}

/* A box is given by its depth and its centre, in its own sides. */
static double FromCentre(const TreeCode *code, int depth, const double centre[3], PetscInt point, int axis)
{
  return code->x[point * code->volume->set.dim + axis] - centre[axis] * Side(code, axis, depth);
}

/* Moves the points that are too close to a box to the front of the first n, and returns their number. */
static PetscInt FindClose(const TreeCode *code, int depth, const double centre[3], PetscInt n)
{
  PetscInt close = 0;

  if (depth < code->volume->resolving) return n;
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt point    = code->order[i];
    double         distance = 0;

    for (int a = 0; a < (code->volume->set.dim == 2 ? 2 : 3); a++)
      distance = hypot(distance, fmax(fabs(FromCentre(code, depth, centre, point, a)) / Side(code, a, depth) - 0.5, 0));
    if (distance >= SEPARATION) continue;
    code->order[i]       = code->order[close];
    code->order[close++] = point;
  }
  return close;
}

/* Puts the charges that have these moments on the nodes, about the centre of a box. */
static void PlaceCharges(const TreeCode *code, int depth, const double moments[])
{
  const Volume *volume = code->volume;
  const int     planes = VolumePlanes(volume);
  double       *work = VolumeWork(volume, 0), *charge = (double *)code->plan.charge, t[3];

  for (int plane = 0; plane < planes; plane++) {
    FMMSynthesise(volume->plan.routines, &volume->gauss, moments + plane * volume->set.length, work);
    volume->plan.routines->gather(volume->gauss.count, NULL, charge + plane, planes, 1, work);
  }
  for (int first = 0; first < volume->gauss.count; first += volume->set.classes) {
    const double weight = FMMRuleNode(&volume->set, &volume->gauss, first, t);

    for (int i = 0; i < volume->set.classes * planes; i++) charge[first * planes + i] *= weight;
    for (int a = 0; a < volume->set.dim; a++) {
      const double x = t[a] * Side(code, a, depth) / 2;

      for (int r = 0; r < volume->set.classes; r++) code->plan.points[SOURCES].cloud.x[a][first + r] = FMMHasAxis(r, a) ? -x : x;
    }
  }
}

/* Adds the field of a box to a range of the points in their order. */
static void SumBox(const TreeCode *code, int depth, const double centre[3], const double moments[], FMMRange points)
{
  const ptrdiff_t width = PlanJetWidth(&code->plan, TARGETS);
  const FMMRange  nodes = {0, code->volume->gauss.count};
  FMMNearField    job   = PlanNearField(&code->plan);

  if (points.count) PlaceCharges(code, depth, moments);
  job.targets = &code->plan.points[TARGETS].cloud;
  job.from    = &nodes;
  job.ranges  = 1;
  job.output  = (double *)code->chunk;
  for (PetscInt done = 0; done < points.count; done += CHUNK) {
    const PetscInt *point = code->order + points.first + done;

    job.range.count = PetscMin(CHUNK, points.count - done);
    for (int a = 0; a < (code->volume->set.dim == 2 ? 2 : 3); a++)
      for (PetscInt i = 0; i < job.range.count; i++) job.targets->x[a][i] = FromCentre(code, depth, centre, point[i], a);
    memset(code->chunk, 0, (size_t)(job.range.count * width) * sizeof(PetscScalar));
    code->volume->plan.routines->near(&job);
    for (ptrdiff_t i = 0; i < job.range.count * width; i++) code->field[point[i / width] * width + i % width] += code->chunk[i];
  }
}

/* Sums a leaf, or a part of one, for the first n points. Parts end where all that is left of a gradient is below the tolerance. */
// NOLINTNEXTLINE(misc-no-recursion): the share halves
static PetscErrorCode SumPart(const TreeCode *code, int depth, const double centre[3], const double moments[], PetscInt n, double share)
{
  const Volume   *volume = code->volume;
  const ptrdiff_t length = volume->set.length, stride = VolumePlanes(volume) * length;
  const PetscInt  close  = FindClose(code, depth, centre, n);
  FMMBuffer       buffer = {0};

  PetscFunctionBegin;
  SumBox(code, depth, centre, moments, (FMMRange){close, n - close});
  if (!close || share < volume->tol) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMBufferResize(&buffer, (size_t)(volume->set.classes * stride) * sizeof(double)));
  double *children = (double *)buffer.data;

  for (ptrdiff_t i = 0; i < stride; i += length)
    FMMAxesSplit(volume->plan.routines, &volume->axes, 1.0 / volume->set.classes, moments + i, stride, children + i, VolumeWork(volume, 0));
  for (int digit = 0; digit < volume->set.classes; digit++) {
    double inner[3];

    for (int a = 0; a < 3; a++) inner[a] = 2 * centre[a] + FMMHasAxis(digit, a) - 0.5;
    PetscCall(SumPart(code, depth + 1, inner, children + digit * stride, close, share / 2));
  }
  PetscCall(FMMBufferReset(&buffer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sums this rank's sources in an octant for the first n points, and sets their moments, which start as zeros. `some` is set if it has any.
 */
// NOLINTNEXTLINE(misc-no-recursion): down the tree
static PetscErrorCode SumOctant(const TreeCode *code, const Octant *box, PetscInt n, double moments[], PetscBool *some)
{
  const Volume   *volume = code->volume;
  const ptrdiff_t length = volume->set.length, stride = VolumePlanes(volume) * length;
  const PetscInt  leaf      = box->leaf - volume->layout.own.first;
  const double    centre[3] = {(double)box->coords[0] + 0.5, (double)box->coords[1] + 0.5, (double)box->coords[2] + 0.5};
  PetscBool       below     = PETSC_FALSE;
  FMMBuffer       buffer    = {0};

  PetscFunctionBegin;
  if (leaf >= 0 && leaf < volume->layout.own.count) {
    const double *sources = VolumeBox(volume, &volume->layout.sources, leaf);

    for (ptrdiff_t i = 0; i < stride; i++) moments[i] = sources[i] / volume->plan.expansions.weight[box->depth];
    PetscCall(SumPart(code, box->depth, centre, moments, n, 1));
    *some = PETSC_TRUE;
  }
  if (!box->child) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscInt close = FindClose(code, box->depth, centre, n);

  PetscCall(FMMBufferResizeToZeros(&buffer, (size_t)(volume->set.classes * stride) * sizeof(double)));
  double *children = (double *)buffer.data;

  for (int digit = 0; digit < volume->set.classes; digit++)
    PetscCall(SumOctant(code, &volume->tree.octant[box->child + digit], close, children + digit * stride, &below));
  for (ptrdiff_t i = 0; i < stride && below; i += length)
    FMMAxesJoin(volume->plan.routines, &volume->axes, 1, stride, children + i, moments + i, VolumeWork(volume, 0));
  if (below) SumBox(code, box->depth, centre, moments, (FMMRange){close, n - close});
  if (below) *some = PETSC_TRUE;
  PetscCall(FMMBufferReset(&buffer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Describes the kernel for the distances from the box to all points, and brings those to its unit. */
static PetscErrorCode FindKernel(const Request *request, PetscInt total, Jet jet, TreeCode *code)
{
  const Volume *volume   = code->volume;
  double        farthest = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < total * request->dim; i++) farthest = fmax(farthest, fabs(code->x[i]));
  code->plan.curve        = (Curve){.comm = volume->plan.curve.comm, .dim = request->dim, .aspect = {1, 1, 1}};
  code->plan.curve.unit   = ldexp(1, 1 + ilogb(farthest + volume->plan.curve.unit));
  code->plan.jet[SOURCES] = request->jet[SOURCES];
  code->plan.jet[TARGETS] = jet;
  code->plan.columns      = 1;
  for (PetscInt i = 0; i < total * request->dim; i++) code->x[i] /= code->plan.curve.unit;
  PetscCall(PlanFindKernel(request, &code->plan));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Sums for all points, and gives this rank's jets, which are a range of them. */
static PetscErrorCode Sum(TreeCode *code, PetscInt total, FMMRange own, const PetscInt index[], PetscScalar result[])
{
  const Volume   *volume = code->volume;
  Plan           *plan   = &code->plan;
  const ptrdiff_t width = PlanJetWidth(plan, TARGETS), given = JetWidth(plan->jet[TARGETS], plan->radial.dim, plan->radial.components);
  const double    factor  = plan->radial.amplitude * pow(volume->plan.curve.unit, volume->set.dim);
  PetscBool       some    = PETSC_FALSE;
  FMMBuffer       moments = {0};

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(total * width, &code->field, CHUNK * width, &code->chunk, total, &code->order));
  PetscCall(FMMBufferResizeToZeros(&moments, (size_t)(VolumePlanes(volume) * volume->set.length) * sizeof(double)));
  PetscCall(PetscMalloc1(volume->gauss.count * plan->radial.components, &plan->charge));
  PetscCall(CloudAllocate(&plan->curve, volume->gauss.count, &plan->points[SOURCES].cloud));
  PetscCall(CloudAllocate(&plan->curve, CHUNK, &plan->points[TARGETS].cloud));
  for (PetscInt i = 0; i < total; i++) code->order[i] = i;
  PetscCall(SumOctant(code, volume->tree.octant, total, (double *)moments.data, &some));
  PetscCall(FMMAllreduce(code->field, (PetscMPIInt)(total * width * PLANES), MPI_DOUBLE, MPI_SUM, plan->curve.comm));
  for (PetscInt i = 0; i < own.count; i++)
    JetContract(plan->jet[TARGETS], &plan->radial, factor, 1 / plan->radial.unit, code->field + (own.first + i) * width,
                result + index[i] * given);
  PetscCall(PetscFree3(code->field, code->chunk, code->order));
  PetscCall(FMMBufferReset(&moments));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VolumeSumOutside(const Volume *volume, const Request *request, const double x[], PetscInt n, const PetscInt index[], Jet jet,
                                PetscScalar result[])
{
  MPI_Comm       comm  = volume->plan.curve.comm;
  const PetscInt dim   = request->dim;
  TreeCode       code  = {.volume = volume};
  double         total = (double)n;
  PetscInt       end;
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(&total, 1, MPI_DOUBLE, MPI_SUM, comm));
  if (total == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMCheckCount(comm, total, floor((double)INT_MAX / (2 * FMM_WIDEST_JET)), "points outside the box"));
  PetscCallMPI(MPI_Scan(&n, &end, 1, MPIU_INT, MPI_SUM, comm));
  PetscCall(PetscCalloc1((PetscInt)total * dim, &code.x));
  for (PetscInt i = 0; i < n * dim; i++) code.x[(end - n) * dim + i] = x[index[i / dim] * dim + i % dim] - volume->domain.low[i % dim];
  PetscCall(FMMAllreduce(code.x, (PetscMPIInt)total * (PetscMPIInt)dim, MPI_DOUBLE, MPI_SUM, comm));
  error = FindKernel(request, (PetscInt)total, jet, &code);
  if (!error) PetscCall(Sum(&code, (PetscInt)total, (FMMRange){end - n, n}, index, result));
  PetscCall(PlanReset(&code.plan));
  PetscCall(PetscFree(code.x));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
