/* Every leaf has an estimate of the error that it causes in the potential, and is split while that exceeds the tolerance times the largest
   potential. The estimate is the greatest of three, which cost more and more:

   1. The tail of the source's series. That has no low moments, so its potential is local, and smaller by the square of its wavelength. A
      jump or a singularity is thus resolved as far as the potential can tell; see estimate.c.
   2. The tail of the potential's series, from a product. It matters where the source ends abruptly, as at the edges of the box.
   3. The difference between the series from two sets of nodes. At a jump the low moments are wrong too, and these errors may add up over
      many leaves. So the potential of the difference is summed, and the threshold is lowered until that meets the tolerance.

   Between the second and the third, the jumps of the potential from leaf to leaf show whether the far field is accurate enough. */
#include "fmm/util/turns.h"
#include "volume/examine.h"

/* The constants trade leaves against error. tests/volumes -print lists the errors over their tolerances, and the leaves. */

/* The error is taken to be so many times the largest jump. */
#define JUMP_MARGIN 1.3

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
  double        threshold = r->share * RefinementAllowance(r);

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
  jump *= JUMP_MARGIN / fmax(RefinementAllowance(r), DBL_MIN);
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

/* Collective. If the two sets of nodes disagree, the share of a leaf falls far enough for the worst to be split. */
static PetscErrorCode CompareRules(Refinement *r)
{
  double allowed = RefinementAllowance(r), error = 0;

  PetscFunctionBegin;
  PetscCall(FMMAgree(r->volume->plan.curve.comm, sizeof(allowed), &allowed));
  PetscCall(ExamineDifference(r, allowed, &error));
  PetscCall(PetscInfo(NULL, "%d leaves: two sets of nodes differ by %g in the potential, where %g is allowed\n", r->volume->tree.leaves,
                      error, allowed));
  if (error <= fmax(allowed, DBL_MIN)) PetscFunctionReturn(PETSC_SUCCESS);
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
  Refinement     r      = {volume, {.source = domain->source}, .most = (int)fmin(most, MOST_LEAVES), .share = 1, .jump = HUGE_VAL};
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
