/* Chooses the support of an update, forms K on it, and inverts that. */
#include "bem/updates.h"

/* Larger weights in L, or in U, come from a nearly singular block. The support then shrinks to the tile, and then to nothing. */
#define MOST_REGRESSION 10
#define MOST_WEIGHT     1e10

/* The members in a support, in 2D and in 3D: for rows that feel only gradients, where K is near the identity, and for the others. More
   take fewer boundary iterations (-ksp_view), at a cubic cost in set-up and a linear one in each step (FMMBdrySetUp and FMMBdrySolve). */
static const PetscInt mostMembers[2][2] = {{12, 16}, {16, BEM_MAX_SUPPORT}};

#define ROOM (2 * BEM_MAX_SUPPORT)

/* The tiles of a support, with their members in one list. Each group of the support is a range of that list. */
typedef struct {
  PetscInt count, groups, details;
  BEMGroup member[BEM_MAX_SUPPORT];
  PetscInt place[BEM_MAX_SUPPORT]; /* of each among the members of its tile */
  struct {
    PetscInt first, count;
    double   rows;
  } group[BEM_MAX_SUPPORT];
} Support;

/* The centre of the members of a tile, in nodes from the corner of the first tile. */
static void FindCentre(const BEMNeighbourhood *around, PetscInt c, double centre[3])
{
  const double share = 1 / (double)around->tile[c].members;

  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt side = (PetscInt)1 << around->coarse->shift[a];
    PetscInt       sum  = 0;

    for (PetscInt m = 0; m < around->tile[c].members; m++) sum += around->tile[c].member[m].x[a] & (side - 1);
    centre[a] = share * (double)sum + (double)(side * BEMTilingSteps(around->coarse, a, around->tile[0].x[a], around->tile[c].x[a]));
  }
}

/* Puts the other tiles in order of their distance from the first, in the metric there. */
static void SortByDistance(const BEMGreen *green, const BEMNeighbourhood *around, PetscInt order[])
{
  double spacing[3] = {0, 0, 0}, own[3], distance[FMM_MAX_NEIGHBOURS];

  for (PetscInt a = 0; a < green->grid->dim; a++) {
    const PetscInt side = (PetscInt)1 << around->coarse->shift[a], corner = green->invariant ? 0 : around->tile[0].x[a] * side;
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

/* Whether the members of a tile join the support one by one. They may if the tile comes earlier. It pays for the nearest tiles, and for
   those whose sum leaves members out. */
static PetscBool IsOpened(const BEMNeighbourhood *around, PetscInt c, PetscInt feeling)
{
  const BEMTiling *tiling = around->coarse;
  PetscInt         steps  = 0;

  if (FMMRavel(tiling->count, around->tile[c].x) > FMMRavel(tiling->count, around->tile[0].x)) return PETSC_FALSE;
  for (PetscInt a = 0; a < 3; a++) steps += PetscAbsInt(BEMTilingSteps(tiling, a, around->tile[0].x[a], around->tile[c].x[a]));
  return (PetscBool)(steps <= BEMTilingRadius(tiling) || feeling < around->tile[c].members);
}

static void AddGroup(PetscInt tile, PetscInt member, PetscInt first, PetscInt count, Support *support, BEMUpdate *update)
{
  const PetscInt g = support->groups++;

  update->pick[g].tile    = (unsigned char)tile;
  update->pick[g].member  = (unsigned char)member;
  support->group[g].first = first;
  support->group[g].count = count;
  support->group[g].rows  = 0;
  for (PetscInt i = first; i < first + count; i++) support->group[g].rows += BEMGroupRows(&support->member[i]);
}

/* Appends the members of a tile that feel the potential, or else the others. */
static void AddMembers(const BEMNeighbourhood *around, PetscInt c, PetscBool feeling, Support *support)
{
  for (PetscInt m = 0; m < around->tile[c].members; m++) {
    if (around->tile[c].member[m].row->feels != feeling) continue;
    support->place[support->count]    = m;
    support->member[support->count++] = around->tile[c].member[m];
  }
}

static PetscInt CountFeeling(const BEMNeighbourhood *around, PetscInt c)
{
  PetscInt count = 0;

  for (PetscInt m = 0; m < around->tile[c].members; m++) count += (int)around->tile[c].member[m].row->feels;
  return count;
}

static void AddOwnTile(const BEMNeighbourhood *around, Support *support, BEMUpdate *update)
{
  const PetscInt feeling = CountFeeling(around, 0);

  support->count = support->groups = 0;
  AddMembers(around, 0, PETSC_TRUE, support);
  AddMembers(around, 0, PETSC_FALSE, support);
  for (PetscInt i = feeling > 0; i < support->count; i++) AddGroup(0, support->place[i], i, 1, support, update);
  support->details = support->groups;
  if (feeling) AddGroup(0, BEM_WHOLE, 0, feeling, support, update);
}

/* Takes the tile, and the nearest of the others while their members number at most `most`. */
static void ChooseSupport(const BEMGreen *green, const BEMNeighbourhood *around, PetscInt most, Support *support, BEMUpdate *update)
{
  PetscInt order[FMM_MAX_NEIGHBOURS] = {0};

  AddOwnTile(around, support, update);
  if (most > support->count && support->details) SortByDistance(green, around, order);
  for (PetscInt i = 1; i < around->count && order[i]; i++) {
    const PetscInt  c = order[i], first = support->count, feeling = CountFeeling(around, c);
    const PetscBool opened = IsOpened(around, c, feeling);

    if (first + (opened ? around->tile[c].members : feeling) > most) break;
    AddMembers(around, c, PETSC_TRUE, support);
    if (opened) AddMembers(around, c, PETSC_FALSE, support);
    for (PetscInt m = first; m < support->count && opened; m++) AddGroup(c, support->place[m], m, 1, support, update);
    if (feeling && !opened) AddGroup(c, BEM_WHOLE, first, feeling, support, update);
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
static void SetWeight(const Support *support, int planes, PetscBool ofU, PetscInt r, PetscInt i, double value, BEMUpdate *update)
{
  const PetscInt place = ((int)ofU * update->length + i / BEM_LANES * BEM_LANES) * update->rank + r * BEM_LANES + i % BEM_LANES;

  update->weight[place] = i < planes * support->groups ? (float)(value / support->group[i / planes].rows) : 0;
}

/* Spoils K. Returns false if the weights are too large, or are not numbers. */
static PetscBool FindWeights(const Support *support, double K[], int planes, BEMUpdate *update)
{
  const PetscInt n = update->length, rank = update->rank, used = planes * support->groups;
  PetscBool      sound = PETSC_TRUE;

  Exchange(n, rank, used, K);
  for (PetscInt r = 0; r < rank; r++) {
    for (PetscInt i = 0; i < n; i++) {
      const double value = i < rank ? i == r : K[r * n + i];

      if (!(fabs(value) < MOST_REGRESSION)) sound = PETSC_FALSE;
      SetWeight(support, planes, PETSC_FALSE, r, i, sound ? value : 0, update);
    }
  }
  Exchange(n, 0, rank, K);
  for (PetscInt r = 0; r < rank; r++) {
    for (PetscInt i = 0; i < n; i++) {
      if (!(fabs(K[i * n + r]) < MOST_WEIGHT)) sound = PETSC_FALSE;
      SetWeight(support, planes, PETSC_TRUE, r, i, sound ? K[i * n + r] : 0, update);
    }
  }
  return sound;
}

/* The entries of K between the group of the tile and those around it. */
static void FindNearEntries(const BEMCoupler *coupler, const BEMNeighbourhood *around, BEMBlend *blend)
{
  const BEMGroup *own = around->tile[0].member;

  for (PetscInt c = 0; c < around->count; c++) {
    const BEMGroup *other = around->tile[c].member;
    FMMComplex      entry[FMM_MAX_CLASSES], onTile[FMM_MAX_CLASSES];

    if (!CountFeeling(around, c)) continue;
    for (PetscInt i = 0; i < around->tile[0].members; i++) {
      if (!own[i].row->feels) continue;
      BEMCouple(coupler, around->fine, &own[i], around->tile[c].members, other, entry);
      onTile[i] = Mean(around->tile[c].members, other, entry);
    }
    blend->near[BEMTilingPlace(around->coarse, own->x, other->x)] = Mean(around->tile[0].members, own, onTile);
  }
}

/* The identity on the details of the tile, for want of an inverse. */
static void SetIdentity(const Support *support, int planes, BEMUpdate *update)
{
  for (PetscInt r = 0; r < update->rank; r++) {
    for (PetscInt i = 0; i < update->length; i++) {
      SetWeight(support, planes, PETSC_FALSE, r, i, i == r, update);
      SetWeight(support, planes, PETSC_TRUE, r, i, i == r ? support->group[i / planes].rows : 0, update);
    }
  }
}

static void SetSizes(const Support *support, int planes, BEMUpdate *update)
{
  update->rank    = planes * (int)support->details;
  update->support = (int)support->groups;
  update->length  = (planes * update->support + BEM_LANES - 1) / BEM_LANES * BEM_LANES;
}

/* In an absorber whose axes are stretched into the complex plane, K may be hyperbolic. Its inverse is then not local, and that of a support
   beyond the tile only adds small eigenvalues. */
static PetscBool MeetsAbsorber(const BEMNeighbourhood *around)
{
  for (PetscInt c = 0; c < around->count && PetscDefined(USE_COMPLEX); c++)
    for (PetscInt m = 0; m < around->tile[c].members; m++)
      if (BEMEntriesStretch(around->tile[c].member[m].row->entries, around->tile[c].member[m].row->entry) > M_PI / 2) return PETSC_TRUE;
  return PETSC_FALSE;
}

void BEMUpdateFind(const BEMCoupler *coupler, const BEMNeighbourhood *around, int planes, BEMUpdate *update)
{
  const PetscBool feels = (PetscBool)(CountFeeling(around, 0) > 0);
  double          K[ROOM * ROOM];
  Support         support;
  BEMBlend       *blend;

  for (PetscInt most = MeetsAbsorber(around) ? 0 : mostMembers[coupler->green->grid->dim - 2][feels];; most = 0) {
    ChooseSupport(coupler->green, around, most, &support, update);
    SetSizes(&support, planes, update);
    if (!update->rank) break;
    FormMatrix(coupler, around->fine, &support, planes, update->length, K);
    if (FindWeights(&support, K, planes, update)) break;
    if (!most) SetIdentity(&support, planes, update);
    if (!most) break;
  }
  update->blended = feels;
  update->bytes   = BEMUpdateHead(update);
  if (!feels) return;
  blend = (BEMBlend *)((char *)update + update->bytes);
  BEMBlendMembers(coupler->green, around->fine, around->coarse, CountFeeling(around, 0), support.member, around->shape, blend);
  FindNearEntries(coupler, around, blend);
  update->bytes += (int)(sizeof(BEMBlend) + BEMRowBytes(BEMBlendRow(blend)->entries));
}

void BEMUpdateFindLast(const BEMCoupler *coupler, const BEMTiling *tiling, const BEMGroup *group, int planes, BEMUpdate *update)
{
  Support support = {.count = 1, .details = 1, .member = {*group}};
  double  K[BEM_LANES * BEM_LANES];

  AddGroup(0, BEM_WHOLE, 0, 1, &support, update);
  SetSizes(&support, planes, update);
  FormMatrix(coupler, tiling, &support, planes, update->length, K);
  if (!FindWeights(&support, K, planes, update)) SetIdentity(&support, planes, update);
  update->blended = PETSC_FALSE;
  update->bytes   = BEMUpdateHead(update);
}
