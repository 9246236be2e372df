/* Chooses the support of a term, forms K on it, and inverts that. */
#include "bem/terms.h"
#include "fmm/util/pair.h"

/* Larger weights in L, or in U, come from a nearly singular block. The support then shrinks to the cell, and then to nothing. */
#define MOST_REGRESSION 10
#define MOST_WEIGHT     1e10

/* The members in a support, in 2D and in 3D: for rows that feel only gradients, where K is near the identity, and for the others. More
   take fewer boundary iterations (-ksp_view), at a cubic cost in set-up and a linear one in each step (FMMBdrySetUp and FMMBdrySolve). */
static const PetscInt mostMembers[2][2] = {{12, 16}, {16, BEM_MAX_SUPPORT}};

#define ROOM (2 * BEM_MAX_SUPPORT)

/* The cells of a support, with their members in one list. Each group of the support is a range of that list. */
typedef struct {
  PetscInt count, groups, details;
  BEMGroup member[BEM_MAX_SUPPORT];
  PetscInt place[BEM_MAX_SUPPORT]; /* of each among the members of its cell */
  struct {
    PetscInt first, count;
    double   rows;
  } group[BEM_MAX_SUPPORT];
} Support;

/* The centre of the members of a cell, in nodes from the corner of the first cell. */
static void FindCentre(const BEMNeighbourhood *around, PetscInt c, double centre[3])
{
  const double share = 1 / (double)around->cell[c].members;

  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt side = (PetscInt)1 << around->coarse->shift[a];
    PetscInt       sum  = 0;

    for (PetscInt m = 0; m < around->cell[c].members; m++) sum += around->cell[c].member[m].x[a] & (side - 1);
    centre[a] = share * (double)sum + (double)(side * BEMTilingSteps(around->coarse, a, around->cell[0].x[a], around->cell[c].x[a]));
  }
}

/* Puts the other cells in order of their distance from the first, in the metric there. */
static void SortByDistance(const BEMGreen *green, const BEMNeighbourhood *around, PetscInt order[])
{
  double spacing[3] = {0, 0, 0}, own[3], distance[FMM_MAX_NEIGHBOURS];

  for (PetscInt a = 0; a < green->grid->dim; a++) {
    const PetscInt side = (PetscInt)1 << around->coarse->shift[a], corner = green->invariant ? 0 : around->cell[0].x[a] * side;
    const PetscInt width = PetscMin(side, green->grid->extent[a] - corner);

    spacing[a] = (green->operations->position(green, a, corner + width) - green->operations->position(green, a, corner)) / (double)width;
  }
  FindCentre(around, 0, own);
  for (PetscInt c = 1; c < around->count; c++) {
    PetscInt place = c;
    double   centre[3], d = 0;

    FindCentre(around, c, centre);
    for (PetscInt a = 0; a < 3; a++) d += PetscSqr(spacing[a] * (centre[a] - own[a]));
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

  for (PetscInt m = 0; m < around->cell[c].members; m++) count += (int)around->cell[c].member[m].row->feels;
  return count;
}

static void AddOwnCell(const BEMNeighbourhood *around, Support *support, BEMTerm *term)
{
  const PetscInt feeling = CountFeeling(around, 0);

  support->count = support->groups = 0;
  AddMembers(around, 0, PETSC_TRUE, support);
  AddMembers(around, 0, PETSC_FALSE, support);
  for (PetscInt i = feeling > 0; i < support->count; i++) AddGroup(0, support->place[i], i, 1, support, term);
  support->details = support->groups;
  if (feeling) AddGroup(0, BEM_WHOLE, 0, feeling, support, term);
}

/* Takes the cell, and the nearest of the others while their members number at most `most`. */
static void ChooseSupport(const BEMGreen *green, const BEMNeighbourhood *around, PetscInt most, Support *support, BEMTerm *term)
{
  PetscInt order[FMM_MAX_NEIGHBOURS] = {0};

  AddOwnCell(around, support, term);
  if (most > support->count && support->details) SortByDistance(green, around, order);
  for (PetscInt i = 1; i < around->count && order[i]; i++) {
    const PetscInt  c = order[i], first = support->count, feeling = CountFeeling(around, c);
    const PetscBool opened = IsOpened(around, c, feeling);

    if (first + (opened ? around->cell[c].members : feeling) > most) break;
    AddMembers(around, c, PETSC_TRUE, support);
    if (opened) AddMembers(around, c, PETSC_FALSE, support);
    for (PetscInt m = first; m < support->count && opened; m++) AddGroup(c, support->place[m], m, 1, support, term);
    if (feeling && !opened) AddGroup(c, BEM_WHOLE, first, feeling, support, term);
  }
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

/* K between the groups of the support, as a real matrix stored by rows, padded with zeros to n by n. */
static void FormMatrix(const BEMCoupler *coupler, const BEMTiling *tiling, const Support *support, int planes, PetscInt n, double K[])
{
  FMMComplex entry[BEM_MAX_SUPPORT], onGroups[BEM_MAX_SUPPORT][BEM_MAX_SUPPORT]; /* [source group][target member] */

  memset(K, 0, (size_t)(n * n) * sizeof(double));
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

/* Exchanges unknowns and equations from `first` to `end`, in a matrix stored by rows. Once all are exchanged it is the inverse. This is
   Gauss-Jordan elimination without pivoting; LAPACK costs several times as much on matrices this small, and the caller checks the result.
 */
static void Exchange(PetscInt n, PetscInt first, PetscInt end, double A[])
{
  for (PetscInt k = first; k < end; k++) {
    const double inverse = 1 / A[k * n + k];
    double       pivot[ROOM];

    A[k * n + k] = 1;
    for (PetscInt j = 0; j < n; j++) pivot[j] = inverse * A[k * n + j];
    for (double *row = A; row < A + n * n; row += n) {
      const double factor = row[k];

      row[k] = 0;
      for (PetscInt j = 0; j < n; j += BEM_LANES)
        for (PetscInt l = 0; l < BEM_LANES; l++) row[j + l] -= factor * pivot[j + l];
    }
    for (PetscInt j = 0; j < n; j++) A[k * n + j] = pivot[j];
  }
}

/* Stores a weight of L, or of U, for sums over the groups where K has means. */
static void SetWeight(const Support *support, int planes, PetscBool ofU, PetscInt r, PetscInt i, double value, BEMTerm *term)
{
  const PetscInt place = ((int)ofU * term->length + i / BEM_LANES * BEM_LANES) * term->rank + r * BEM_LANES + i % BEM_LANES;

  term->weight[place] = i < planes * support->groups ? (float)(value / support->group[i / planes].rows) : 0;
}

/* Spoils K. Returns false if the weights are too large, or are not numbers. */
static PetscBool FindWeights(const Support *support, double K[], int planes, BEMTerm *term)
{
  const PetscInt n = term->length, rank = term->rank, used = planes * support->groups;
  PetscBool      sound = PETSC_TRUE;

  Exchange(n, rank, used, K);
  for (PetscInt r = 0; r < rank; r++) {
    for (PetscInt i = 0; i < n; i++) {
      const double value = i < rank ? i == r : K[r * n + i];

      if (!(fabs(value) < MOST_REGRESSION)) sound = PETSC_FALSE;
      SetWeight(support, planes, PETSC_FALSE, r, i, sound ? value : 0, term);
    }
  }
  Exchange(n, 0, rank, K);
  for (PetscInt r = 0; r < rank; r++) {
    for (PetscInt i = 0; i < n; i++) {
      if (!(fabs(K[i * n + r]) < MOST_WEIGHT)) sound = PETSC_FALSE;
      SetWeight(support, planes, PETSC_TRUE, r, i, sound ? K[i * n + r] : 0, term);
    }
  }
  return sound;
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
  for (PetscInt r = 0; r < term->rank; r++) {
    for (PetscInt i = 0; i < term->length; i++) {
      SetWeight(support, planes, PETSC_FALSE, r, i, i == r, term);
      SetWeight(support, planes, PETSC_TRUE, r, i, i == r ? support->group[i / planes].rows : 0, term);
    }
  }
}

static void SetSizes(const Support *support, int planes, BEMTerm *term)
{
  term->rank    = planes * (int)support->details;
  term->support = (int)support->groups;
  term->length  = (planes * term->support + BEM_LANES - 1) / BEM_LANES * BEM_LANES;
}

/* Whether two links of a row differ in phase by more than a right angle, and not just in sign. */
static PetscBool IsStretched(const BEMRow *row)
{
  PetscScalar first = 0;

  for (const BEMEntry *e = row->entry; e < row->entry + row->entries; e++) {
    if (PetscAbsInt(e->offset[0]) + PetscAbsInt(e->offset[1]) + PetscAbsInt(e->offset[2]) != 1) continue;
    if (first == 0) first = e->value;
    const PetscScalar product = e->value * PetscConj(first);

    if (PetscRealPart(product) < 0 && PetscImaginaryPart(product) != 0) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* In a layer whose axes are stretched into the complex plane, K may be hyperbolic. Its inverse is then not local, and that of a support
   beyond the cell only adds small eigenvalues. */
static PetscBool MeetsLayer(const BEMNeighbourhood *around)
{
  for (PetscInt c = 0; c < around->count && PetscDefined(USE_COMPLEX); c++)
    for (PetscInt m = 0; m < around->cell[c].members; m++)
      if (IsStretched(around->cell[c].member[m].row)) return PETSC_TRUE;
  return PETSC_FALSE;
}

void BEMTermFind(const BEMCoupler *coupler, const BEMNeighbourhood *around, int planes, BEMTerm *term)
{
  const PetscBool feels = (PetscBool)(CountFeeling(around, 0) > 0);
  double          K[ROOM * ROOM];
  Support         support;
  BEMBlend       *blend;

  for (PetscInt most = MeetsLayer(around) ? 0 : mostMembers[coupler->green->grid->dim - 2][feels];; most = 0) {
    ChooseSupport(coupler->green, around, most, &support, term);
    SetSizes(&support, planes, term);
    if (!term->rank) break;
    FormMatrix(coupler, around->fine, &support, planes, term->length, K);
    if (FindWeights(&support, K, planes, term)) break;
    if (!most) SetIdentity(&support, planes, term);
    if (!most) break;
  }
  term->blended = feels;
  term->bytes   = BEMTermHead(term);
  if (!feels) return;
  blend = (BEMBlend *)((char *)term + term->bytes);
  BEMBlendMembers(coupler, around->fine, around->coarse, CountFeeling(around, 0), support.member, around->shape, blend);
  FindNearEntries(coupler, around, blend);
  term->bytes += (int)(sizeof(BEMBlend) + BEMRowBytes(BEMBlendRow(blend)->entries));
}

void BEMTermFindLast(const BEMCoupler *coupler, const BEMTiling *tiling, const BEMGroup *group, int planes, BEMTerm *term)
{
  Support support = {.count = 1, .details = 1, .member = {*group}};
  double  K[BEM_LANES * BEM_LANES];

  AddGroup(0, BEM_WHOLE, 0, 1, &support, term);
  SetSizes(&support, planes, term);
  FormMatrix(coupler, tiling, &support, planes, term->length, K);
  if (!FindWeights(&support, K, planes, term)) SetIdentity(&support, planes, term);
  term->blended = PETSC_FALSE;
  term->bytes   = BEMTermHead(term);
}

static inline __attribute__((always_inline)) void AddTerm(const int rank, int length, const float *left, const float *right,
                                                          const int slot[], const double *restrict in, double *restrict out)
{
  FMMPair sum[2 * FMM_MAX_CLASSES];

  for (int r = 0; r < rank; r++) sum[r] = (FMMPair){0};
  for (const int *s = slot; s < slot + length; s += BEM_LANES) {
    const FMMPair low = {in[s[0]], in[s[1]]}, high = {in[s[2]], in[s[3]]};

    for (int r = 0; r < rank; r++, left += BEM_LANES) sum[r] += FMMPairOfFloats(left) * low + FMMPairOfFloats(left + 2) * high;
  }
  for (int r = 0; r < rank; r++) sum[r] += FMMPairSwap(sum[r]);
  for (const int *s = slot; s < slot + length; s += BEM_LANES) {
    const int at[BEM_LANES] = {s[0], s[1], s[2], s[3]};
    FMMPair   low = {0}, high = {0};

    for (int r = 0; r < rank; r++, right += BEM_LANES) {
      low += FMMPairOfFloats(right) * sum[r];
      high += FMMPairOfFloats(right + 2) * sum[r];
    }
    for (int l = 0; l < BEM_LANES; l++) out[at[l]] += l < 2 ? low[l % 2] : high[l % 2];
  }
}

/* How many terms ahead the weights are fetched. On a rough surface they all differ, and come from memory. */
#define AHEAD 4

/* The loop over the ranks makes the small ones constants, so that their sums stay in registers. */
void BEMTermsAdd(PetscInt n, const BEMTerm *const term[], const int slot[], PetscBool transpose, const double in[], double out[])
{
  for (PetscInt t = 0; t < n; slot += term[t++]->length) {
    const int    rank = term[t]->rank, length = term[t]->length;
    const float *left = term[t]->weight + (transpose ? rank * length : 0), *right = term[t]->weight + (transpose ? 0 : rank * length);

    if (t + AHEAD < n && term[t + AHEAD] != term[t + AHEAD - 1])
      for (int line = 0; line < 12; line++) __builtin_prefetch((const char *)term[t + AHEAD] + 64 * line);
    _Pragma("GCC unroll 8") for (int r = 1; r <= FMM_MAX_CLASSES; r++)
    {
      if (r == rank) AddTerm(r, length, left, right, slot, in, out);
    }
    if (rank > FMM_MAX_CLASSES) AddTerm(rank, length, left, right, slot, in, out);
  }
}
