/* The checks of the user's arguments that all kinds of MATFMM share, and their translation into a request. */
#include "mat/matfmm.h"
#include "fmm/util/turns.h"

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

/* Collective. Ranks that differ in a choice would later wait for each other, or sum different kernels. */
PetscErrorCode FMMCheckKernel(MPI_Comm comm, Choices choices)
{
  const MatFMMKernel kernel = choices.kernel;
  const PetscScalar  k      = choices.k;
  PetscBool          same   = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(FMMAreSame(
      comm, 6, (double[]){(double)choices.dim, kernel, PetscRealPart(k), PetscImaginaryPart(k), choices.input, choices.output}, &same));
  PetscCheck(same, comm, PETSC_ERR_ARG_INCOMP,
             "The dimension, the kernel, k, the input or the output differs between ranks; give all the same");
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
                       .gradients = (PetscBool)(dipoles && !MatFMMKernelIsVector(kernel)),
                       .stress    = (PetscBool)(dipoles && MatFMMKernelIsVector(kernel))};
  jet[TARGETS] = (Jet){.values    = (PetscBool)(output != MAT_FMM_GRADIENTS),
                       .gradients = (PetscBool)(output != MAT_FMM_VALUES && output != MAT_FMM_VALUES_AND_PRESSURE),
                       .pressure  = (PetscBool)(output >= MAT_FMM_VALUES_AND_PRESSURE)};
  PetscCheck(MatFMMKernelIsVector(kernel) || !jet[TARGETS].pressure, comm, PETSC_ERR_ARG_INCOMP,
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

/* Collective. The same check for what can be set later, before a sum is set up with it. */
PetscErrorCode MatFMMCheckSettings(Mat mat)
{
  Mat_FMM  *fmm;
  PetscBool same = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &fmm));
  const Request *request = &fmm->product->request;
  const Domain  *domain  = fmm->volume ? &fmm->volume->domain : &(Domain){.fewest = 0};

  PetscCall(FMMAreSame(PetscObjectComm((PetscObject)mat), 4,
                       (double[]){request->tol, request->acceptance, (double)domain->fewest, (double)domain->most}, &same));
  PetscCheck(same, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_INCOMP,
             "The tolerance, the acceptance or a limit of leaves differs between ranks; give all the same");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Translates the public choice of kernel into the request. With k = 0, screened and Helmholtz kernels are Laplace's. */
void FMMDescribeKernel(MatFMMKernel kernel, PetscScalar k, Mat_FMM *fmm)
{
  const PetscBool screened = (PetscBool)((kernel == MAT_FMM_SCREENED || kernel == MAT_FMM_HELMHOLTZ) && k != 0);
  Request        *request  = &fmm->product->request;

  fmm->kernel         = kernel;
  request->decay      = !screened ? 0 : kernel == MAT_FMM_HELMHOLTZ ? -I * (FMMComplex)k : (FMMComplex)k;
  request->form       = MatFMMKernelIsVector(kernel) ? FMM_STOKES
                        : screened                   ? FMM_SCREENED
                        : kernel == MAT_FMM_USER     ? FMM_TABULATED
                                                     : FMM_LAPLACE;
  request->profile    = Profile;
  request->wavenumber = kernel == MAT_FMM_USER ? PetscAbsScalar(k) : fabs(cimag(request->decay));
  request->solvesPDE  = (PetscBool)(kernel != MAT_FMM_USER);
  request->poisson    = kernel == MAT_FMM_NAVIER ? PetscRealPart(k) : 0.5;
}
