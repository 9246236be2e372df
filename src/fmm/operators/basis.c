/* The nested orthonormal bases of the levels. The basis of a level consists of the leading right singular vectors of the map from the
   slots of a box to samples of its far field, found for each parity apart. The slots of a parent are the basis functions of its
   children, which is what makes the bases nested.

   Each basis function is also represented by charges on a few points, the skeleton, that give the same far field. The next level works
   with these, so the cost of setting up a level does not grow with the number of nodes in its boxes. */
#include "fmm/operators/level.h"
#include "fmm/operators/skeleton.h"
#include "fmm/util/dense.h"
#include "fmm/util/turns.h"

/* The tolerance of the skeleton, as a fraction of that of the basis. A smaller value keeps more points, and so slows the set-up
   (FMMOperators in -log_view). A larger one adds to the error that tests/fmm compares with the tolerance. */
#define SKELETON_MARGIN 0.3

static PetscErrorCode ChargesAllocate(PetscInt points, PetscInt functions, FMMCharges *charges)
{
  PetscFunctionBegin;
  charges->points = points;
  PetscCall(PetscCalloc2(points, &charges->x, points * functions, &charges->charge));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMChargesReset(FMMCharges *charges)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(charges->x, charges->charge));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives a leaf one slot for each of `points` points, and sets the charges of each slot to a normalised unit charge on its point and that
   point's mirror images. The caller fills in the coordinates. */
PetscErrorCode FMMUnitCharges(PetscInt dim, PetscInt points, FMMLevel *leaf, FMMCharges *slots)
{
  const PetscInt classes = 1 << dim;

  PetscFunctionBegin;
  leaf->slots = FMMPadSlots(points, classes);
  PetscCall(ChargesAllocate(points, classes * leaf->slots, slots));
  for (PetscInt j = 0; j < points; j++)
    for (PetscInt p = 0; p < classes; p++) slots->charge[(p * leaf->slots + j) * points + j] = 1 / sqrt((double)classes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The charges of the slots of a lattice leaf. Slot j is node j of its upper octant, counted from the centre with x fastest. */
PetscErrorCode FMMLeafCharges(PetscInt dim, FMMLevel *leaf, FMMCharges *slots)
{
  PetscFunctionBegin;
  PetscCall(FMMUnitCharges(dim, (leaf->size[0] * leaf->size[1] * leaf->size[2]) >> dim, leaf, slots));
  for (PetscInt j = 0; j < slots->points; j++)
    for (PetscInt a = 0, rest = j; a < dim; rest /= leaf->size[a++] / 2) slots->x[j][a] = 2 * (rest % (leaf->size[a] / 2)) + 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends the singular vectors of parity p above `cutoff` to the basis, and their skeleton charges to `functions`. */
static PetscErrorCode AppendParity(const FMMSkeleton *skeleton, const FMMCharges *slots, PetscInt p, double cutoff, FMMLevel *level,
                                   FMMCharges *functions)
{
  const PetscInt m = level->slots, points = slots->points, rank = skeleton->rank[p];
  const double  *slotCharges = slots->charge + p * m * points;
  double        *vectors, *sigma, *charge;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(m * rank, &vectors, m, &sigma, points, &charge));
  PetscCall(FMMDenseMultiply("T", m, rank, points, 1, slotCharges, skeleton->R[p], 0, vectors));
  PetscCall(FMMDenseSVD(m, rank, vectors, sigma));
  for (PetscInt i = 0; i < PetscMin(m, rank) && sigma[i] > cutoff; i++) {
    const PetscInt k = level->rank++;

    level->function[k] = (FMMBasisFunction){.parity = p, .row = i, .weight = sigma[i]};
    PetscCall(PetscArraycpy(level->basis + k * m, vectors + i * m, m));
    PetscCall(FMMDenseMultiply("N", points, 1, m, 1, slotCharges, vectors + i * m, 0, charge));
    FMMSkeletonInterpolate(skeleton, p, charge, functions->charge + k * functions->points);
  }
  PetscCall(PetscFree3(vectors, sigma, charge));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds the skeleton and the basis from the sampled far field, which is overwritten. On a lattice, what the basis drops from a density
   of unit mean square has a far field below tol times that of a uniform density. For scattered points the tolerance is relative to the
   far field of a single charge. */
static PetscErrorCode CompressField(const FMMGreen *green, double tol, const FMMCharges *slots, PetscInt samples, double field[],
                                    FMMLevel *level, FMMCharges *functions)
{
  const PetscInt classes = 1 << green->stencil.dim;
  const double   nodes =
      green->radial ? (double)(classes * classes) : (double)level->size[0] * (double)level->size[1] * (double)level->size[2];
  FMMSkeleton skeleton;

  PetscFunctionBegin;
  PetscCall(
      FMMSkeletonFind(classes, samples, slots->points, field, SKELETON_MARGIN * tol * (double)classes, FMMGreenNoise(green), &skeleton));
  PetscCall(ChargesAllocate(skeleton.size, classes * level->slots, functions));
  for (PetscInt s = 0; s < skeleton.size; s++) PetscCall(PetscArraycpy(functions->x[s], slots->x[skeleton.column[s]], 3));
  for (PetscInt p = 0; p < classes; p++) PetscCall(AppendParity(&skeleton, slots, p, tol * sqrt(nodes), level, functions));
  PetscCall(FMMSkeletonReset(&skeleton));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Gives every rank the slots, the bases and the skeletons that the first has found for n levels. If that rank failed with
   `error`, all ranks fail. */
PetscErrorCode FMMLevelsAgreeOnBases(MPI_Comm comm, PetscErrorCode error, PetscInt n, FMMLevel level[], FMMCharges functions[])
{
  struct {
    PetscInt slots, rank, points;
  } * size;
  FMMPiece   *piece;
  PetscMPIInt rank;
  int         failure = (int)error;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCall(PetscMalloc2(n + 1, &size, 4 * n, &piece));
  for (PetscInt l = 0; l < n; l++) {
    size[l].slots  = level[l].slots;
    size[l].rank   = level[l].rank;
    size[l].points = functions[l].points;
  }
  PetscCall(FMMAgreeOnAll(comm, 2, (FMMPiece[]){{&failure, sizeof(failure)}, {size, (size_t)n * sizeof(*size)}}));
  for (PetscInt l = 0; l < n && !failure; l++) {
    const size_t count = (size_t)size[l].rank, points = (size_t)size[l].points;

    level[l].slots = size[l].slots;
    level[l].rank  = size[l].rank;
    /* A caller may add one function to an empty basis. */
    if (rank) PetscCall(PetscMalloc2(count + 1, &level[l].function, (count + 1) * (size_t)size[l].slots, &level[l].basis));
    if (rank) PetscCall(ChargesAllocate(size[l].points, size[l].rank + 1, &functions[l]));
    piece[4 * l]     = (FMMPiece){level[l].function, count * sizeof(FMMBasisFunction)};
    piece[4 * l + 1] = (FMMPiece){level[l].basis, count * (size_t)size[l].slots * sizeof(double)};
    piece[4 * l + 2] = (FMMPiece){functions[l].x, points * sizeof(*functions->x)};
    piece[4 * l + 3] = (FMMPiece){functions[l].charge, count * points * sizeof(double)};
  }
  if (!failure) PetscCall(FMMAgreeOnAll(comm, 4 * (int)n, piece));
  PetscCall(PetscFree2(size, piece));
  PetscCall(error);
  PetscCheck(!failure, PETSC_COMM_SELF, (PetscErrorCode)failure, "The first rank could not make a basis for the FMM; see its message");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Finds the basis of a level from the charges of its slots, and returns the skeleton charges of the basis in `functions`.

   The first rank does the factorisations for all. Rounding decides the signs of singular vectors, and mixes those of equal singular
   values, so ranks that worked alone could find different bases. They exchange coefficients and M2L matrices, which need one basis. */
PetscErrorCode FMMLevelFindBasis(MPI_Comm comm, const FMMGreen *green, double tol, const FMMCharges *slots, FMMLevel *level,
                                 FMMCharges *functions)
{
  const PetscInt most  = level->slots << green->stencil.dim;
  PetscErrorCode error = PETSC_SUCCESS;
  PetscInt       samples;
  double        *field;
  PetscMPIInt    rank;

  PetscFunctionBegin;
  *functions = (FMMCharges){0};
  PetscCall(FMMLevelSampleFarField(comm, green, level, tol, slots, &samples, &field));
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  if (!rank) PetscCall(PetscMalloc2(most, &level->function, most * level->slots, &level->basis));
  if (!rank) error = CompressField(green, tol, slots, samples, field, level, functions);
  PetscCall(PetscFree(field));
  PetscCall(FMMLevelsAgreeOnBases(comm, error, 1, level, functions));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives each basis function of the child a slot in the parent. Along an axis where the parent is only one child wide, a function keeps
   its parity in the parent. Functions whose parities differ along such axes fall in different columns, and so can use the same slot. */
void FMMAssignSlots(PetscInt classes, FMMLevel *child, FMMLevel *parent)
{
  PetscInt used[FMM_MAX_CLASSES] = {0};

  parent->slots = 0;
  for (FMMBasisFunction *f = child->function; f < child->function + child->rank; f++) {
    f->slot       = used[f->parity & ~parent->split]++;
    parent->slots = PetscMax(parent->slots, FMMPadSlots(f->slot + 1, classes));
  }
}

/* The charges of the slots of a parent. Its slots are the basis functions of its upper child, the one in its upper octant. The skeleton
   of that child is stored for one octant of the child, so it is reflected to fill the child, then shifted to the parent's centre. */
PetscErrorCode FMMParentCharges(PetscInt dim, const FMMCharges *functions, FMMLevel *child, FMMLevel *parent, FMMCharges *slots)
{
  const PetscInt classes = 1 << dim, children = 1 << FMMCountAxes(parent->split), n = functions->points;

  PetscFunctionBegin;
  FMMAssignSlots(classes, child, parent);
  PetscCall(ChargesAllocate(children * n, classes * parent->slots, slots));
  for (int image = 0; image < children; image++) {
    const PetscInt reflection = FMMSubset((int)parent->split, image);

    for (PetscInt i = 0; i < n; i++) {
      FMMReflect(reflection, functions->x[i], slots->x[image * n + i]);
      for (PetscInt a = 0; a < dim; a++) slots->x[image * n + i][a] += FMMHasAxis(parent->split, a) * child->size[a];
    }
    for (PetscInt k = 0; k < child->rank; k++) {
      const FMMBasisFunction f     = child->function[k];
      const double           scale = FMMCharacter(f.parity, reflection) / sqrt((double)children);

      for (PetscInt p = 0; p < classes; p++) {
        double *charge = slots->charge + (p * parent->slots + f.slot) * slots->points + image * n;

        if ((p ^ f.parity) & ~parent->split) continue;
        for (PetscInt i = 0; i < n; i++) charge[i] = scale * functions->charge[k * n + i];
      }
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
