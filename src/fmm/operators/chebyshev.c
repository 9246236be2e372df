/* The expansion for scattered points in one size of box. Charges are interpolated onto a tensor grid of Chebyshev nodes, and a basis
   compresses the values on those nodes. This file chooses the order of the grid, finds the basis, and forms the transfer (M2M) from the
   basis of a child to that of its parent.

   The nodes are rounded to a fine lattice, so that the code written for lattices (basis.c, m2l.c) can find the basis and the M2L
   matrices. */
#include "fmm/operators/chebyshev.h"
#include "fmm/util/dense.h"
#include "fmm/util/lagrange.h"
#include "fmm/util/turns.h"

/* The highest order in 3D. A box has order^3 nodes, so this limit trades the reach in tolerance and wavenumber against set-up time and
   memory. -mat_view prints the orders and the memory. */
#define MAX_ORDER_3D 28

#define STEPS 16384 /* steps of that lattice along the side of a box */

/* The errors allowed to the interpolation and to the truncation of the basis, as multiples of the tolerance. They were set by
   measurement. Smaller factors raise the order and the size of the basis, and so the time of a product (tutorials/nbody). With larger
   ones the errors that tests/sums -print lists approach their tolerances. */
#define INTERPOLATION_FACTOR 2.0
#define BASIS_FACTOR         2.0
/* The smallest error of interpolation that can be told from rounding. Smaller errors would still show in a gradient, so for tolerances
   below this the order is raised by two without a test, which makes the error about thirty times less. */
#define LEAST_MEASURED 4e-14

/* The coordinate of Chebyshev node j, in half steps of the fine lattice from the centre of the box. It is odd, as for any lattice node. */
static PetscInt HalfSteps(int order, int j)
{
  const PetscInt distance = (PetscInt)(STEPS * fabs(cos(M_PI * (j + 0.5) / order))) | 1;

  return 2 * j < order ? -PetscMin(distance, STEPS - 1) : PetscMin(distance, STEPS - 1);
}

/* Sets the nodes, scaled to [-2, 2], and their barycentric weights. */
static void PlaceNodes(int order, FMMExpansion *expansion)
{
  expansion->order = order;
  for (int j = 0; j < order; j++)
    expansion->node[j] = 2 * (double)HalfSteps(order, PetscMax(j, order - 1 - j)) / STEPS * (2 * j < order ? -1 : 1);
  for (int j = 0; j < order; j++) {
    expansion->barycentric[j] = 1;
    for (int i = 0; i < order; i++) expansion->barycentric[j] /= i == j ? 1 : expansion->node[j] - expansion->node[i];
  }
}

static double Lagrange(const FMMExpansion *expansion, int j, double x)
{
  return FMMLagrange(expansion->order, expansion->node, j, x);
}

/* The error of interpolating the kernel along a line through the centre of the box, at the position x in [-2, 2], less the
   error that rounding explains. */
static double ErrorAt(const FMMRadial *radial, double side, const FMMExpansion *expansion, double x, const double source[2])
{
  FMMComplex   error    = FMMRadialEvaluate(radial, (double[]){x * side / 4 - source[0], source[1], 0});
  const double rounding = 2e-15 * (2 + radial->wavenumber * side) * cabs(error);

  for (int j = 0; j < expansion->order; j++)
    error -= Lagrange(expansion, j, x) * FMMRadialEvaluate(radial, (double[]){expansion->node[j] * side / 4 - source[0], source[1], 0});
  return cabs(error) - rounding;
}

/* The largest error of interpolation along that line for three of the nearest sources in the far field: one on the line, one a little
   beside it, and one in the perpendicular direction. */
static double InterpolationError(const FMMRadial *radial, double side, const FMMExpansion *expansion)
{
  const double shortest     = fmin(radial->aspect[0], fmin(radial->aspect[1], radial->aspect[radial->dim - 1])) * side;
  const double source[3][2] = {{1.5 * side, 0}, {1.5 * side, 0.2 * side}, {0, 1.5 * shortest}};
  double       worst        = 0;

  for (int trial = 0; trial < 3; trial++)
    for (int i = 0; i < 32; i++) worst = fmax(worst, ErrorAt(radial, side, expansion, 2 * cos(M_PI * i / 31), source[trial]));
  return worst;
}

/* Collective. Raises the order by twos until the error of interpolation, relative to `scale`, meets tol.wanted. It is an error if the
   highest order does not meet tol.required. */
PetscErrorCode FMMExpansionChooseOrder(MPI_Comm comm, const FMMRadial *radial, double side, double scale, FMMTolerance tol,
                                       FMMExpansion *expansion)
{
  const int    most = radial->dim == 2 ? FMM_MAX_ORDER : MAX_ORDER_3D;
  const double unit = INTERPOLATION_FACTOR * scale;
  double       error;

  PetscFunctionBegin;
  do {
    PlaceNodes(expansion->order + 2, expansion);
    error = InterpolationError(radial, side, expansion);
  } while (expansion->order < most && error > unit * fmax(tol.wanted, LEAST_MEASURED));
  int choice[2] = {expansion->order + 2 * (tol.wanted < LEAST_MEASURED && expansion->order < most),
                   error <= unit * fmax(tol.required, LEAST_MEASURED)};

  PetscCall(FMMAgree(comm, sizeof(choice), choice));
  PetscCheck(choice[1], comm, PETSC_ERR_SUP,
             "The kernel varies too fast across the points for expansions of order %d; use a larger tolerance, or a smaller wavenumber",
             most);
  PlaceNodes(choice[0], expansion);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the nodes the slots of the box, and records where each node is stored in mirror form. */
static PetscErrorCode NodeCharges(const FMMRadial *radial, FMMExpansion *expansion, FMMCharges *slots)
{
  const int half = expansion->order / 2, nodes = radial->dim == 3 ? half * half * half : half * half;

  PetscFunctionBegin;
  PetscCall(FMMUnitCharges(radial->dim, nodes, &expansion->level, slots));
  for (PetscInt j = 0; j < nodes; j++)
    for (PetscInt a = 0, rest = j; a < radial->dim; a++, rest /= half)
      slots->x[j][a] = HalfSteps(expansion->order, half + (int)(rest % half));
  FMMMirrorPlaces(radial->dim, (PetscInt[]){2 * half, 2 * half, 2 * half},
                  (int *[]){expansion->place[0], expansion->place[1], expansion->place[2]});
  expansion->nodes = nodes;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the basis functions their slots in order of importance, and finds the coefficients of a constant there, of unit norm. */
static PetscErrorCode OrderFunctions(FMMExpansion *expansion)
{
  FMMLevel *level = &expansion->level;
  double    norm  = 1e-300;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(level->rank + FMM_GROUP, &expansion->constant));
  for (PetscInt k = 0; k < level->rank; k++) {
    FMMBasisFunction *f = &level->function[k];

    f->slot = 0;
    for (PetscInt j = 0; j < level->rank; j++)
      f->slot += j < k ? level->function[j].weight >= f->weight : level->function[j].weight > f->weight;
    for (PetscInt i = 0; i < expansion->nodes && !f->parity; i++) expansion->constant[f->slot] += level->basis[k * level->slots + i];
    norm = hypot(norm, expansion->constant[f->slot]);
  }
  for (PetscInt k = 0; k < level->rank; k++) expansion->constant[k] /= norm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The kernel divided by `scale`, on the fine lattice of boxes whose longest side is this. */
FMMGreen FMMExpansionGreen(const FMMRadial *radial, double side, double scale)
{
  FMMGreen green = {.stencil = {.dim = radial->dim, .outgoing = 1}, .parts = radial->parts, .radial = radial, .factor = 1 / scale};

  green.stencil.symbol[0] = -PetscSqr(radial->wavenumber * side / STEPS);
  for (PetscInt a = 0; a < radial->dim; a++) {
    green.step[a]                = side * radial->aspect[a] / STEPS;
    green.stencil.symbol[1 << a] = 1 / PetscSqr(radial->aspect[a]);
  }
  return green;
}

/* Collective. Creates the expansion for boxes of this side, and returns the skeleton charges of its basis, from which M2L is made. The
   far field is sampled as on a grid that is `count` boxes across. The caller frees both, after an error too. */
PetscErrorCode FMMExpansionCreate(MPI_Comm comm, const FMMGreen *green, double side, PetscInt count, FMMTolerance tol,
                                  FMMExpansion **created, FMMCharges *functions)
{
  const FMMRadial *radial = green->radial;
  FMMExpansion    *expansion;
  FMMLevel        *level;
  FMMCharges       slots;

  PetscFunctionBegin;
  PetscCall(PetscNew(&expansion));
  *created = expansion;
  level    = &expansion->level;
  PetscCall(FMMExpansionChooseOrder(comm, radial, side, 1 / green->factor, tol, expansion));
  *level = (FMMLevel){.size = {1, 1, 1}, .count = {1, 1, 1}, .split = (1 << radial->dim) - 1};
  for (PetscInt a = 0; a < radial->dim; a++) {
    level->size[a]  = STEPS;
    level->count[a] = count;
  }
  PetscCall(NodeCharges(radial, expansion, &slots));
  PetscCall(FMMLevelFindBasis(comm, green, BASIS_FACTOR * tol.wanted, &slots, level, functions));
  if (!level->rank) {
    /* The kernel has died out at this distance. A level cannot be empty, so it keeps one basis function that is zero, and needs no M2L. */
    level->function[level->rank++] = (FMMBasisFunction){0};
    PetscCall(PetscArrayzero(level->basis, level->slots));
    for (PetscInt a = 0; a < radial->dim; a++) level->count[a] = 2;
  }
  PetscCall(OrderFunctions(expansion));
  PetscCall(FMMChargesReset(&slots));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The M2M transfer along one axis, from the nodes of the upper child to those of the parent, for each parity of the two. It is stored as
   along[odd in the child][odd in the parent][child node][parent node], for the upper half of each set of nodes. */
static void TransferAlongAxis(const FMMExpansion *child, const FMMExpansion *parent, double along[])
{
  const int m = child->order / 2, n = parent->order / 2;

  for (int entry = 0; entry < 4 * m * n; entry++) {
    const int    j = entry % n, i = entry / n % m, parentSign = 1 - 2 * (entry / (m * n) % 2), childSign = 1 - 2 * (entry / (2 * m * n));
    const double upper = 1 + child->node[m + i] / 2, lower = 1 - child->node[m + i] / 2;

    along[entry] = Lagrange(parent, n + j, upper) + parentSign * Lagrange(parent, n - 1 - j, upper) +
                   childSign * (Lagrange(parent, n + j, lower) + parentSign * Lagrange(parent, n - 1 - j, lower));
  }
}

/* The M2M matrix, basis[parent function][slot]: the inner product of each basis function of the parent with each one of its upper child.
   A parent function is interpolated to the child's nodes one axis at a time. Each of those matrix products also permutes the axes
   cyclically, so after the last they are in their first order again. */
PetscErrorCode FMMExpansionTransfer(const FMMRadial *radial, const FMMExpansion *child, const FMMExpansion *parent, PetscInt slots,
                                    double basis[])
{
  const PetscInt dim = radial->dim, classes = 1 << dim, m = child->order / 2, n = parent->order / 2;
  const PetscInt childNodes = child->nodes, parentNodes = parent->nodes, most = PetscMax(childNodes, parentNodes);
  double        *along, *work[2];

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(4 * m * n, &along, most, &work[0], most, &work[1]));
  PetscCall(PetscArrayzero(basis, parent->level.rank * slots));
  TransferAlongAxis(child, parent, along);
  for (PetscInt task = 0; task < parent->level.rank * classes; task++) {
    const PetscInt parity = task % classes, k = task / classes, parentParity = parent->level.function[k].parity;
    const double  *values = parent->level.basis + k * parent->level.slots;

    for (PetscInt a = 0, rest = parentNodes / n; a < dim; a++, rest = rest / n * m) {
      PetscCall(FMMDenseMultiply("T", rest, m, n, 1, values, along + (2 * FMMHasAxis(parity, a) + FMMHasAxis(parentParity, a)) * m * n, 0,
                                 work[a % 2]));
      values = work[a % 2];
    }
    for (PetscInt s = 0; s < child->level.rank; s++) {
      const double *function = child->level.basis + s * child->level.slots;

      if (child->level.function[s].parity != parity) continue;
      for (PetscInt i = 0; i < childNodes; i++)
        basis[k * slots + child->level.function[s].slot] += values[i] * function[i] / sqrt((double)classes);
    }
  }
  PetscCall(PetscFree3(along, work[0], work[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
