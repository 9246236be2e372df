/* A unit charge at a node is taken up through the sets of one axis, where it stays on a few nodes. A term's band turns it into a
   potential on a few more, and the term's factor for two nodes is the charge of one times the potential of the other. */
#include "fmm/split/entries.h"

/* For each axis: the nodes whose charges and whose potentials are kept, and the pairs whose factors are. */
#define NODES 512
#define PAIRS 16384

/* The most nodes that a charge spreads to; it is about twice the order of the interpolation. */
#define SPREAD 32

typedef struct {
  PetscInt first, count; /* they may run past the ends of a periodic axis */
  double   value[SPREAD];
} Charge;

/* Each slot holds the latest of the nodes that map to it. They are counted from 1, so that zero is none. */
typedef struct {
  PetscInt charged[NODES], heated[NODES], pair[PAIRS][2];
  Charge  *charge;    /* [slot][set] */
  double  *potential; /* [slot][rung][room]: the node at which the charge starts, and then the values from half a band before that */
  double  *factor;    /* [slot][rung] */
} Kept;

struct FMMEntries {
  const FMMSplit *split;
  PetscInt        room;
  double          weight[FMM_MAX_RUNGS];
  Kept            kept[3];
};

PetscErrorCode FMMEntriesCreate(const FMMSplit *split, FMMEntries **created)
{
  FMMEntries *entries;

  PetscFunctionBegin;
  PetscCall(PetscNew(created));
  entries        = *created;
  entries->split = split;
  for (PetscInt k = 0; k < split->rungs; k++) {
    entries->weight[k] = FMMRungWeight(split, k);
    for (PetscInt a = 0; a < split->model.dim; a++) entries->room = PetscMax(entries->room, 1 + SPREAD + split->rung[k].heat[a].width);
  }
  for (Kept *kept = entries->kept; kept < entries->kept + split->model.dim; kept++)
    PetscCall(PetscMalloc3(NODES * split->sets, &kept->charge, NODES * split->rungs * entries->room, &kept->potential, PAIRS * split->rungs,
                           &kept->factor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMEntriesDestroy(FMMEntries **entries)
{
  PetscFunctionBegin;
  for (PetscInt a = 0; a < 3 && *entries; a++)
    PetscCall(PetscFree3((*entries)->kept[a].charge, (*entries)->kept[a].potential, (*entries)->kept[a].factor));
  PetscCall(PetscFree(*entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From n nodes to m. */
static void Ascend(const FMMBand *down, PetscInt n, PetscInt m, Charge *charge)
{
  Charge coarse = {0};

  for (PetscInt i = 0; i < charge->count; i++) {
    const PetscInt row = FMMWrap(charge->first + i, n), first = down->first[row] + (charge->first + i - row) / n * m;

    if (!i) coarse.first = first - down->width;
    for (PetscInt c = 0, place = first - coarse.first; c < down->width && place < SPREAD; c++, place++) {
      if (down->value[row * down->width + c] == 0) continue;
      coarse.value[place] += charge->value[i] * down->value[row * down->width + c];
      coarse.count = PetscMax(coarse.count, place + 1);
    }
  }
  *charge = (Charge){.first = coarse.first};
  for (PetscInt i = 0; i < coarse.count; i++) {
    if (charge->count || coarse.value[i] != 0) charge->value[charge->count++] = coarse.value[i];
    else charge->first++;
  }
}

static const Charge *ChargesOf(FMMEntries *entries, PetscInt a, PetscInt node)
{
  const FMMNodeSet *set    = entries->split->set;
  Kept             *kept   = &entries->kept[a];
  Charge           *charge = kept->charge + node % NODES * entries->split->sets;

  if (kept->charged[node % NODES] == node + 1) return charge;
  kept->charged[node % NODES] = node + 1;
  charge[0]                   = (Charge){node, 1, {1}};
  for (PetscInt l = 1; l < entries->split->sets; l++) {
    charge[l] = charge[l - 1];
    Ascend(&set[l - 1].down[a], set[l - 1].count[a], set[l].count[a], &charge[l]);
  }
  return charge;
}

static const double *PotentialsOf(FMMEntries *entries, PetscInt a, PetscInt node)
{
  const FMMSplit *split = entries->split;
  Kept           *kept  = &entries->kept[a];
  double         *all   = kept->potential + node % NODES * split->rungs * entries->room;

  if (kept->heated[node % NODES] == node + 1) return all;
  kept->heated[node % NODES] = node + 1;
  for (PetscInt k = 0; k < split->rungs; k++) {
    const Charge  *charge    = ChargesOf(entries, a, node) + split->rung[k].set;
    const FMMBand *heat      = &split->rung[k].heat[a];
    double        *potential = all + k * entries->room;

    for (PetscInt i = 0; i < entries->room; i++) potential[i] = i ? 0 : (double)charge->first;
    for (PetscInt j = 0; j < charge->count; j++) {
      const double *row = heat->value + FMMWrap(charge->first + j, heat->rows) * heat->width;

      for (PetscInt e = 0; e < heat->width; e++) potential[1 + FMMWrap(j + e, heat->rows)] += charge->value[j] * row[e];
    }
  }
  return all;
}

static const double *Factors(FMMEntries *entries, PetscInt a, PetscInt low, PetscInt high)
{
  const FMMSplit *split  = entries->split;
  const size_t    slot   = ((size_t)low * 181 + (size_t)(high - low)) % PAIRS;
  double         *factor = entries->kept[a].factor + slot * (size_t)split->rungs;
  PetscInt       *pair   = entries->kept[a].pair[slot];

  if (pair[0] == low + 1 && pair[1] == high + 1) return factor;
  const double *potential = PotentialsOf(entries, a, low);
  const Charge *charge    = ChargesOf(entries, a, high);

  for (PetscInt k = 0; k < split->rungs; k++, potential += entries->room) {
    const FMMBand *heat = &split->rung[k].heat[a];
    const PetscInt l    = split->rung[k].set;

    factor[k] = 0;
    for (PetscInt i = 0; i < charge[l].count; i++) {
      const PetscInt place = 1 + FMMWrap(charge[l].first + i - (PetscInt)potential[0] + heat->width / 2, heat->rows);

      if (place < entries->room) factor[k] += charge[l].value[i] * potential[place];
    }
  }
  pair[0] = low + 1;
  pair[1] = high + 1;
  return factor;
}

double FMMEntriesGet(FMMEntries *entries, const PetscInt target[3], const PetscInt source[3])
{
  const FMMSplit *split     = entries->split;
  const double   *factor[3] = {NULL, NULL, NULL};
  double          sum       = 0;

  for (PetscInt a = 0; a < (split->model.dim == 2 ? 2 : 3); a++) {
    const FMMAxis *axis = &split->model.axis[a];
    const PetscInt i = PetscClipInterval(target[a] - axis->first, 0, axis->n - 1), j = source[a] - axis->first;

    factor[a] = Factors(entries, a, PetscMin(i, j), PetscMax(i, j));
  }
  for (PetscInt k = 0; k < split->rungs; k++) sum += entries->weight[k] * factor[0][k] * factor[1][k] * (factor[2] ? factor[2][k] : 1);
  return sum;
}
