! Solves -Laplacian(u) = 1 on the unit square, with u = 0 around it, by CG with PCFMM, which infers the grid from the matrix.
!
!   mpif90 -ffree-line-length-none poisson.F90 -o poisson $(pkg-config --cflags --libs petscfmm) && ./poisson
program poisson
#include <petsc/finclude/petscksp.h>
  use petscfmm
  implicit none

  PetscInt, parameter :: n = 100 ! interior nodes along each axis
  PetscScalar, parameter :: source = 1.0d0 / (n + 1)**2
  Mat :: A
  Vec :: b, u
  KSP :: ksp
  PC :: pc
  PetscInt :: iterations
  PetscMPIInt :: rank
  PetscErrorCode :: ierr

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(PetscFMMInitializePackage(ierr))

  call Assemble()
  PetscCallA(MatCreateVecs(A, u, b, ierr))
  PetscCallA(VecSet(b, source, ierr))

  PetscCallA(KSPCreate(PETSC_COMM_WORLD, ksp, ierr))
  PetscCallA(KSPSetOperators(ksp, A, A, ierr))
  PetscCallA(KSPSetType(ksp, KSPCG, ierr))
  PetscCallA(KSPGetPC(ksp, pc, ierr))
  PetscCallA(PCSetType(pc, PCFMM, ierr))
  PetscCallA(KSPSetFromOptions(ksp, ierr))
  PetscCallA(KSPSolve(ksp, b, u, ierr))
  PetscCallA(KSPGetIterationNumber(ksp, iterations, ierr))
  PetscCallMPIA(MPI_Comm_rank(PETSC_COMM_WORLD, rank, ierr))
  if (rank == 0) print '(a, i0)', 'iterations ', iterations

  PetscCallA(KSPDestroy(ksp, ierr))
  PetscCallA(VecDestroy(b, ierr))
  PetscCallA(VecDestroy(u, ierr))
  PetscCallA(MatDestroy(A, ierr))
  PetscCallA(PetscFinalize(ierr))

contains

  ! The five-point stencil. PETSc ignores negative columns.
  subroutine Assemble()
    PetscInt, parameter :: one = 1, five = 5
    PetscScalar, parameter :: weights(5) = [4, -1, -1, -1, -1]
    PetscInt :: first, last, row, columns(5)

    PetscCallA(MatCreate(PETSC_COMM_WORLD, A, ierr))
    PetscCallA(MatSetSizes(A, PETSC_DECIDE, PETSC_DECIDE, n * n, n * n, ierr))
    PetscCallA(MatSetUp(A, ierr))
    PetscCallA(MatGetOwnershipRange(A, first, last, ierr))
    do row = first, last - 1
      columns = merge([row, row - 1, row + 1, row - n, row + n], -one, &
                      [.true., mod(row, n) > 0, mod(row, n) < n - 1, row >= n, row < n * (n - 1)])
      PetscCallA(MatSetValues(A, one, [row], five, columns, weights, INSERT_VALUES, ierr))
    end do
    PetscCallA(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY, ierr))
    PetscCallA(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY, ierr))
  end subroutine
end program
