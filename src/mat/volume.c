/* The MATFMM of a volume potential. */
#include "fmm/util/log.h"
#include "fmm/util/turns.h"
#include "mat/matfmm.h"
#include "volume/product.h"

#include <petsc/private/matimpl.h>

/* A side of the box is at least this fraction of its coordinates, so that the nodes of a few depths differ. */
#define THINNEST 1e-9

static PetscErrorCode MatSetUp_FMMVolume(Mat mat)
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscCall(MatFMMVolumeData(mat, &fmm));
  Volume *volume = fmm->volume;

  PetscCall(FMMRegisterCitations());
  if (!volume->ready) PetscCall(MatFMMCheckSettings(mat));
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

static PetscErrorCode RefuseEntries(Mat mat, PETSC_UNUSED Vec diagonal)
{
  PetscFunctionBegin;
  SETERRQ(PetscObjectComm((PetscObject)mat), PETSC_ERR_SUP,
          "A volume potential has no transpose and no diagonal; use a solver that needs neither, such as -ksp_type gmres -pc_type none");
}

static PetscErrorCode Multiply(Mat mat, ProductKind kind, const Columns *columns)
{
  Mat_FMM *fmm;

  PetscFunctionBegin;
  if (kind == PRODUCT_TRANSPOSED) PetscCall(RefuseEntries(mat, NULL));
  PetscCall(MatShellGetContext(mat, &fmm));
  PetscCall(VolumeUseThreads(fmm->volume, (int)fmm->threads));
  for (int c = 0; c < columns->count; c++)
    PetscCall(VolumeMultiply(fmm->volume, columns->charge + c * columns->gap[0], columns->output + c * columns->gap[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(const Mat_FMM *fmm, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (!fmm->volume->ready) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VolumeView(fmm->volume, viewer));
  PetscCall(PlanViewFarField(&fmm->volume->plan, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const SumType sumInVolume = {MatSetUp, Multiply, RefuseEntries, View};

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
  PetscCall(FMMCheckKernel(comm, (Choices){.dim = dim, .kernel = kernel, .k = k}));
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
  fmm->type           = &sumInVolume;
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
