/* Each transform is a small matrix along one axis, written out as a sparse matrix over the slots that exist. Its rows and columns are
   numbered 2 i + p, for slot or node i and parity p along that axis. */
#include "fmm/leaves/transforms.h"
#include "fmm/util/lagrange.h"

#include <petscdt.h>

/* The outermost extrema lie this far within the box, so that they are on its own side of a jump along a face. */
#define INSET 1e-10

/* This moves the extrema by up to a tenth of their spacing for each axis. */
#define WARP 0.8

typedef double Matrix[FMM_MAX_ORDER][FMM_MAX_ORDER];

/* An array that has degrees along its first `degrees` axes, and nodes along the rest. Each place has its index, or -1. */
typedef struct {
  int size[3], count, *index;
} Shape;

static PetscErrorCode ShapeSetUp(const FMMPolynomials *set, int degrees, int nodes, Shape *shape)
{
  PetscFunctionBegin;
  shape->count = 0;
  for (int a = 0; a < 3; a++) shape->size[a] = a >= set->dim ? 1 : a < degrees ? set->half : nodes;
  PetscCall(PetscCalloc1(shape->size[0] * shape->size[1] * shape->size[2], &shape->index));
  for (int i = 0; i < shape->size[0] * shape->size[1] * shape->size[2]; i++) {
    int slot[3] = {0, 0, 0};

    for (int a = 0, rest = i; a < degrees; rest /= shape->size[a++]) slot[a] = rest % shape->size[a];
    shape->index[i] = FMMPolynomialsHave(set, slot) ? shape->count++ : -1;
  }
  if (degrees == set->dim) shape->count = set->slots;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static int Padded(int rows)
{
  return (rows + FMM_BUNDLE - 1) / FMM_BUNDLE * FMM_BUNDLE;
}

static PetscBool AreZero(int n, const double x[])
{
  for (int i = 0; i < n; i++)
    if (x[i] != 0) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* The places that exist along a line are its first ones. Each slot of padding is a bundle without terms. */
static void ListTerms(const Shape *from, const Shape *to, int axis, FMMSparse *A)
{
  const int stride = axis == 0 ? 1 : to->size[0] * (axis == 1 ? 1 : to->size[1]), m = to->size[axis], n = from->size[axis];
  int       terms = 0, rows = 0;

  for (int i = 0; i < to->size[0] * to->size[1] * to->size[2]; i++) {
    const int first = i / stride % m;

    if (to->index[i] < 0 || first % FMM_BUNDLE) continue;
    FMMBundle *bundle = &A->bundle[A->bundles++];

    for (int r = 0; r < FMM_BUNDLE && first + r < m && to->index[i + r * stride] >= 0; r++, rows++)
      bundle->slot[bundle->rows++] = to->index[i + r * stride] * A->classes;
    for (int j = 0; j < n; j++) {
      const int slot = from->index[i % stride + stride * (j + n * (i / stride / m))], weights = (j * Padded(m) + first) * A->classes;

      if (slot < 0 || AreZero(bundle->rows * A->classes, (const double *)A->weights.data + weights)) continue;
      A->term[terms++] = (FMMSparseTerm){slot * A->classes, weights};
      bundle->terms++;
    }
  }
  for (; rows < A->rows; rows++) A->bundle[A->bundles++] = (FMMBundle){0, 1, {rows * A->classes}};
}

/* Writes out the part of M that keeps the parity, or that flips it. The arrays have degrees along degrees[0] axes before, and along
   degrees[1] after. */
static PetscErrorCode WriteOut(const FMMPolynomials *set, const int degrees[2], int nodes, int axis, int flips, Matrix M, FMMSparse *A)
{
  Shape from, to;

  PetscFunctionBegin;
  PetscCall(ShapeSetUp(set, degrees[0], nodes, &from));
  PetscCall(ShapeSetUp(set, degrees[1], nodes, &to));
  const int m = to.size[axis], n = from.size[axis];

  *A = (FMMSparse){.classes = set->classes, .rows = to.count, .flip = flips << axis};
  PetscCall(PetscCalloc2(to.count * n, &A->term, to.count, &A->bundle));
  PetscCall(FMMBufferResizeToZeros(&A->weights, (size_t)(Padded(m) * n * set->classes) * sizeof(double)));
  for (int e = 0; e < m * n * set->classes; e++) {
    const int p = e % set->classes, i = e / set->classes % m, j = e / set->classes / m, parity = FMMHasAxis(p, axis);

    ((double *)A->weights.data)[(j * Padded(m) + i) * set->classes + p] = M[2 * i + (parity ^ flips)][2 * j + parity];
  }
  ListTerms(&from, &to, axis, A);
  PetscCall(PetscFree(from.index));
  PetscCall(PetscFree(to.index));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SparseReset(FMMSparse *A)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(A->term, A->bundle));
  PetscCall(FMMBufferReset(&A->weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Completes an axis whose nodes are set. The coefficient of degree i takes analysis[i][2 j] times the value at node j. */
static PetscErrorCode CompleteAxis(const FMMPolynomials *set, int axis, FMMRule *rule)
{
  const double *node = rule->node[axis];
  const int     half = rule->half, middle = node[0] == 0;
  double        all[FMM_MAX_ORDER], x[FMM_MAX_ORDER], w[FMM_MAX_ORDER], legendre[2 * FMM_MAX_HALF];
  Matrix        analysis = {{0}}, synthesis;

  PetscFunctionBegin;
  for (int j = 0; j < half; j++) all[2 * half - 1 - j] = -(all[j] = node[j]);
  PetscCall(PetscDTGaussQuadrature(half + set->half, -1, 1, x, w));
  for (int g = 0; g < half + set->half; g++) {
    FMMLegendre(2 * set->half, x[g], legendre, NULL);
    for (int j = 0; j < half; j++) {
      const double weight = w[g] / (middle && !j ? 4 : 2) * FMMLagrange(2 * half - middle, all, j, x[g]);

      for (int i = 0; i < 2 * set->half; i++) analysis[i][2 * j] += weight * legendre[i];
    }
  }
  for (int j = 0; j < 2 * half; j++) {
    FMMLegendre(2 * set->half, node[j / 2], synthesis[j], NULL);
    for (int i = 0; i < 2 * set->half; i++) analysis[i][j] = analysis[i][j & ~1];
    rule->weight[axis][j / 2] = analysis[0][j];
  }
  PetscCall(WriteOut(set, (int[]){axis, axis + 1}, half, axis, 0, analysis, &rule->analysis[axis]));
  PetscCall(WriteOut(set, (int[]){axis + 1, axis}, half, axis, 0, synthesis, &rule->synthesis[axis]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each further axis draws its inner nodes in by `warp` more. */
static PetscErrorCode SetUpWarped(const FMMPolynomials *set, int half, const double node[], double warp, FMMRule *rule)
{
  PetscFunctionBegin;
  *rule = (FMMRule){.half = half, .count = set->classes * half * half * (set->dim == 3 ? half : 1)};
  for (int a = 0; a < set->dim; a++) {
    for (int j = 0; j < half; j++) rule->node[a][j] = node[j] * (1 - a * warp * (1 - node[j] * node[j]));
    PetscCall(CompleteAxis(set, a, rule));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMRuleSetUp(const FMMPolynomials *set, int half, const double node[], FMMRule *rule)
{
  return SetUpWarped(set, half, node, 0, rule);
}

PetscErrorCode FMMRuleSetUpKind(const FMMPolynomials *set, FMMRuleKind kind, FMMRule *rule)
{
  const int n                      = 2 * set->half;
  double    node[FMM_MAX_HALF + 1] = {0}, x[2 * FMM_MAX_HALF], w[2 * FMM_MAX_HALF];

  PetscFunctionBegin;
  PetscCall(PetscDTGaussQuadrature(n, -1, 1, x, w));
  for (int j = 0; j < set->half; j++) {
    if (kind == FMM_RULE_EXTREMA) node[j + 1] = (1 - INSET) * sin(M_PI * (j + 1) / n);
    else node[j] = kind == FMM_RULE_GAUSS ? x[set->half + j] : sin(M_PI * (j + 0.5) / n);
  }
  PetscCall(SetUpWarped(set, set->half + (kind == FMM_RULE_EXTREMA), node, kind == FMM_RULE_EXTREMA ? WARP / n : 0, rule));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMRuleReset(FMMRule *rule)
{
  PetscFunctionBegin;
  for (int a = 0; a < 3; a++) {
    PetscCall(SparseReset(&rule->analysis[a]));
    PetscCall(SparseReset(&rule->synthesis[a]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

double FMMRuleNode(const FMMPolynomials *set, const FMMRule *rule, int i, double t[3])
{
  double weight = 1;

  t[2] = 0;
  for (int a = 0, rest = i >> set->dim; a < set->dim; a++, rest /= rule->half) {
    t[a] = (1 - 2 * FMMHasAxis(i, a)) * rule->node[a][rest % rule->half];
    weight *= rule->weight[a][rest % rule->half];
  }
  return weight;
}

void FMMAnalyse(const FMMRoutines *routines, const FMMRule *rule, double factor, double values[], double coefficient[])
{
  const int classes = rule->analysis->classes, last = FMMCountAxes(classes - 1) - 1;
  double   *array[2] = {values, values + FMMRuleRoom(rule)};

  for (int i = rule->count; i % FMM_GROUP; i++) values[i] = 0;
  routines->hadamard(classes - 1, rule->count, values);
  for (int a = 0; a <= last; a++)
    routines->sparse(&rule->analysis[a], a == last ? factor : 1, array[a % 2], PETSC_FALSE, a == last ? coefficient : array[1 - a % 2]);
}

void FMMSynthesise(const FMMRoutines *routines, const FMMRule *rule, const double coefficient[], double values[])
{
  const int classes = rule->analysis->classes, last = FMMCountAxes(classes - 1) - 1;
  double   *array[2] = {values, values + FMMRuleRoom(rule)};

  for (int a = last; a >= 0; a--)
    routines->sparse(&rule->synthesis[a], 1, a == last ? coefficient : array[1 - a % 2], PETSC_FALSE, array[a % 2]);
  for (int i = rule->count; i % FMM_GROUP; i++) values[i] = 0;
  routines->hadamard(classes - 1, rule->count, values);
}

/* Column j of `split` expands polynomial j in the upper half of the axis, and `join` is its transpose. */
static PetscErrorCode Halve(int n, Matrix split, Matrix join)
{
  double x[2 * FMM_MAX_HALF], w[2 * FMM_MAX_HALF], child[2 * FMM_MAX_HALF], parent[2 * FMM_MAX_HALF];

  PetscFunctionBegin;
  PetscCall(PetscDTGaussQuadrature(n, -1, 1, x, w));
  for (int g = 0; g < n; g++) {
    FMMLegendre(n, x[g], child, NULL);
    FMMLegendre(n, (1 + x[g]) / 2, parent, NULL);
    for (int j = 0; j < n; j++)
      for (int i = 0; i <= j; i++) join[j][i] = split[i][j] += w[g] / 2 * child[i] * parent[j];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMAxesSetUp(const FMMPolynomials *set, FMMAxes *axes)
{
  const int n = 2 * set->half, degrees[2] = {set->dim, set->dim};
  struct {
    Matrix split, join, coordinate, derivative;
  } * M;

  PetscFunctionBegin;
  PetscCall(PetscNew(&M));
  PetscCall(Halve(n, M->split, M->join));
  for (int j = 1; j < n; j++) {
    M->coordinate[j - 1][j] = M->coordinate[j][j - 1] = j / sqrt(4 * j * j - 1);
    for (int i = j - 1; i >= 0; i -= 2) M->derivative[i][j] = sqrt((2 * i + 1) * (2 * j + 1));
  }
  for (int a = 0; a < set->dim; a++) {
    for (int flips = 0; flips < 2; flips++) {
      PetscCall(WriteOut(set, degrees, 0, a, flips, M->split, &axes->split[a][flips]));
      PetscCall(WriteOut(set, degrees, 0, a, flips, M->join, &axes->join[a][flips]));
    }
    PetscCall(WriteOut(set, degrees, 0, a, 1, M->coordinate, &axes->coordinate[a]));
    PetscCall(WriteOut(set, degrees, 0, a, 1, M->derivative, &axes->derivative[a]));
  }
  PetscCall(PetscFree(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMAxesReset(FMMAxes *axes)
{
  PetscFunctionBegin;
  for (int a = 0; a < 3; a++) {
    FMMSparse *const all[] = {&axes->split[a][0], &axes->split[a][1],   &axes->join[a][0],
                              &axes->join[a][1],  &axes->coordinate[a], &axes->derivative[a]};

    for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(all); i++) PetscCall(SparseReset(all[i]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The upper half gets the sum of the two parts of the matrix, and the lower half their difference. */
void FMMAxesSplit(const FMMRoutines *routines, const FMMAxes *axes, double factor, const double box[], ptrdiff_t stride, double children[],
                  double work[])
{
  const int classes = axes->split[0]->classes, length = axes->split[0]->rows * classes;

  for (int i = 0; i < length; i++) children[i] = factor * box[i];
  for (int a = 0; 1 << a < classes; a++) {
    for (double *lower = children; lower < children + (stride << a); lower += stride) {
      double *upper = lower + (stride << a);

      routines->sparse(&axes->split[a][0], 1, lower, PETSC_FALSE, work);
      routines->sparse(&axes->split[a][1], 1, lower, PETSC_FALSE, upper);
      for (int i = 0; i < length; i++) {
        lower[i] = work[i] - upper[i];
        upper[i] += work[i];
      }
    }
  }
}

void FMMAxesJoin(const FMMRoutines *routines, const FMMAxes *axes, double factor, ptrdiff_t stride, double children[], double box[],
                 double work[])
{
  const int classes = axes->split[0]->classes, length = axes->split[0]->rows * classes;

  for (int a = FMMCountAxes(classes - 1) - 1; a >= 0; a--) {
    for (double *lower = children; lower < children + (stride << a); lower += stride) {
      double *upper = lower + (stride << a);

      for (int i = 0; i < length; i++) {
        work[i] = upper[i] + lower[i];
        upper[i] -= lower[i];
      }
      routines->sparse(&axes->join[a][0], 1, work, PETSC_FALSE, lower);
      routines->sparse(&axes->join[a][1], 1, upper, PETSC_TRUE, lower);
    }
  }
  for (int i = 0; i < length; i++) box[i] += factor * children[i];
}
