/* Every leaf has an estimate of the error that it causes in the potential, and is split while that exceeds the tolerance times the largest
   potential. The estimate is the greatest of three, which cost more and more:

   1. The tail of the source's series. That has no low moments, so its potential is local, and smaller by the square of its wavelength. A
      jump or a singularity is thus resolved as far as the potential can tell.
   2. The tail of the potential's series, from a product. It matters where the source ends abruptly, as at the edges of the box.
   3. The difference between the series from two sets of nodes. At a jump the low moments are wrong too, and these errors may add up over
      many leaves. So the potential of the difference is summed, and the threshold is lowered until that meets the tolerance.

   Between the second and the third, the jumps of the potential from leaf to leaf show whether the far field is accurate enough. */
#include "mat/volume/refine.h"
#include "fmm/util/log.h"
#include "fmm/util/turns.h"
#include "mat/volume/estimate.h"
#include "mat/volume/jumps.h"
#include "mat/volume/layout.h"
#include "mat/volume/product.h"
#include "mat/volume/sample.h"

/* The constants trade leaves against error. tests/volumes -print lists the errors over their tolerances, and the leaves. */

/* A source may cancel to any degree. The tolerance is relative to no less than this fraction of the potential of its magnitude. */
#define LEAST_POTENTIAL 0.01

/* The error is taken to be so many times the largest jump, and the difference between two sets of nodes. */
#define JUMP_MARGIN  1.3
#define RULES_MARGIN 1.25

/* The difference between two sets of nodes is summed in up to so many ways, unless the first is this far below what is allowed. */
#define DRAWS     3
#define FAR_BELOW 0.03

/* The most that the far field is tightened, and its least tolerance. */
#define MOST_TIGHTENING 1e3
#define TIGHTEST        3e-14

/* A jump, which may be twice the error, lowers the share of a leaf down to the first. Above the second it is then a failure. */
#define LEAST_SHARE 0.1
#define MOST_JUMP   3

/* The leaves at the start, unless the user says. */
#define FEWEST_LEAVES 64

/* The default limit, in real numbers of a vector; and the most leaves that can be asked for. */
#define MOST_NUMBERS 5e7
#define MOST_LEAVES  1e8

/* A leaf is no smaller than this fraction of its coordinates, so that its nodes differ. */
#define FINEST_SIDE 1e-12

typedef struct {
  Volume      *volume;
  Sampler      sampler;
  int          most, start; /* leaves, and the depth of the uniform tree */
  double       potential;   /* the largest, or 0 before the first product */
  double       share;       /* of the tolerance that a leaf may have */
  double       jump;        /* over the tolerance, if the far field has just been tightened for it; else infinite */
  PetscScalar *values;      /* of one leaf, and then its coefficients */
  double      *box;
} Refinement;

/* Samples a leaf, and finds the size and the tail of its octant. */
static void Examine(Refinement *r, const Octant *leaf, double found[2])
{
  const Volume  *volume  = r->volume;
  const FMMRule *rule    = &volume->nodes;
  const int      numbers = volume->set.classes * VolumePlanes(volume);
  double         t[3];

  SampleLeaf(volume, rule, leaf, &r->sampler, r->values);
  VolumeAnalyse(volume, rule, r->values, 1, r->box, VolumeWork(volume, 0));
  for (int slot = 0; slot < rule->count / volume->set.classes; slot++) {
    const double weight = FMMRuleNode(&volume->set, rule, slot * volume->set.classes, t);

    for (int i = 0; i < numbers; i++) found[0] += weight * fabs(((const double *)r->values)[slot * numbers + i]);
  }
  found[1] = VolumeErrorOfTail(volume, leaf->depth, r->box);
}

/* Collective. The ranks take the new leaves in turn. */
static PetscErrorCode ExamineNewLeaves(Refinement *r)
{
  const Octree *tree = &r->volume->tree;
  FMMTurns      turns;
  double(*found)[2];

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_SAMPLE));
  PetscCall(PetscCalloc1(tree->leaves, &found));
  PetscCall(FMMTurnsBegin(r->volume->plan.curve.comm, &turns));
  for (int i = 0; i < tree->leaves; i++)
    if (OctreeLeaf(tree, i)->size < 0 && FMMTurnsNext(&turns)) Examine(r, OctreeLeaf(tree, i), found[turns.tasks - 1]);
  PetscCall(FMMAllreduce(found, 2 * turns.tasks, MPI_DOUBLE, MPI_SUM, turns.comm));
  for (int i = 0, task = 0; i < tree->leaves; i++) {
    Octant *leaf = OctreeLeaf(tree, i);

    if (!(leaf->size < 0)) continue;
    leaf->size  = found[task][0];
    leaf->tail  = found[task++][1];
    leaf->error = leaf->tail * VolumeSingularFactor(tree, leaf);
  }
  PetscCall(PetscFree(found));
  PetscCall(FMMLogEnd(FMM_EVENT_SAMPLE));
  PetscCall(SamplerCheck(r->volume, &r->sampler));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The error that the potential may have. Before any product, its size is guessed from the octant whose source would give the most. */
static double Allowance(const Refinement *r)
{
  const Octree *tree  = &r->volume->tree;
  double        guess = 0;

  for (Octant *octant = tree->octant + tree->count - 1; octant > tree->octant; octant--) {
    if (octant->depth < r->start) continue;
    if (octant->child) octant->size = 0;
    for (int digit = 0; digit < 1 << tree->dim && octant->child; digit++)
      octant->size += tree->octant[octant->child + digit].size / (1 << tree->dim);
    guess = fmax(guess, octant->size * VolumeFilledResponse(r->volume, octant->depth));
  }
  return r->volume->tol * (r->potential > 0 ? fmax(r->potential, LEAST_POTENTIAL * guess) : guess);
}

static Place Centre(const Volume *volume, const Octant *leaf)
{
  return NamePlace(volume->set.dim,
                   (double[]){VolumePlace(volume, leaf, 0, 0), VolumePlace(volume, leaf, 1, 0), VolumePlace(volume, leaf, 2, 0)});
}

static PetscBool IsFinest(const Volume *volume, const Octant *leaf)
{
  for (int a = 0; a < volume->set.dim; a++)
    if (VolumeSide(volume, a, leaf->depth) < FINEST_SIDE * fabs(VolumePlace(volume, leaf, a, 0))) return PETSC_TRUE;
  return (PetscBool)(leaf->depth + 2 > FMM_MAX_DEPTH(volume->set.dim));
}

static const Octant *WorstLeaf(const Octree *tree)
{
  const Octant *worst = OctreeLeaf(tree, 0);

  for (int i = 1; i < tree->leaves; i++) worst = OctreeLeaf(tree, i)->error > worst->error ? OctreeLeaf(tree, i) : worst;
  return worst;
}

/* Collective. Splits the leaves that err too much, and says whether there were any. */
static PetscErrorCode SplitLeaves(Refinement *r, PetscBool *some)
{
  const Volume *volume    = r->volume;
  Octree       *tree      = &r->volume->tree;
  MPI_Comm      comm      = volume->plan.curve.comm;
  const Octant  worst     = *WorstLeaf(tree);
  double        threshold = r->share * Allowance(r);

  PetscFunctionBegin;
  PetscCall(FMMAgree(comm, sizeof(threshold), &threshold));
  PetscCheck(isfinite(threshold) && isfinite(worst.error), comm, PETSC_ERR_FP, "The potential overflows; scale the function down");
  *some = (PetscBool)(worst.error > threshold);
  for (int i = 0; i < tree->leaves; i++) {
    const Octant *leaf = OctreeLeaf(tree, i);

    if (leaf->error <= threshold) continue;
    PetscCheck(
        !IsFinest(volume, leaf), comm, PETSC_ERR_NOT_CONVERGED,
        "The function is not resolved at %s by the smallest leaves, of side %.2g; smooth its singularity there, or raise -mat_fmm_tol",
        Centre(volume, leaf).text, VolumeSide(volume, 0, leaf->depth));
    PetscCall(OctreeSplit(tree, tree->leaf[i]));
  }
  PetscCall(OctreeListLeaves(tree));
  PetscCheck(
      tree->leaves <= r->most, comm, PETSC_ERR_NOT_CONVERGED,
      "The function and its potential are not resolved by the limit of %d leaves. The worst is at %s, of side %.2g, and errs %.2g times "
      "too much; smooth any jump there, as at the edge of the box, or raise -mat_fmm_tol or -mat_fmm_max_leaves",
      r->most, Centre(volume, &worst).text, VolumeSide(volume, 0, worst.depth), worst.error / fmax(threshold, DBL_MIN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Fills the sources with the series of the function, or with its difference from the series at the extrema. */
static PetscErrorCode LoadFunction(Refinement *r, PetscBool difference)
{
  const Volume *volume = r->volume;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_SAMPLE));
  for (PetscInt i = 0; i < volume->layout.own.count; i++) {
    const Octant *leaf   = VolumeLeaf(volume, i);
    const double  factor = VolumeChargeOfOne(volume, leaf->depth);
    double       *box    = VolumeBox(volume, &volume->layout.sources, i);

    SampleLeaf(volume, &volume->nodes, leaf, &r->sampler, r->values);
    VolumeAnalyse(volume, &volume->nodes, r->values, factor, box, VolumeWork(volume, 0));
    if (!difference) continue;
    SampleLeaf(volume, &volume->extrema, leaf, &r->sampler, r->values);
    VolumeAnalyse(volume, &volume->extrema, r->values, factor, r->box, VolumeWork(volume, 0));
    for (int e = 0; e < VolumePlanes(volume) * volume->set.length; e++) box[e] -= r->box[e];
  }
  PetscCall(FMMLogEnd(FMM_EVENT_SAMPLE));
  PetscCall(SamplerCheck(volume, &r->sampler));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Raises the error of every leaf to an estimate that its owner makes. */
static PetscErrorCode RaiseErrors(const Volume *volume, LeafEstimate *estimate)
{
  const Octree *tree = &volume->tree;
  double       *error;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(tree->leaves, &error));
  for (PetscInt i = 0; i < volume->layout.own.count; i++) error[volume->layout.own.first + i] = estimate(volume, i);
  PetscCall(FMMAllreduce(error, tree->leaves, MPI_DOUBLE, MPI_SUM, volume->plan.curve.comm));
  for (int i = 0; i < tree->leaves; i++)
    OctreeLeaf(tree, i)->error = isfinite(error[i]) ? fmax(OctreeLeaf(tree, i)->error, error[i]) : HUGE_VAL;
  PetscCall(PetscFree(error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Forms the field, and finds its largest magnitude at the nodes. */
static PetscErrorCode FindLargest(Volume *volume, double *largest)
{
  double *work = VolumeWork(volume, 0), most = DBL_MIN;

  PetscFunctionBegin;
  PetscCall(VolumeFormField(volume));
  for (PetscInt i = 0; i < volume->layout.own.count; i++) {
    for (int plane = 0; plane < VolumePlanes(volume); plane++) {
      FMMSynthesise(volume->plan.routines, &volume->nodes, VolumeBox(volume, &volume->layout.targets, i) + plane * volume->set.length,
                    work);
      for (int j = 0; j < volume->nodes.count; j++) most = isgreater(fabs(work[j]), most) ? fabs(work[j]) : most;
    }
  }
  *largest = most;
  PetscCall(FMMAllreduce(largest, 1, MPI_DOUBLE, MPI_MAX, volume->plan.curve.comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. No leaves would mend this error. */
static PetscErrorCode CheckPlaces(const Refinement *r)
{
  double error = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < r->volume->layout.own.count; i++) error = fmax(error, VolumeErrorOfPlaces(r->volume, i));
  error /= fmax(Allowance(r), DBL_MIN);
  PetscCall(FMMAllreduce(&error, 1, MPI_DOUBLE, MPI_MAX, r->volume->plan.curve.comm));
  PetscCall(VolumeCheckRounding(r->volume->plan.curve.comm, error * r->volume->tol, r->volume->tol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExaminePotential(Refinement *r)
{
  PetscFunctionBegin;
  PetscCall(VolumeLayOut(r->volume));
  PetscCall(VolumeUseThreads(r->volume, 1));
  PetscCall(LoadFunction(r, PETSC_FALSE));
  PetscCall(VolumeSum(r->volume));
  PetscCall(RaiseErrors(r->volume, VolumeErrorOfPotential));
  PetscCall(FindLargest(r->volume, &r->potential));
  PetscCall(CheckPlaces(r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Once the tails are small, a jump of the potential mostly comes from the far field, whose error is in proportion to the
   magnitude of the source and not to its potential. So that is tightened for as long as it helps, and after that the share of a leaf. */
static PetscErrorCode ReviewJumps(Refinement *r, PetscBool *again)
{
  Request     *request = &r->volume->request;
  MPI_Comm     comm    = r->volume->plan.curve.comm;
  const double most    = fmin(MOST_TIGHTENING, request->tol / TIGHTEST);
  double       jump    = 0;

  PetscFunctionBegin;
  PetscCall(VolumeLargestJump(r->volume, &jump));
  jump *= JUMP_MARGIN / fmax(Allowance(r), DBL_MIN);
  PetscCall(FMMAgree(comm, sizeof(jump), &jump));
  PetscCall(PetscInfo(NULL, "%d leaves: the jumps of the potential are %g of what is allowed\n", r->volume->tree.leaves, jump));
  *again  = (PetscBool)(jump > 1 && jump < 0.7 * r->jump && request->tightening < most);
  r->jump = *again ? jump : HUGE_VAL;
  if (*again) request->tightening = fmin(most, request->tightening * 3 * jump);
  while (jump > 1 && !*again && r->share > LEAST_SHARE) {
    r->share /= 2;
    PetscCall(SplitLeaves(r, again));
  }
  PetscCheck(*again || jump <= MOST_JUMP, comm, PETSC_ERR_NOT_CONVERGED,
             "Rounding leaves this potential an error of about %.1g; raise -mat_fmm_tol to that", jump * r->volume->tol);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the sources of each leaf a sign that is as good as random. It goes by their size, so leaves that are mirror images, and so err
   alike, still add up. */
static void DrawSigns(const Volume *volume, int draw)
{
  for (PetscInt i = 0; i < volume->layout.own.count; i++) {
    double *box = VolumeBox(volume, &volume->layout.sources, i);

    if (sin(100 * draw * log(fmax(VolumeErrorOfMean(volume, i), DBL_MIN))) > 0) continue;
    for (int e = 0; e < VolumePlanes(volume) * volume->set.length; e++) box[e] = -box[e];
  }
}

/* Collective. The largest potential of the differences in the sources. Like the error that it stands for, it is a sum of terms of either
   sign, and may be small by chance. So it is tried with other signs too. */
static PetscErrorCode SumDifferences(Volume *volume, double allowed, double *error)
{
  PetscFunctionBegin;
  *error = 0;
  for (int draw = 0; draw < DRAWS && *error <= allowed && (!draw || *error > FAR_BELOW * allowed); draw++) {
    double largest = 0;

    if (draw) DrawSigns(volume, draw);
    PetscCall(VolumeSum(volume));
    PetscCall(FindLargest(volume, &largest));
    *error = fmax(*error, RULES_MARGIN * largest);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. If the two sets of nodes disagree, the share of a leaf falls far enough for the worst to be split. */
static PetscErrorCode CompareRules(Refinement *r)
{
  double allowed = Allowance(r), error = 0;

  PetscFunctionBegin;
  PetscCall(FMMAgree(r->volume->plan.curve.comm, sizeof(allowed), &allowed));
  PetscCall(LoadFunction(r, PETSC_TRUE));
  PetscCall(SumDifferences(r->volume, allowed, &error));
  PetscCall(PetscInfo(NULL, "%d leaves: two sets of nodes differ by %g in the potential, where %g is allowed\n", r->volume->tree.leaves,
                      error, allowed));
  if (error <= fmax(allowed, DBL_MIN)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RaiseErrors(r->volume, VolumeErrorOfMean));
  const double worst = WorstLeaf(&r->volume->tree)->error;

  if (allowed > 0) r->share = fmin(r->share, worst * PetscClipInterval(0.5 * allowed / error, 0.01, 0.5) / allowed);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The uniform tree has the leaves that the user wants, and is fine enough for the kernel's waves. */
static PetscErrorCode RefineUniformly(Refinement *r)
{
  const Volume *volume = r->volume;
  Octree       *tree   = &r->volume->tree;
  const double  fewest = volume->domain.fewest > 0 ? (double)volume->domain.fewest : FEWEST_LEAVES;
  double        leaves = tree->leaves;

  PetscFunctionBegin;
  for (r->start = tree->top; leaves < fewest || r->start < volume->resolving; r->start++) leaves *= volume->set.classes;
  PetscCheck(leaves <= r->most, volume->plan.curve.comm, PETSC_ERR_ARG_OUTOFRANGE,
             "The uniform tree at the start needs %.0f leaves, and the limit is %d; raise -mat_fmm_max_leaves, or lower %s", leaves,
             r->most, r->start == volume->resolving ? "the wavenumber" : "-mat_fmm_min_leaves");
  for (int depth = tree->top; depth < r->start; depth++) {
    for (int i = 0; i < tree->leaves; i++) PetscCall(OctreeSplit(tree, tree->leaf[i]));
    PetscCall(OctreeListLeaves(tree));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refine(Refinement *r)
{
  PetscBool some = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(RefineUniformly(r));
  while (some) {
    PetscCall(ExamineNewLeaves(r));
    PetscCall(SplitLeaves(r, &some));
    if (some) continue;
    PetscCall(ExaminePotential(r));
    PetscCall(SplitLeaves(r, &some));
    if (!some) PetscCall(ReviewJumps(r, &some));
    if (some) continue;
    PetscCall(CompareRules(r));
    PetscCall(SplitLeaves(r, &some));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VolumeRefine(Volume *volume)
{
  const Domain  *domain = &volume->domain;
  const double   most   = domain->most > 0 ? (double)domain->most : MOST_NUMBERS / volume->nodes.count / VolumePlanes(volume);
  Refinement     r      = {volume,
                           {.function = domain->function, .context = domain->context},
                           .most  = (int)fmin(most, MOST_LEAVES),
                           .share = 1,
                           .jump  = HUGE_VAL};
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(VolumeUseThreads(volume, 1));
  PetscCall(
      PetscMalloc2(volume->extrema.count * volume->plan.radial.components, &r.values, VolumePlanes(volume) * volume->set.length, &r.box));
  error = Refine(&r);
  PetscCall(PetscFree2(r.values, r.box));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
