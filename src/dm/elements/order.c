/* The graph cannot tell apart the nodes within one edge, face or cell, nor those from the nodes of a free side beside them. Such a *class*
   is put in order by its values. A row's *pull* to a side of its cell is its sum over the nodes there, and is the stronger the nearer that
   is. The ratio of two opposite pulls does not depend on the other axes. An axis with only one pull comes last, when it need only order the
   nodes of each line. */
#include "dm/elements/steps.h"

#define MOST_MEMBERS ((MOST_DEGREE + 1) * (MOST_DEGREE + 1) * (MOST_DEGREE + 1))

typedef struct {
  PetscReal pull[3][2], clean[3][2], lost; /* a pull is negative if the row has no column on that side */
} Pulls;

typedef struct {
  PetscInt  local, column;
  PetscReal key;
} Member;

typedef struct {
  const Matrix   *matrix;
  const Elements *elements;
  const Unknown  *half;
  Pulls          *pulls;
  Unknown        *unknown;
  unsigned char  *done;
  PetscInt        size;
  Member          member[MOST_MEMBERS];
  PetscInt        axes, axis[3]; /* along which the class extends, in the order of sorting */
  PetscInt        free[3];       /* the sides that are part of it, along each axis */

} Class;

static PetscBool AreOfOneClass(const Unknown *one, const Unknown *other)
{
  return (PetscBool)!memcmp(one, other, sizeof(Unknown));
}

static int CountAxesApart(const Unknown *one, const Unknown *other)
{
  return (one->x[0] != other->x[0]) + (one->x[1] != other->x[1]) + (one->x[2] != other->x[2]);
}

/* A reaction, or a side that is held across the axis, adds to each pull a share of the row's sum. So the columns that are level with the
   row on the other axes are weighted to make that sum zero. That needs both sides, or a free one. */
static void MeasurePulls(const Class *class, PetscInt row, Pulls *pulls)
{
  const Unknown *own          = &class->half[row];
  PetscScalar    sum[3][2][3] = {{{0}}}, total = 0; /* by axis, by whether the column is level, and by side */
  int            seen[3][3] = {{0}};

  for (MatrixCursor at = MatrixRow(class->matrix, row); NextOfField(&at, class->half, own->field);) {
    const Unknown *other = &class->half[at.local];
    const int      apart = CountAxesApart(own, other);

    total += at.value;
    for (PetscInt a = 0; a < class->elements->dim; a++) {
      const int steps = other->x[a] - own->x[a], side = !steps ? 2 : steps != -1;

      sum[a][apart == (steps != 0)][side] += at.value;
      seen[a][side] |= apart == 1;
    }
  }
  *pulls = (Pulls){.lost = PetscAbsScalar(total)};
  for (int s = 0; s < 6; s++) {
    const PetscScalar *off = sum[s / 2][0], *level = sum[s / 2][1], all = level[0] + level[1] + level[2];
    const PetscScalar  plain = off[s % 2] + level[s % 2];

    pulls->pull[s / 2][s % 2] = seen[s / 2][s % 2] ? PetscAbsScalar(plain) : -1;
    if (seen[s / 2][s % 2])
      pulls->clean[s / 2][s % 2] = PetscAbsScalar(isnormal(PetscAbsScalar(all)) ? plain - level[s % 2] * (total / all) : plain);
  }
  if (PetscIsInfOrNanReal(pulls->lost)) *pulls = (Pulls){0};
}

/* The vertices are, and nearly all nodes of degree 2.  */
static PetscBool IsAlone(const Class *class, PetscInt row)
{
  const Matrix *matrix = class->matrix;

  for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);)
    if (class->half[at.local].x[0] == class->half[row].x[0] && at.local != row && AreOfOneClass(&class->half[at.local], &class->half[row]))
      return PETSC_FALSE;
  return PETSC_TRUE;
}

static PetscInt CountOpenSides(const Class *class, PetscInt axis)
{
  const PetscReal *pull = class->pulls[class->member[0].local].pull[axis];

  return (pull[0] < 0) + (pull[1] < 0);
}

/* The class next along an axis is one layer of this, which gives the number of layers. A free side adds one. If there is none, the layers
   are what the other axes leave. */
static void FindFreeSides(Class *class, PetscInt row)
{
  const PetscInt inner       = class->elements->degree - 1;
  const Unknown *own         = &class->half[row];
  PetscInt       layer[3][2] = {{0}}, rest = class->size;

  for (MatrixCursor at = MatrixRow(class->matrix, row); NextOfField(&at, class->half, own->field);) {
    const int *x = class->half[at.local].x;

    for (PetscInt a = 0; a < 3 && CountAxesApart(own, &class->half[at.local]) == 1; a++)
      layer[a][x[a] - own->x[a] != -1] += x[a] != own->x[a];
  }
  memset(class->free, 0, sizeof(class->free));
  for (PetscInt i = 0; i < 2 * class->axes; i++) {
    const PetscInt a = class->axis[i % class->axes], size = PetscMax(layer[a][0], layer[a][1]);

    if ((size == 0) != (i >= class->axes)) continue;
    class->free[a] = PetscClipInterval((size ? class->size / size : rest) - inner, 0, CountOpenSides(class, a));
    rest /= inner + class->free[a];
  }
}

static void OrderAxes(Class *class)
{
  PetscInt turn[3];

  for (PetscInt i = 0; i < class->axes; i++) turn[i] = class->free[class->axis[i]] ? 2 : CountOpenSides(class, class->axis[i]) > 0;
  (void)PetscSortIntWithArray(class->axes, turn, class->axis);
}

/* What a row has lost to a held side is its pull to that. Where two meet, the losses say nothing. */
static PetscReal KeyOf(const Class *class, PetscInt axis, const Pulls *own)
{
  const PetscReal *pull = own->pull[axis], *clean = own->clean[axis];
  const PetscReal  low = pull[0] < 0 ? own->lost : pull[0], high = pull[1] < 0 ? own->lost : pull[1];
  PetscInt         held = 0;

  for (PetscInt a = 0; a < class->elements->dim; a++) held += CountOpenSides(class, a) > class->free[a];
  if (class->free[axis]) return clean[1] - clean[0];
  if (!CountOpenSides(class, axis)) return clean[0] + clean[1] > 0 ? (clean[1] - clean[0]) / (clean[1] + clean[0]) : 0;
  if (held > 1) return fmax(pull[1], 0) - fmax(pull[0], 0);
  return low + high > 0 ? (high - low) / (high + low) : 0;
}

static int CompareMembers(const void *one, const void *other)
{
  const Member *a = (const Member *)one, *b = (const Member *)other;

  return a->key != b->key ? (a->key > b->key) - (a->key < b->key) : (a->column > b->column) - (a->column < b->column);
}

/* Each axis in turn cuts the groups that the last has left into layers. */
static void Sort(Class *class)
{
  for (PetscInt i = 0, groups = 1; i < class->axes; i++) {
    const PetscInt a = class->axis[i], layers = class->elements->degree - 1 + class->free[a];
    const PetscInt first = class->free[a] && class->pulls[class->member[0].local].pull[a][0] < 0 ? 0 : 1;

    for (PetscInt m = 0; m < class->size; m++) class->member[m].key = KeyOf(class, a, &class->pulls[class->member[m].local]);
    for (PetscInt g = 0; g < groups; g++) {
      const PetscInt begin = g * class->size / groups, count = (g + 1) * class->size / groups - begin;

      qsort(class->member + begin, (size_t)count, sizeof(Member), CompareMembers);
      for (PetscInt m = 0; m < count; m++) {
        const PetscInt local = class->member[begin + m].local;

        if (local < class->matrix->rows) class->unknown[local].x[a] += (int)(first - 1 + m * layers / count);
      }
    }
    groups *= layers;
  }
}

static void OrderClass(Class *class, PetscInt row)
{
  const Unknown *own = &class->half[row];

  class->size = class->axes = 0;
  for (MatrixCursor at = MatrixRow(class->matrix, row); MatrixNext(&at) && class->size < MOST_MEMBERS;) {
    if (!AreOfOneClass(own, &class->half[at.local]) || (at.local < class->matrix->rows && class->done[at.local])) continue;
    class->member[class->size++] = (Member){at.local, at.column, 0};
    if (at.local < class->matrix->rows) class->done[at.local] = 1;
  }
  for (PetscInt a = 0; a < class->elements->dim; a++)
    if (own->x[a] % 2) class->axis[class->axes++] = a;
  if (!class->size) return;
  FindFreeSides(class, row);
  OrderAxes(class);
  Sort(class);
}

/* Each node starts at the first place of its class, were that to have no free side. */
PetscErrorCode UnknownsOrder(const Matrix *matrix, const Elements *elements, const Unknown half[], Unknown unknown[])
{
  Class *class;

  PetscFunctionBegin;
  PetscCall(PetscNew(&class));
  *class = (Class){matrix, elements, half, .unknown = unknown};
  PetscCall(PetscCalloc1(matrix->rows + matrix->otherColumns + 1, &class->pulls));
  PetscCall(PetscMalloc1(matrix->rows, &class->done));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    const int *x = half[row].x;

    for (PetscInt a = 0; a < 3; a++) unknown[row].x[a] = a < elements->dim ? x[a] / 2 * (int)elements->degree + x[a] % 2 : 0;
    class->done[row] = half[row].field < 0 || IsAlone(class, row);
    if (!class->done[row]) MeasurePulls(class, row, &class->pulls[row]);
  }
  PetscCall(MatrixShareItems(matrix, sizeof(Pulls), class->pulls));
  for (PetscInt row = 0; row < matrix->rows; row++)
    if (!class->done[row]) OrderClass(class, row);
  for (PetscInt i = 0; i < 3 * matrix->rows; i++) unknown[i / 3].x[i % 3] %= (int)elements->extent[i % 3];
  PetscCall(PetscFree(class->done));
  PetscCall(PetscFree(class->pulls));
  PetscCall(PetscFree(class));
  PetscFunctionReturn(PETSC_SUCCESS);
}
