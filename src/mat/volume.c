/* The public functions of volume potentials, and the checks of their arguments. */
#include "fmm/util/log.h"
#include "fmm/util/turns.h"
#include "mat/matfmm.h"
#include "volume/sample.h"

#include <petsc/private/matimpl.h>

/* A side of the box is at least this fraction of its coordinates, so that the nodes of a few depths differ. */
#define THINNEST 1e-9

/* Collective. */
static PetscErrorCode CheckSettings(MPI_Comm comm, const Mat_FMM *fmm)
{
  const Domain *domain = &fmm->volume->domain;
  PetscBool     same   = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(FMMAreSame(comm, 3, (double[]){fmm->product->request.tol, (double)domain->fewest, (double)domain->most}, &same));
  PetscCheck(same, comm, PETSC_ERR_ARG_INCOMP, "The tolerance or a limit of leaves differs between ranks; give all the same");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatSetUp_FMMVolume(Mat mat)
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscCall(MatFMMVolumeData(mat, &fmm));
  Volume *volume = fmm->volume;

  PetscCall(FMMRegisterCitations());
  if (!volume->ready) PetscCall(CheckSettings(PetscObjectComm((PetscObject)mat), fmm));
  if (!volume->ready) PetscCall(VolumeSetUp(PetscObjectComm((PetscObject)mat), &fmm->product->request, volume));
  const PetscInt length = (PetscInt)VolumeLeafLength(volume), n = volume->layout.own.count * length, N = volume->tree.leaves * length;

  PetscCall(MatSetSizes(mat, n, n, N, N));
  PetscCall(MatSetBlockSize(mat, volume->plan.radial.components));
  mat->ops->getvecs = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Serves only until the matrix has its size. */
static PetscErrorCode MatCreateVecs_FMMVolume(Mat mat, Vec *right, Vec *left)
{
  PetscFunctionBegin;
  PetscCall(MatSetUp(mat));
  PetscCall(MatCreateVecs(mat, right, left));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. */
static PetscErrorCode CheckBox(MPI_Comm comm, PetscInt dim, const PetscReal low[], const PetscReal high[], UserSource source)
{
  int       fault[2] = {!low || !high || (!source.single && !source.batch), 0};
  PetscBool same[2]  = {PETSC_FALSE, PETSC_FALSE};

  PetscFunctionBegin;
  PetscCheck(dim == 2 || dim == 3, comm, PETSC_ERR_ARG_OUTOFRANGE, "MATFMM has no %" PetscInt_FMT "D kernels; give a box in 2D or 3D", dim);
  for (PetscInt a = 0; a < dim && low && high; a++)
    fault[1] |= !isless(fabs(low[a]), 1e50) || !isless(fabs(high[a]), 1e50) || high[a] - low[a] < fmax(1e-50, THINNEST * fabs(low[a]));
  PetscCall(FMMAllreduce(fault, 2, MPI_INT, MPI_MAX, comm));
  PetscCheck(low && high && !fault[0], comm, PETSC_ERR_ARG_NULL, "A corner of the box, or the function, is NULL; give them on every rank");
  PetscCheck(!fault[1], comm, PETSC_ERR_ARG_OUTOFRANGE,
             "The box is empty, too small or not finite; keep its coordinates below 1e50, and each side above 1e-50 and above %g times its "
             "coordinates",
             THINNEST);
  PetscCall(FMMAreSame(comm, (int)dim, low, &same[0]));
  PetscCall(FMMAreSame(comm, (int)dim, high, &same[1]));
  PetscCheck(same[0] && same[1], comm, PETSC_ERR_ARG_INCOMP, "The box differs between ranks; give all the same");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateVolume(MPI_Comm comm, PetscInt dim, const PetscReal low[], const PetscReal high[], MatFMMKernel kernel,
                                   PetscScalar k, UserSource source, Mat *mat)
{
  Mat_FMM *fmm;

  PetscFunctionBegin;
  PetscAssertPointer(mat, 9);
  PetscCall(FMMCheckKernel(comm, kernel, k));
  PetscCheck(kernel != MAT_FMM_USER, comm, PETSC_ERR_SUP,
             "A volume potential cannot have a user's kernel; give a built-in one, such as MAT_FMM_LAPLACE");
  PetscCall(CheckBox(comm, dim, low, high, source));
  PetscCall(PetscFMMInitializePackage());
  PetscCall(MatCreate(comm, mat));
  PetscCall(MatSetType(*mat, MATFMM));
  PetscCall(MatShellGetContext(*mat, &fmm));
  Request *request = &fmm->product->request;

  request->dim        = dim;
  request->sets       = 1;
  request->continuous = PETSC_TRUE;
  PetscCall(FMMDescribeJets(comm, kernel, MAT_FMM_CHARGES, MAT_FMM_VALUES, request->jet));
  FMMDescribeKernel(kernel, k, fmm);
  PetscCall(PetscNew(&fmm->volume));
  fmm->volume->domain = (Domain){.source = source, .fewest = PETSC_DECIDE, .most = PETSC_DECIDE};
  for (PetscInt a = 0; a < dim; a++) {
    fmm->volume->domain.low[a]    = low[a];
    fmm->volume->domain.extent[a] = high[a] - low[a];
  }
  (*mat)->ops->setup   = MatSetUp_FMMVolume;
  (*mat)->ops->getvecs = MatCreateVecs_FMMVolume;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  MatCreateFMMVolume - Creates the matrix of a volume potential, u(x) = the integral of K(x - y) f(y) over a box

  Collective

  Input Parameters:
+ comm     - the communicator
. dim      - 2 or 3
. low      - the lower corner of the box
. high     - the upper corner
. kernel   - any of `MatCreateFMM()` but `MAT_FMM_USER`
. k        - its wavenumber or Poisson's ratio, or 0
. function - sets f at a point: its value, or the `dim` components of a force; every rank may be asked for any point of the box
- context  - its last argument

  Output Parameter:
. mat - the matrix, which has no size until it is set up

  Level: intermediate

  Notes:
  Set the tolerance, any periods, and the options first. `MatSetUp()`, or the first `MatCreateVecs()`, then refines a tree until
  polynomials in its leaves resolve both the function and its potential, and is the last to call the function. A vector has the values at
  the Chebyshev nodes of this rank's leaves. The matrix takes those of a source to those of its potential, and is one fixed linear
  operator. It has no transpose and no diagonal. A period must equal the side of the box.

  The tolerance is that of the potential anywhere, relative to its largest value, or to a hundredth of the potential of |f| if that is
  more. It holds for the given function, and for other sources that are as smooth in every leaf. So for an integral equation give one that
  has the features of the right-hand side and of the coefficients, such as their sum. Gradients and the pressure come from derivatives of
  the polynomials, and in the corners of leaves err 100 to 1000 times more.

  The estimates come from samples, which can miss a feature that lies between all nodes; see `MatFMMSetLeafLimits()`. A source that jumps,
  or does not vanish at a free side of the box, needs many leaves for a small tolerance.

.seealso: `MATFMM`, `MatFMMSample()`, `MatFMMGetNodes()`, `MatFMMEvaluate()`, `MatFMMViewPotential()`, `MatFMMSetTolerance()`,
`MatFMMSetPeriodic()`
@*/
PetscErrorCode MatCreateFMMVolume(MPI_Comm comm, PetscInt dim, const PetscReal low[], const PetscReal high[], MatFMMKernel kernel,
                                  PetscScalar k, MatFMMSourceFunction *function, void *context, Mat *mat)
{
  return CreateVolume(comm, dim, low, high, kernel, k, (UserSource){.single = function, .context = context}, mat);
}

/*@C
  MatCreateFMMVolumeBatched - Creates a matrix as `MatCreateFMMVolume()` does, from a function that takes many points at once

  Collective

  Input Parameter:
. function - sets f at `n` points, with coordinates and components interlaced; the others are those of `MatCreateFMMVolume()`

  Level: intermediate

  Note:
  It is for interpreted languages, in which a call is dear. Ranks make different numbers of calls, so the function must not be collective.

.seealso: `MatCreateFMMVolume()`, `MatFMMGetNodes()`
@*/
PetscErrorCode MatCreateFMMVolumeBatched(MPI_Comm comm, PetscInt dim, const PetscReal low[], const PetscReal high[], MatFMMKernel kernel,
                                         PetscScalar k, MatFMMBatchFunction *function, void *context, Mat *mat)
{
  return CreateVolume(comm, dim, low, high, kernel, k, (UserSource){.batch = function, .context = context}, mat);
}

/* Collective. Sets a matrix up if need be, and checks that a vector fits its nodes. */
static PetscErrorCode Prepare(Mat mat, Vec vec, Mat_FMM **fmm)
{
  PetscInt n, fits;

  PetscFunctionBegin;
  PetscCall(MatFMMVolumeData(mat, fmm));
  PetscValidHeaderSpecific(vec, VEC_CLASSID, 2);
  PetscCall(MatSetUp(mat));
  PetscCall(VecGetLocalSize(vec, &n));
  fits = n == mat->cmap->n;
  PetscCall(FMMAllreduce(&fits, 1, MPIU_INT, MPI_MIN, PetscObjectComm((PetscObject)mat)));
  PetscCheck(fits, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_SIZ,
             "The vector does not fit the nodes of this matrix; make it with MatCreateVecs()");
  PetscCall(VolumeUseThreads((*fmm)->volume, (int)(*fmm)->threads));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  MatFMMGetNodes - Gets this rank's nodes of a volume potential, of which there are its local rows over its block size

  Not Collective

  Input Parameter:
. mat - a matrix from `MatCreateFMMVolume()` that is set up

  Output Parameters:
+ x      - room for their coordinates, interlaced; or `NULL`
- weight - room for their weights in an integral over the box; or `NULL`

  Level: intermediate

.seealso: `MatCreateFMMVolume()`, `MatFMMSample()`
@*/
PetscErrorCode MatFMMGetNodes(Mat mat, PetscReal x[], PetscReal weight[])
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscCall(MatFMMVolumeData(mat, &fmm));
  const Volume *volume = fmm->volume;

  PetscCheck(volume->ready, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE, "This volume potential has no nodes yet; call MatSetUp()");
  for (PetscInt i = 0; i < volume->layout.own.count * volume->nodes.count; i++) {
    const Octant *leaf = VolumeLeaf(volume, i / volume->nodes.count);
    double        t[3], w = FMMRuleNode(&volume->set, &volume->nodes, (int)(i % volume->nodes.count), t);

    for (int a = 0; a < volume->set.dim; a++) {
      if (x) *x++ = SamplePlace(volume, leaf, a, t[a]);
      w *= VolumeSide(volume, a, leaf->depth);
    }
    if (weight) weight[i] = w;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  MatFMMSample - Sets a vector to the values of a function at the nodes of a volume potential

  Collective

  Input Parameters:
+ mat      - a matrix from `MatCreateFMMVolume()`
. function - as there, but it need not be the same
- context  - its last argument

  Output Parameter:
. vec - a vector from `MatCreateVecs()`; it is unchanged if the function fails

  Level: intermediate

.seealso: `MatCreateFMMVolume()`, `MatFMMGetNodes()`
@*/
PetscErrorCode MatFMMSample(Mat mat, MatFMMSourceFunction *function, void *context, Vec vec)
{
  Sampler        sampler = {.source = {.single = function, .context = context}};
  Mat_FMM       *fmm     = NULL;
  PetscScalar   *values, *entry;
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(Prepare(mat, vec, &fmm));
  PetscCheck(function, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_NULL, "The function is NULL; give the one to sample");
  const Volume *volume = fmm->volume;

  PetscCall(FMMMallocMapped(mat->cmap->n + 1, &values));
  PetscCall(FMMLogBegin(FMM_EVENT_SAMPLE));
  for (PetscInt i = 0; i < volume->layout.own.count; i++)
    SampleLeaf(volume, &volume->nodes, VolumeLeaf(volume, i), &sampler, values + i * VolumeLeafLength(volume));
  PetscCall(FMMLogEnd(FMM_EVENT_SAMPLE));
  error = SamplerCheck(volume, &sampler);
  if (!error) {
    PetscCall(VecGetArrayWrite(vec, &entry));
    PetscCall(PetscArraycpy(entry, values, mat->cmap->n));
    PetscCall(VecRestoreArrayWrite(vec, &entry));
  }
  PetscCall(PetscFree(values));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  MatFMMEvaluate - Evaluates the volume potential of a source at any points

  Collective

  Input Parameters:
+ mat    - a matrix from `MatCreateFMMVolume()`, whose scalings and shifts are ignored
. source - the values of the source at the nodes
. n      - the number of points on this rank
. x      - their coordinates, interlaced
- output - what is wanted at each, as in `MatCreateFMM()`

  Output Parameter:
. result - room for that, in the order of `MatCreateFMM()`

  Level: intermediate

  Note:
  A call costs one product, so give many points at once. A point outside the box costs about as much as a leaf does in a product, and more
  when it is very near or the kernel has many wavelengths. A box that is periodic along some axes has no field beyond its free sides.

.seealso: `MatCreateFMMVolume()`, `MatFMMViewPotential()`
@*/
PetscErrorCode MatFMMEvaluate(Mat mat, Vec source, PetscInt n, const PetscReal x[], MatFMMOutput output, PetscScalar result[])
{
  Mat_FMM           *fmm = NULL;
  const PetscScalar *values;
  Jet                jet[2] = {{0}};
  PetscInt           sets;
  PetscErrorCode     error;

  PetscFunctionBegin;
  PetscCall(Prepare(mat, source, &fmm));
  PetscValidLogicalCollectiveEnum(mat, output, 5);
  PetscInt lacking = n > 0 && !result;

  PetscCall(FMMAllreduce(&lacking, 1, MPIU_INT, MPI_MAX, PetscObjectComm((PetscObject)mat)));
  PetscCheck(!lacking, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_NULL,
             "The result is NULL; give room for it on each rank that has points");
  PetscCall(FMMDescribeJets(PetscObjectComm((PetscObject)mat), fmm->kernel, MAT_FMM_CHARGES, output, jet));
  PetscCall(FMMCheckPoints(PetscObjectComm((PetscObject)mat), fmm->product->request.dim, n, x, 0, NULL, &sets));
  PetscCall(VecGetArrayRead(source, &values));
  error = VolumeEvaluate(fmm->volume, &fmm->product->request, values, (GivenPoints){n, (PetscReal *)x}, jet[TARGETS], result);
  PetscCall(VecRestoreArrayRead(source, &values));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  MatFMMViewPotential - Writes a source, its volume potential, the gradient and any pressure, for ParaView

  Collective

  Input Parameters:
+ mat    - a matrix from `MatCreateFMMVolume()`, whose scalings and shifts are ignored
. source - the values of the source at the nodes
- viewer - from `PetscViewerASCIIOpen()`, for a file whose name ends in .vtu

  Level: intermediate

.seealso: `MatCreateFMMVolume()`, `MatFMMEvaluate()`
@*/
PetscErrorCode MatFMMViewPotential(Mat mat, Vec source, PetscViewer viewer)
{
  Mat_FMM           *fmm = NULL;
  const PetscScalar *values;
  PetscBool          ascii;
  PetscMPIInt        relation;

  PetscFunctionBegin;
  PetscCall(Prepare(mat, source, &fmm));
  PetscValidHeaderSpecific(viewer, PETSC_VIEWER_CLASSID, 3);
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  PetscCallMPI(MPI_Comm_compare(PetscObjectComm((PetscObject)mat), PetscObjectComm((PetscObject)viewer), &relation));
  PetscCheck(ascii && (relation == MPI_IDENT || relation == MPI_CONGRUENT), PetscObjectComm((PetscObject)mat), PETSC_ERR_SUP,
             "A volume potential is written as text, by all ranks of its matrix; open a .vtu file for them with PetscViewerASCIIOpen()");
  PetscCall(VecGetArrayRead(source, &values));
  PetscCall(VolumeWriteVTK(fmm->volume, values, viewer));
  PetscCall(VecRestoreArrayRead(source, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
