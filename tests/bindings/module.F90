! Calls every subroutine of the Fortran module, and compares with what was set or with an exact value.
#include <petsc/finclude/petscksp.h>
#include <petsc/finclude/petscdmda.h>
program check
  use petscfmm
  use petscdmda
  implicit none
  PetscInt, parameter :: one = 1, two = 2, three = 3, nine = 9, many = 5000, decide = PETSC_DECIDE
  PetscReal, parameter :: pi = acos(-1.0d0)
  PetscScalar, parameter :: k = 0, unit = 1
  PetscErrorCode :: ierr

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(PetscFMMInitializePackage(ierr))
  call CheckGridAndPC()
  call CheckSums()
  call CheckVolume(.false.)
  call CheckVolume(.true.)
  PetscCallA(PetscFinalize(ierr))

contains

  subroutine Expect(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what

    if (.not. holds) error stop what
  end subroutine

  ! The sum of the product with a vector of ones. It destroys the matrix.
  PetscReal function Total(A)
    Mat :: A
    Vec :: x, y
    PetscScalar :: s

    PetscCallA(MatCreateVecs(A, x, y, ierr))
    PetscCallA(VecSet(x, unit, ierr))
    PetscCallA(MatMult(A, x, y, ierr))
    PetscCallA(VecSum(y, s, ierr))
    PetscCallA(VecDestroy(x, ierr))
    PetscCallA(VecDestroy(y, ierr))
    PetscCallA(MatDestroy(A, ierr))
    Total = real(s, 8)
  end function

  subroutine CheckGridAndPC()
    DM :: da
    Mat :: G, A
    Vec :: v, w
    PC :: pc, fallback
    PetscReal :: r
    PetscInt :: i(3)
    PetscEnum :: e(4)
    character(80) :: name

    PetscCallA(DMDACreate(PETSC_COMM_WORLD, da, ierr))
    PetscCallA(DMSetDimension(da, three, ierr))
    PetscCallA(DMDASetSizes(da, nine, nine, nine, ierr))
    PetscCallA(DMDASetDof(da, one, ierr))
    PetscCallA(DMDASetStencilWidth(da, one, ierr))
    PetscCallA(DMSetUp(da, ierr))
    PetscCallA(MatCreateFMMGrid(da, MAT_FMM_LAPLACE, k, G, ierr))
    PetscCallA(DMCreateGlobalVector(da, v, ierr))
    PetscCallA(MatGetDiagonal(G, v, ierr))
    PetscCallA(VecNorm(v, NORM_INFINITY, r, ierr))
    call Expect(abs(r - 0.2527310098d0) < 1d-7, 'Watson''s constant')

    PetscCallA(DMCreateMatrix(da, A, ierr))
    PetscCallA(MatShift(A, unit, ierr))
    PetscCallA(PCCreate(PETSC_COMM_WORLD, pc, ierr))
    PetscCallA(PCSetType(pc, PCFMM, ierr))
    PetscCallA(PCSetOperators(pc, A, A, ierr))
    PetscCallA(PCFMMGetEstimate(pc, i(1), r, ierr))
    call Expect(i(1) >= 1 .and. i(1) < 9, 'the estimate')
    PetscCallA(PCFMMSetTolerance(pc, 1d-3, ierr))
    PetscCallA(PCFMMGetTolerance(pc, r, ierr))
    PetscCallA(PCFMMSetThreads(pc, one, ierr))
    PetscCallA(PCFMMGetThreads(pc, i(1), ierr))
    call Expect(r == 1d-3 .and. i(1) == 1, 'the numbers of a PC')
    PetscCallA(PCFMMSetKernel(pc, PC_FMM_KERNEL_SEPARABLE, ierr))
    PetscCallA(PCFMMSetPrecision(pc, PC_FMM_PRECISION_DOUBLE, ierr))
    PetscCallA(PCFMMSetSIMD(pc, PC_FMM_SIMD_PORTABLE, ierr))
    PetscCallA(PCFMMSetSaddleForm(pc, PC_FMM_SADDLE_TRIANGULAR, ierr))
    PetscCallA(PCFMMGetKernel(pc, e(1), ierr))
    PetscCallA(PCFMMGetPrecision(pc, e(2), ierr))
    PetscCallA(PCFMMGetSIMD(pc, e(3), ierr))
    PetscCallA(PCFMMGetSaddleForm(pc, e(4), ierr))
    call Expect(all(e == [3, 2, 1, 2]), 'the enums')
    PetscCallA(PCFMMSetGrid(pc, nine, three, two, ierr))
    PetscCallA(PCFMMGetGrid(pc, i(1), i(2), i(3), ierr))
    call Expect(all(i == [9, 3, 2]), 'the grid')
    PetscCallA(PCFMMSetPressureMass(pc, v, ierr))
    PetscCallA(PCFMMGetPressureMass(pc, w, ierr))
    PetscCallA(VecGetSize(w, i(1), ierr))
    PetscCallA(PCFMMGetFallbackPC(pc, fallback, ierr))
    PetscCallA(PCGetOptionsPrefix(fallback, name, ierr))
    call Expect(i(1) == 729 .and. name == 'pc_fmm_fallback_', 'the objects of a PC')
    PetscCallA(PCDestroy(pc, ierr))
    PetscCallA(VecDestroy(v, ierr))
    PetscCallA(MatDestroy(A, ierr))
    PetscCallA(MatDestroy(G, ierr))
    PetscCallA(DMDestroy(da, ierr))
  end subroutine

  subroutine CheckSums()
    PetscReal :: x(3, 2) = reshape([0, 0, 0, 0, 0, 2], [3, 2]), r(2), period(3), width = 4
    PetscInt :: threads
    Mat :: A
    external :: Gaussian

    PetscCallA(MatCreateFMM(PETSC_COMM_SELF, three, two, x, decide, x, MAT_FMM_LAPLACE, k, MAT_FMM_VALUES, A, ierr))
    PetscCallA(MatFMMSetTolerance(A, 1d-9, ierr))
    PetscCallA(MatFMMGetTolerance(A, r(1), ierr))
    PetscCallA(MatFMMSetAcceptance(A, 1d3, ierr))
    PetscCallA(MatFMMGetAcceptance(A, r(2), ierr))
    PetscCallA(MatFMMSetThreads(A, one, ierr))
    PetscCallA(MatFMMGetThreads(A, threads, ierr))
    PetscCallA(MatFMMSetPeriodic(A, [5d0, 6d0, 0d0], ierr))
    PetscCallA(MatFMMGetPeriodic(A, period, ierr))
    call Expect(all(r == [1d-9, 1d3]) .and. threads == 1 .and. all(period == [5, 6, 0]), 'the settings of a matrix')
    PetscCallA(MatFMMSetPeriodic(A, 0 * period, ierr))
#if PETSC_VERSION_LT(3, 22, 0)
    PetscCallA(MatFMMSetPoints(A, 2 * x, PETSC_NULL_REAL, ierr))
#else
    PetscCallA(MatFMMSetPoints(A, 2 * x, PETSC_NULL_REAL_ARRAY, ierr))
#endif
    call Expect(abs(Total(A) - 2 / (16 * pi)) < 1d-10, 'two charges')

    PetscCallA(MatCreateFMMWithInput(PETSC_COMM_SELF, three, one, x, one, x(:, 2), MAT_FMM_LAPLACE, k, MAT_FMM_DIPOLES, MAT_FMM_VALUES, A, ierr))
    call Expect(abs(Total(A) - 1 / (16 * pi)) < 1d-8, 'a dipole')

    PetscCallA(MatCreateFMM(PETSC_COMM_SELF, three, one, x, one, x(:, 2), MAT_FMM_USER, k, MAT_FMM_VALUES, A, ierr))
    PetscCallA(MatFMMSetKernelFunction(A, Gaussian, width, ierr))
    call Expect(abs(Total(A) - exp(-1.0d0)) < 1d-6, 'a user''s kernel')
  end subroutine

  ! The source is minus the Laplacian of exp(-a r^2).
  subroutine CheckVolume(batched)
    logical, intent(in) :: batched
    PetscReal :: a = 40, corner(2) = 1
    PetscReal, allocatable :: x(:), weight(:)
    PetscScalar :: u(1)
    PetscInt :: n, most
    Mat :: V
    Vec :: f, g
    PetscViewer :: viewer
    external :: Bump, Bumps

    if (batched) then
      PetscCallA(MatCreateFMMVolumeBatched(PETSC_COMM_SELF, two, -corner, corner, MAT_FMM_LAPLACE, k, Bumps, a, V, ierr))
    else
      PetscCallA(MatCreateFMMVolume(PETSC_COMM_SELF, two, -corner, corner, MAT_FMM_LAPLACE, k, Bump, a, V, ierr))
    end if
    PetscCallA(MatFMMSetLeafLimits(V, nine, many, ierr))
    PetscCallA(MatFMMGetLeafLimits(V, n, most, ierr))
    call Expect(n == 9 .and. most == many, 'the limits of leaves')
    PetscCallA(MatCreateVecs(V, f, g, ierr))
    PetscCallA(MatFMMSample(V, Bump, a, f, ierr))
    PetscCallA(MatFMMEvaluate(V, f, one, [0.1d0, 0d0], MAT_FMM_VALUES, u, ierr))
    call Expect(abs(u(1) - exp(-0.4d0)) < 1d-6, 'a volume potential')
    PetscCallA(VecGetLocalSize(f, n, ierr))
    allocate (x(2 * n), weight(n))
    PetscCallA(MatFMMGetNodes(V, x, weight, ierr))
    call Expect(abs(sum(weight) - 4) < 1d-12 .and. maxval(abs(x)) < 1, 'the nodes')
    PetscCallA(PetscViewerASCIIOpen(PETSC_COMM_SELF, 'potential.vtu', viewer, ierr))
    PetscCallA(MatFMMViewPotential(V, f, viewer, ierr))
    PetscCallA(PetscViewerDestroy(viewer, ierr))
    PetscCallA(VecDestroy(f, ierr))
    PetscCallA(VecDestroy(g, ierr))
    PetscCallA(MatDestroy(V, ierr))
  end subroutine
end program

subroutine Gaussian(r, value, width, ierr)
  use petscsys
  PetscReal :: r, width
  PetscScalar :: value
  PetscErrorCode :: ierr

  value = exp(-r**2 / width)
  ierr = 0
end subroutine

subroutine Bump(x, value, a, ierr)
  use petscsys
  PetscReal :: x(2), a
  PetscScalar :: value
  PetscErrorCode :: ierr

  value = 4 * a * (1 - a * sum(x**2)) * exp(-a * sum(x**2))
  ierr = 0
end subroutine

subroutine Bumps(n, x, value, a, ierr)
  use petscsys
  PetscInt :: n, i
  PetscReal :: x(2, n), a
  PetscScalar :: value(n)
  PetscErrorCode :: ierr

  do i = 1, n
    call Bump(x(:, i), value(i), a, ierr)
  end do
end subroutine
