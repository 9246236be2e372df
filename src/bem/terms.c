/* Chooses the support of a term, forms K on it, and inverts that. */
#include "bem/terms.h"
#define ENV(n, d)                                                                                                                          \
  ({                                                                                                                                       \
    static double v = -1;                                                                                                                  \
    if (v < 0) v = getenv(n) ? atof(getenv(n)) : (d);                                                                                      \
    v;                                                                                                                                     \
  })

/* A term whose weights exceed this is one of a nearly singular block. Its support shrinks to the cell, and then to nothing. */
#define MOST_WEIGHT 1e10

#define ROOM (2 * BEM_MAX_SUPPORT)

/* The cells of a support, with their members in one list. Each group of the support is a range of that list. */
typedef struct {
  PetscInt count, groups;
  BEMGroup member[BEM_MAX_SUPPORT];
  PetscInt place[BEM_MAX_SUPPORT]; /* of each among the members of its cell */
  struct {
    PetscInt first, count;
    double   rows;
  } group[BEM_MAX_SUPPORT];
} Support;

/* The squared distance between the centres of the members of two cells, in the metric at the first. */
static double Distance(const BEMNeighbourhood *around, const double spacing[3], PetscInt c)
{
  double sum = 0;

  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt side  = (PetscInt)1 << around->coarse->shift[a];
    double         apart = (double)(side * BEMTilingSteps(around->coarse, a, around->cell[0].x[a], around->cell[c].x[a]));

    for (PetscInt m = 0; m < around->cell[c].members; m++)
      apart += (double)(around->cell[c].member[m].x[a] & (side - 1)) / (double)around->cell[c].members;
    for (PetscInt m = 0; m < around->cell[0].members; m++)
      apart -= (double)(around->cell[0].member[m].x[a] & (side - 1)) / (double)around->cell[0].members;
    sum += PetscSqr(apart * spacing[a]);
  }
  return sum;
}

static void SortByDistance(const BEMGreen *green, const BEMNeighbourhood *around, PetscInt order[])
{
  double spacing[3] = {0, 0, 0}, distance[FMM_MAX_NEIGHBOURS];

  for (PetscInt a = 0; a < green->grid->dim; a++) {
    const PetscInt side = (PetscInt)1 << around->coarse->shift[a], corner = green->invariant ? 0 : around->cell[0].x[a] * side;
    const PetscInt width = PetscMin(side, green->grid->extent[a] - corner);

    spacing[a] = (green->operations->position(green, a, corner + width) - green->operations->position(green, a, corner)) / (double)width;
  }
  for (PetscInt c = 0; c < around->count; c++) {
    const double d     = Distance(around, spacing, c);
    PetscInt     place = c;

    for (; place > 1 && d < (1 - 1e-9) * distance[place - 1]; place--) {
      distance[place] = distance[place - 1];
      order[place]    = order[place - 1];
    }
    distance[place] = d;
    order[place]    = c;
  }
}

/* Whether the members of a cell join the support one by one. They may if the cell comes earlier. It pays for the nearest cells, and for
   those whose sum leaves members out. */
static PetscBool IsOpened(const BEMNeighbourhood *around, PetscInt c, PetscInt feeling)
{
  const BEMTiling *tiling = around->coarse;
  PetscInt         steps  = 0;

  if (FMMRavel(tiling->count, around->cell[c].x) > FMMRavel(tiling->count, around->cell[0].x)) return PETSC_FALSE;
  for (PetscInt a = 0; a < 3; a++) steps += PetscAbsInt(BEMTilingSteps(tiling, a, around->cell[0].x[a], around->cell[c].x[a]));
  return (PetscBool)(steps <= BEMTilingRadius(tiling) || feeling < around->cell[c].members);
}

static void AddGroup(PetscInt cell, PetscInt member, PetscInt first, PetscInt count, Support *support, BEMTerm *term)
{
  const PetscInt g = support->groups++;

  term->pick[g].cell      = (unsigned char)cell;
  term->pick[g].member    = (unsigned char)member;
  support->group[g].first = first;
  support->group[g].count = count;
  support->group[g].rows  = 0;
  for (PetscInt i = first; i < first + count; i++) support->group[g].rows += BEMGroupRows(&support->member[i]);
}

/* Appends the members of a cell that feel the potential, or else the others. */
static void AddMembers(const BEMNeighbourhood *around, PetscInt c, PetscBool feeling, Support *support)
{
  for (PetscInt m = 0; m < around->cell[c].members; m++) {
    if (around->cell[c].member[m].row->feels != feeling) continue;
    support->place[support->count]    = m;
    support->member[support->count++] = around->cell[c].member[m];
  }
}

static PetscInt CountFeeling(const BEMNeighbourhood *around, PetscInt c)
{
  PetscInt count = 0;

  for (PetscInt m = 0; m < around->cell[c].members; m++) count += around->cell[c].member[m].row->feels;
  return count;
}

static void AddOwnCell(const BEMNeighbourhood *around, Support *support, BEMTerm *term)
{
  const PetscInt feeling = CountFeeling(around, 0);

  support->count = support->groups = 0;
  AddMembers(around, 0, PETSC_TRUE, support);
  AddMembers(around, 0, PETSC_FALSE, support);
  for (PetscInt i = feeling > 0; i < support->count; i++) AddGroup(0, support->place[i], i, 1, support, term);
  term->rank = (int)support->groups;
  if (feeling) AddGroup(0, BEM_WHOLE, 0, feeling, support, term);
}

/* Takes the cell, and the nearest of the others while their members number at most `most`. */
static void ChooseSupport(const BEMGreen *green, const BEMNeighbourhood *around, PetscInt most, Support *support, BEMTerm *term)
{
  PetscInt order[FMM_MAX_NEIGHBOURS] = {0};

  AddOwnCell(around, support, term);
  if (most > support->count && term->rank) SortByDistance(green, around, order);
  for (PetscInt i = 1; i < around->count && order[i]; i++) {
    const PetscInt  c = order[i], first = support->count, feeling = CountFeeling(around, c);
    const PetscBool opened = IsOpened(around, c, feeling);

    if (first + (opened ? around->cell[c].members : feeling) > most) break;
    AddMembers(around, c, PETSC_TRUE, support);
    if (opened) AddMembers(around, c, PETSC_FALSE, support);
    for (PetscInt m = first; m < support->count && opened; m++) AddGroup(c, support->place[m], m, 1, support, term);
    if (feeling && !opened) AddGroup(c, BEM_WHOLE, first, feeling, support, term);
  }
  term->support = (int)support->groups;
}

/* The mean over a range of members, of values that belong to them. */
static FMMComplex Mean(PetscInt n, const BEMGroup member[], const FMMComplex value[])
{
  FMMComplex sum  = 0;
  double     rows = 0;

  for (PetscInt i = 0; i < n; i++) {
    if (!member[i].row->feels) continue;
    sum += BEMGroupRows(&member[i]) * value[i];
    rows += BEMGroupRows(&member[i]);
  }
  return sum / rows;
}

/* K between the groups of the support, as a real matrix stored by rows. */
static void FormMatrix(const BEMCoupler *coupler, const BEMTiling *tiling, const Support *support, int planes, double K[])
{
  const PetscInt n = planes * support->groups;
  FMMComplex     entry[BEM_MAX_SUPPORT], onGroups[BEM_MAX_SUPPORT][BEM_MAX_SUPPORT]; /* [source group][target member] */

  for (PetscInt i = 0; i < support->count; i++) {
    BEMCouple(coupler, tiling, &support->member[i], support->count, support->member, entry);
    for (PetscInt h = 0; h < support->groups; h++) {
      const PetscInt first = support->group[h].first, count = support->group[h].count;

      onGroups[h][i] = count == 1 ? entry[first] : Mean(count, support->member + first, entry + first);
    }
  }
  for (PetscInt g = 0; g < support->groups; g++) {
    const PetscInt first = support->group[g].first, count = support->group[g].count;

    for (PetscInt h = 0; h < support->groups; h++) {
      const FMMComplex value = count == 1 ? onGroups[h][first] : Mean(count, support->member + first, onGroups[h] + first);
      double          *block = K + planes * (g * n + h);

      block[0] = block[(planes - 1) * (n + 1)] = creal(value);
      if (planes == 2) block[1] = -(block[n] = cimag(value));
    }
  }
}

/* Replaces the matrix B, of n rows and m columns, by A^-1 B, and spoils A. Both are stored by rows. It is Gaussian elimination with partial
   pivoting; LAPACK's costs several times as much on matrices this small. */
static void Solve(PetscInt n, PetscInt m, double A[], double B[])
{
  for (PetscInt k = 0; k < n; k++) {
    PetscInt pivot = k;
    double   swap;

    for (PetscInt i = k + 1; i < n; i++) pivot = fabs(A[i * n + k]) > fabs(A[pivot * n + k]) ? i : pivot;
    for (PetscInt j = k; j < n + m && pivot != k; j++) {
      double *low = j < n ? &A[pivot * n + j] : &B[pivot * m + j - n], *high = j < n ? &A[k * n + j] : &B[k * m + j - n];

      swap  = *low;
      *low  = *high;
      *high = swap;
    }
    A[k * n + k] = 1 / A[k * n + k];
    for (PetscInt i = k + 1; i < n; i++) {
      const double factor = A[i * n + k] * A[k * n + k];

      for (PetscInt j = k + 1; j < n; j++) A[i * n + j] -= factor * A[k * n + j];
      for (PetscInt j = 0; j < m; j++) B[i * m + j] -= factor * B[k * m + j];
    }
  }
  for (PetscInt k = n - 1; k >= 0; k--) {
    for (PetscInt j = 0; j < m; j++) B[k * m + j] *= A[k * n + k];
    for (PetscInt i = 0; i < k; i++)
      for (PetscInt j = 0; j < m; j++) B[i * m + j] -= A[i * n + k] * B[k * m + j];
  }
}

/* Finds the weights, for sums over the groups where K has means. Returns false if they are too large, or not numbers. */
static PetscBool FindWeights(const Support *support, const double K[], int planes, BEMTerm *term)
{
  const PetscInt n = planes * support->groups, r = (PetscInt)planes * term->rank;
  double         A[ROOM * ROOM], X[2 * FMM_MAX_CLASSES * ROOM], corner[4 * FMM_MAX_CLASSES * FMM_MAX_CLASSES], largest = 0;
  double        *L = term->weight, *U = L + r * n;

  for (PetscInt transposed = 0; transposed < 2; transposed++) {
    for (PetscInt i = 0; i < n; i++) {
      for (PetscInt j = 0; j < n; j++) A[i * n + j] = transposed ? K[j * n + i] : K[i * n + j];
      for (PetscInt j = 0; j < r; j++) X[i * r + j] = i == j;
    }
    Solve(n, r, A, X);
    for (PetscInt i = 0; i < n; i++)
      for (PetscInt j = 0; j < r; j++) (transposed ? L : U)[j * n + i] = X[i * r + j];
  }
  for (PetscInt i = 0; i < r; i++)
    for (PetscInt j = 0; j < r; j++) corner[i * r + j] = L[i * n + j];
  Solve(r, n, corner, L);
  for (PetscInt i = 0; i < r * n; i++)
    if (!(fabs(L[i]) < ENV("GUARD", 10))) return PETSC_FALSE;
  for (PetscInt j = 0; j < 2 * r; j++)
    for (PetscInt i = 0; i < n; i++) largest += fabs(L[j * n + i] /= support->group[i / planes].rows);
  return (PetscBool)(largest < MOST_WEIGHT);
}

/* The entries of K between the group of the cell and those around it. */
static void FindNearEntries(const BEMCoupler *coupler, const BEMNeighbourhood *around, BEMBlend *blend)
{
  const BEMGroup *own = around->cell[0].member;

  for (PetscInt c = 0; c < around->count; c++) {
    const BEMGroup *other = around->cell[c].member;
    FMMComplex      entry[FMM_MAX_CLASSES], onCell[FMM_MAX_CLASSES];

    if (!CountFeeling(around, c)) continue;
    for (PetscInt i = 0; i < around->cell[0].members; i++) {
      if (!own[i].row->feels) continue;
      BEMCouple(coupler, around->fine, &own[i], around->cell[c].members, other, entry);
      onCell[i] = Mean(around->cell[c].members, other, entry);
    }
    blend->near[BEMTilingPlace(around->coarse, own->x, other->x)] = Mean(around->cell[0].members, own, onCell);
  }
}

/* The identity on the details of the cell, for want of an inverse. */
static void SetIdentity(const Support *support, int planes, BEMTerm *term)
{
  const PetscInt n = planes * support->groups, r = (PetscInt)planes * term->rank;

  for (PetscInt j = 0; j < 2 * r; j++)
    for (PetscInt i = 0; i < n; i++) term->weight[j * n + i] = i == j % r ? 1 / sqrt(support->group[i / planes].rows) : 0;
}

void BEMTermFind(const BEMCoupler *coupler, const BEMNeighbourhood *around, int planes, BEMTerm *term)
{
  const PetscBool feels = (PetscBool)(CountFeeling(around, 0) > 0);
  double          K[ROOM * ROOM];
  Support         support;
  BEMBlend       *blend;

  for (PetscInt most = coupler->green->grid->dim == 2 ? (feels ? 16 : ENV("W2", 12)) : feels ? BEM_MAX_SUPPORT : ENV("W3", 16);; most = 0) {
    ChooseSupport(coupler->green, around, most, &support, term);
    if (!term->rank) break;
    FormMatrix(coupler, around->fine, &support, planes, K);
    if (FindWeights(&support, K, planes, term)) break;
    if (!most) SetIdentity(&support, planes, term);
    if (!most) break;
  }
  term->blended = feels;
  term->bytes   = BEMTermHead(term, planes);
  if (!feels) return;
  blend = (BEMBlend *)((char *)term + term->bytes);
  BEMBlendMembers(coupler, around->fine, around->coarse, CountFeeling(around, 0), support.member, around->shape, blend);
  FindNearEntries(coupler, around, blend);
  term->bytes += sizeof(BEMBlend) + BEMRowBytes(BEMBlendRow(blend)->entries);
}

void BEMTermFindLast(const BEMCoupler *coupler, const BEMTiling *tiling, const BEMGroup *group, int planes, BEMTerm *term)
{
  Support support = {.count = 1, .member = {*group}};
  double  K[4];

  AddGroup(0, BEM_WHOLE, 0, 1, &support, term);
  term->rank = term->support = 1;
  FormMatrix(coupler, tiling, &support, planes, K);
  if (!FindWeights(&support, K, planes, term)) SetIdentity(&support, planes, term);
  term->blended = PETSC_FALSE;
  term->bytes   = BEMTermHead(term, planes);
}
