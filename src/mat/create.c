/* Creating a MATFMM, and moving its points: the checks of the user's arguments, and their translation into a request. */
#include "mat/matfmm.h"

/* The FMMProfile from which a user's kernel, or the envelope of a screened or Helmholtz one, is tabulated. */
static PetscErrorCode Profile(double r, void *context, FMMComplex *value)
{
  const Mat_FMM *fmm = (const Mat_FMM *)context;
  PetscScalar    scalar;

  PetscFunctionBegin;
  if (fmm->kernel == MAT_FMM_USER) {
    PetscCall(fmm->function(r, &scalar, fmm->context));
    *value = scalar;
  } else *value = FMMScreenedEnvelope(fmm->product->request.dim, fmm->product->request.decay, r);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMCheckKernel(MPI_Comm comm, MatFMMKernel kernel, PetscScalar k)
{
  PetscFunctionBegin;
  PetscCheck((unsigned)kernel <= MAT_FMM_NAVIER, comm, PETSC_ERR_ARG_OUTOFRANGE, "%d is no MatFMMKernel; give one such as MAT_FMM_LAPLACE",
             (int)kernel);
  PetscCheck(FMMIsFinite(k), comm, PETSC_ERR_FP, "The wavenumber is NaN or Inf; give a finite one");
  PetscCheck(kernel != MAT_FMM_SCREENED || PetscRealPart(k) >= 0, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "The screening wavenumber %g is negative, and the kernel would grow; give its magnitude", (double)PetscRealPart(k));
  PetscCheck(kernel != MAT_FMM_HELMHOLTZ || FMM_SCALAR_PLANES == 2, comm, PETSC_ERR_SUP,
             "The Helmholtz kernel is complex; use a PETSc with complex scalars");
  PetscCheck(kernel != MAT_FMM_HELMHOLTZ || PetscImaginaryPart(k) >= 0, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "The wavenumber has a negative imaginary part, and exp(i k r) would grow; for damped waves exp(-i k r) give -k");
  PetscCheck(kernel != MAT_FMM_NAVIER || (PetscImaginaryPart(k) == 0 && PetscRealPart(k) > -1 && PetscRealPart(k) <= 0.5), comm,
             PETSC_ERR_ARG_OUTOFRANGE, "For the Navier kernel k is Poisson's ratio; give a real one above -1 and up to 0.5");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsVector(MatFMMKernel kernel)
{
  return (PetscBool)(kernel == MAT_FMM_STOKES || kernel == MAT_FMM_NAVIER);
}

/* Checks the input and the output, and translates them. */
PetscErrorCode FMMDescribeJets(MPI_Comm comm, MatFMMKernel kernel, MatFMMInput input, MatFMMOutput output, Jet jet[2])
{
  const PetscBool dipoles = (PetscBool)(input != MAT_FMM_CHARGES);

  PetscFunctionBegin;
  PetscCheck((unsigned)input <= MAT_FMM_CHARGES_AND_DIPOLES, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "%d is no MatFMMInput; give one such as MAT_FMM_CHARGES", (int)input);
  PetscCheck((unsigned)output <= MAT_FMM_VALUES_GRADIENTS_AND_PRESSURE, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "%d is no MatFMMOutput; give one such as MAT_FMM_VALUES", (int)output);
  jet[SOURCES] = (Jet){.values    = (PetscBool)(input != MAT_FMM_DIPOLES),
                       .gradients = (PetscBool)(dipoles && !IsVector(kernel)),
                       .stress    = (PetscBool)(dipoles && IsVector(kernel))};
  jet[TARGETS] = (Jet){.values    = (PetscBool)(output != MAT_FMM_GRADIENTS),
                       .gradients = (PetscBool)(output != MAT_FMM_VALUES && output != MAT_FMM_VALUES_AND_PRESSURE),
                       .pressure  = (PetscBool)(output >= MAT_FMM_VALUES_AND_PRESSURE)};
  PetscCheck(IsVector(kernel) || !jet[TARGETS].pressure, comm, PETSC_ERR_ARG_INCOMP,
             "A scalar kernel has no pressure; ask for values or gradients");
  PetscCheck(kernel != MAT_FMM_USER || !dipoles || !jet[TARGETS].gradients, comm, PETSC_ERR_SUP,
             "The gradient of a dipole needs second derivatives, which a user's kernel lacks; ask for values, or use pairs of charges");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Checks the arguments of MatCreateFMM() that give points. `sets` becomes 1 if the targets are the sources, and otherwise 2. */
PetscErrorCode FMMCheckPoints(MPI_Comm comm, PetscInt dim, PetscInt sources, const PetscReal source[], PetscInt targets,
                              const PetscReal target[], PetscInt *sets)
{
  const int same     = targets == PETSC_DECIDE;
  int       fault[2] = {sources < 0 || (sources && !source) || (targets > 0 && !target) || (targets < 0 && !same), 0}, flags[4];

  PetscFunctionBegin;
  PetscCheck(dim == 2 || dim == 3, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "MATFMM has no %" PetscInt_FMT "D kernels; give 2 or 3 coordinates for each point", dim);
  for (PetscInt i = 0; i < sources * dim && !fault[0]; i++) fault[1] |= !isless(fabs(source[i]), 1e150);
  for (PetscInt i = 0; i < targets * dim && !fault[0]; i++) fault[1] |= !isless(fabs(target[i]), 1e150);
  PetscCallMPI(MPI_Allreduce(((int[]){fault[0], fault[1], same, !same}), flags, 4, MPI_INT, MPI_MAX, comm));
  PetscCheck(!flags[0], comm, PETSC_ERR_ARG_OUTOFRANGE,
             "A number of points is negative, or their coordinates are NULL; give 0 on a rank that has none");
  PetscCheck(!flags[1], comm, PETSC_ERR_FP, "A coordinate is NaN or Inf, or beyond 1e150; give finite ones below that");
  PetscCheck(flags[2] != flags[3], comm, PETSC_ERR_ARG_INCOMP,
             "The number of targets is PETSC_DECIDE on some ranks only; give it on all or on none");
  *sets = same ? 1 : 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Translates the public choice of kernel into the request. With k = 0, screened and Helmholtz kernels are Laplace's. */
void FMMDescribeKernel(MatFMMKernel kernel, PetscScalar k, Mat_FMM *fmm)
{
  const PetscBool screened = (PetscBool)((kernel == MAT_FMM_SCREENED || kernel == MAT_FMM_HELMHOLTZ) && k != 0);
  Request        *request  = &fmm->product->request;

  fmm->kernel         = kernel;
  request->decay      = !screened ? 0 : kernel == MAT_FMM_HELMHOLTZ ? -I * (FMMComplex)k : (FMMComplex)k;
  request->form       = IsVector(kernel) ? FMM_STOKES : screened ? FMM_SCREENED : kernel == MAT_FMM_USER ? FMM_TABULATED : FMM_LAPLACE;
  request->profile    = Profile;
  request->wavenumber = kernel == MAT_FMM_USER ? PetscAbsScalar(k) : fabs(cimag(request->decay));
  request->solvesPDE  = (PetscBool)(kernel != MAT_FMM_USER);
  request->poisson    = kernel == MAT_FMM_NAVIER ? PetscRealPart(k) : 0.5;
}

/*@C
  MatCreateFMM - Creates the matrix of a kernel between scattered points, y_i = sum_j K(t_i - s_j) x_j

  Collective

  Input Parameters:
+ comm    - the communicator
. dim     - 2 or 3
. sources - the number of sources on this rank
. source  - their coordinates, interlaced
. targets - the number of targets on this rank, or `PETSC_DECIDE` on all ranks if the targets are the sources
. target  - their coordinates, interlaced
. kernel  - `MAT_FMM_LAPLACE`, `MAT_FMM_SCREENED`, `MAT_FMM_STOKES`, `MAT_FMM_NAVIER`, `MAT_FMM_HELMHOLTZ` or `MAT_FMM_USER`
. k       - the wavenumber of a screened or Helmholtz kernel, or of a user's kernel that oscillates; Poisson's ratio for Navier's; else 0
- output  - `MAT_FMM_VALUES`, `MAT_FMM_GRADIENTS` or `MAT_FMM_VALUES_AND_GRADIENTS`; for Stokes and Navier also
            `MAT_FMM_VALUES_AND_PRESSURE` or `MAT_FMM_VALUES_GRADIENTS_AND_PRESSURE`

  Output Parameter:
. mat - the matrix

  Level: intermediate

  Notes:
  The kernels are the fundamental solutions of -Laplacian, of k^2 - Laplacian, of Stokes flow at unit viscosity, of elasticity at
  unit shear modulus (plane strain in 2D), and of -k^2 - Laplacian with waves exp(i k r).
  A source at a target adds nothing, unless a user's kernel is finite there.

  Vectors follow the points as they were given. A force has `dim` entries. A target has its value or its `dim` components, then the
  gradient of each, and then the pressure, which in elasticity is -lambda div u. The coordinates are copied.
  The tree is built by `MatAssemblyEnd()`, or else by the first product. As with a `MATSHELL`, an assembly drops any shift or scaling.

.seealso: `MATFMM`, `MatCreateFMMWithInput()`, `MatFMMSetPeriodic()`, `MatFMMSetTolerance()`, `MatFMMSetKernelFunction()`
@*/
PetscErrorCode MatCreateFMM(MPI_Comm comm, PetscInt dim, PetscInt sources, const PetscReal source[], PetscInt targets,
                            const PetscReal target[], MatFMMKernel kernel, PetscScalar k, MatFMMOutput output, Mat *mat)
{
  return MatCreateFMMWithInput(comm, dim, sources, source, targets, target, kernel, k, MAT_FMM_CHARGES, output, mat);
}

/*@C
  MatCreateFMMWithInput - Creates a matrix as `MatCreateFMM()` does, whose sources may be dipoles

  Collective

  Input Parameter:
. input - `MAT_FMM_CHARGES`, `MAT_FMM_DIPOLES` or `MAT_FMM_CHARGES_AND_DIPOLES`; the others are those of `MatCreateFMM()`

  Level: intermediate

  Notes:
  A source has its charge or force, and then its dipole. For a scalar kernel that is a vector d, whose field at x is d . grad_y K(x - y).

  For Stokes and Navier it is a stresslet S, of `dim` by `dim` entries. Component i of its field is S : sigma, where sigma is the stress at
  y from a unit force along i at x. In 3D Stokes flow that is 3 r (r . S r) / (4 pi |r|^5), with r = x - y. A double layer of density phi
  on a surface with normal n has d = phi n, or S = phi n^T.

.seealso: `MATFMM`, `MatCreateFMM()`
@*/
PetscErrorCode MatCreateFMMWithInput(MPI_Comm comm, PetscInt dim, PetscInt sources, const PetscReal source[], PetscInt targets,
                                     const PetscReal target[], MatFMMKernel kernel, PetscScalar k, MatFMMInput input, MatFMMOutput output,
                                     Mat *mat)
{
  const PetscInt axes = PetscClipInterval(dim, 2, 3), components = IsVector(kernel) ? axes : 1;
  PetscInt       sets   = 0, inputs, outputs, total;
  Jet            jet[2] = {{0}};
  Mat_FMM       *fmm;

  PetscFunctionBegin;
  PetscAssertPointer(mat, 11);
  PetscCall(FMMCheckKernel(comm, kernel, k));
  PetscCall(FMMDescribeJets(comm, kernel, input, output, jet));
  inputs  = JetWidth(jet[SOURCES], axes, components);
  outputs = JetWidth(jet[TARGETS], axes, components);
  PetscCall(FMMCheckCount(comm, fmax((double)sources, (double)targets) * (double)axes, FMM_MAX_INDEX, "coordinates"));
  PetscCall(FMMCheckCount(comm, (double)(targets < 0 ? sources : targets) * (double)outputs, FMM_MAX_INDEX, "outputs"));
  PetscCall(FMMCheckCount(comm, (double)sources * (double)inputs, FMM_MAX_INDEX, "inputs"));
  PetscCall(FMMCheckPoints(comm, dim, sources, source, targets, target, &sets));
  PetscCall(PetscFMMInitializePackage());
  PetscCall(MatCreate(comm, mat));
  PetscCall(MatSetSizes(*mat, outputs * (sets == 1 ? sources : targets), inputs * sources, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetBlockSizes(*mat, outputs, inputs));
  PetscCall(MatSetType(*mat, MATFMM));
  PetscCall(MatSetUp(*mat));
  PetscCall(MatShellGetContext(*mat, &fmm));
  fmm->product->request.dim  = dim;
  fmm->product->request.sets = sets;
  PetscCall(MatGetSize(*mat, NULL, &total));
  fmm->product->request.sources = (double)total / (double)inputs;
  PetscCall(PetscArraycpy(fmm->product->request.jet, jet, 2));
  FMMDescribeKernel(kernel, k, fmm);
  PetscCall(FMMStorePoints(fmm, SOURCES, sources, source));
  if (sets == 2) PetscCall(FMMStorePoints(fmm, TARGETS, targets, target));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  MatFMMSetPoints - Moves the points of a `MATFMM`

  Collective

  Input Parameters:
+ mat    - the matrix
. source - the coordinates of as many sources as this rank had, or `NULL` to leave them
- target - the same for the targets; it is ignored if they are the sources

  Level: intermediate

  Note:
  The next product, or `MatAssemblyEnd()`, sorts the points and makes a new tree. It keeps the operators, unless the points have outgrown
  their root box or need a deeper tree than ever before.

.seealso: `MATFMM`, `MatCreateFMM()`
@*/
PetscErrorCode MatFMMSetPoints(Mat mat, const PetscReal source[], const PetscReal target[])
{
  const PetscReal *x[2] = {source, target};
  Mat_FMM         *fmm  = NULL;
  PetscInt         count[2], sets;

  PetscFunctionBegin;
  PetscCall(MatFMMData(mat, &fmm));
  const Request *request = &fmm->product->request;

  PetscCheck(request->dim, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_WRONGSTATE,
             "This MATFMM has no points; make it with MatCreateFMM()");
  PetscCheck(!fmm->volume, PetscObjectComm((PetscObject)mat), PETSC_ERR_SUP,
             "The nodes of a volume potential cannot move; use MatFMMEvaluate() for other points");
  PetscCheck(!fmm->open, PetscObjectComm((PetscObject)mat), PETSC_ERR_SUP, "The nodes of a grid cannot move; make another matrix");
  for (int set = 0; set < 2; set++) count[set] = x[set] ? request->points[set].count : 0;
  PetscCall(FMMCheckPoints(PetscObjectComm((PetscObject)mat), request->dim, count[SOURCES], source, count[TARGETS], target, &sets));
  for (int set = 0; set < 2; set++)
    if (count[set]) PetscCall(PetscArraycpy(request->points[set].x, x[set], count[set] * request->dim));
  for (int kind = 0; kind < PRODUCTS; kind++) fmm->product[kind].ready = PETSC_FALSE;
  PetscCall(PetscObjectStateIncrease((PetscObject)mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}
