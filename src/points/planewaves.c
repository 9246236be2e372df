/* The rows of a box are divided evenly among the ranks whose parts of the curve begin in it. If there is none, the box lies within one
   part, and that rank holds it. Either way a holder has points in the box, and so has visited all its pairs. */
#include "points/traversal.h"
#include "fmm/util/forest.h"
#include "fmm/util/log.h"
#include "fmm/util/turns.h"
#include "points/planning.h"

/* Interpolation errs by this fraction of the tolerance, over the largest swelling above it. */
#define INTERPOLATION_SHARE 0.3

/* A row of which this rank needs a copy. */
typedef struct {
  MortonKey   prefix;
  int         row;
  PetscMPIInt holder;
} Wanted;

/* One level in the making. Its storage is laid out part by part, and `rows` counts what has been so far. */
typedef struct {
  const Traversal *traversal;
  PetscInt         depth, rows;
  const Tier      *tier;
  FMMWaveLevel    *level;
  FMMRange         all; /* the rows of a whole box */
  PetscSegBuffer   wanted;
} Builder;

static PetscMPIInt Holder(const Builder *builder, const Box *box, PetscInt row)
{
  const Curve      *curve  = &builder->traversal->plan->curve;
  const PetscMPIInt before = CurveOwner(curve, CurveFirstKey(curve, builder->depth, box->prefix)),
                    last   = CurveBoxOwner(curve, builder->depth, box->prefix);

  return before == last ? last : CurveOwner(curve, curve->splitter[before + 1 + (PetscInt64)row * (last - before) / builder->all.count]);
}

static void HoldRows(Builder *builder)
{
  const PetscMPIInt rank = builder->traversal->plan->curve.rank;

  for (Box *box = builder->tier->box; box < builder->tier->box + builder->tier->count; box++) {
    if (!box->sampled) continue;
    box->held.at = builder->rows;
    if (Holder(builder, box, 0) == rank && Holder(builder, box, builder->all.count - 1) == rank) box->held.rows = builder->all;
    else
      for (PetscInt row = builder->all.count - 1; row >= 0; row--)
        if (Holder(builder, box, row) == rank) box->held.rows = (FMMRange){row, box->held.rows.count + 1};
    builder->rows += box->held.rows.count;
  }
}

/* Finds some rows of a box among those that this rank holds, or else makes room for a copy. */
static PetscErrorCode FindRows(Builder *builder, const Box *box, FMMRange rows, FMMBoxRows *found)
{
  const FMMRange held = box->held.rows;
  Wanted        *wanted;

  PetscFunctionBeginHot;
  *found = (FMMBoxRows){rows, box->held.at + rows.first - held.first};
  if (rows.first >= held.first && rows.first + rows.count <= held.first + held.count) PetscFunctionReturn(PETSC_SUCCESS);
  found->at = builder->rows;
  builder->rows += rows.count;
  PetscCall(PetscSegBufferGet(builder->wanted, (size_t)rows.count, &wanted));
  for (PetscInt i = 0; i < rows.count; i++) wanted[i] = (Wanted){box->prefix, (int)(rows.first + i), Holder(builder, box, rows.first + i)};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where this rank stores a row that it holds. */
static PetscInt LocateRow(const Tier *tier, const Wanted *wanted)
{
  const Box *box = FindBox(tier, wanted->prefix);

  return box->held.at + wanted->row - box->held.rows.first;
}

/* Collective. Ends a part of the storage, and makes the star forest from the holders of its rows. */
static PetscErrorCode EndPart(Builder *builder, FMMRowPart part)
{
  const Curve   *curve = &builder->traversal->plan->curve;
  const PetscInt n     = builder->rows - builder->level->start[part];
  Wanted        *wanted, *inbox;
  PetscMPIInt   *holder;
  PetscInt      *index, *answer;
  FMMRoute       route;
  MPI_Datatype   unit;

  PetscFunctionBegin;
  builder->level->start[part + 1] = builder->rows;
  if (curve->size == 1 || part == FMM_ROWS_HELD) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSegBufferExtractInPlace(builder->wanted, &wanted));
  PetscCall(PetscMalloc2(n + 1, &holder, n + 1, &index));
  for (PetscInt i = 0; i < n; i++) holder[i] = wanted[i].holder;
  PetscCall(FMMRouteSetUp(curve->comm, n, holder, &route));
  PetscCall(PetscMalloc2(route.received + 1, &inbox, route.received + 1, &answer));
  PetscCall(FMMUnitCreate(sizeof(Wanted), &unit));
  PetscCall(FMMRouteSend(&route, unit, wanted, inbox));
  for (PetscInt i = 0; i < route.received; i++) answer[i] = LocateRow(builder->tier, &inbox[i]);
  PetscCall(FMMRouteAnswer(&route, MPIU_INT, answer, index));
  PetscCall(FMMStarForestCreate(curve->comm, builder->level->start[FMM_ROWS_HELD + 1], n, holder, index, &builder->level->copies[part]));
  PetscCall(FMMRouteReset(&route));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscCall(PetscFree2(inbox, answer));
  PetscCall(PetscFree2(holder, index));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ListLeaves(Builder *builder)
{
  const Curve  *curve = &builder->traversal->plan->curve;
  const Tier   *tier  = builder->tier;
  FMMWaveLevel *level = builder->level;
  PetscInt      n     = 0;
  FMMBoxRows    rows;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < tier->count; b++) n += tier->box[b].sampled && !tier->box[b].divided;
  PetscCall(PetscMalloc1(n, &level->leaf));
  for (const Box *box = tier->box; box < tier->box + tier->count; box++) {
    if (!box->sampled || box->divided) continue;
    FMMWaveLeaf *leaf = &level->leaf[level->leaves++];

    PetscCall(FindRows(builder, box, builder->all, &rows));
    *leaf = (FMMWaveLeaf){.at = rows.at, .points = {box->local[SOURCES], box->local[TARGETS]}};
    for (PetscInt a = 0; a < curve->dim; a++)
      CurveFindCentre(curve, a, builder->depth, (double)box->cell[a] + level->shape.width[a] / level->shape.side / 2, leaf->centre[a]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lists the families of the level above, whose children are on this one. */
static PetscErrorCode ListFamilies(Builder *builder)
{
  const Tier   *above   = builder->tier - 1;
  const int     classes = 1 << builder->traversal->plan->curve.dim;
  FMMWaveLevel *level   = builder->level - 1;
  PetscInt      n       = 0;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < above->count; b++) n += above->box[b].divided;
  PetscCall(PetscCalloc1(n, &level->family));
  for (const Box *parent = above->box; parent < above->box + above->count; parent++) {
    if (!parent->divided || !parent->held.rows.count) continue;
    FMMWaveFamily *family = &level->family[level->families++];

    family->parent = parent->held;
    for (int r = 0; r < classes; r++) {
      const Box *child = &builder->tier->box[parent->child[classes - 1 - r]];

      if (!IsEmpty(child))
        PetscCall(FindRows(builder, child, FMMLaneMatrixReach(level->interpolation[0], parent->held.rows), &family->child[r]));
      for (int set = 0; set < 2; set++) family->with[set] |= (child->total[set] > 0) << r;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The translations to one range of rows. Until the storage exists, its sources and targets are rows of it. */
typedef struct {
  FMMTranslations *job;
  FMMRange         rows;
  FMMKeySet        offsets, sources; /* the keys of the second are indices in the tier */
  PetscInt        *sourceAt, *targetAt;
} Draft;

static PetscErrorCode AddTarget(Builder *builder, const Box *box, Draft *draft)
{
  FMMTranslations *job   = draft->job;
  PetscInt         terms = job->start[job->targets];

  PetscFunctionBeginHot;
  for (PetscInt p = box->distant.first; p < box->distant.first + box->distant.count; p++) {
    const Pair *pair  = &builder->tier->pair[p];
    const Box  *other = &builder->tier->box[pair->other];
    PetscInt    offset[3], source = 0, kernel = 0;
    FMMBoxRows  rows;

    if (pair->fate != TRANSLATED || other->total[SOURCES] == 0) continue;
    FindOffset(box, other, offset);
    PetscCall(FMMKeySetAdd(&draft->offsets, FMMOffsetKey(offset), &kernel));
    PetscCall(FMMKeySetAdd(&draft->sources, pair->other, &source));
    job->term[terms++] = (FMMSummand){(int)source, 8 * (int)kernel + FMMOffsetReflection(offset)};
    if (source < job->sources) continue;
    PetscCall(FindRows(builder, other, draft->rows, &rows));
    draft->sourceAt[job->sources++] = rows.at;
  }
  draft->targetAt[job->targets++] = box->held.at;
  job->start[job->targets]        = terms;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Receives(const Builder *builder, const Box *box, int whole)
{
  return (PetscBool)(box->held.rows.count && box->total[TARGETS] > 0 && (box->held.rows.count == builder->all.count) == whole);
}

/* Drafts the translations to the boxes that this rank holds whole, or to the one that it holds in part. */
static PetscErrorCode DraftTranslations(Builder *builder, int whole, Draft *draft)
{
  const Tier *tier    = builder->tier;
  PetscInt    targets = 0, terms = 0;

  PetscFunctionBegin;
  *draft = (Draft){.job = &builder->level->translations[whole]};
  for (const Box *box = tier->box; box < tier->box + tier->count; box++) {
    if (!Receives(builder, box, whole)) continue;
    draft->rows = box->held.rows;
    targets++;
    terms += box->distant.count;
  }
  PetscCall(PetscMalloc2(PetscMin(terms, tier->count), &draft->sourceAt, targets, &draft->targetAt));
  PetscCall(FMMTranslationsAllocate(draft->rows.count * builder->level->sphere.directions.columns, PetscMin(terms, tier->count), targets,
                                    terms, draft->job));
  for (const Box *box = tier->box; box < tier->box + tier->count; box++)
    if (Receives(builder, box, whole)) PetscCall(AddTarget(builder, box, draft));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FinishTranslations(const Builder *builder, Draft *draft)
{
  const Plan      *plan = builder->traversal->plan;
  FMMTranslations *job  = draft->job;

  PetscFunctionBegin;
  for (PetscInt s = 0; s < job->sources; s++) job->source[s] = FMMWaveRow(builder->level, draft->sourceAt[s]);
  for (PetscInt t = 0; t < job->targets; t++) job->target[t] = FMMWaveRow(builder->level, draft->targetAt[t]);
  PetscCall(FMMWaveLevelFormKernels(plan->routines->waves, &plan->radial, builder->level, draft->rows.first, &draft->offsets, job));
  PetscCall(FMMKeySetReset(&draft->offsets));
  PetscCall(FMMKeySetReset(&draft->sources));
  PetscCall(PetscFree2(draft->sourceAt, draft->targetAt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Builds one level, and joins it to the one above, if any. Interpolation may err by tol. */
static PetscErrorCode BuildLevel(Builder *builder, double tol)
{
  const Plan     *plan   = builder->traversal->plan;
  FMMWaveLevel   *level  = builder->level;
  const PetscBool joined = (PetscBool)(builder->depth > plan->waves.first);
  Draft           draft[2];

  PetscFunctionBegin;
  PetscCall(FMMSphereSetUp(plan->curve.dim, level->shape.order, &level->sphere));
  builder->all = (FMMRange){0, level->sphere.directions.rows};
  HoldRows(builder);
  PetscCall(EndPart(builder, FMM_ROWS_HELD));
  PetscCall(ListLeaves(builder));
  PetscCall(EndPart(builder, FMM_ROWS_OF_LEAVES));
  if (joined) {
    PetscCall(FMMWaveLevelJoin(&plan->radial, level, tol, level - 1));
    PetscCall(ListFamilies(builder));
    PetscCall(FMMWaveLevelFormShifts(&plan->radial, level, level - 1));
  }
  PetscCall(EndPart(builder, FMM_ROWS_OF_CHILDREN));
  for (int whole = 0; whole < 2; whole++) PetscCall(DraftTranslations(builder, whole, &draft[whole]));
  PetscCall(EndPart(builder, FMM_ROWS_OF_SOURCES));
  PetscCall(FMMWaveLevelAllocate(level));
  for (int whole = 0; whole < 2; whole++) PetscCall(FinishTranslations(builder, &draft[whole]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TraversalBuildWaves(Traversal *traversal)
{
  Plan  *plan = traversal->plan;
  double tol = INTERPOLATION_SHARE * PlanWaveTolerance(traversal->request), swelling = 1;

  PetscFunctionBegin;
  if (!plan->waves.count) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_OPERATORS));
  PetscCall(FMMAgree(plan->curve.comm, sizeof(tol), &tol));
  for (PetscInt depth = plan->waves.first; depth < plan->waves.first + plan->waves.count; depth++) {
    Builder builder = {.traversal = traversal, .depth = depth, .tier = &traversal->tier[depth], .level = &plan->wave[depth]};

    PetscCall(PetscSegBufferCreate(sizeof(Wanted), 256, &builder.wanted));
    PetscCall(BuildLevel(&builder, fmax(tol / swelling, 1e-16)));
    PetscCall(PetscSegBufferDestroy(&builder.wanted));
    swelling = fmax(swelling, builder.level->shape.swelling);
  }
  PetscCall(FMMLogEnd(FMM_EVENT_OPERATORS));
  PetscFunctionReturn(PETSC_SUCCESS);
}
