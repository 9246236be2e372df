/* The set of polynomials in a leaf, their values, and the error of ending a series with them. */
#include "fmm/leaves/legendre.h"
#include "fmm/operators/level.h"

/* The distance between slots is the p-norm with this p. With 1 the total degree is bounded, which slights the diagonals; with 2 a leaf
   has more polynomials than they are worth. To measure it, watch the time of a product against its error in benchmarks/volume. */
#define NORM 1.25

/* The tail of a series is so many times the geometric one that continues its last two shells of slots. tests/volumes -print lists the
   errors and the leaves that follow from it. */
#define TAIL_MARGIN 1.3

/* How many slots lie between this one and the edge of the set, or a negative number outside it. */
static int Shell(const FMMPolynomials *set, int x, int y, int z)
{
  return (int)floor(set->half - 1 + 1e-6 - pow(pow(x, NORM) + pow(y, NORM) + pow(z, NORM), 1 / NORM));
}

PetscBool FMMPolynomialsHave(const FMMPolynomials *set, const int slot[3])
{
  return (PetscBool)(Shell(set, slot[0], slot[1], slot[2]) >= 0);
}

void FMMPolynomialsInitialize(PetscInt dim, int half, FMMPolynomials *set)
{
  *set = (FMMPolynomials){.dim = (int)dim, .classes = 1 << dim, .half = half};
  for (int z = 0; z < (dim == 3 ? half : 1); z++) {
    for (int y = 0; Shell(set, 0, y, z) >= 0; y++) {
      FMMLine *line = &set->line[set->lines++];

      *line = (FMMLine){.y = y, .z = z, .first = set->slots};
      for (int x = 0; Shell(set, x, y, z) >= 0; x++) {
        line->count++;
        line->inner[0] += Shell(set, x, y, z) >= 1;
        line->inner[1] += Shell(set, x, y, z) >= 2;
      }
      set->slots += line->count;
    }
  }
  set->slots  = (int)FMMPadSlots(set->slots, set->classes);
  set->length = set->slots * set->classes;
}

void FMMLegendre(int n, double t, double value[], double slope[])
{
  double before = 0, P = 1, derivative = 0;

  for (int i = 0; i < n; i++) {
    const double next = ((2 * i + 1) * t * P - i * before) / (i + 1);

    value[i] = sqrt(2 * i + 1) * P;
    if (slope) slope[i] = sqrt(2 * i + 1) * derivative;
    derivative = t * derivative + (i + 1) * P;
    before     = P;
    P          = next;
  }
}

void FMMPolynomialEvaluate(const FMMPolynomials *set, const double coefficient[], const double t[3], double jet[4])
{
  double value[3][2 * FMM_MAX_HALF] = {{1}, {1}, {1}}, slope[3][2 * FMM_MAX_HALF] = {{0}};

  for (int a = 0; a < set->dim; a++) FMMLegendre(2 * set->half, t[a], value[a], slope[a]);
  jet[0] = jet[1] = jet[2] = jet[3] = 0;
  for (const FMMLine *line = set->line; line < set->line + set->lines; line++) {
    for (int p = 0; p < set->classes; p += 2) {
      const double *c = coefficient + line->first * set->classes + p;
      const int     y = 2 * line->y + FMMHasAxis(p, 1), z = 2 * line->z + FMMHasAxis(p, 2);
      double        sum = 0, derivative = 0;

      for (int x = 0; x < 2 * line->count; x += 2, c += set->classes) {
        sum += c[0] * value[0][x] + c[1] * value[0][x + 1];
        derivative += c[0] * slope[0][x] + c[1] * slope[0][x + 1];
      }
      jet[0] += sum * value[1][y] * value[2][z];
      jet[1] += derivative * value[1][y] * value[2][z];
      jet[2] += sum * slope[1][y] * value[2][z];
      jet[3] += sum * value[1][y] * slope[2][z];
    }
  }
}

/* Every polynomial is largest in the corners of the box, and the size of a shell is the sum of its terms' magnitudes there. */
double FMMPolynomialTail(const FMMPolynomials *set, double longest, const double coefficient[])
{
  double corner[2 * FMM_MAX_HALF], size[2] = {0, 0};

  FMMLegendre(2 * set->half, 1, corner, NULL);
  for (const FMMLine *line = set->line; line < set->line + set->lines; line++) {
    for (int p = 0; p < set->classes; p++) {
      const double across = corner[2 * line->y + FMMHasAxis(p, 1)] * corner[2 * line->z + FMMHasAxis(p, 2)];

      for (int x = line->inner[1]; x < line->count; x++)
        size[x < line->inner[0]] += across * corner[2 * x + p % 2] * fabs(coefficient[(line->first + x) * set->classes + p]);
    }
  }
  const double rest = size[1] - size[0];

  return size[0] * (TAIL_MARGIN * size[0] < longest * rest ? TAIL_MARGIN * size[0] / rest : longest);
}
