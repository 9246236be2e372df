/* The MATFMM of a DMDA. */
#include "dm/dmda.h"
#include "mat/matfmm.h"
#include <petsc/private/dmimpl.h>
#include <petsc/private/matimpl.h>

static PetscErrorCode CheckDMDA(DM da)
{
  MPI_Comm       comm = PetscObjectComm((PetscObject)da);
  PetscInt       dim, extent[3];
  DMBoundaryType side[3];
  PetscBool      isDMDA;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)da, DMDA, &isDMDA));
  PetscCheck(isDMDA, comm, PETSC_ERR_ARG_WRONG, "This DM is not a DMDA; give one, or give the points to MatCreateFMM()");
  PetscCall(DMDAGetInfo(da, &dim, &extent[0], &extent[1], &extent[2], NULL, NULL, NULL, NULL, NULL, &side[0], &side[1], &side[2], NULL));
  PetscCheck(dim == 2 || dim == 3, comm, PETSC_ERR_ARG_OUTOFRANGE, "MATFMM has no %" PetscInt_FMT "D kernels; give a DMDA in 2D or 3D",
             dim);
  PetscCheck(da->setupcalled, comm, PETSC_ERR_ARG_WRONGSTATE, "The DMDA is not set up; call DMSetUp()");
  for (PetscInt a = 0; a < dim; a++) {
    PetscCheck(side[a] != DM_BOUNDARY_PERIODIC && side[a] != DM_BOUNDARY_TWIST, comm, PETSC_ERR_SUP,
               "The DMDA is periodic along %c, and a sum on a grid is open along all axes; give the nodes to MatCreateFMM(), and call "
               "MatFMMSetPeriodic()",
               "xyz"[a]);
    PetscCheck(extent[a] > 1, comm, PETSC_ERR_ARG_SIZ, "The DMDA has one node along %c, and so no spacing; give it at least two", "xyz"[a]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatCreateVecs_FMMGrid(Mat mat, Vec *right, Vec *left)
{
  DM da;

  PetscFunctionBegin;
  PetscCall(MatGetDM(mat, &da));
  if (right) PetscCall(DMCreateGlobalVector(da, right));
  if (left) PetscCall(DMCreateGlobalVector(da, left));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Mat mat)
{
  Mat_FMM *fmm;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  if (!fmm->open->tree) PetscCall(MatFMMCheckSettings(mat));
  fmm->open->grid->threads = (int)fmm->threads;
  PetscCall(OpenSumSetUp(fmm->open, fmm->product->request.tol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix is its own transpose. */
static PetscErrorCode Multiply(Mat mat, PETSC_UNUSED ProductKind kind, const Columns *columns)
{
  Mat_FMM *fmm;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  PetscCall(SetUp(mat));
  for (int c = 0; c < columns->count; c++)
    PetscCall(OpenSumMultiply(fmm->open, fmm->product->request.tol, columns->charge + c * columns->gap[0],
                              columns->output + c * columns->gap[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetDiagonal(Mat mat, Vec diagonal)
{
  Mat_FMM *fmm;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  PetscCall(SetUp(mat));
  PetscCall(VecSet(diagonal, OpenSumDiagonal(fmm->open)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(const Mat_FMM *fmm, PetscViewer viewer)
{
  return OpenSumView(fmm->open, viewer);
}

static const SumType sumOnGrid = {SetUp, Multiply, GetDiagonal, View};

/* The grid takes the communicator of the matrix, which outlives it. */
PetscErrorCode MatFMMAttachGrid(Mat mat, DM da, const OpenProblem *given)
{
  Mat_FMM       *fmm     = NULL;
  OpenProblem    problem = *given;
  FMMGrid       *grid    = NULL;
  PetscErrorCode error   = PETSC_SUCCESS;

  PetscFunctionBegin;
  PetscCall(MatFMMData(mat, &fmm));
  PetscCall(GridFromDMDA(da, PetscObjectComm((PetscObject)mat), &grid));
  if (problem.spacing[0] == 0) error = SpacingsFromDMDA(da, grid, problem.spacing);
  if (!error) error = OpenSumCreate(&grid, &problem, &fmm->open);
  PetscCall(FMMGridDestroy(&grid));
  PetscCall(error);
  PetscCall(MatSetDM(mat, da));
  fmm->type         = &sumOnGrid;
  mat->ops->getvecs = MatCreateVecs_FMMGrid;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatCreateFMMGrid - Creates the matrix that gives the potential of sources on a grid with no walls

  Collective

  Input Parameters:
+ da     - a `DMDA` in 2D or 3D, with uniform coordinates, or with none for unit spacings
. kernel - `MAT_FMM_LAPLACE`, `MAT_FMM_SCREENED` or `MAT_FMM_HELMHOLTZ`
- k      - the wavenumber, or 0

  Output Parameter:
. mat - the matrix G, on the global vectors of `da`

  Level: beginner

  Notes:
  u = G f solves the 5- or 7-point form of -Laplacian(u) = f, with k^2 u added for screening or subtracted for waves, on the endless grid
  of which `da` is a part. There are no sources beyond that part, and u decays or radiates there. In 2D the potential of Laplace's kernel is
  -Q log(r) / 2 pi far away, where Q is the sum of f times the area of a cell. Several fields each get their own potential.

  The spacings are read at once. The operators are made by `MatAssemblyEnd()`, or else by the first product.

.seealso: `MATFMM`, `MatFMMSetTolerance()`, `MatCreateFMM()`, `DMDASetUniformCoordinates()`
@*/
PetscErrorCode MatCreateFMMGrid(DM da, MatFMMKernel kernel, PetscScalar k, Mat *mat)
{
  DMDALocalInfo info;
  Mat_FMM      *fmm;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(da, DM_CLASSID, 1);
  PetscAssertPointer(mat, 4);
  MPI_Comm comm = PetscObjectComm((PetscObject)da);

  PetscCall(FMMCheckKernel(comm, (Choices){.kernel = kernel, .k = k}));
  PetscCheck(kernel == MAT_FMM_LAPLACE || kernel == MAT_FMM_SCREENED || kernel == MAT_FMM_HELMHOLTZ, comm, PETSC_ERR_SUP,
             "A sum on a grid has no such kernel; give MAT_FMM_LAPLACE, _SCREENED or _HELMHOLTZ, or give the nodes to MatCreateFMM()");
  PetscCall(CheckDMDA(da));
  PetscCall(DMDAGetLocalInfo(da, &info));
  const PetscInt rows = info.xm * info.ym * info.zm * info.dof;

  PetscCall(PetscFMMInitializePackage());
  PetscCall(MatCreate(comm, mat));
  PetscCall(MatSetSizes(*mat, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetBlockSize(*mat, info.dof));
  PetscCall(MatSetType(*mat, MATFMM));
  PetscCall(MatSetUp(*mat));
  PetscCall(MatShellGetContext(*mat, &fmm));
  fmm->product->request.dim  = info.dim;
  fmm->product->request.sets = 1;
  FMMDescribeKernel(kernel, k, fmm);
  const PetscErrorCode error = MatFMMAttachGrid(*mat, da, &(OpenProblem){.decay = fmm->product->request.decay, .fields = info.dof});

  if (error) PetscCall(MatDestroy(mat));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
