/* The children of all boxes are first copied out, once for each turn of the axes. A task then takes a few parents, and goes through the
   offsets, so that each matrix serves many pairs of children while it is in the cache. */
#include "fmm/tree/boxes.h"
#include "fmm/operators/lean.h"
#include "fmm/util/log.h"
#include "fmm/util/offsets.h"

/* The parents in a task. More use each matrix longer, and fewer keep more threads busy. */
#define PARENTS 16

typedef struct {
  const FMMTree        *tree;
  const FMMTreeLevel   *level;
  const FMMPackedLevel *packed;
  size_t                box, child;     /* their bytes */
  char                 *sources;        /* [turn][stored box][child] */
  int                   entry[OFFSETS]; /* of each offset in a list of neighbours */
} Job;

static char *Children(const Job *job, int turn, PetscInt b)
{
  return job->sources + 8 * (size_t)(turn * FMMCountStored(job->level) + b) * job->child;
}

/* Adds the children of some boxes, turned, to others. Only those with a bit in some[] are taken. */
static void Turn(const Job *job, int turn, PetscInt boxes, const int some[], const char *from, char *to, char *work)
{
  FMMLeanPair pair[8 * PARENTS];
  int         n = 0;

  for (size_t c = 0; c < 8 * (size_t)boxes; c++)
    if (FMMHasAxis(some[c / 8], (PetscInt)(c % 8)))
      pair[n++] = (FMMLeanPair){from + c * job->child, to + c * job->child, {0, 0}, {0, 0, 0}};
  job->tree->operators->routines->translate(job->packed, &job->packed->lean->turn[turn], 1, (int)job->tree->planes, n, pair, work);
}

static void CopyOut(const Job *job, FMMRange boxes, char *work)
{
  const int *charged = job->level->charged;

  for (PetscInt b = boxes.first; b < boxes.first + boxes.count; b++)
    if (charged[b])
      job->tree->operators->routines->separate(job->packed, (int)job->tree->planes, job->level->sources.data + (size_t)b * job->box,
                                               Children(job, 0, b));
  for (int turn = 1; turn < job->packed->lean->turns; turn++) {
    memset(Children(job, turn, boxes.first), 0, 8 * (size_t)boxes.count * job->child);
    Turn(job, turn, boxes.count, charged + boxes.first, Children(job, 0, boxes.first), Children(job, turn, boxes.first), work);
  }
}

/* Finds the source that lies at a reflection of an offset from child r of box b, and names both as turned. Returns whether there is one. */
static PetscBool FindPair(const Job *job, int turn, PetscInt b, int r, int offset, int reflection, FMMLeanPair *pair)
{
  int around = 0, child = 0;

  for (int a = 2; a >= 0; a--) {
    const int step = offset >> (2 * a) & 3, place = 3 - FMMHasAxis(r, a) + (FMMHasAxis(reflection, a) ? -step : step);

    if (place < 0 || place > 5 || (!step && FMMHasAxis(reflection, a))) return PETSC_FALSE;
    pair->shift[a] = (signed char)(place / 2 - 1);
    around         = 3 * around + place / 2;
    child |= (1 - place % 2) << a;
  }
  const int source = job->level->neighbours[b * OFFSETS + job->entry[around]];

  pair->source        = Children(job, turn, source) + (size_t)child * job->child;
  pair->reflection[0] = (signed char)FMMOrientAxes(FMMOrientationAt(turn), child ^ reflection);
  pair->reflection[1] = (signed char)FMMOrientAxes(FMMOrientationAt(turn), r ^ reflection);
  return (PetscBool)FMMHasAxis(job->level->charged[source], child);
}

/* Adds the translations of all offsets that take one turn to the children of some boxes. Returns the number of multiplications. */
static double TranslateTurn(const Job *job, int turn, FMMRange boxes, char *children, char *work)
{
  FMMLeanPair pair[64 * PARENTS + 1];
  double      products = 0;
  PetscInt    turned;

  for (int offset = 0; offset < FMM_M2L_OFFSETS; offset++) {
    if (FMMLeanTurn(job->packed->lean->turns, offset, &turned) != turn) continue;
    const FMMBlocks *A = job->packed->lean->matrix[turned];
    int              n = 0;

    for (int t = 0; t < 8 * boxes.count && A->rows; t++) {
      for (int reflection = 0; reflection < 8 && FMMHasAxis(job->level->children[boxes.first + t / 8], t % 8); reflection++) {
        pair[n].target = children + (size_t)t * job->child;
        n += (int)FindPair(job, turn, boxes.first + t / 8, t % 8, offset, reflection, &pair[n]);
      }
    }
    job->tree->operators->routines->translate(job->packed, A, job->packed->parts, (int)job->tree->planes, n, pair, work);
    products += (double)n * A->rows * A->columns;
  }
  return products;
}

/* The same for all turns, each of which is undone by itself, but for the two cycles. */
static double RunTask(const Job *job, FMMRange boxes, char *work)
{
  const size_t bytes = 8 * PARENTS * job->child;
  char *const sum = work, *const turned = work + bytes;
  double products = 0;

  for (int turn = 0; turn < job->packed->lean->turns; turn++) {
    memset(turn ? turned : sum, 0, bytes);
    products += TranslateTurn(job, turn, boxes, turn ? turned : sum, work + 2 * bytes);
    if (turn) Turn(job, turn < 4 ? turn : 9 - turn, boxes.count, job->level->children + boxes.first, turned, sum, work + 2 * bytes);
  }
  for (PetscInt b = 0; b < boxes.count; b++)
    job->tree->operators->routines->unite(job->packed, (int)job->tree->planes, sum + 8 * (size_t)b * job->child,
                                          job->level->targets.data + (size_t)(boxes.first + b) * job->box);
  return products;
}

PetscErrorCode FMMTranslatePairwise(FMMTree *tree, PetscInt l)
{
  const FMMTreeLevel   *level  = &tree->level[l];
  const FMMPackedLevel *packed = &tree->operators->packed[l];
  const PetscInt        owned = level->owned.count, stored = FMMCountStored(level), tasks = (owned + PARENTS - 1) / PARENTS,
                 copies = (stored + PARENTS - 1) / PARENTS;
  const size_t plane = (size_t)packed->lean->length * tree->bytes, planes = (size_t)tree->planes,
               each = (16 * PARENTS * planes + 2 * FMM_LONG_BATCH) * plane;
  FMMBuffer *buffer = tree->operators->shared;
  Job job = {.tree = tree, .level = level, .packed = packed, .box = planes * (size_t)packed->length * tree->bytes, .child = planes * plane};
  PetscInt offset[OFFSETS][3];
  int      orbitOf[OFFSETS];
  double  *products;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_M2L));
  FMMListOffsets(8, offset, orbitOf);
  for (int i = 0; i < OFFSETS; i++) job.entry[CENTRE + offset[i][0] + 3 * offset[i][1] + 9 * offset[i][2]] = i;
  PetscCall(FMMBufferEnlarge(&buffer[0], 8 * (size_t)(packed->lean->turns * stored) * job.child));
  PetscCall(FMMBufferEnlarge(&buffer[1], (size_t)tree->grid->threads * each));
  PetscCall(PetscCalloc1(tasks, &products));
  job.sources = buffer[0].data;
  FMM_FOR_TASKS (task, copies, tree->grid->threads)
    CopyOut(&job, FMMPart(stored, (int)task, (int)copies), buffer[1].data + (size_t)FMM_THREAD * each);
  FMM_FOR_TASKS (task, tasks, tree->grid->threads)
    products[task] = RunTask(&job, FMMPart(owned, (int)task, (int)tasks), buffer[1].data + (size_t)FMM_THREAD * each);
  for (PetscInt task = 0; task < tasks; task++) PetscCall(FMMLogRealFlops(2 * products[task] * (double)planes * packed->parts));
  PetscCall(PetscFree(products));
  PetscCall(FMMLogEnd(FMM_EVENT_M2L));
  PetscFunctionReturn(PETSC_SUCCESS);
}
