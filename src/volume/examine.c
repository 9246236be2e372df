/* The constants trade leaves against error; see estimate.c. */
#include "volume/examine.h"
#include "fmm/util/log.h"
#include "fmm/util/turns.h"
#include "volume/estimate.h"
#include "volume/product.h"

/* A source may cancel to any degree. The tolerance is relative to no less than this fraction of the potential of its magnitude. */
#define LEAST_POTENTIAL 0.01

/* The error is taken to be so many times the difference between two sets of nodes. */
#define RULES_MARGIN 1.5

/* In so many depths from the start, a leaf has too few ancestors to tell a singularity from a jump, and is given this factor. */
#define YOUNG_DEPTHS    3
#define YOUNG_SHORTFALL 4

/* The difference is summed in up to so many ways, unless the first is this far below what is allowed. */
#define DRAWS     3
#define FAR_BELOW 0.03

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

/* The ranks take the new leaves in turn. */
PetscErrorCode ExamineNewLeaves(Refinement *r)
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

/* Before any product, the size of the potential is guessed from the octant whose source would give the most. */
double RefinementAllowance(const Refinement *r)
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

/* Both sets of nodes miss the peak of a singularity, so their difference falls short of the error. */
static double Shortfall(const Refinement *r, const Octant *leaf)
{
  return fmax(VolumeSingularFactor(&r->volume->tree, leaf), leaf->depth - r->start < YOUNG_DEPTHS ? YOUNG_SHORTFALL : 1);
}

/* Collective. Fills the sources with the series of the function, or with its difference from the series at the extrema. */
static PetscErrorCode LoadFunction(Refinement *r, PetscBool difference)
{
  const Volume *volume = r->volume;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_SAMPLE));
  for (PetscInt i = 0; i < volume->layout.own.count; i++) {
    const Octant *leaf   = VolumeLeaf(volume, i);
    const double  factor = VolumeChargeOfOne(volume, leaf->depth) * (difference ? Shortfall(r, leaf) : 1);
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
  error /= fmax(RefinementAllowance(r), DBL_MIN);
  PetscCall(FMMAllreduce(&error, 1, MPI_DOUBLE, MPI_MAX, r->volume->plan.curve.comm));
  PetscCall(VolumeCheckRounding(r->volume->plan.curve.comm, error * r->volume->tol, r->volume->tol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExaminePotential(Refinement *r)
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

PetscErrorCode ExamineDifference(Refinement *r, double allowed, double *error)
{
  PetscFunctionBegin;
  PetscCall(LoadFunction(r, PETSC_TRUE));
  PetscCall(SumDifferences(r->volume, allowed, error));
  if (*error > fmax(allowed, DBL_MIN)) PetscCall(RaiseErrors(r->volume, VolumeErrorOfMean));
  PetscFunctionReturn(PETSC_SUCCESS);
}
