/* The life cycle of a volume potential, and the choice of its degree and of the tolerance of its far field. */
#include "volume/volume.h"
#include "fmm/operators/pack.h"
#include "fmm/util/turns.h"
#include "points/planning.h"

/* The table of a kernel serves the near field and any tightening too, and errs by this fraction of the tolerance. */
#define TABLE_SHARE 0.01

/* The far field is no looser than this. Its noise would only make more leaves. */
#define LOOSEST_FAR_FIELD 1e-3

/* The most ranges of a screened kernel across the box. */
#define MOST_RANGES 1e6

/* The least tolerance of a vector kernel, whose derivatives amplify rounding. */
#define TIGHTEST_OF_VECTOR 1e-11

/* The slots along an axis. With more, there are fewer leaves but each costs more. To measure it, time benchmarks/volume. */
static int ChooseHalf(double tol)
{
  return (int)PetscClipInterval(ceil(2.38 - 0.65 * log10(tol)), 4, FMM_MAX_HALF);
}

/* The first depth at which the series of a wave along an axis has met the tolerance. */
static int FindResolvingDepth(const Volume *volume)
{
  const int degree = 2 * volume->set.half;
  int       depth  = 0;

  while (pow(volume->plan.radial.wavenumber * PlanSide(&volume->plan, depth) / 4, degree) > volume->tol * tgamma(degree + 1)) depth++;
  return depth;
}

PetscErrorCode VolumeCheckRounding(MPI_Comm comm, double error, double tol)
{
  PetscFunctionBegin;
  PetscCheck(error <= tol, comm, PETSC_ERR_ARG_INCOMP,
             "Rounding the coordinates of the nodes changes the potential by %.2g or more; move the origin to the source, or raise "
             "-mat_fmm_tol above that",
             error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckDomain(MPI_Comm comm, const Request *request, const Domain *domain)
{
  const double longest = fmax(domain->extent[0], fmax(domain->extent[1], domain->extent[2]));

  PetscFunctionBegin;
  for (PetscInt a = 0; a < request->dim; a++)
    PetscCheck(
        request->period[a] == 0 || fabs(request->period[a] - domain->extent[a]) <= 1e-14 * (fabs(domain->low[a]) + domain->extent[a]), comm,
        PETSC_ERR_ARG_INCOMP, "The period along %c (-mat_fmm_periodic) is %.16g, and the side of the box is %.16g; make them equal",
        "xyz"[a], request -> period[a], domain -> extent[a]);
  PetscCheck(request->form != FMM_STOKES || request->tol >= TIGHTEST_OF_VECTOR, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "Rounding limits the volume potential of a vector kernel to %g; raise -mat_fmm_tol to that", TIGHTEST_OF_VECTOR);
  /* A potential varies across the box at least. Knowing that now spares a refinement that would follow the noise of the samples. */
  for (PetscInt a = 0; a < request->dim; a++)
    PetscCall(VolumeCheckRounding(comm, VolumeRounding(fabs(domain->low[a]) + domain->extent[a]) / longest, request->tol));
  PetscCheck(request->wavenumber * longest <= 2 * M_PI * MOST_WAVELENGTHS_OF_BASES(request->dim), comm, PETSC_ERR_SUP,
             "The box is %.1f wavelengths across, and the limit of a volume potential in %" PetscInt_FMT
             "D is %d; use a smaller wavenumber",
             request->wavenumber * longest / (2 * M_PI), request->dim, MOST_WAVELENGTHS_OF_BASES(request->dim));
  PetscCheck(creal(request->decay) * longest <= MOST_RANGES, comm, PETSC_ERR_SUP,
             "The screening wavenumber times the side of the box is %.3g, and the limit is %g; the potential is then the source over k^2",
             creal(request->decay) * longest, MOST_RANGES);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Build(MPI_Comm comm, const Request *request, Volume *volume)
{
  int      half = ChooseHalf(request->tol / VolumeAmplification(request->form, request->tol));
  PetscInt top  = 0;

  PetscFunctionBegin;
  PetscCall(CheckDomain(comm, request, &volume->domain));
  volume->tol             = request->tol;
  volume->request         = *request;
  volume->request.checked = volume->request.allowsSingle = PETSC_FALSE;
  volume->request.tol                                    = fmax(TABLE_SHARE * request->tol, 1e-13);
  PetscCall(PlanFitRoot(comm, request, volume->domain.extent, &volume->plan.curve, &top));
  PetscCall(PlanFindKernel(&volume->request, &volume->plan));
  volume->request.tol = fmin(request->tol, LOOSEST_FAR_FIELD);
  PetscCall(FMMAgree(comm, sizeof(half), &half));
  FMMPolynomialsInitialize(request->dim, half, &volume->set);
  volume->resolving = FindResolvingDepth(volume);
  PetscCall(FMMAgree(comm, sizeof(volume->resolving), &volume->resolving));
  PetscCall(FMMRuleSetUpKind(&volume->set, FMM_RULE_ZEROS, &volume->nodes));
  PetscCall(FMMRuleSetUpKind(&volume->set, FMM_RULE_EXTREMA, &volume->extrema));
  PetscCall(FMMRuleSetUpKind(&volume->set, FMM_RULE_GAUSS, &volume->gauss));
  PetscCall(FMMAxesSetUp(&volume->set, &volume->axes));
  PetscCall(OctreeSetUp(&volume->plan.curve, top, &volume->tree));
  PetscCall(VolumeRefine(volume));
  volume->ready = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(Volume *volume)
{
  const Domain domain = volume->domain;

  PetscFunctionBegin;
  for (int depth = 0; depth < FMM_MAX_LEVELS; depth++) {
    PetscCall(FMMPackedLevelReset(&volume->near[depth]));
    PetscCall(FMMPackedLevelReset(&volume->far[depth]));
  }
  PetscCall(LayoutReset(&volume->layout));
  PetscCall(FMMRuleReset(&volume->nodes));
  PetscCall(FMMRuleReset(&volume->extrema));
  PetscCall(FMMRuleReset(&volume->gauss));
  PetscCall(FMMAxesReset(&volume->axes));
  PetscCall(OctreeReset(&volume->tree));
  PetscCall(PlanReset(&volume->plan));
  PetscCall(FMMBufferReset(&volume->work));
  PetscCall(PetscMemzero(volume, sizeof(*volume)));
  volume->domain = domain;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VolumeSetUp(MPI_Comm comm, const Request *request, Volume *volume)
{
  const PetscErrorCode error = Build(comm, request, volume);

  PetscFunctionBegin;
  if (error) PetscCall(Reset(volume));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VolumeUseThreads(Volume *volume, int threads)
{
  size_t room = (size_t)(2 * FMMRuleRoom(&volume->extrema));

  PetscFunctionBegin;
  for (int depth = 0; depth < FMM_MAX_LEVELS; depth++)
    room = PetscMax(room, PetscMax(FMMRoutinesWork(&volume->near[depth]),
                                   FMMRoutinesWork(&volume->far[depth]) + FMM_BATCH * (size_t)volume->set.length));
  volume->room              = (room + FMM_GROUP - 1) / FMM_GROUP * FMM_GROUP;
  volume->plan.team.threads = threads;
  PetscCall(FMMBufferResize(&volume->work, (size_t)threads * volume->room * sizeof(double)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static size_t Memory(const Volume *volume)
{
  size_t bytes = PlanMemory(&volume->plan) + volume->layout.sources.bytes + volume->layout.targets.bytes + volume->work.bytes +
                 (size_t)volume->tree.room * sizeof(Octant);

  for (int depth = 0; depth < FMM_MAX_LEVELS; depth++)
    bytes += FMMLevelMemory(&(FMMLevel){0}, &volume->near[depth], volume->plan.radial.parts) +
             FMMLevelMemory(&(FMMLevel){0}, &volume->far[depth], 1);
  return bytes;
}

PetscErrorCode VolumeView(const Volume *volume, PetscViewer viewer)
{
  double bytes = (double)Memory(volume);

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(&bytes, 1, MPI_DOUBLE, MPI_SUM, volume->plan.curve.comm));
  PetscCall(PetscViewerASCIIPrintf(viewer, "volume of %d leaves to depth %" PetscInt_FMT ", %d of them divided, degree %d, %s, %.3g MB\n",
                                   volume->tree.leaves, volume->plan.deepest,
                                   (int)(volume->layout.box[volume->tree.leaves] - volume->tree.leaves) / volume->set.classes,
                                   2 * volume->set.half - 1, volume->plan.routines->name, bytes / 1e6));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VolumeDestroy(Volume **volume)
{
  PetscFunctionBegin;
  if (*volume && !(*volume)->references--) {
    PetscCall(Reset(*volume));
    PetscCall(PetscFree(*volume));
  }
  *volume = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
