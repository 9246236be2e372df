"""The potentials of sources on a grid, and of a continuous source in a box."""
from __future__ import annotations

import ctypes
import math
import operator
import os
from typing import Any, Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ._arrays import Array, Operator, address, comm_of, coordinates_of, numbers, on_all_ranks, per_axis, shaped
from ._library import Int, Pointer, call, callback, communicator, create_matrix, handle, integer, plain_errors, setting
from ._sums import MatFMM, kernel_of, output_of, rows_of

Source = Callable[[Array], ArrayLike]


class GridPotential(MatFMM):
    """See grid_potential(). `dm` is the PETSc.DMDA."""

    def __init__(self, mat: PETSc.Mat, dm: PETSc.DMDA, tol: float, threads: int) -> None:
        super().__init__(mat, dm.getDim(), tol, None, threads)
        self.dm = dm
        shape = (*dm.getCorners()[1][::-1], *((dm.getDof(),) if dm.getDof() > 1 else ()))
        Operator.__init__(self, mat, (shape, shape))


def create_grid(shape: Sequence[int], spacing: ArrayLike, comm: PETSc.Comm) -> PETSc.DMDA:
    """The last axis of an array is the first of a DMDA."""
    with on_all_ranks(comm) as alike:
        if np.shape(shape) not in ((2,), (3,)) or min(shape) < 2:
            raise ValueError("Give the shape of the grid as 2 or 3 sizes, each of at least 2")
        sizes = [operator.index(size) for size in shape][::-1]
        integer(math.prod(sizes) * len(sizes))
        steps = per_axis(spacing, "spacings", len(sizes))[::-1]
        if steps.min() <= 0:
            raise ValueError("The spacings must be positive")
        alike.update(shape=sizes, spacing=steps)
    with plain_errors():
        dm = PETSc.DMDA().create(sizes=sizes, stencil_width=0, comm=comm)
        dm.setUniformCoordinates(*(end for size, step in zip(sizes, steps) for end in (0, (size - 1) * step)))
    return dm


def grid_potential(grid: Sequence[int] | PETSc.DMDA, spacing: ArrayLike | None = None, kernel: str = "laplace", tol: float = 1e-6, *,
                   k: complex = 0, threads: int = 1, comm: Any = None) -> GridPotential:
    """The operator u = G f that solves the 5- or 7-point form of -Laplacian(u) = f on a grid with no walls.

    `grid` is the shape of the arrays, with a `spacing` for each of their axes or one for all (by default 1); or a DMDA with coordinates.
    The kernel is "laplace", or "screened" or "helmholtz" with the wavenumber `k`. Each rank has the box that the DMDA gives it.
    """
    dm = grid if isinstance(grid, PETSc.DMDA) else create_grid(grid, 1 if spacing is None else spacing, comm_of(comm))
    pointer = handle(dm)
    with on_all_ranks(dm.comm) as alike:
        if dm is grid and spacing is not None:
            raise ValueError("A DMDA takes no spacing; call its setUniformCoordinates()")
        arguments = kernel_of(kernel, k)
        alike.update(kernel=kernel, k=k)
    return GridPotential(create_matrix("MatCreateFMMGrid", pointer, *arguments), dm, tol, threads)


def memory_at(pointer: int, shape: tuple[int, ...], dtype: Any) -> Any:
    memory: Any = (ctypes.c_char * (math.prod(shape) * np.dtype(dtype).itemsize)).from_address(pointer)
    return np.frombuffer(memory, dtype).reshape(shape)


def values_of(source: Source, points: Array, components: int) -> Array:
    """A constant serves all points."""
    shape = rows_of(len(points), components)
    return np.broadcast_to(shaped(source(points), "values of the source", shape, shape[1:]), shape)


def source_callback(source: Source, dim: int, components: int, vectorized: bool) -> Any:
    def batch(n: int, x: int, value: int) -> None:
        points = memory_at(x, (n, dim), np.float64).copy()
        given = values_of(source if vectorized else lambda one: source(one[0]), points, components)
        memory_at(value, given.shape, PETSc.ScalarType)[...] = given

    return callback(batch, Int, Pointer, Pointer) if vectorized else callback(lambda x, value: batch(1, x, value), Pointer, Pointer)


class VolumePotential(MatFMM):
    """See volume_potential(). `nodes` has a row for each of this rank's nodes, and `weights` are theirs in an integral over the box."""

    leaves = setting("MatFMMSetLeafLimits", "MatFMMGetLeafLimits", Int, 2)

    def _refine(self) -> None:
        with plain_errors():
            self.mat.setUp()
        self._components = self.mat.getBlockSize()
        count = self.mat.getLocalSize()[0] // self._components
        Operator.__init__(self, self.mat, (rows_of(count, self._components),) * 2)
        self.nodes, self.weights = np.empty((count, self.dim)), np.empty(count)
        call("MatFMMGetNodes", self._handle(), address(self.nodes), address(self.weights))

    def sample(self, source: Source, vectorized: bool = True) -> Array:
        """The values of any source at the nodes, as the operator takes them."""
        if not vectorized:
            function = source_callback(source, self.dim, self._components, False)
            call("MatFMMSample", self._handle(), function, None, handle(self._vectors[0]))
            return np.array(self._vectors[0].array_r)
        with on_all_ranks(self.mat.comm):
            values = values_of(source, self.nodes.copy(), self._components).flatten()
        return values

    def evaluate(self, f: ArrayLike, points: ArrayLike, *, values: bool = True, gradients: bool = False, pressure: bool = False) -> Array:
        """The potential at any points, of the source that has the values f at the nodes. It costs a product."""
        with on_all_ranks(self.mat.comm):
            x, output = coordinates_of(points, "points", self.dim), output_of(values, gradients, pressure)
        width = self._components * (bool(values) + bool(gradients) * self.dim) + bool(pressure)
        result = np.zeros(rows_of(len(x), width), PETSc.ScalarType)
        call("MatFMMEvaluate", self._handle(), handle(self._load(f)), integer(len(x)), address(x), output, address(result))
        return result

    def write(self, f: ArrayLike, path: str | os.PathLike[str]) -> None:
        """Writes that source and its potential for ParaView, to a file whose name ends in .vtu."""
        source = self._load(f)
        with plain_errors():
            viewer = PETSc.Viewer().createASCII(os.fspath(path), comm=self.mat.comm)
        try:
            call("MatFMMViewPotential", self._handle(), handle(source), handle(viewer))
        finally:
            viewer.destroy()


def volume_potential(source: Source, low: ArrayLike, high: ArrayLike, kernel: str = "laplace", tol: float = 1e-6, *, k: complex = 0,
                     periods: ArrayLike | None = None, leaves: tuple[int, int] | None = None, vectorized: bool = True, threads: int = 1,
                     comm: Any = None) -> VolumePotential:
    """The operator that takes a source to the integral of K(x - y) f(y) over a box, on nodes that resolve the given source.

    source(points) gets an array with a row for each point, and returns a value or a row of forces for each; with vectorized=False it gets
    one point. `low` and `high` are the corners of the box, and `leaves` the least and the most leaves of the tree.
    """
    comm = comm_of(comm)
    with on_all_ranks(comm) as alike:
        dim = numbers(low, "coordinates of the lower corner", real=True).size
        corners = [shaped(corner, "coordinates of a corner", (dim,), real=True) for corner in (low, high)]
        function = source_callback(source, dim, dim if kernel in ("stokes", "navier") else 1, vectorized)
        arguments = (communicator(comm), Int(dim), *map(address, corners), *kernel_of(kernel, k), function, None)
        alike.update(dimension=dim, kernel=kernel, k=k, leaves=leaves)
    mat = create_matrix("MatCreateFMMVolumeBatched" if vectorized else "MatCreateFMMVolume", *arguments)
    mat.setAttr("petscfmm source", function)
    potential = VolumePotential(mat, dim, tol, periods, threads)
    if leaves is not None:
        potential.leaves = leaves
    potential._refine()
    return potential
