/* Chooses the levels that have grids, and fits the first. */
#include "fmm/operators/grids.h"
#include "fmm/util/dense.h"
#include "fmm/util/turns.h"

/* Boxes of more radians than the first of these may have grids, and beyond the second they do. To measure them, watch FMMOperators and
   FMMM2L in -log_view of tutorials/helmholtz. */
#define LEAST_RADIANS  11
#define SURELY_RADIANS 16

/* The most radians in a stride; at pi, opposite waves could not be told apart. And the fewest strides across a box, for each digit of the
   tolerance, which the part of the field that does not radiate needs. Both trade FMMM2L against the error that tests/fmm checks. */
#define MOST_RADIANS    2.5
#define STRIDES_A_DIGIT 1.6

/* The points of a grid beyond each face of its box. With fewer, the fit needs large charges that cancel, and so magnifies rounding. */
#define OVERHANG 2

static double FewestStrides(double tol)
{
  return STRIDES_A_DIGIT * -log10(tol);
}

/* The longest stride along an axis that resolves the waves, and goes into half a box. */
static PetscInt ChooseStride(const FMMStencil *stencil, double tol, PetscInt size, PetscInt a)
{
  const double radians = cabs(FMMStencilWavenumber(stencil)) * FMMStencilSpacing(stencil, a);
  PetscInt     stride  = PetscMax(size / 2, 1);

  while (stride > 1 && (size / 2 % stride || radians * (double)stride > MOST_RADIANS || (double)size < FewestStrides(tol) * (double)stride))
    stride--;
  return stride;
}

/* The distance across a box, in the stencil's metric, along the axis where it is shortest among those that have a far field. */
static double ShortestSide(const FMMStencil *stencil, const FMMLevel *level)
{
  double side = HUGE_VAL;

  for (PetscInt a = 0; a < 3; a++)
    if (level->count[a] > 2) side = fmin(side, (double)level->size[a] * FMMStencilSpacing(stencil, a));
  return side;
}

/* Whether boxes are large enough for a first grid: against the wavelength, and for a stride of more than one node. */
static PetscBool IsLarge(const FMMStencil *stencil, double tol, const FMMLevel *level)
{
  const double radians = 2 * M_PI * FMMStencilWavelengths(stencil, level->size);

  for (PetscInt a = 0; a < 3 && radians < SURELY_RADIANS; a++)
    if (level->count[a] > 2 && (double)level->size[a] < 2 * FewestStrides(tol)) return PETSC_FALSE;
  return (PetscBool)(radians >= LEAST_RADIANS);
}

/* Gives grids to the levels that are to have them. If damped waves die out across the boxes of such a level, it becomes the top. */
void FMMShapeGrids(const FMMStencil *stencil, double tol, PetscInt *levels, FMMLevel level[])
{
  if (stencil->dim < 3 || !FMMStencilIsWave(stencil)) return;
  for (PetscInt l = 1; l < *levels - 1; l++) {
    if (!FMMHasGrid(&level[l - 1]) && !IsLarge(stencil, tol, &level[l])) continue;
    if (cimag(FMMStencilWavenumber(stencil)) * ShortestSide(stencil, &level[l]) > 3 - log(tol)) *levels = l + 1;
    for (PetscInt a = 0; a < 3 && l < *levels - 1; a++) {
      const PetscInt stride = level[l - 1].stride[a] ? level[l - 1].stride[a] : ChooseStride(stencil, tol, level[l].size[a], a);

      level[l].stride[a] = stride;
      level[l].points[a] = stride > 1 ? level[l].size[a] / stride + 2 * OVERHANG : level[l].size[a];
    }
  }
}

/* Lists the functions of a grid, parity by parity, and gives them slots in the parent. The basis is left for FMMFitGrid(). */
PetscErrorCode FMMListGridFunctions(FMMLevel *level, FMMLevel *parent)
{
  const PetscInt octets = FMMGridOctets(level);

  PetscFunctionBegin;
  level->rank = 8 * octets;
  PetscCall(PetscMalloc2(level->rank, &level->function, FMMHasGrid(level - 1) ? 0 : level->rank * level->slots, &level->basis));
  for (PetscInt k = 0; k < level->rank; k++) level->function[k] = (FMMBasisFunction){.parity = k / octets, .row = k % octets};
  FMMAssignSlots(8, level, parent);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The nodes that carry the charges of a grid's octant, with x fastest. Those of one point are consecutive. */
static PetscErrorCode ListNodes(const FMMLevel *level, FMMCharges *nodes)
{
  const int      even = (level->stride[0] % 2 == 0) | (level->stride[1] % 2 == 0) << 1 | (level->stride[2] % 2 == 0) << 2;
  const PetscInt each = 1 << FMMCountAxes(even);

  PetscFunctionBegin;
  nodes->points = each * FMMGridOctets(level);
  PetscCall(PetscCalloc2(nodes->points, &nodes->x, 0, &nodes->charge));
  for (PetscInt i = 0; i < nodes->points; i++)
    for (PetscInt a = 0, rest = i / each; a < 3; rest /= level->points[a++] / 2)
      nodes->x[i][a] = (2 * (rest % (level->points[a] / 2)) + 1) * level->stride[a] + FMMHasAxis(even, a) -
                       2 * FMMHasAxis(FMMSubset(even, (int)(i % each)), a);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The far fields, at so many samples, of the points of a grid and of the skeleton of the slots. */
typedef struct {
  PetscInt samples, nodes;
  double  *ofNodes, *ofSkeleton;
} Fields;

/* Sets the part of the basis for parity p to the least-squares solution X of A X = B. The columns of A are the fields of the grid's
   functions, and those of B the fields of the slots. With A = U S V^T, X is V S^-2 (A V)^T B. Singular values below `cutoff` times
   the first would only buy large charges. */
static PetscErrorCode FitParity(const Fields *fields, const FMMCharges *slots, PetscInt p, double cutoff, FMMLevel *level)
{
  const PetscInt n = FMMGridOctets(level), m = fields->samples, each = fields->nodes / n, s = level->slots;
  double        *A, *V, *sigma, *AV, *B, *Y;
  PetscInt       rank = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc6(n * m, &A, n * m, &V, n, &sigma, m * n, &AV, m * s, &B, n * s, &Y));
  for (PetscInt j = 0; j < fields->nodes; j++)
    for (PetscInt i = 0; i < m; i++) A[i * n + j / each] += fields->ofNodes[(p * fields->nodes + j) * m + i] / (sqrt(8) * (double)each);
  PetscCall(PetscArraycpy(V, A, n * m));
  PetscCall(FMMDenseSVD(n, m, V, sigma));
  while (rank < PetscMin(n, m) && sigma[rank] > cutoff * sigma[0]) rank++;
  PetscCall(FMMDenseMultiply("T", m, rank, n, 1, A, V, 0, AV));
  PetscCall(FMMDenseMultiply("N", m, s, slots->points, 1, fields->ofSkeleton + p * slots->points * m, slots->charge + p * s * slots->points,
                             0, B));
  PetscCall(FMMDenseMultiply("T", s, rank, m, 1, B, AV, 0, Y));
  for (PetscInt k = 0; k < rank; k++)
    for (PetscInt j = 0; j < n; j++) A[j * rank + k] = V[k * n + j] / PetscSqr(sigma[k]);
  PetscCall(FMMDenseMultiply("N", s, n, rank, 1, Y, A, 0, level->basis + p * n * s));
  PetscCall(PetscFree6(A, V, sigma, AV, B, Y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Makes the basis of the first level with a grid: the map from its slots to the charges that have the same far field. The
   parities are dealt out to the ranks in turn. */
PetscErrorCode FMMFitGrid(MPI_Comm comm, const FMMGreen *green, double tol, const FMMCharges *slots, FMMLevel *level)
{
  const PetscInt length = FMMGridOctets(level) * level->slots;
  FMMLevel       nearer = *level;
  FMMCharges     nodes;
  Fields         fields;
  FMMTurns       turns;
  PetscErrorCode error = PETSC_SUCCESS;

  PetscFunctionBegin;
  /* The grids of other boxes reach into the near field, so the samples are those of slightly smaller boxes. */
  for (int a = 0; a < 3; a++) {
    if (level->count[a] > 2)
      nearer.size[a] -= (level->points[a] * level->stride[a] - level->size[a] - level->stride[a] + 4) / 3 * (level->stride[a] > 1);
    if (level->count[a] > 2) nearer.count[a]++;
  }
  PetscCall(ListNodes(level, &nodes));
  fields.nodes = nodes.points;
  PetscCall(FMMLevelSampleFarField(comm, green, &nearer, tol, &nodes, &fields.samples, &fields.ofNodes));
  PetscCall(FMMLevelSampleFarField(comm, green, &nearer, tol, slots, &fields.samples, &fields.ofSkeleton));
  PetscCall(FMMTurnsBegin(comm, &turns));
  PetscCall(PetscArrayzero(level->basis, 8 * length));
  for (PetscInt p = 0; p < 8; p++)
    if (FMMTurnsNext(&turns) && !error) error = FitParity(&fields, slots, p, fmax(tol, 1e-7), level);
  int failed = error != PETSC_SUCCESS;

  PetscCall(FMMAllreduce(&failed, 1, MPI_INT, MPI_MAX, comm));
  PetscCall(error);
  PetscCheck(!failed, PETSC_COMM_SELF, PETSC_ERR_LIB, "Another rank could not fit a grid for the FMM; see its message");
  PetscCall(FMMTurnsEnd(&turns, 8 * (size_t)length, level->basis));
  PetscCall(PetscFree(fields.ofNodes));
  PetscCall(PetscFree(fields.ofSkeleton));
  PetscCall(FMMChargesReset(&nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}
