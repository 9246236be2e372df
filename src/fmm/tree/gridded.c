/* A child's grid is taken out of its parent's slots, worked on as octets in double precision, and put back. Planes go in pairs, the real
   and the imaginary part of one field. */
#include "fmm/tree/gridded.h"
#include "fmm/util/log.h"
#include "fmm/waves/translations.h"

#define EMPTY (-1)

/* One field of one child, in the storage of level l. `child` is 8 times the index of the box plus the child's reflection. */
typedef struct {
  const FMMPackedLevel *links;
  char                 *data;
  size_t                bytes;
  int                   reflection;
} Slots;

static Slots FindSlots(const FMMTree *tree, PetscInt l, const FMMBuffer *storage, PetscInt child, PetscInt plane)
{
  const FMMPackedLevel *links = &tree->operators->packed[l - 1];

  return (Slots){links, storage->data + (size_t)(child / 8 * tree->planes + plane) * (size_t)links->parentLength * tree->bytes, tree->bytes,
                 (int)(child % 8)};
}

static double GetSlot(const Slots *s, const FMMLink *k, int part)
{
  const int place = part * s->links->parentLength + k->to + s->reflection;

  return (1 - 2 * k->sign[s->reflection]) *
         (s->bytes == sizeof(float) ? (double)((const float *)s->data)[place] : ((const double *)s->data)[place]);
}

static void Unpack(Slots s, FMMOctet grid[])
{
  for (const FMMLink *k = s.links->link; k < s.links->link + s.links->rank; k++)
    for (int part = 0; part < 2; part++) grid[k->from / 8].part[part][k->from % 8] = GetSlot(&s, k, part);
}

static void AddPacked(const FMMOctet grid[], Slots s)
{
  for (const FMMLink *k = s.links->link; k < s.links->link + s.links->rank; k++) {
    for (int part = 0; part < 2; part++) {
      const int    place = part * s.links->parentLength + k->to + s.reflection;
      const double value = (1 - 2 * k->sign[s.reflection]) * grid[k->from / 8].part[part][k->from % 8];

      if (s.bytes == sizeof(float)) ((float *)s.data)[place] += (float)value;
      else ((double *)s.data)[place] += value;
    }
  }
}

static PetscBool IsZero(Slots s)
{
  for (const FMMLink *k = s.links->link; k < s.links->link + s.links->rank; k++)
    if (GetSlot(&s, k, 0) != 0 || GetSlot(&s, k, 1) != 0) return PETSC_FALSE;
  return PETSC_TRUE;
}

PetscErrorCode FMMFindChildren(FMMTree *tree, PetscInt l)
{
  FMMTreeLevel *level = &tree->level[l];
  int          *inbox;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(level->owned.count + level->foreign + 1, &level->children));
  PetscCall(PetscMalloc1(level->shares.received + 1, &inbox));
  for (PetscInt b = 0; b < level[-1].owned.count; b++) level->children[level[-1].parent[b] / 8] |= 1 << (level[-1].parent[b] % 8);
  PetscCall(FMMRouteSend(&level->shares, MPI_INT, level->children + level->owned.count, inbox));
  for (PetscInt i = 0; i < level->shares.received; i++) level->children[level->shared[i]] |= inbox[i];
  PetscCall(PetscFree(inbox));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes room for so many octets in each thread's work space. */
static PetscErrorCode ReserveWork(const FMMTree *tree, PetscInt octets)
{
  FMMBuffer *work = &tree->operators->shared[1];

  return FMMBufferEnlarge(work, (size_t)octets * (size_t)tree->grid->threads * sizeof(FMMOctet));
}

static FMMOctet *Work(const FMMTree *tree, PetscInt octets)
{
  return (FMMOctet *)tree->operators->shared[1].data + (ptrdiff_t)FMM_THREAD * octets;
}

/* Adds a child's grid into its parent's, or the reverse, both in mirror form. That undoes the factor 8 of their Hadamard transforms. */
static void Overlay(const FMMLevel *level, int reflection, PetscBool upward, FMMOctet child[], FMMOctet parent[])
{
  const PetscInt half[3] = {level[-1].points[0] / 2, level[-1].points[1] / 2, level[-1].points[2] / 2};
  PetscInt       shift[3], x[3];

  for (int a = 0; a < 3; a++) shift[a] = (1 - 2 * FMMHasAxis(reflection, a)) * (level->points[a] / 2 - half[a]);
  for (PetscInt i = 0; i < FMMGridOctets(level - 1); i++) {
    FMMUnravel(half, i, x);
    for (int r = 0; r < 8; r++) {
      PetscInt octet = 0, lane = 0;

      for (int a = 2; a >= 0; a--) {
        const PetscInt y = (FMMHasAxis(r, a) ? -1 - x[a] : x[a]) + shift[a];

        octet = octet * (level->points[a] / 2) + (y < 0 ? -1 - y : y);
        lane |= (y < 0) << a;
      }
      for (int part = 0; part < 2; part++) {
        if (upward) parent[octet].part[part][lane] += child[i].part[part][r] / 8;
        else child[i].part[part][r] = parent[octet].part[part][lane] / 8;
      }
    }
  }
}

/* M2M or L2L for one field of box b. */
static void JoinBox(const FMMTree *tree, PetscInt l, PetscInt b, PetscInt plane, PetscBool upward)
{
  const FMMWaveRoutines *routines = tree->operators->routines->waves;
  const FMMLevel        *shape    = &tree->operators->level[l];
  const FMMTreeLevel    *level    = &tree->level[l];
  const PetscInt         many = FMMGridOctets(shape), few = FMMGridOctets(shape - 1);
  const Slots            above  = FindSlots(tree, l + 1, upward ? &level[1].sources : &level[1].targets, level->parent[b], plane);
  FMMOctet              *parent = Work(tree, many + few), *child = parent + many;

  if (upward) memset(parent, 0, (size_t)many * sizeof(FMMOctet));
  else {
    Unpack(above, parent);
    routines->hadamard(many, parent);
  }
  for (int r = 0; r < 8; r++) {
    if (!FMMHasAxis(level->children[b], r)) continue;
    if (upward) Unpack(FindSlots(tree, l, &level->sources, 8 * b + r, plane), child);
    else Overlay(shape, r, PETSC_FALSE, child, parent);
    routines->hadamard(few, child);
    if (upward) Overlay(shape, r, PETSC_TRUE, child, parent);
    else AddPacked(child, FindSlots(tree, l, &level->targets, 8 * b + r, plane));
  }
  if (!upward) return;
  routines->hadamard(many, parent);
  AddPacked(parent, above);
}

PetscErrorCode FMMJoinGrids(FMMTree *tree, PetscInt l, PetscBool upward)
{
  const FMMLevel *shape  = &tree->operators->level[l];
  const PetscInt  fields = tree->planes / 2;

  PetscFunctionBegin;
  if (!shape->rank) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(upward ? FMM_EVENT_M2M : FMM_EVENT_L2L));
  PetscCall(ReserveWork(tree, FMMGridOctets(shape) + FMMGridOctets(shape - 1)));
  FMM_FOR_TASKS (task, tree->level[l].owned.count * fields, tree->grid->threads)
    JoinBox(tree, l, task / fields, 2 * (task % fields), upward);
  PetscCall(FMMLogEnd(upward ? FMM_EVENT_M2M : FMM_EVENT_L2L));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The translations of one field. Children are named as in Slots. */
typedef struct {
  const FMMTree  *sources, *targets;
  PetscInt        l, sourcePlane, targetPlane;
  FMMTranslations job;
  int            *number;          /* of each child among the job's sources, or EMPTY if it has no charges */
  int            *source, *target; /* the job's, as children */
  PetscInt        offset[FMM_MAX_NEIGHBOURS][3];
} Field;

/* The sources are the children, of owned boxes and of the halo, that have charges. */
static void ListSources(Field *f)
{
  const FMMTreeLevel *level = &f->sources->level[f->l];
  const PetscInt      split = f->sources->operators->level[f->l].split;

  for (int child = 0; child < 8 * FMMCountStored(level); child++) {
    const PetscBool foreign = (PetscBool)(child / 8 >= level->owned.count && child / 8 < level->owned.count + level->foreign);

    f->number[child] = EMPTY;
    if (foreign || child % 8 & ~split || IsZero(FindSlots(f->sources, f->l, &level->sources, child, f->sourcePlane))) continue;
    f->number[child]            = (int)f->job.sources;
    f->source[f->job.sources++] = child;
  }
}

/* Lists the terms of one child of the targets: the children of its parent's neighbours that it does not touch. */
static void ListTerms(Field *f, int child)
{
  const FMMOperators *operators = f->sources->operators;
  const PetscInt      split     = operators->level[f->l].split,
                 row            = f->sources == f->targets ? child / 8 : f->targets->level[f->l].inVolume[child / 8];
  PetscInt terms                = f->job.start[f->job.targets], offset[3];

  for (int e = 0; e < 8 * FMM_MAX_NEIGHBOURS; e++) {
    const int source = f->number[8 * f->sources->level[f->l].neighbours[row * FMM_MAX_NEIGHBOURS + e / 8] + e % 8];

    if (source == EMPTY) continue;
    for (int a = 0; a < 3; a++) offset[a] = FMMHasAxis(e, a) - FMMHasAxis(child, a) - (f->offset[e / 8][a] * (1 + FMMHasAxis(split, a)));
    const int kernel = operators->spectra[f->l - 1].number[FMMOffsetIndex(offset)];

    if (kernel >= 0) f->job.term[terms++] = (FMMSummand){source, 8 * kernel + FMMOffsetReflection(offset)};
  }
  f->target[f->job.targets++]  = child;
  f->job.start[f->job.targets] = terms;
}

/* Transforms the sources, translates, and transforms back. Target t takes the place of source t. */
static PetscErrorCode Convolve(Field *f)
{
  FMMOperators          *operators = f->targets->operators;
  const FMMWaveRoutines *routines  = operators->routines->waves;
  FMMSpectra            *spectra   = &operators->spectra[f->l - 1];
  const PetscInt         n = spectra->octets, boxes = PetscMax(f->job.sources, f->job.targets);
  const int              threads = f->targets->grid->threads;
  FMMTranslations        job     = f->job;

  PetscFunctionBegin;
  PetscCall(FMMBufferEnlarge(&operators->shared[0], (size_t)boxes * (size_t)n * sizeof(FMMOctet)));
  PetscCall(ReserveWork(f->targets, n));
  for (PetscInt s = 0; s < job.sources; s++) job.source[s] = (FMMOctet *)operators->shared[0].data + (ptrdiff_t)s * n;
  for (PetscInt t = 0; t < job.targets; t++) job.target[t] = (FMMOctet *)operators->shared[0].data + (ptrdiff_t)t * n;
  job.kernels = spectra->kernels;
  job.kernel  = spectra->kernel;
  FMMQuarterTurns(8, I, &job.before);
  FMMQuarterTurns(1, -I, &job.after);
  FMM_FOR_TASKS (s, job.sources, threads) {
    FMMOctet *grid = Work(f->targets, n);

    Unpack(FindSlots(f->sources, f->l, &f->sources->level[f->l].sources, f->source[s], f->sourcePlane), grid);
    FMMTransformGrid(routines, spectra->transform, 0, grid, job.source[s], grid + n / 8);
  }
  PetscCall(FMMTranslationsRun(routines, &job, threads, &operators->shared[1]));
  FMM_FOR_TASKS (t, job.targets, threads) {
    FMMOctet *grid = Work(f->targets, n);

    FMMTransformGrid(routines, spectra->transform, 1, job.target[t], grid, grid + n / 8);
    AddPacked(grid, FindSlots(f->targets, f->l, &f->targets->level[f->l].targets, f->target[t], f->targetPlane));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMTranslateGrids(const FMMTree *sources, PetscInt first, FMMTree *targets, PetscInt l)
{
  const FMMTreeLevel *to     = &targets->level[l];
  const PetscInt      stored = 8 * FMMCountStored(&sources->level[l]), owned = 8 * to->owned.count;
  Field               f = {.sources = sources, .targets = targets, .l = l};
  int                 orbitOf[FMM_MAX_NEIGHBOURS];

  PetscFunctionBegin;
  if (!owned) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_M2L));
  FMMListOffsets(8, f.offset, orbitOf);
  PetscCall(PetscMemzero(to->targets.data, to->targets.bytes));
  PetscCall(PetscMalloc3(stored, &f.number, stored, &f.source, owned, &f.target));
  for (f.targetPlane = 0; f.targetPlane < targets->planes; f.targetPlane += 2) {
    f.sourcePlane = first + f.targetPlane;
    PetscCall(FMMTranslationsAllocate(targets->operators->spectra[l - 1].octets, stored, owned, owned * 8 * FMM_MAX_NEIGHBOURS, &f.job));
    ListSources(&f);
    for (int child = 0; child < owned; child++)
      if (FMMHasAxis(to->children[child / 8], child % 8)) ListTerms(&f, child);
    PetscCall(Convolve(&f));
    PetscCall(FMMTranslationsReset(&f.job));
  }
  PetscCall(PetscFree3(f.number, f.source, f.target));
  PetscCall(FMMLogEnd(FMM_EVENT_M2L));
  PetscFunctionReturn(PETSC_SUCCESS);
}
