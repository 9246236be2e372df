/* The state of the dual tree traversal, which lasts only as long as the set-up. At each depth a rank knows the children of all boxes in
   the pairs that it opened at the depth above. Those include its own boxes and their neighbours. */
#pragma once

#include "points/plan.h"

#define NONE (-1)

/* A box, named by its Morton prefix. `cell` holds its integer coordinates at its depth, and `local` this rank's sources and targets in
   it. Other boxes are referred to by their indices in their tiers. */
typedef struct {
  MortonKey  prefix;
  int64_t    cell[3];
  int        parent;
  FMMRange   local[2];
  double     total[2];                      /* sources and targets on all ranks */
  int        neighbour[FMM_MAX_NEIGHBOURS]; /* by offset, x fastest, or NONE; set only if the box has local points */
  unsigned   opened;                        /* a bit for each neighbour whose pair with it is opened */
  int        child[FMM_MAX_CLASSES];
  int        needed;    /* whether it is in a pair that this rank opens */
  int        place;     /* its index in the level of the FMMTree, or NONE */
  PetscInt   firstCopy; /* where its sources start among the ghosts, or NONE */
  FMMRange   distant;   /* its distant pairs in the tier's list; set, like the next two, only if it has local points */
  int        sampled;   /* whether it has plane waves */
  int        divided;   /* whether those come from its children */
  FMMBoxRows held;      /* the rows of them that this rank holds */
} Box;

/* What becomes of a distant pair. */
typedef enum { SUMMED, TRANSLATED, OPENED } Fate;

typedef struct {
  int  other;
  Fate fate;
} Pair;

/* The boxes that this rank knows at one depth. */
typedef struct {
  PetscInt count;
  Box     *box; /* in Morton order */
  PetscInt pairs;
  Pair    *pair;
  double   opened; /* distant pairs, on all ranks */
} Tier;

/* A request for ghosts: the sources of one rank whose keys are at least `low` and less than `high`. */
typedef struct {
  MortonKey   low, high;
  PetscMPIInt rank;
} Piece;

typedef struct {
  const Request *request;
  Plan          *plan;
  PetscInt       depths;
  Tier           tier[FMM_MAX_LEVELS];
  PetscInt       finest; /* the last depth whose boxes have a basis, or 0 */
  double         forced; /* the products on this rank that are direct only because boxes exceed the limit of wavelengths */
  PetscInt64     ghosts;
  PetscSegBuffer pieces;
} Traversal;

PetscErrorCode TraversalRun(Traversal *traversal);
PetscErrorCode TraversalReset(Traversal *traversal);

static inline PetscBool IsLocal(const Box *box)
{
  return (PetscBool)(box->local[SOURCES].count || box->local[TARGETS].count);
}

/* The box of a tier that has this prefix. There must be one. */
static inline Box *FindBox(const Tier *tier, MortonKey prefix)
{
  Box *box = tier->box;

  for (PetscInt n = tier->count; n > 1; n -= n / 2)
    if (box[n / 2].prefix <= prefix) box += n / 2;
  return box;
}

static inline PetscBool IsEmpty(const Box *box)
{
  return (PetscBool)(box->total[SOURCES] + box->total[TARGETS] == 0);
}

/* The products of targets and sources in a pair, in the direction that has more. */
static inline double Products(const Box *box, const Box *other)
{
  return PetscMax(box->total[TARGETS] * other->total[SOURCES], box->total[SOURCES] * other->total[TARGETS]);
}

/* Of the ranks that visit a box's pairs, the one that counts them in a sum over all. */
static inline PetscBool Counts(const Traversal *traversal, PetscInt depth, const Box *box)
{
  const Curve *curve = &traversal->plan->curve;

  return (PetscBool)(IsLocal(box) && CurveBoxOwner(curve, depth, box->prefix) == curve->rank);
}

/* The index of a box's parent, and which child it is, encoded as `up` in FMMRoutines expects. */
static inline int LinkToParent(const Traversal *traversal, PetscInt depth, const Box *box)
{
  return 8 * traversal->tier[depth - 1].box[box->parent].place + (int)(~box->prefix & ((1U << traversal->plan->curve.dim) - 1));
}

/* distant.c. Collective. After the touching pairs of one depth, lists and decides those of boxes that do not touch and have no bases,
   and marks the boxes that get plane waves. */
PetscErrorCode TraversalVisitDistant(Traversal *traversal, PetscInt depth);

/* The offset, in sides, from the other box of a pair to this one. */
static inline void FindOffset(const Box *box, const Box *other, PetscInt offset[3])
{
  for (int a = 0; a < 3; a++) offset[a] = (PetscInt)(box->cell[a] - other->cell[a]);
}

/* essential.c. The local essential tree: the levels of the FMM on this rank, and the sources that it needs from other ranks. */
PetscErrorCode TraversalCountTranslations(const Traversal *traversal, FMMExpansionNeeds *needs);
PetscErrorCode TraversalBuildTree(Traversal *traversal);
PetscErrorCode TraversalFetchGhosts(Traversal *traversal);

/* planewaves.c. Collective. Turns the boxes that the traversal gave plane waves into the levels of fmm/waves/level.h. */
PetscErrorCode TraversalBuildWaves(Traversal *traversal);

/* stages.c. The work lists of a product, made from the boxes of the traversal. */
PetscErrorCode TraversalListWork(Traversal *traversal, PetscInt depth);
