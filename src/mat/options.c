/* The options of MATFMM, and their setters and getters. */
#include "mat/matfmm.h"
#include "fmm/util/turns.h"

#define MIN_TOLERANCE 1e-13
#define MAX_TOLERANCE 0.1

/* Discards what was made for a setting that is about to change. The size of a volume potential rests on them, so it cannot follow. */
static PetscErrorCode Change(Mat mat, const Mat_FMM *fmm, const char setting[])
{
  PetscFunctionBegin;
  PetscCheck(!fmm->volume || !fmm->volume->ready, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_WRONGSTATE,
             "The %s of a volume potential cannot change once it has its nodes; call this before MatSetUp(), or make another matrix",
             setting);
  PetscCall(MatFMMForget(mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  MatFMMSetKernelFunction - Sets the kernel of a matrix made with `MAT_FMM_USER`

  Logically Collective

  Input Parameters:
+ mat      - the matrix
. function - sets the kernel at a distance r; it must be smooth for r > 0, and the same on every rank
- context  - its last argument

  Level: intermediate

  Note:
  The function is called at set-up only, for distances from 0 to a few times the extent of the points. Gradients need no more than this.
  They come from differences of values, so whatever the tolerance, among points a distance r apart they may err by 1e-14 / r times the
  values.

.seealso: `MatCreateFMM()`
@*/
PetscErrorCode MatFMMSetKernelFunction(Mat mat, MatFMMKernelFunction *function, void *context)
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscCall(MatFMMData(mat, &fmm));
  PetscCheck(fmm->kernel == MAT_FMM_USER, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_WRONG,
             "This MATFMM has a kernel of its own; make it with MAT_FMM_USER");
  fmm->function = function;
  fmm->context  = context;
  PetscCall(MatFMMForget(mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatFMMSetTolerance - Sets the error of a product, in the 2-norm and relative to the direct sum

  Logically Collective

  Input Parameters:
+ mat - the matrix
- tol - from 1e-13 to 0.1; the default is 1e-6

  Options Database Key:
. -mat_fmm_tol <tol> - the tolerance

  Level: beginner

  Notes:
  What follows is for sums over points; `MatCreateFMMVolume()` says what the tolerance of a volume potential means.

  The tolerance holds for the values, the gradients and the pressure, each over all targets together, and before any scaling or shift.

  Each product is compared with the direct sum at 16 to 256 targets. If charges cancel, as in a crystal, so that it misses the
  tolerance, the matrix is set up again more tightly, and the product is repeated. It keeps the tighter set-up, so only then does it
  change, and by about the tolerance. The check is a sample, and can miss an error that lies in a very few targets.

  No tolerance can hold relative to a sum that vanishes. Let y be the direct sum, and z the size that it would have with random signs,
  z_i^2 = sum_j |K(t_i - s_j) x_j|^2. The norm of the error is at most the larger of tol |y| and e |z|. Here e is tol / 100, but no less
  than 1e-12, or than tol if that is smaller. Dipoles with gradients, and a vector kernel with either, reach only 1e-10.

.seealso: `MATFMM`, `MatFMMGetTolerance()`
@*/
PetscErrorCode MatFMMSetTolerance(Mat mat, PetscReal tol)
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscCall(MatFMMData(mat, &fmm));
  PetscValidLogicalCollectiveReal(mat, tol, 2);
  PetscCheck(tol >= MIN_TOLERANCE && tol <= MAX_TOLERANCE, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_OUTOFRANGE,
             "The tolerance of MATFMM (-mat_fmm_tol) is %g; give one from %g to %g", (double)tol, MIN_TOLERANCE, MAX_TOLERANCE);
  if (tol != fmm->product->request.tol) PetscCall(Change(mat, fmm, "tolerance"));
  fmm->product->request.tol = tol;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatFMMGetTolerance - Gets the tolerance of `MatFMMSetTolerance()`

  Not Collective

  Level: beginner
@*/
PetscErrorCode MatFMMGetTolerance(Mat mat, PetscReal *tol)
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(tol, 2);
  PetscCall(MatFMMData(mat, &fmm));
  *tol = fmm->product->request.tol;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatFMMSetAcceptance - Sets when the dual tree traversal accepts two boxes as a direct sum

  Logically Collective

  Input Parameters:
+ mat      - the matrix
- products - the most targets of one times sources of the other, at least 1; or `PETSC_DECIDE` (the default) to balance the costs

  Options Database Key:
. -mat_fmm_acceptance <products> - the number

  Level: advanced

  Note:
  Boxes with bases that do not touch are always accepted for M2L. This changes the time of a product, and not its tolerance.

.seealso: `MATFMM`, `MatFMMGetAcceptance()`
@*/
PetscErrorCode MatFMMSetAcceptance(Mat mat, PetscReal products)
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscCall(MatFMMData(mat, &fmm));
  PetscValidLogicalCollectiveReal(mat, products, 2);
  PetscCheck(products >= 1 || products == (PetscReal)PETSC_DECIDE, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_OUTOFRANGE,
             "The acceptance of MATFMM (-mat_fmm_acceptance) is %g; give at least 1, or PETSC_DECIDE", (double)products);
  if (products != fmm->product->request.acceptance) PetscCall(MatFMMForget(mat));
  fmm->product->request.acceptance = products;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatFMMGetAcceptance - Gets the number given to `MatFMMSetAcceptance()`, or `PETSC_DECIDE`

  Not Collective

  Level: advanced
@*/
PetscErrorCode MatFMMGetAcceptance(Mat mat, PetscReal *products)
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(products, 2);
  PetscCall(MatFMMData(mat, &fmm));
  *products = fmm->product->request.acceptance;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatFMMSetThreads - Sets the number of OpenMP threads that each rank uses in a product

  Logically Collective

  Input Parameters:
+ mat     - the matrix
- threads - 1 (the default) or more; the result does not depend on it

  Options Database Key:
. -mat_fmm_threads <n> - the number

  Level: advanced

.seealso: `MATFMM`, `MatFMMGetThreads()`
@*/
PetscErrorCode MatFMMSetThreads(Mat mat, PetscInt threads)
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscCall(MatFMMData(mat, &fmm));
  PetscValidLogicalCollectiveInt(mat, threads, 2);
  PetscCall(FMMCheckThreads(PetscObjectComm((PetscObject)mat), threads));
  fmm->threads = threads;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatFMMGetThreads - Gets the number given to `MatFMMSetThreads()`

  Not Collective

  Level: advanced
@*/
PetscErrorCode MatFMMGetThreads(Mat mat, PetscInt *threads)
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(threads, 2);
  PetscCall(MatFMMData(mat, &fmm));
  *threads = fmm->threads;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  MatFMMSetPeriodic - Makes the sum periodic along some axes

  Logically Collective

  Input Parameters:
+ mat    - the matrix
- period - one for each axis, or 0 to leave it free

  Options Database Key:
. -mat_fmm_periodic <Lx,Ly,Lz> - the periods; a single one serves all axes

  Level: intermediate

  Notes:
  Every source then has images at all multiples of the periods, and a point feels its own. Points may lie in any period. The kernel must be
  Laplace's, Stokes's, Navier's, or screened with a real k.

  A screened sum converges. The others follow Ewald's convention. With all axes periodic the field has zero mean, as within a conductor,
  and a net charge or force is balanced by a uniform background, which in Stokes flow is a mean gradient that the pressure leaves out. With
  one free axis z, the mean field of a unit charge over the periodic ones is -|z| / 2 over their area; with two, it is -log(r) / 2 pi over
  the period.

.seealso: `MATFMM`, `MatFMMGetPeriodic()`
@*/
PetscErrorCode MatFMMSetPeriodic(Mat mat, const PetscReal period[])
{
  Mat_FMM *fmm      = NULL;
  double   given[3] = {0, 0, 0};

  PetscFunctionBegin;
  PetscCall(MatFMMData(mat, &fmm));
  PetscAssertPointer(period, 2);
  MPI_Comm comm    = PetscObjectComm((PetscObject)mat);
  Request *request = &fmm->product->request;

  for (PetscInt a = 0; a < request->dim; a++) {
    int       fault = !(period[a] == 0 || (isgreater(period[a], 1e-100) && isless(period[a], 1e100)));
    PetscBool same  = PETSC_FALSE;

    PetscCall(FMMAllreduce(&fault, 1, MPI_INT, MPI_MAX, comm));
    PetscCheck(!fault, comm, PETSC_ERR_ARG_OUTOFRANGE,
               "The period along %c (-mat_fmm_periodic) is %g; give one between 1e-100 and 1e100 on every rank, or 0 for a free axis",
               "xyz"[a], (double)period[a]);
    PetscCall(FMMAreSame(comm, 1, &period[a], &same));
    PetscCheck(same, comm, PETSC_ERR_ARG_INCOMP, "The period along %c differs between ranks; give all the same", "xyz"[a]);
    given[a] = period[a];
  }
  PetscCheck(
      given[0] + given[1] + given[2] == 0 || (fmm->kernel != MAT_FMM_USER && fmm->kernel != MAT_FMM_HELMHOLTZ && request->wavenumber == 0),
      comm, PETSC_ERR_SUP,
      "MATFMM has no periodic sum (-mat_fmm_periodic) for %s%s kernel%s; use Laplace's, Stokes's, Navier's or a screened one with a real k",
      fmm->kernel == MAT_FMM_USER ? "" : "the ", MatFMMKernelName(fmm->kernel), fmm->kernel == MAT_FMM_SCREENED ? " with a complex k" : "");
  PetscCheck(given[0] + given[1] + given[2] == 0 || !fmm->open, comm, PETSC_ERR_SUP,
             "A sum on a grid cannot be periodic (-mat_fmm_periodic); give the nodes to MatCreateFMM()");
  if (given[0] != request->period[0] || given[1] != request->period[1] || given[2] != request->period[2])
    PetscCall(Change(mat, fmm, "periods"));
  PetscCall(PetscArraycpy(request->period, given, 3));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  MatFMMGetPeriodic - Gets the periods of `MatFMMSetPeriodic()`, one for each axis

  Not Collective

  Level: intermediate
@*/
PetscErrorCode MatFMMGetPeriodic(Mat mat, PetscReal period[])
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(period, 2);
  PetscCall(MatFMMData(mat, &fmm));
  PetscCall(PetscArraycpy(period, fmm->product->request.period, fmm->product->request.dim));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatFMMSetLeafLimits - Bounds the tree of a volume potential

  Logically Collective

  Input Parameters:
+ mat    - a matrix from `MatCreateFMMVolume()` that is not yet set up
. fewest - the tree starts uniform, with at least so many leaves; or `PETSC_DECIDE` for 64
- most   - a function that needs more leaves is an error; or `PETSC_DECIDE` for as many as keep a vector within 400 MB

  Options Database Keys:
+ -mat_fmm_min_leaves <n> - the first
- -mat_fmm_max_leaves <n> - the second

  Level: intermediate

  Note:
  Raise the first if the function has a feature so narrow that the nodes of the first leaves would miss it altogether.

.seealso: `MatCreateFMMVolume()`, `MatFMMGetLeafLimits()`
@*/
PetscErrorCode MatFMMSetLeafLimits(Mat mat, PetscInt fewest, PetscInt most)
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscCall(MatFMMVolumeData(mat, &fmm));
  PetscValidLogicalCollectiveInt(mat, fewest, 2);
  PetscValidLogicalCollectiveInt(mat, most, 3);
  Domain *domain = &fmm->volume->domain;

  if (fewest == PETSC_DEFAULT) fewest = PETSC_DECIDE;
  if (most == PETSC_DEFAULT) most = PETSC_DECIDE;
  PetscCheck((fewest > 0 || fewest == PETSC_DECIDE) && (most > 0 || most == PETSC_DECIDE), PetscObjectComm((PetscObject)mat),
             PETSC_ERR_ARG_OUTOFRANGE,
             "The limits of leaves (-mat_fmm_min_leaves, -mat_fmm_max_leaves) are %" PetscInt_FMT " and %" PetscInt_FMT
             "; give positive ones, or PETSC_DECIDE",
             fewest, most);
  if (fewest != domain->fewest || most != domain->most) PetscCall(Change(mat, fmm, "limits"));
  domain->fewest = fewest;
  domain->most   = most;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatFMMGetLeafLimits - Gets the numbers given to `MatFMMSetLeafLimits()`, or `PETSC_DECIDE`; either pointer may be `NULL`

  Not Collective

  Level: intermediate
@*/
PetscErrorCode MatFMMGetLeafLimits(Mat mat, PetscInt *fewest, PetscInt *most)
{
  Mat_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscCall(MatFMMVolumeData(mat, &fmm));
  if (fewest) *fewest = fmm->volume->domain.fewest;
  if (most) *most = fmm->volume->domain.most;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the periods from the n numbers of the option. */
static PetscErrorCode SetPeriods(Mat mat, PetscInt dim, PetscInt n, PetscReal period[4])
{
  PetscFunctionBegin;
  PetscCheck(n == 1 || n == dim || (n == 3 && period[2] == 0), PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_SIZ,
             "-mat_fmm_periodic has %" PetscInt_FMT " periods; give one for each of the %" PetscInt_FMT " axes, or one for all", n, dim);
  if (n == 1) period[1] = period[2] = period[0];
  PetscCall(MatFMMSetPeriodic(mat, period));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatSetFromOptions_FMM(Mat mat, FMMOptionItems PetscOptionsObject)
{
  Mat_FMM  *fmm = NULL;
  PetscReal number, period[4] = {0, 0, 0, 0};
  PetscInt  threads, periods  = 4;
  PetscBool set;

  PetscFunctionBegin;
  PetscCall(MatFMMData(mat, &fmm));
  PetscOptionsHeadBegin(PetscOptionsObject, "FMM matrix options");
  PetscCall(
      PetscOptionsReal("-mat_fmm_tol", "Relative error of a product", "MatFMMSetTolerance", fmm->product->request.tol, &number, &set));
  if (set) PetscCall(MatFMMSetTolerance(mat, number));
  PetscCall(
      PetscOptionsRealArray("-mat_fmm_periodic", "Period of each axis, or 0 if it is free", "MatFMMSetPeriodic", period, &periods, &set));
  if (set) PetscCall(SetPeriods(mat, fmm->product->request.dim, periods, period));
  PetscCall(PetscOptionsReal("-mat_fmm_acceptance", "Most products in a direct sum, or -1 to choose", "MatFMMSetAcceptance",
                             fmm->product->request.acceptance, &number, &set));
  if (set) PetscCall(MatFMMSetAcceptance(mat, number));
  PetscCall(PetscOptionsInt("-mat_fmm_threads", "OpenMP threads in each rank", "MatFMMSetThreads", fmm->threads, &threads, &set));
  if (set) PetscCall(MatFMMSetThreads(mat, threads));
  if (fmm->volume) {
    PetscInt fewest = fmm->volume->domain.fewest, most = fmm->volume->domain.most;

    PetscCall(
        PetscOptionsInt("-mat_fmm_min_leaves", "Leaves of the uniform tree at the start", "MatFMMSetLeafLimits", fewest, &fewest, NULL));
    PetscCall(PetscOptionsInt("-mat_fmm_max_leaves", "Most leaves, or -1 to choose", "MatFMMSetLeafLimits", most, &most, NULL));
    PetscCall(MatFMMSetLeafLimits(mat, fewest, most));
  }
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}
