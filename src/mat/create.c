/* Creating the MATFMM of scattered points, and moving them. */
#include "mat/matfmm.h"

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
  const PetscInt axes = PetscClipInterval(dim, 2, 3), components = MatFMMKernelIsVector(kernel) ? axes : 1;
  PetscInt       sets   = 0, inputs, outputs, total;
  Jet            jet[2] = {{0}};
  Mat_FMM       *fmm;

  PetscFunctionBegin;
  PetscAssertPointer(mat, 11);
  PetscCall(FMMCheckKernel(comm, (Choices){dim, kernel, k, input, output}));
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
