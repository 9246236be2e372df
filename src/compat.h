/* Every difference between the supported PETSc versions. */
#pragma once

#include <petsc/private/petscimpl.h>
#include <petscvec.h>

#if PETSC_VERSION_LT(3, 18, 0)
  #error "petscfmm needs PETSc 3.18 or later"
#endif

#if !defined(PETSC_USE_REAL_DOUBLE)
  #error "petscfmm needs a PETSc in double precision"
#endif

#if PETSC_VERSION_LT(3, 19, 0)
  #define PETSC_SUCCESS 0
#endif

#if PETSC_VERSION_LT(3, 20, 0)
  #define PetscAssertPointer PetscValidPointer
#endif

#if PETSC_VERSION_LT(3, 22, 0)
typedef size_t FMMSegCount;
  #define FMMVecSetInf(v) VecSetInf(v)
#else
typedef PetscCount        FMMSegCount;
  #define FMMVecSetInf(v) VecFlag(v, 1)
#endif

#if PETSC_VERSION_LT(3, 23, 0)
typedef PetscOptionItems *FMMOptionItems;
#else
typedef PetscOptionItems  FMMOptionItems;
#endif

#if PETSC_VERSION_LT(3, 24, 0)
typedef void (*FMMShellOperation)(void);
#else
typedef PetscErrorCodeFn *FMMShellOperation;
#endif

/* Defines `name` as a destructor for FMMContainerSetDestroy() that calls destroy(pointer). From 3.23 a destructor is given the address. */
#if PETSC_VERSION_LT(3, 23, 0)
  #define FMM_DEFINE_DESTRUCTOR(name, destroy)                                                                                             \
    static PetscErrorCode name(void *pointer)                                                                                              \
    {                                                                                                                                      \
      return destroy(pointer);                                                                                                             \
    }
  #define FMMContainerSetDestroy PetscContainerSetUserDestroy
#else
  #define FMM_DEFINE_DESTRUCTOR(name, destroy)                                                                                             \
    static PetscErrorCode name(void *address)                                                                                              \
    {                                                                                                                                      \
      return destroy(*(void **)address);                                                                                                   \
    }
  #define FMMContainerSetDestroy(container, destructor) PetscContainerSetCtxDestroy(container, (PetscCtxDestroyFn *)(destructor))
#endif

/* In-place reduction of a few numbers. MPIU_Allreduce changed its return type in 3.22; the plain call did not. */
static inline PetscErrorCode FMMAllreduce(void *data, PetscMPIInt count, MPI_Datatype type, MPI_Op op, MPI_Comm comm)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, data, count, type, op, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An error leaves the names of its functions on the stack of a PETSc with debugging. Whoever recovers from one takes them off. */
#if defined(PETSC_USE_DEBUG) && !defined(PETSC_HAVE_THREADSAFETY)
  #define FMMStackDepth()       (petscstack.currentsize)
  #define FMMStackUnwind(depth) (petscstack.currentsize = (depth))
#else
  #define FMMStackDepth()       0
  #define FMMStackUnwind(depth) ((void)(depth))
#endif

/* A call for each new object, through PETSc's logging. Before 3.20 that has room for one, which must pass each object on. */
typedef PetscErrorCode FMMObjectCallback(PetscObject);

typedef struct {
  FMMObjectCallback *earlier;
} FMMObjectWatch;

static inline PetscErrorCode FMMObjectWatchBegin(PETSC_UNUSED FMMObjectCallback *callback, FMMObjectWatch *watch)
{
  PetscFunctionBegin;
  watch->earlier = NULL;
#if defined(PETSC_USE_LOG) && PETSC_VERSION_LT(3, 20, 0)
  watch->earlier = PetscLogPHC;
  PetscLogPHC    = callback;
#elif defined(PETSC_USE_LOG)
  PetscLogHandler handler;

  PetscCall(PetscLogHandlerCreateLegacy(PETSC_COMM_SELF, NULL, NULL, callback, NULL, &handler));
  PetscCall(PetscLogHandlerStart(handler));
  PetscCall(PetscLogHandlerDestroy(&handler));
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For PetscFinalize(), which stops log handlers by itself. */
static inline PetscErrorCode FMMObjectWatchEnd(PETSC_UNUSED const FMMObjectWatch *watch)
{
#if defined(PETSC_USE_LOG) && PETSC_VERSION_LT(3, 20, 0)
  if (PetscLogPHC) PetscLogPHC = watch->earlier;
#endif
  return PETSC_SUCCESS;
}
