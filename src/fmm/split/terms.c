/* Which rungs make a term. Where axis a has the coefficient c_a, its time is c_a t. As t grows each axis climbs its own ladder, and a term
   is needed if some allowed coefficients put all axes on its rungs at once. With equal coefficients the terms are the rungs. */
#include "fmm/split/split.h"
#include "fmm/util/turns.h"

/* The heat of an axis has hardly spread while its time, times its highest eigenvalue, is below the first of these. A mode has died out
   once that of its own eigenvalue is above the second. */
#define UNSPREAD 0.2
#define DEAD     7

/* A ratio of coefficients is rounded to whole rungs, upward from this fraction of one. What is left of it costs iterations. */
#define ROUNDED_UP 0.6

/* An exact G uses all rungs, for the sake of its tolerance. */
static void FindUsedRungs(PetscBool weighted, FMMSplit *split)
{
  for (PetscInt a = 0; a < 3; a++) {
    const FMMAxis *axis    = &split->model.axis[a];
    const double   highest = FMMAxisHighest(axis), lowest = FMMAxisLowest(axis, FMM_ROUGHLY),
                 last = lowest > 0 ? lowest : FMMAxisSecond(axis);
    PetscInt first = 0, end = a < split->model.dim ? split->rungs : 1;

    while (weighted && first + 1 < end && split->rung[first + 1].time * highest < UNSPREAD) first++;
    while (weighted && first + 1 < end && split->rung[end - 2].time * last > DEAD) end--;
    split->used[a]    = (FMMRange){first, end - first};
    split->endless[a] = (PetscBool)(split->rung[end - 1].time * lowest < 1);
  }
}

/* No lead may exceed the product of two others, or some terms could never have a weight. */
static void FindLeads(const FMMSplit *split, const FMMShapes *shapes, double lead[3][3])
{
  const double step = split->rung[1].end / split->rung[0].end;

  for (int a = 0; a < 3; a++)
    for (int b = 0; b < 3; b++) lead[a][b] = pow(step, floor(log(fmax(shapes->ratio[a][b], 1)) / log(step) + 1 - ROUNDED_UP));
  for (int via = 0; via < split->model.dim; via++)
    for (int a = 0; a < 3; a++)
      for (int b = 0; b < 3; b++) lead[a][b] = fmin(lead[a][b], lead[a][via] * lead[via][b]);
}

static PetscInt LastOf(FMMRange range)
{
  return range.first + range.count - 1;
}

/* Returns whether the term is needed. */
static PetscBool FormTerm(const FMMSplit *split, const PetscInt rung[3], FMMTerm *term)
{
  double weight = 0;

  *term = (FMMTerm){.rung = {rung[0], rung[1], rung[2]}};
  for (PetscInt a = 0; a < 3; a++) {
    term->begin[a] = rung[a] > split->used[a].first ? FMMRungBegin(split, rung[a]) : 0;
    term->end[a]   = rung[a] < LastOf(split->used[a]) || !split->endless[a] ? split->rung[rung[a]].end : HUGE_VAL;
  }
  for (PetscInt a = 0; a < 3; a++)
    for (PetscInt b = 0; b < 3; b++)
      if (1.001 * term->begin[a] > split->lead[a][b] * term->end[b]) return PETSC_FALSE;
  for (PetscInt k = 0; k < split->rungs; k++) {
    int shared = 1;

    for (PetscInt a = 0; a < 3; a++) shared &= split->rung[k].end > term->begin[a] && split->rung[k].end <= term->end[a];
    term->span += shared * (split->rung[k].end - FMMRungBegin(split, k));
    weight += shared * FMMRungWeight(split, k);
  }
  term->decay = term->span > 0 ? weight / term->span : 1;
  return PETSC_TRUE;
}

/* The rungs of an axis that are used and lie on a set. */
static FMMRange RungsOn(const FMMSplit *split, PetscInt axis, PetscInt set)
{
  const FMMRange on = split->set[set].rungs, used = split->used[axis];
  const PetscInt first = PetscMax(on.first, used.first);

  return (FMMRange){first, PetscMin(LastOf(on), LastOf(used)) + 1 - first};
}

static PetscErrorCode AppendTerms(FMMSplit *split, FMMSplitLevel *level, PetscSegBuffer list)
{
  const FMMRange rungs[3] = {RungsOn(split, 0, level->set[0]), RungsOn(split, 1, level->set[1]), RungsOn(split, 2, level->set[2])};
  PetscInt       rung[3];
  FMMTerm        term, *listed;

  PetscFunctionBegin;
  level->terms = (FMMRange){split->terms, 0};
  for (rung[2] = rungs[2].first; rung[2] <= LastOf(rungs[2]); rung[2]++) {
    for (rung[1] = rungs[1].first; rung[1] <= LastOf(rungs[1]); rung[1]++) {
      for (rung[0] = rungs[0].first; rung[0] <= LastOf(rungs[0]); rung[0]++) {
        if (!FormTerm(split, rung, &term)) continue;
        PetscCall(PetscSegBufferGet(list, 1, &listed));
        *listed = term;
        level->terms.count++;
      }
    }
  }
  split->terms += level->terms.count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The smallest of the earlier levels that can be the finer one. Some coefficients lead to a level from one that is a step behind, so there
   is such a one. */
static PetscInt FindFiner(const FMMSplit *split, const FMMSplitLevel *level)
{
  PetscInt finer = -1;
  double   least = HUGE_VAL;

  for (PetscInt l = 0; l < split->levels; l++) {
    double nodes = 1;

    for (PetscInt a = 0; a < 3; a++) {
      const PetscInt steps = level->set[a] - split->level[l].set[a];

      nodes *= steps == 0 || steps == 1 ? (double)FMMLevelSet(split, l, a)->count[a] : HUGE_VAL;
    }
    if (nodes < least) finer = l;
    least = fmin(least, nodes);
  }
  return finer;
}

static PetscErrorCode ListLevels(FMMSplit *split)
{
  PetscInt       first[3], sets[3];
  PetscSegBuffer terms;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < 3; a++) {
    first[a] = split->rung[split->used[a].first].set;
    sets[a]  = split->rung[LastOf(split->used[a])].set + 1 - first[a];
  }
  PetscCall(PetscSegBufferCreate(sizeof(FMMTerm), FMM_MAX_RUNGS, &terms));
  PetscCall(PetscMalloc1(sets[0] * sets[1] * sets[2], &split->level));
  for (PetscInt i = 0; i < sets[0] * sets[1] * sets[2]; i++) {
    FMMSplitLevel level = {.set = {first[0] + i % sets[0], first[1] + i / sets[0] % sets[1], first[2] + i / sets[0] / sets[1]}};

    PetscCall(AppendTerms(split, &level, terms));
    if (!level.terms.count) continue;
    level.finer                   = FindFiner(split, &level);
    split->level[split->levels++] = level;
  }
  PetscCall(PetscSegBufferExtractAlloc(terms, &split->term));
  PetscCall(PetscSegBufferDestroy(&terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMSplitListTerms(MPI_Comm comm, const FMMShapes *shapes, FMMSplit *split)
{
  PetscFunctionBegin;
  FindUsedRungs(shapes->weighted, split);
  FindLeads(split, shapes, split->lead);
  PetscCall(FMMAgreeOnAll(
      comm, 3,
      (FMMPiece[]){{split->used, sizeof(split->used)}, {split->endless, sizeof(split->endless)}, {split->lead, sizeof(split->lead)}}));
  PetscCall(ListLevels(split));
  PetscFunctionReturn(PETSC_SUCCESS);
}
