! Every function and constant of petscfmm.h. The module has only interfaces, so a program needs no library but the C one.
!
! The user's subroutines have the arguments of their C types, and then ierr:
!   kernel(r, value, context, ierr)    source(x, value, context, ierr)    batch(n, x, value, context, ierr)
module petscfmm
#include <petsc/finclude/petscksp.h>
#if !defined(MPIU_Comm)
#define MPIU_Comm MPI_Comm
#endif
  use petscksp
  implicit none

  character(len=*), parameter :: PCFMM = 'fmm', MATFMM = 'fmm'

  enum, bind(c)
    enumerator :: PC_FMM_PRECISION_AUTO, PC_FMM_PRECISION_SINGLE, PC_FMM_PRECISION_DOUBLE
  end enum
  enum, bind(c)
    enumerator :: PC_FMM_SIMD_AUTO, PC_FMM_SIMD_PORTABLE, PC_FMM_SIMD_AVX2
    enumerator :: PC_FMM_SIMD_AVX512
  end enum
  enum, bind(c)
    enumerator :: PC_FMM_KERNEL_AUTO, PC_FMM_KERNEL_LATTICE, PC_FMM_KERNEL_CONTINUUM
    enumerator :: PC_FMM_KERNEL_SEPARABLE
  end enum
  enum, bind(c)
    enumerator :: PC_FMM_SADDLE_AUTO, PC_FMM_SADDLE_DIAGONAL, PC_FMM_SADDLE_TRIANGULAR
  end enum
  enum, bind(c)
    enumerator :: MAT_FMM_LAPLACE, MAT_FMM_SCREENED, MAT_FMM_STOKES
    enumerator :: MAT_FMM_HELMHOLTZ, MAT_FMM_USER, MAT_FMM_NAVIER
  end enum
  enum, bind(c)
    enumerator :: MAT_FMM_CHARGES, MAT_FMM_DIPOLES, MAT_FMM_CHARGES_AND_DIPOLES
  end enum
  enum, bind(c)
    enumerator :: MAT_FMM_VALUES, MAT_FMM_GRADIENTS, MAT_FMM_VALUES_AND_GRADIENTS
    enumerator :: MAT_FMM_VALUES_AND_PRESSURE, MAT_FMM_VALUES_GRADIENTS_AND_PRESSURE
  end enum

  interface
    subroutine PetscFMMInitializePackage(ierr)
      import
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMSetTolerance(pc, value, ierr)
      import
      PC :: pc
      PetscReal, intent(in) :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMGetTolerance(pc, value, ierr)
      import
      PC :: pc
      PetscReal :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMSetKernel(pc, value, ierr)
      import
      PC :: pc
      PetscEnum, intent(in) :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMGetKernel(pc, value, ierr)
      import
      PC :: pc
      PetscEnum :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMSetPrecision(pc, value, ierr)
      import
      PC :: pc
      PetscEnum, intent(in) :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMGetPrecision(pc, value, ierr)
      import
      PC :: pc
      PetscEnum :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMSetSIMD(pc, value, ierr)
      import
      PC :: pc
      PetscEnum, intent(in) :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMGetSIMD(pc, value, ierr)
      import
      PC :: pc
      PetscEnum :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMSetThreads(pc, value, ierr)
      import
      PC :: pc
      PetscInt, intent(in) :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMGetThreads(pc, value, ierr)
      import
      PC :: pc
      PetscInt :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMSetGrid(pc, mx, my, mz, ierr)
      import
      PC :: pc
      PetscInt, intent(in) :: mx, my, mz
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMGetGrid(pc, mx, my, mz, ierr)
      import
      PC :: pc
      PetscInt :: mx, my, mz
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMSetPressureMass(pc, value, ierr)
      import
      PC :: pc
      Vec :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMGetPressureMass(pc, value, ierr)
      import
      PC :: pc
      Vec :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMSetSaddleForm(pc, value, ierr)
      import
      PC :: pc
      PetscEnum, intent(in) :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMGetSaddleForm(pc, value, ierr)
      import
      PC :: pc
      PetscEnum :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMGetEstimate(pc, iterations, work, ierr)
      import
      PC :: pc
      PetscInt :: iterations
      PetscReal :: work
      PetscErrorCode :: ierr
    end subroutine
    subroutine PCFMMGetFallbackPC(pc, fallback, ierr)
      import
      PC :: pc, fallback
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatCreateFMM(comm, dim, sources, source, targets, target, kernel, k, output, mat, ierr)
      import
      MPIU_Comm, intent(in) :: comm
      PetscInt, intent(in) :: dim, sources, targets
      PetscReal, intent(in) :: source(*), target(*)
      PetscEnum, intent(in) :: kernel, output
      PetscScalar, intent(in) :: k
      Mat :: mat
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatCreateFMMWithInput(comm, dim, sources, source, targets, target, kernel, k, input, output, mat, ierr)
      import
      MPIU_Comm, intent(in) :: comm
      PetscInt, intent(in) :: dim, sources, targets
      PetscReal, intent(in) :: source(*), target(*)
      PetscEnum, intent(in) :: kernel, input, output
      PetscScalar, intent(in) :: k
      Mat :: mat
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMSetPoints(mat, source, target, ierr)
      import
      Mat :: mat
      PetscReal, intent(in) :: source(*), target(*)
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMSetPeriodic(mat, period, ierr)
      import
      Mat :: mat
      PetscReal, intent(in) :: period(*)
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMGetPeriodic(mat, period, ierr)
      import
      Mat :: mat
      PetscReal :: period(*)
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMSetKernelFunction(mat, function, context, ierr)
      import
      Mat :: mat
      external :: function
!GCC$ ATTRIBUTES NO_ARG_CHECK :: context
      type(*) :: context
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMSetTolerance(mat, value, ierr)
      import
      Mat :: mat
      PetscReal, intent(in) :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMGetTolerance(mat, value, ierr)
      import
      Mat :: mat
      PetscReal :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMSetAcceptance(mat, value, ierr)
      import
      Mat :: mat
      PetscReal, intent(in) :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMGetAcceptance(mat, value, ierr)
      import
      Mat :: mat
      PetscReal :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMSetThreads(mat, value, ierr)
      import
      Mat :: mat
      PetscInt, intent(in) :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMGetThreads(mat, value, ierr)
      import
      Mat :: mat
      PetscInt :: value
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatCreateFMMGrid(da, kernel, k, mat, ierr)
      import
      DM :: da
      PetscEnum, intent(in) :: kernel
      PetscScalar, intent(in) :: k
      Mat :: mat
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatCreateFMMVolume(comm, dim, low, high, kernel, k, function, context, mat, ierr)
      import
      MPIU_Comm, intent(in) :: comm
      PetscInt, intent(in) :: dim
      PetscReal, intent(in) :: low(*), high(*)
      PetscEnum, intent(in) :: kernel
      PetscScalar, intent(in) :: k
      external :: function
!GCC$ ATTRIBUTES NO_ARG_CHECK :: context
      type(*) :: context
      Mat :: mat
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatCreateFMMVolumeBatched(comm, dim, low, high, kernel, k, function, context, mat, ierr)
      import
      MPIU_Comm, intent(in) :: comm
      PetscInt, intent(in) :: dim
      PetscReal, intent(in) :: low(*), high(*)
      PetscEnum, intent(in) :: kernel
      PetscScalar, intent(in) :: k
      external :: function
!GCC$ ATTRIBUTES NO_ARG_CHECK :: context
      type(*) :: context
      Mat :: mat
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMSetLeafLimits(mat, fewest, most, ierr)
      import
      Mat :: mat
      PetscInt, intent(in) :: fewest, most
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMGetLeafLimits(mat, fewest, most, ierr)
      import
      Mat :: mat
      PetscInt :: fewest, most
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMGetNodes(mat, x, weight, ierr)
      import
      Mat :: mat
      PetscReal :: x(*), weight(*)
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMSample(mat, function, context, vec, ierr)
      import
      Mat :: mat
      external :: function
!GCC$ ATTRIBUTES NO_ARG_CHECK :: context
      type(*) :: context
      Vec :: vec
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMEvaluate(mat, source, n, x, output, result, ierr)
      import
      Mat :: mat
      Vec :: source
      PetscInt, intent(in) :: n
      PetscReal, intent(in) :: x(*)
      PetscEnum, intent(in) :: output
      PetscScalar :: result(*)
      PetscErrorCode :: ierr
    end subroutine
    subroutine MatFMMViewPotential(mat, source, viewer, ierr)
      import
      Mat :: mat
      Vec :: source
      PetscViewer :: viewer
      PetscErrorCode :: ierr
    end subroutine
  end interface
end module
