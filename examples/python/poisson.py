"""Solves -Laplacian(u) = 1 on the unit square, with u = 0 around it, by CG with PCFMM, which infers the grid from the matrix.

    PYTHONPATH=PREFIX/lib python3 poisson.py -ksp_view

With Debian's python3-petsc4py-real, use /usr/bin/python3, set PETSC_DIR=/usr/lib/petscdir/petsc-real, and add
$PETSC_DIR/lib/python3/dist-packages to PYTHONPATH.
"""
import sys

import petsc4py

# PETSc reads its options as it starts, which importing it would do with none.
petsc4py.init(sys.argv)
import petscfmm  # noqa: E402
from petsc4py import PETSc  # noqa: E402

N = 100  # interior nodes along each axis


def laplacian() -> PETSc.Mat:
    matrix = PETSc.Mat().createAIJ(N * N, nnz=(5, 4))
    for row in range(*matrix.getOwnershipRange()):
        j, i = divmod(row, N)
        matrix[row, row] = 4
        for x, y in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
            if 0 <= x < N and 0 <= y < N:
                matrix[row, x + N * y] = -1
    matrix.assemble()
    return matrix


def main() -> None:
    matrix = laplacian()
    u, b = matrix.createVecs()
    b.set(1 / (N + 1) ** 2)
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setType("cg")
    petscfmm.PCFMM(ksp.getPC())
    ksp.setFromOptions()
    ksp.solve(b, u)
    PETSc.Sys.Print("iterations", ksp.getIterationNumber())


if __name__ == "__main__":
    main()
