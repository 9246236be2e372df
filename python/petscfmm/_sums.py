"""What all kinds of MATFMM share, and the sum over scattered points."""
from __future__ import annotations

import ctypes
from typing import Any, Callable

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ._arrays import Array, Operator, address, comm_of, coordinates_of, on_all_ranks, per_axis, shaped
from ._library import Int, Pointer, Real, call, callback, choose, communicator, create_matrix, handle, integer, raised, scalar, setting

KERNELS = ("laplace", "screened", "stokes", "helmholtz", "user", "navier")

# By (values, gradients, pressure), in the order of MatFMMOutput.
OUTPUTS = [(True, False, False), (False, True, False), (True, True, False), (True, False, True), (True, True, True)]

# A copy of a matrix may call its kernel at any time.
user_kernels: list[Any] = []


def output_of(values: bool, gradients: bool, pressure: bool) -> ctypes.c_int:
    wanted = bool(values), bool(gradients), bool(pressure)
    if wanted not in OUTPUTS:
        raise ValueError("Ask for the values or the gradients; the pressure comes only with the values")
    return ctypes.c_int(OUTPUTS.index(wanted))


def kernel_of(kernel: Any, k: complex) -> tuple[ctypes.c_int, Any]:
    """The two arguments of C."""
    if not callable(kernel):
        choose([name for name in KERNELS if name != "user"], kernel)
    if k != 0 and kernel in ("laplace", "stokes"):
        raise ValueError(f"The kernel {kernel!r} has no k; name another, such as 'screened'")
    return choose(KERNELS, "user" if callable(kernel) else kernel), scalar(k)


def rows_of(count: int, width: int) -> tuple[int, ...]:
    return (count, width) if width > 1 else (count,)


class MatFMM(Operator):
    """A MATFMM as a linear operator. `mat` is the PETSc.Mat."""

    tol = setting("MatFMMSetTolerance", "MatFMMGetTolerance", Real)
    acceptance = setting("MatFMMSetAcceptance", "MatFMMGetAcceptance", Real)
    threads = setting("MatFMMSetThreads", "MatFMMGetThreads", Int)

    def __init__(self, mat: PETSc.Mat, dim: int, tol: float, periods: ArrayLike | None, threads: int) -> None:
        """The kind of matrix then finds its sizes, and initialises the operator."""
        with on_all_ranks(mat.comm) as alike:
            alike.update(dimension=dim, tol=tol, threads=threads, periods=periods)
        self.mat, self.dim = mat, dim
        self.tol, self.threads = tol, threads
        if periods is not None:
            self.periods = periods  # type: ignore[assignment]

    def _handle(self) -> Pointer:
        return handle(self.mat)

    def _action(self, transpose: bool) -> Any:
        handle(self.mat)
        return self.mat.multTranspose if transpose else self.mat.mult

    @property
    def periods(self) -> Array:
        """The period of each axis, or 0 if it is free."""
        periods = np.zeros(3)
        call("MatFMMGetPeriodic", self._handle(), address(periods))
        return periods[:self.dim]

    @periods.setter
    def periods(self, given: ArrayLike) -> None:
        with on_all_ranks(self.mat.comm):
            periods = per_axis(given, "periods", self.dim)
        call("MatFMMSetPeriodic", self._handle(), address(periods))


class KernelSum(MatFMM):
    """See kernel_sum()."""

    def __init__(self, mat: PETSc.Mat, dim: int, tol: float, periods: ArrayLike | None, threads: int) -> None:
        super().__init__(mat, dim, tol, periods, threads)
        (rows, columns), (outputs, inputs) = mat.getLocalSize(), mat.getBlockSizes()
        Operator.__init__(self, mat, (rows_of(columns // inputs, inputs), rows_of(rows // outputs, outputs)))

    def set_points(self, points: ArrayLike | None = None, targets: ArrayLike | None = None) -> None:
        """Moves the sources, the targets or both. Their numbers stay."""
        with on_all_ranks(self.mat.comm):
            moved = [None if given is None else shaped(given, name, (shape[0], self.dim), real=True)
                     for given, name, shape in zip((points, targets), ("points", "targets"), self._shapes)]
        call("MatFMMSetPoints", self._handle(), *map(address, moved))

    def set_kernel_function(self, function: Callable[[float], complex]) -> None:
        """Replaces a user's kernel. It is called with one distance at a time, to fill a table."""

        def evaluate(r: float, value: Any) -> None:
            """A failure gives NaN, which the library raises on all ranks; but at r = 0 it only marks a singular kernel."""
            try:
                with np.errstate(all="ignore"):
                    result = scalar(function(np.float64(r)))  # type: ignore[arg-type]
            except Exception as error:
                result, raised[:] = scalar(np.nan), [error] if r else []
            ctypes.memmove(value, ctypes.byref(result), ctypes.sizeof(result))

        user_kernels.append(callback(evaluate, Real, Pointer))
        call("MatFMMSetKernelFunction", self._handle(), user_kernels[-1], None)


def kernel_sum(points: ArrayLike, kernel: str | Callable[[float], complex] = "laplace", tol: float = 1e-6, *, k: complex = 0,
               targets: ArrayLike | None = None, charges: bool = True, dipoles: bool = False, values: bool = True, gradients: bool = False,
               pressure: bool = False, periods: ArrayLike | None = None, threads: int = 1, comm: Any = None) -> KernelSum:
    """The operator y_i = sum_j K(targets_i - points_j) x_j. With no targets they are the points. An infinite K(0) counts as 0.

    `points` has a row of 2 or 3 coordinates for each. The kernel is "laplace", "screened", "helmholtz", "stokes", "navier" or a smooth
    function of the distance. `k` is its wavenumber, or Poisson's ratio. A source has its charge or force and then its dipole. A target
    has its values, their gradients and then the pressure. With a `comm`, every rank gives its own points and gets its own results.
    """
    comm = comm_of(comm)
    with on_all_ranks(comm) as alike:
        source = coordinates_of(points, "points")
        target = None if targets is None else coordinates_of(targets, "targets", source.shape[1])
        if not charges and not dipoles:
            raise ValueError("The sources need charges or dipoles")
        arguments = (communicator(comm), Int(source.shape[1]), integer(len(source)), address(source),
                     integer(PETSc.DECIDE if target is None else len(target)), address(target), *kernel_of(kernel, k))
        output = output_of(values, gradients, pressure)
        alike.update(dimension=source.shape[1], kernel=callable(kernel) or kernel, k=k, inputs=(charges, dipoles), outputs=output.value)
    if dipoles:
        mat = create_matrix("MatCreateFMMWithInput", *arguments, ctypes.c_int(2 if charges else 1), output)
    else:
        mat = create_matrix("MatCreateFMM", *arguments, output)
    operator = KernelSum(mat, source.shape[1], tol, periods, threads)
    if callable(kernel):
        operator.set_kernel_function(kernel)
    return operator
