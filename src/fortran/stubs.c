/* The entry points of the Fortran module. Fortran passes every argument by address, and the error code last. */
#include "compat.h"
#include <petscfmm.h>

/* Since 3.20 the first macro is always defined, as a deprecated name for the second. */
#if (PETSC_VERSION_LT(3, 20, 0) && defined(PETSC_HAVE_FORTRAN)) || defined(PETSC_USE_FORTRAN_BINDINGS)
  #if PETSC_VERSION_LT(3, 23, 0)
    #include <petsc/private/fortranimpl.h>
  #else
    #include <petsc/private/ftnimpl.h>
  #endif

  #if defined(PETSC_HAVE_FORTRAN_UNDERSCORE)
    #define SYMBOL(name) name##_
  #else
    #define SYMBOL(name) name
  #endif

  #define STUB(name, ...)                                                                                                                  \
    PETSC_EXTERN void SYMBOL(name)(__VA_ARGS__);                                                                                           \
    void              SYMBOL(name)(__VA_ARGS__)

  #define OR_NULL(array) (FORTRANNULLREAL(array) ? NULL : (array))

  // NOLINTBEGIN(bugprone-macro-parentheses)
  #define SETTING(Object, Type, set, Set, get, Get)                                                                                        \
    STUB(set, Object *object, Type *value, PetscErrorCode *ierr)                                                                           \
    {                                                                                                                                      \
      *ierr = Set(*object, *value);                                                                                                        \
    }                                                                                                                                      \
    STUB(get, Object *object, Type *value, PetscErrorCode *ierr)                                                                           \
    {                                                                                                                                      \
      *ierr = Get(*object, value);                                                                                                         \
    }
// NOLINTEND(bugprone-macro-parentheses)

SETTING(PC, PetscReal, pcfmmsettolerance, PCFMMSetTolerance, pcfmmgettolerance, PCFMMGetTolerance)
SETTING(PC, PCFMMKernel, pcfmmsetkernel, PCFMMSetKernel, pcfmmgetkernel, PCFMMGetKernel)
SETTING(PC, PCFMMPrecision, pcfmmsetprecision, PCFMMSetPrecision, pcfmmgetprecision, PCFMMGetPrecision)
SETTING(PC, PCFMMSIMD, pcfmmsetsimd, PCFMMSetSIMD, pcfmmgetsimd, PCFMMGetSIMD)
SETTING(PC, PetscInt, pcfmmsetthreads, PCFMMSetThreads, pcfmmgetthreads, PCFMMGetThreads)
SETTING(PC, Vec, pcfmmsetpressuremass, PCFMMSetPressureMass, pcfmmgetpressuremass, PCFMMGetPressureMass)
SETTING(PC, PCFMMSaddleForm, pcfmmsetsaddleform, PCFMMSetSaddleForm, pcfmmgetsaddleform, PCFMMGetSaddleForm)
SETTING(Mat, PetscReal, matfmmsettolerance, MatFMMSetTolerance, matfmmgettolerance, MatFMMGetTolerance)
SETTING(Mat, PetscReal, matfmmsetacceptance, MatFMMSetAcceptance, matfmmgetacceptance, MatFMMGetAcceptance)
SETTING(Mat, PetscInt, matfmmsetthreads, MatFMMSetThreads, matfmmgetthreads, MatFMMGetThreads)

typedef void Pointwise(const PetscReal *, PetscScalar *, void *, PetscErrorCode *);
typedef void Batched(const PetscInt *, const PetscReal *, PetscScalar *, void *, PetscErrorCode *);

/* A user's subroutine, and its context. Copies of a matrix call it too, so it is kept until PetscFinalize(). */
typedef struct Callback {
  Pointwise       *pointwise;
  Batched         *batched;
  void            *context;
  struct Callback *next;
} Callback;

static Callback *callbacks;

static PetscErrorCode FreeCallbacks(void)
{
  PetscFunctionBegin;
  while (callbacks) {
    Callback *first = callbacks;

    callbacks = first->next;
    PetscCall(PetscFree(first));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Keep(Callback wanted, Callback **kept)
{
  PetscFunctionBegin;
  for (*kept = callbacks; *kept; *kept = (*kept)->next)
    if ((*kept)->pointwise == wanted.pointwise && (*kept)->batched == wanted.batched && (*kept)->context == wanted.context)
      PetscFunctionReturn(PETSC_SUCCESS);
  if (!callbacks) PetscCall(PetscRegisterFinalize(FreeCallbacks));
  PetscCall(PetscNew(kept));
  wanted.next = callbacks;
  **kept      = wanted;
  callbacks   = *kept;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CallSource(const PetscReal x[], PetscScalar value[], void *context)
{
  const Callback *callback = (const Callback *)context;
  PetscErrorCode  error    = PETSC_SUCCESS;

  callback->pointwise(x, value, callback->context, &error);
  return error;
}

static PetscErrorCode CallKernel(PetscReal r, PetscScalar *value, void *context)
{
  return CallSource(&r, value, context);
}

static PetscErrorCode CallBatch(PetscInt n, const PetscReal x[], PetscScalar value[], void *context)
{
  const Callback *callback = (const Callback *)context;
  PetscErrorCode  error    = PETSC_SUCCESS;

  callback->batched(&n, x, value, callback->context, &error);
  return error;
}

STUB(petscfmminitializepackage, PetscErrorCode *ierr)
{
  *ierr = PetscFMMInitializePackage();
}

STUB(pcfmmsetgrid, PC *pc, const PetscInt *mx, const PetscInt *my, const PetscInt *mz, PetscErrorCode *ierr)
{
  *ierr = PCFMMSetGrid(*pc, *mx, *my, *mz);
}

STUB(pcfmmgetgrid, PC *pc, PetscInt *mx, PetscInt *my, PetscInt *mz, PetscErrorCode *ierr)
{
  *ierr = PCFMMGetGrid(*pc, mx, my, mz);
}

STUB(pcfmmgetestimate, PC *pc, PetscInt *iterations, PetscReal *work, PetscErrorCode *ierr)
{
  *ierr = PCFMMGetEstimate(*pc, iterations, work);
}

STUB(pcfmmgetfallbackpc, PC *pc, PC *fallback, PetscErrorCode *ierr)
{
  *ierr = PCFMMGetFallbackPC(*pc, fallback);
}

STUB(matcreatefmm, const MPI_Fint *comm, const PetscInt *dim, const PetscInt *sources, const PetscReal *source, const PetscInt *targets,
     const PetscReal *target, const MatFMMKernel *kernel, const PetscScalar *k, const MatFMMOutput *output, Mat *mat, PetscErrorCode *ierr)
{
  *ierr = MatCreateFMM(MPI_Comm_f2c(*comm), *dim, *sources, OR_NULL(source), *targets, OR_NULL(target), *kernel, *k, *output, mat);
}

STUB(matcreatefmmwithinput, const MPI_Fint *comm, const PetscInt *dim, const PetscInt *sources, const PetscReal *source,
     const PetscInt *targets, const PetscReal *target, const MatFMMKernel *kernel, const PetscScalar *k, const MatFMMInput *input,
     const MatFMMOutput *output, Mat *mat, PetscErrorCode *ierr)
{
  *ierr = MatCreateFMMWithInput(MPI_Comm_f2c(*comm), *dim, *sources, OR_NULL(source), *targets, OR_NULL(target), *kernel, *k, *input,
                                *output, mat);
}

STUB(matfmmsetpoints, Mat *mat, const PetscReal *source, const PetscReal *target, PetscErrorCode *ierr)
{
  *ierr = MatFMMSetPoints(*mat, OR_NULL(source), OR_NULL(target));
}

STUB(matfmmsetperiodic, Mat *mat, const PetscReal *period, PetscErrorCode *ierr)
{
  *ierr = MatFMMSetPeriodic(*mat, OR_NULL(period));
}

STUB(matfmmgetperiodic, Mat *mat, PetscReal *period, PetscErrorCode *ierr)
{
  *ierr = MatFMMGetPeriodic(*mat, OR_NULL(period));
}

STUB(matfmmsetkernelfunction, Mat *mat, Pointwise *function, void *context, PetscErrorCode *ierr)
{
  Callback *kept = NULL;

  *ierr = Keep((Callback){.pointwise = function, .context = context}, &kept);
  if (*ierr) return;
  *ierr = MatFMMSetKernelFunction(*mat, CallKernel, kept);
}

STUB(matcreatefmmgrid, DM *da, const MatFMMKernel *kernel, const PetscScalar *k, Mat *mat, PetscErrorCode *ierr)
{
  *ierr = MatCreateFMMGrid(*da, *kernel, *k, mat);
}

STUB(matcreatefmmvolume, const MPI_Fint *comm, const PetscInt *dim, const PetscReal *low, const PetscReal *high, const MatFMMKernel *kernel,
     const PetscScalar *k, Pointwise *function, void *context, Mat *mat, PetscErrorCode *ierr)
{
  Callback *kept = NULL;

  *ierr = Keep((Callback){.pointwise = function, .context = context}, &kept);
  if (*ierr) return;
  *ierr = MatCreateFMMVolume(MPI_Comm_f2c(*comm), *dim, OR_NULL(low), OR_NULL(high), *kernel, *k, CallSource, kept, mat);
}

STUB(matcreatefmmvolumebatched, const MPI_Fint *comm, const PetscInt *dim, const PetscReal *low, const PetscReal *high,
     const MatFMMKernel *kernel, const PetscScalar *k, Batched *function, void *context, Mat *mat, PetscErrorCode *ierr)
{
  Callback *kept = NULL;

  *ierr = Keep((Callback){.batched = function, .context = context}, &kept);
  if (*ierr) return;
  *ierr = MatCreateFMMVolumeBatched(MPI_Comm_f2c(*comm), *dim, OR_NULL(low), OR_NULL(high), *kernel, *k, CallBatch, kept, mat);
}

STUB(matfmmsetleaflimits, Mat *mat, const PetscInt *fewest, const PetscInt *most, PetscErrorCode *ierr)
{
  *ierr = MatFMMSetLeafLimits(*mat, *fewest, *most);
}

STUB(matfmmgetleaflimits, Mat *mat, PetscInt *fewest, PetscInt *most, PetscErrorCode *ierr)
{
  *ierr = MatFMMGetLeafLimits(*mat, fewest, most);
}

STUB(matfmmgetnodes, Mat *mat, PetscReal *x, PetscReal *weight, PetscErrorCode *ierr)
{
  *ierr = MatFMMGetNodes(*mat, OR_NULL(x), OR_NULL(weight));
}

STUB(matfmmsample, Mat *mat, Pointwise *function, void *context, Vec *vec, PetscErrorCode *ierr)
{
  Callback *kept = NULL;

  *ierr = Keep((Callback){.pointwise = function, .context = context}, &kept);
  if (*ierr) return;
  *ierr = MatFMMSample(*mat, CallSource, kept, *vec);
}

STUB(matfmmevaluate, Mat *mat, Vec *source, const PetscInt *n, const PetscReal *x, const MatFMMOutput *output, PetscScalar *result,
     PetscErrorCode *ierr)
{
  *ierr = MatFMMEvaluate(*mat, *source, *n, OR_NULL(x), *output, result);
}

STUB(matfmmviewpotential, Mat *mat, Vec *source, PetscViewer *viewer, PetscErrorCode *ierr)
{
  PetscViewer patched;

  PetscPatchDefaultViewers_Fortran(viewer, patched);
  *ierr = MatFMMViewPotential(*mat, *source, patched);
}
#endif
