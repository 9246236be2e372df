"""Users' arrays, checked and converted for PETSc; and the linear operator on them."""
from __future__ import annotations

import contextlib
import zlib
from typing import Any, Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray
from petsc4py import PETSc

from ._library import COMPLEX, Pointer, plain_errors

try:
    from scipy.sparse.linalg import LinearOperator
except ImportError:
    class LinearOperator:  # type: ignore[no-redef]
        """All that is needed of SciPy's, for users of petsc4py who have none."""

        def __init__(self, dtype: Any, shape: tuple[int, int]) -> None:
            self.dtype, self.shape = np.dtype(dtype), shape

        def __matmul__(self: Any, x: ArrayLike) -> Any:
            return self.matvec(x)

Array = NDArray[Any]


def numbers(given: ArrayLike, name: str, real: bool = False) -> Array:
    """A finite, aligned and contiguous array of PETSc's scalars or of doubles. It may be the one that was given."""
    array = np.asarray(given)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"The {name} must be numbers, and not of type {array.dtype}")
    if array.dtype.kind == "c" and (real or not COMPLEX):
        cure = "give real ones" if real else "this PETSc is real, so take each part by itself or use a complex PETSc"
        raise TypeError(f"The {name} are complex; {cure}")
    array = np.require(array, np.float64 if real else PETSc.ScalarType, ["C", "A"])
    if not np.isfinite(array).all():
        raise ValueError(f"The {name} hold NaN or Inf")
    return array


def shaped(given: ArrayLike, name: str, *shapes: tuple[int, ...], real: bool = False) -> Array:
    array = numbers(given, name, real)
    if array.shape not in shapes:
        raise ValueError(f"The {name} have the shape {array.shape}; give {' or '.join(dict.fromkeys(map(str, shapes)))}")
    return array


def coordinates_of(given: ArrayLike, name: str, dim: int = 0) -> Array:
    array = numbers(given, name, real=True)
    if array.ndim != 2 or array.shape[1] not in ((dim,) if dim else (2, 3)):
        raise ValueError(f"The {name} have the shape {array.shape}; give a row of {dim or '2 or 3'} coordinates for each")
    return array


def per_axis(given: ArrayLike, name: str, dim: int) -> Array:
    """One number serves all axes."""
    return np.full(dim, shaped(given, name, (dim,), (), real=True))


def address(array: Array | None) -> Pointer:
    """The caller keeps the array alive."""
    return Pointer(None if array is None else array.ctypes.data)


def comm_of(comm: Any) -> PETSc.Comm:
    """That of petsc4py or of mpi4py; with none, this process alone."""
    return PETSc.COMM_SELF if comm is None else PETSc.Comm(comm)


def extremes(number: int, comm: PETSc.Comm) -> tuple[float, float]:
    """Collective. The least and the greatest over the ranks."""
    vec = PETSc.Vec().createWithArray(np.array([number], PETSc.ScalarType), comm=comm)
    found = vec.min()[1], vec.max()[1]
    vec.destroy()
    return found


@contextlib.contextmanager
def on_all_ranks(comm: PETSc.Comm) -> Iterator[dict[str, Any]]:
    """Collective. An exception of the block on any rank becomes one on all, so that none is left waiting.

    The block may fill the dictionary with arguments that must be the same on all ranks.
    """
    fault = None
    alike: dict[str, Any] = {}
    try:
        yield alike
    except Exception as error:
        fault = error
    if comm.size > 1:
        digest = zlib.crc32(repr([np.asarray(value).tolist() for value in alike.values()]).encode())
        least, greatest = extremes(digest if fault is None else -1 - comm.rank, comm)
        if fault is None and least < 0:
            fault = ValueError(f"The input was refused on rank {-1 - int(least)}")
        elif fault is None and least != greatest:
            fault = ValueError(f"The ranks must all give the same {', '.join(alike)}")
    if fault is not None:
        raise fault


class Operator(LinearOperator):
    """A linear operator on this rank's parts of two PETSc vectors. `shapes` are the natural ones of its input and its output."""

    def __init__(self, mat: PETSc.Mat, shapes: tuple[tuple[int, ...], tuple[int, ...]]) -> None:
        self._vectors, self._shapes = mat.createVecs(), shapes
        super().__init__(PETSc.ScalarType, mat.getLocalSize())

    def _action(self, transpose: bool) -> Callable[[PETSc.Vec, PETSc.Vec], None]:
        raise NotImplementedError

    def _load(self, x: ArrayLike, side: int = 0) -> PETSc.Vec:
        vec = self._vectors[side]
        with on_all_ranks(vec.comm):
            vec.array[:] = shaped(x, "values", (vec.local_size,), self._shapes[side], (vec.local_size, 1)).ravel()
        return vec

    def _product(self, x: ArrayLike, transpose: bool) -> Array:
        result = self._vectors[not transpose]
        with plain_errors():
            self._action(transpose)(self._load(x, transpose), result)
        return np.array(result.array_r)

    def _matvec(self, x: ArrayLike) -> Array:
        return self._product(x, False)

    def _rmatvec(self, x: ArrayLike) -> Array:
        return self._product(np.conj(x), True).conj()

    def matvec(self, x: ArrayLike) -> Array:
        """SciPy's would check the shape on each rank by itself."""
        return self._matvec(x).reshape((-1, 1) if np.shape(x) == (self.shape[1], 1) else -1)

    def dot(self, x: Any) -> Any:
        if self._vectors[0].comm.size > 1 and not isinstance(x, LinearOperator) and not np.isscalar(x):
            with on_all_ranks(self._vectors[0].comm) as alike:
                alike["number of columns"] = columns = np.shape(x)[1:2]
                shaped(x, "values", (self.shape[1], *columns))
        return super().dot(x)

    def apply(self, x: ArrayLike) -> Array:
        """The product, in the natural shapes: that of a grid, or a row for each point that has several values."""
        return self._matvec(x).reshape(self._shapes[1])
