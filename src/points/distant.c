/* A distant pair that is out of the kernel's reach is dropped. One with few products is summed directly. Any other is translated by plane
   waves, or is opened if its boxes are too close for those; all pairs of its children are then distant. Whatever all pairs of a depth
   share, such as the kernels of translations, is weighed against what they save together. */
#include "points/traversal.h"
#include "fmm/util/turns.h"
#include "points/planning.h"

/* Few pairs, with none translated above them, are taken to be small bodies far apart. They are opened, which brings boxes of fewer samples,
   as long as their order is above LARGE_ORDER. Up to SOME_PAIRS count as few, until opening them multiplies them by more than GROWTH. */
#define FEW_PAIRS   16
#define SOME_PAIRS  1024
#define GROWTH      3
#define LARGE_ORDER 64

static PetscBool IsDistant(const Plan *plan, PetscInt depth, const Box *box, const Box *other)
{
  double gap2 = 0;

  for (int a = 0; a < 3; a++) gap2 += PetscSqr((double)PetscMax(llabs(box->cell[a] - other->cell[a]) - 1, 0));
  return (PetscBool)(gap2 > 0 && Products(box, other) > 0 && sqrt(gap2) * PlanSide(plan, depth) < plan->reach);
}

/* Lists the pairs of a box with the children of `uncle`, whose pair with its parent was opened. Without a list they are only counted. */
static void PairWithChildren(Traversal *traversal, PetscInt depth, const Box *box, int uncle)
{
  Tier *tier = &traversal->tier[depth];

  for (int digit = 0; digit < (1 << traversal->plan->curve.dim); digit++) {
    const int other = traversal->tier[depth - 1].box[uncle].child[digit];

    if (!IsDistant(traversal->plan, depth, box, &tier->box[other])) continue;
    if (tier->pair) tier->pair[tier->pairs] = (Pair){other, SUMMED};
    tier->pairs++;
  }
}

static void ListPairs(Traversal *traversal, PetscInt depth)
{
  const Tier *above = &traversal->tier[depth - 1];
  Tier       *tier  = &traversal->tier[depth];

  tier->pairs = 0;
  for (Box *box = tier->box; box < tier->box + tier->count; box++) {
    const Box *parent = &above->box[box->parent];

    if (!IsLocal(box)) continue;
    box->distant.first = tier->pairs;
    for (int o = 0; o < FMM_MAX_NEIGHBOURS && depth < traversal->plan->coarsest; o++)
      if (FMMHasAxis((PetscInt)parent->opened, o)) PairWithChildren(traversal, depth, box, parent->neighbour[o]);
    for (PetscInt p = parent->distant.first; p < parent->distant.first + parent->distant.count; p++)
      if (above->pair[p].fate == OPENED) PairWithChildren(traversal, depth, box, above->pair[p].other);
    box->distant.count = tier->pairs - box->distant.first;
  }
}

/* The terms on which the pairs of a depth are decided: the most products that are summed directly in place of a translation, and in place
   of an opening. */
typedef struct {
  double translation, opening;
  int    separation;
} Terms;

static Fate Decide(const Terms *terms, const Box *box, const Box *other)
{
  PetscInt offset[3], farthest = 0, separation = 0;

  FindOffset(box, other, offset);
  for (int a = 0; a < 3; a++) {
    farthest = PetscMax(farthest, PetscAbsInt(offset[a]));
    separation += offset[a] * offset[a];
  }
  if (separation >= terms->separation) return Products(box, other) > terms->translation ? TRANSLATED : SUMMED;
  return Products(box, other) > terms->opening && 2 * farthest + 1 < FMM_FARTHEST_OFFSET ? OPENED : SUMMED;
}

/* What the pairs that are not summed come to, on all ranks. */
typedef struct {
  double pairs, translations, saved, samples, farthest, offsets;
} Account;

/* Collective. Decides all pairs. */
static PetscErrorCode DecideAll(const Traversal *traversal, PetscInt depth, const Terms *terms, Account *account)
{
  const Tier *tier = &traversal->tier[depth];

  PetscFunctionBegin;
  *account = (Account){0};
  for (const Box *box = tier->box; box < tier->box + tier->count; box++) {
    const PetscBool counts = Counts(traversal, depth, box);
    const double    before = account->translations;

    for (Pair *pair = tier->pair + box->distant.first; pair < tier->pair + box->distant.first + box->distant.count; pair++) {
      const Box *other = &tier->box[pair->other];

      pair->fate = Decide(terms, box, other);
      account->pairs += counts && pair->fate != SUMMED;
      if (!counts || pair->fate != TRANSLATED) continue;
      account->translations++;
      account->saved += Products(box, other);
      for (int a = 0; a < 3; a++) account->farthest = PetscMax(account->farthest, (double)llabs(box->cell[a] - other->cell[a]));
    }
    if (account->translations > before)
      account->samples += CostOfSamples(traversal->request, traversal->plan, depth, box->total[SOURCES] + box->total[TARGETS]);
  }
  PetscCall(FMMAllreduce(account, 4, MPI_DOUBLE, MPI_SUM, traversal->plan->curve.comm));
  PetscCall(FMMAllreduce(&account->farthest, 1, MPI_DOUBLE, MPI_MAX, traversal->plan->curve.comm));
  account->offsets = fmin(account->translations / 2, pow(account->farthest + 1, (double)traversal->plan->curve.dim));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the children of a depth's boxes are large enough for distant pairs. */
static PetscBool CanOpen(const Plan *plan, PetscInt depth)
{
  return (PetscBool)(depth < FMM_MAX_DEPTH(plan->curve.dim) && (depth + 1 < plan->coarsest || plan->wave[depth + 1].shape.order));
}

static Terms FirstTerms(const Request *request, const Plan *plan, PetscInt depth)
{
  const FMMWaveShape *shape = &plan->wave[depth].shape;
  Terms               terms = {CostOfTranslation(request, plan, depth), CostOfParting(request, plan, depth + 1),
                 shape->order ? shape->separation : INT_MAX};

  if (request->acceptance > 0) terms.translation = terms.opening = request->acceptance;
  if (!CanOpen(plan, depth)) terms.opening = HUGE_VAL;
  return terms;
}

/* Changes the terms in the light of what they led to, and returns whether it has. */
static int Revise(const Traversal *traversal, PetscInt depth, const Account *account, Terms *terms)
{
  const Request *request = traversal->request;
  const Plan    *plan    = traversal->plan;
  const double   above   = traversal->tier[depth - 1].opened,
               most      = PetscClipInterval(above > 0 ? GROWTH * above : HUGE_VAL, FEW_PAIRS, SOME_PAIRS);
  const PetscBool first = (PetscBool)!plan->waves.count, few = (PetscBool)(first && account->pairs <= most);
  const double    cost = account->offsets * CostOfKernel(request, plan, depth) + (first ? account->samples : 0);

  if (few && plan->wave[depth].shape.order > LARGE_ORDER && account->offsets > 0 && CanOpen(plan, depth) &&
      2 * account->farthest + 1 < FMM_FARTHEST_OFFSET) {
    terms->separation = INT_MAX;
    terms->opening    = terms->translation;
  } else if (PlanExceedsLimit(plan, depth) && !few) terms->opening = HUGE_VAL;
  else if (request->acceptance < 0 && account->saved < cost) terms->translation = HUGE_VAL;
  else return 0;
  return 1;
}

/* Marks what a box's pairs need. A box with plane waves is divided if that is cheaper, or if its children may have their own anyway. */
static void Mark(Traversal *traversal, PetscInt depth, Box *box)
{
  const Plan *plan   = traversal->plan;
  const Tier *tier   = &traversal->tier[depth];
  PetscBool   parted = (PetscBool)(box->opened && depth + 1 < plan->coarsest);

  box->sampled = traversal->tier[depth - 1].box[box->parent].divided;
  for (const Pair *pair = tier->pair + box->distant.first; pair < tier->pair + box->distant.first + box->distant.count; pair++) {
    Box *other = &tier->box[pair->other];

    box->sampled |= pair->fate == TRANSLATED;
    if (pair->fate == OPENED) {
      box->needed = other->needed = 1;
      parted                      = PETSC_TRUE;
    }
    if (pair->fate == SUMMED && PlanExceedsLimit(plan, depth) && Products(box, other) > traversal->request->acceptance)
      traversal->forced += (double)box->local[TARGETS].count * other->total[SOURCES];
  }
  box->divided = box->sampled && plan->wave[depth + 1].shape.order &&
                 (parted || DividingPays(plan, depth, PetscMax(box->total[SOURCES], box->total[TARGETS])));
  box->needed |= box->divided;
}

PetscErrorCode TraversalVisitDistant(Traversal *traversal, PetscInt depth)
{
  Plan   *plan  = traversal->plan;
  Tier   *tier  = &traversal->tier[depth];
  Terms   terms = FirstTerms(traversal->request, plan, depth);
  Account account;
  int     revised, sampled = 0;

  PetscFunctionBegin;
  ListPairs(traversal, depth);
  PetscCall(PetscMalloc1(tier->pairs + 1, &tier->pair));
  ListPairs(traversal, depth);
  PetscCall(FMMAgree(plan->curve.comm, sizeof(terms), &terms));
  PetscCall(DecideAll(traversal, depth, &terms, &account));
  revised = Revise(traversal, depth, &account, &terms);
  PetscCall(FMMAgree(plan->curve.comm, sizeof(revised), &revised));
  PetscCall(FMMAgree(plan->curve.comm, sizeof(terms), &terms));
  if (revised) PetscCall(DecideAll(traversal, depth, &terms, &account));
  tier->opened = account.pairs - account.translations;
  for (Box *box = tier->box; box < tier->box + tier->count; box++) {
    if (IsLocal(box)) Mark(traversal, depth, box);
    sampled |= box->sampled;
  }
  PetscCall(FMMAllreduce(&sampled, 1, MPI_INT, MPI_MAX, plan->curve.comm));
  if (sampled && !plan->waves.count) plan->waves.first = depth;
  if (sampled) plan->waves.count = depth + 1 - plan->waves.first;
  PetscFunctionReturn(PETSC_SUCCESS);
}
