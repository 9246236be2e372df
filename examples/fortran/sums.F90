! The mean potential of a unit charge that is spread over random points in a cube.
!
!   mpif90 -ffree-line-length-none sums.F90 -o sums $(pkg-config --cflags --libs petscfmm) && ./sums
#include <petsc/finclude/petscksp.h>
use petscfmm
PetscInt, parameter :: dim = 3, n = 20000, same = PETSC_DECIDE
PetscScalar :: k = 0, charge = 1.0d0 / n, total
PetscReal :: x(dim, n)
Mat :: A
Vec :: q, u
PetscErrorCode :: ierr

PetscCallA(PetscInitialize(ierr))
call random_number(x)
PetscCallA(MatCreateFMM(PETSC_COMM_SELF, dim, n, x, same, x, MAT_FMM_LAPLACE, k, MAT_FMM_VALUES, A, ierr))
PetscCallA(MatCreateVecs(A, q, u, ierr))
PetscCallA(VecSet(q, charge, ierr))
PetscCallA(MatMult(A, q, u, ierr))
PetscCallA(VecDot(u, q, total, ierr))
print '(a, f8.5)', 'mean potential', real(total)
PetscCallA(PetscFinalize(ierr))
end
