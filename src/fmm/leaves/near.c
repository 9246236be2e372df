/* The kernel depends only on the offset z between two points. So the integral over two boxes is one over z, of the kernel times the
   correlation of two polynomials. That is a product over the axes, and along each it is a polynomial between whole numbers of sides. One
   set of weights (singular.c) therefore gives every entry, and the sums go one axis at a time: z, then y, then x.

   Only neighbours on the upper side are needed. The vector routines get the others by symmetry; see operators/pack.c. */
#include "fmm/leaves/fields.h"
#include "fmm/operators/pack.h"
#include "fmm/util/dense.h"

#include <petscdt.h>

typedef struct {
  const FMMPolynomials *set;
  int                   degrees, nodes; /* along an axis; the second covers two sides */
  double               *correlation[2]; /* for an offset of 0 or 1 along an axis; see Pair() */
  double               *weight;
  double               *overZ; /* [pair of degrees along z][node along y][node along x] */
  double               *overY; /* for one target along y and z: [source line][node along x] */
  double               *overX; /* and then [source line][pair of degrees along x] */
  double               *rows;  /* of one line of target slots, as they are packed */
} Sums;

/* The index of a pair of degrees. The sources of one parity are consecutive. */
static ptrdiff_t Pair(const Sums *sums, int target, int source)
{
  return (target * 2 + source % 2) * sums->set->half + source / 2;
}

/* Adds factor times the mean of polynomial i at x times polynomial j at x + shift, where both lie in the box, to table[Pair(i, j)]. */
static PetscErrorCode Correlate(const Sums *sums, double shift, double factor, double table[])
{
  double x[2 * FMM_MAX_HALF], w[2 * FMM_MAX_HALF], target[2 * FMM_MAX_HALF], source[2 * FMM_MAX_HALF];

  PetscFunctionBegin;
  PetscCall(PetscDTGaussQuadrature(sums->degrees, fmax(-1, -1 - 2 * shift), fmin(1, 1 - 2 * shift), x, w));
  for (int g = 0; g < sums->degrees; g++) {
    FMMLegendre(sums->degrees, x[g], target, NULL);
    FMMLegendre(sums->degrees, x[g] + 2 * shift, source, NULL);
    for (int i = 0; i < sums->degrees; i++)
      for (int j = 0; j < sums->degrees; j++) table[Pair(sums, i, j) * sums->nodes] += factor * w[g] / 2 * target[i] * source[j];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At offset 0 the negative z count as much as the positive, for the pairs of equal parity that are used. */
static PetscErrorCode Tabulate(const Sums *sums)
{
  const int n = sums->nodes / 2;
  double    z[4 * FMM_MAX_HALF], w[4 * FMM_MAX_HALF];

  PetscFunctionBegin;
  PetscCall(PetscDTGaussQuadrature(n, 0, 1, z, w));
  for (int g = 0; g < n; g++) {
    PetscCall(Correlate(sums, z[g], 2, sums->correlation[0] + g));
    PetscCall(Correlate(sums, z[g] - 1, 1, sums->correlation[1] + g));
    PetscCall(Correlate(sums, z[g], 1, sums->correlation[1] + n + g));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The entries from all sources to one line of targets, whose parities along y and z are given for each. */
static PetscErrorCode SumLine(const Sums *sums, int orbit, const FMMLine *line, int target, int source)
{
  const FMMPolynomials *set = sums->set;
  const int             n   = sums->nodes;
  const double         *alongY =
      sums->correlation[FMMHasAxis(orbit, 1)] + n * Pair(sums, 2 * line->y + FMMHasAxis(target, 1), FMMHasAxis(source, 1));

  PetscFunctionBegin;
  for (int first = 0, count = 0; first < set->lines; first += count) {
    const int z = set->line[first].z;

    for (count = 1; first + count < set->lines && set->line[first + count].z == z;) count++;
    PetscCall(FMMDenseMultiply("N", n, count, n, 1,
                               sums->overZ + n * n * Pair(sums, 2 * line->z + FMMHasAxis(target, 2), 2 * z + FMMHasAxis(source, 2)), alongY,
                               0, sums->overY + first * n));
  }
  PetscCall(FMMDenseMultiply("T", 2 * line->count * sums->degrees, set->lines, n, 1, sums->correlation[FMMHasAxis(orbit, 0)], sums->overY,
                             0, sums->overX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Copies those entries into term e of the rows. */
static void CopyTerm(const Sums *sums, int orbit, int e, const FMMLine *line, int target)
{
  const FMMPolynomials *set = sums->set;

  for (int i = 0; i < 2 * line->count; i++) {
    double *row = sums->rows + i / 2 * FMMOrbitSize(orbit) * set->length + target + i % 2;

    for (int l = 0; l < set->lines; l++) {
      const double *entry = sums->overX + l * 2 * line->count * sums->degrees + Pair(sums, i, (i ^ FMMSubset(orbit, e)) % 2);

      for (int j = 0; j < set->line[l].count; j++) row[FMMTermColumn(set->classes, orbit, e, set->line[l].first + j)] = entry[j];
    }
  }
}

static PetscErrorCode PackOrbit(const Sums *sums, int orbit, const FMMRoutines *routines, FMMBlocks *blocks)
{
  const FMMPolynomials *set   = sums->set;
  const int             width = FMMOrbitSize(orbit) * set->length;
  int                   row   = 0;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(sums->rows, (set->half + 1) * width));
  for (const FMMLine *line = set->line; line < set->line + set->lines; line++) {
    for (int target = 0; target < set->classes; target += 2) {
      for (int e = 0; e < FMMOrbitSize(orbit); e++) {
        if (!FMMHasAxis(FMMSubset(orbit, e), 0)) PetscCall(SumLine(sums, orbit, line, target, target ^ FMMSubset(orbit, e)));
        CopyTerm(sums, orbit, e, line, target);
      }
    }
    for (int i = 0; i < line->count; i++) FMMBlocksSetRow(routines, set->classes, row++, sums->rows + i * width, blocks);
  }
  while (row < set->slots) FMMBlocksSetRow(routines, set->classes, row++, sums->rows + set->half * width, blocks);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPackNearField(const FMMPolynomials *set, const FMMRadial *radial, const double side[3], double scale, double tol,
                                const FMMRoutines *routines, FMMPackedLevel *packed)
{
  const int p = 2 * set->half, n = 4 * p, slices = set->dim == 3 ? n : 1, pairs = set->dim == 3 ? p * p : 1;
  Sums      sums = {.set = set, .degrees = p, .nodes = n};

  PetscFunctionBegin;
  PetscCall(FMMPackBlankInteractions(set->classes, set->slots, radial->parts, routines, packed));
  PetscCall(PetscCalloc7(n * p * p, &sums.correlation[0], n * p * p, &sums.correlation[1], n * n * slices, &sums.weight, n * n * pairs,
                         &sums.overZ, n * set->lines, &sums.overY, p * p * set->lines, &sums.overX,
                         (set->half + 1) * set->classes * set->length, &sums.rows));
  PetscCall(Tabulate(&sums));
  for (PetscInt part = 0; part < radial->parts; part++) {
    PetscCall(FMMSingularWeights(radial, side, n / 2, tol, part, sums.weight));
    for (int orbit = 0; orbit < set->classes; orbit++) {
      if (orbit % 4 == 0)
        PetscCall(FMMDenseMultiply("N", n * n, pairs, slices, 1 / scale, sums.weight,
                                   set->dim == 3 ? sums.correlation[orbit / 4] : (double[]){1}, 0, sums.overZ));
      PetscCall(PackOrbit(&sums, orbit, routines, &packed->orbit[orbit][part]));
    }
  }
  PetscCall(PetscFree7(sums.correlation[0], sums.correlation[1], sums.weight, sums.overZ, sums.overY, sums.overX, sums.rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}
