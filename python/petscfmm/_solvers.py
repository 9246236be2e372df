"""PCFMM: its settings, as a linear operator, and within a whole solve."""
from __future__ import annotations

import ctypes
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ._arrays import Array, Operator, coordinates_of, numbers, on_all_ranks, shaped
from ._library import Int, Pointer, Real, call, handle, integer, plain_errors, setting, wrap

# These can test the true residual, and by default do not.
RESIDUAL_ON_REQUEST = ("cg", "fcg", "gmres", "lgmres", "bcgs", "bcgsl", "cgs", "richardson")

# The recurrence of a KSP may put its residual so far below the true one.
DRIFT = 10


class PCFMM:
    """Gives a PETSc.PC the type "fmm", and has its settings as properties. Keywords set them: PCFMM(ksp.getPC(), threads=4)."""

    __slots__ = ("pc",)

    tol = setting("PCFMMSetTolerance", "PCFMMGetTolerance", Real)
    kernel = setting("PCFMMSetKernel", "PCFMMGetKernel", ("auto", "lattice", "continuum", "separable"))
    precision = setting("PCFMMSetPrecision", "PCFMMGetPrecision", ("auto", "single", "double"))
    simd = setting("PCFMMSetSIMD", "PCFMMGetSIMD", ("auto", "portable", "avx2", "avx512"))
    threads = setting("PCFMMSetThreads", "PCFMMGetThreads", Int)
    _grid = setting("PCFMMSetGrid", "PCFMMGetGrid", Int, 3)
    saddle_form = setting("PCFMMSetSaddleForm", "PCFMMGetSaddleForm", ("auto", "diagonal", "triangular"))

    def __init__(self, pc: PETSc.PC, **settings: Any) -> None:
        if not isinstance(pc, PETSc.PC):
            raise TypeError(f"Give a PETSc.PC, and not a {type(pc).__name__}")
        self.pc = pc
        call("PCSetType", self._handle(), b"fmm")
        for name, value in settings.items():
            if not isinstance(getattr(PCFMM, name, None), property):
                raise TypeError(f"PCFMM has no setting {name!r}")
            setattr(self, name, value)

    def _handle(self) -> Pointer:
        return handle(self.pc)

    def _object(self, getter: str, kind: str) -> Any:
        pointer = Pointer()
        call(getter, self._handle(), ctypes.byref(pointer))
        return wrap(kind, pointer) if pointer else None

    @property
    def grid(self) -> Any:
        """The nodes along each axis, from the one that varies fastest."""
        return self._grid

    @grid.setter
    def grid(self, sizes: Any) -> None:
        self._grid = (*sizes, *(1,) * (3 - len(sizes)))

    @property
    def pressure_mass(self) -> PETSc.Vec | None:
        """The diagonal of the pressure's mass matrix over the viscosity. It may be set to an array."""
        return self._object("PCFMMGetPressureMass", "Vec")

    @pressure_mass.setter
    def pressure_mass(self, given: Any) -> None:
        if given is not None and not isinstance(given, PETSc.Vec):
            with on_all_ranks(self.pc.comm):
                masses = numbers(given, "masses").ravel()
            given = PETSc.Vec().createMPI((len(masses), None), comm=self.pc.comm)
            given.array[:] = masses
        call("PCFMMSetPressureMass", self._handle(), None if given is None else handle(given))

    @property
    def fallback(self) -> Any:
        """The PETSc.PC for the matrices that do not suit PCFMM. Setting this to a type, such as "hypre", names it."""
        return self._object("PCFMMGetFallbackPC", "PC")

    @fallback.setter
    def fallback(self, pc_type: str) -> None:
        with plain_errors():
            self.fallback.setType(pc_type)

    def estimate(self) -> tuple[int, float]:
        """The expected iterations to a residual of 1e-6, and the work of one apply in products with the matrix."""
        iterations, work = Int(), Real()
        call("PCFMMGetEstimate", self._handle(), ctypes.byref(iterations), ctypes.byref(work))
        return iterations.value, work.value


def matrix_of(given: Any) -> PETSc.Mat:
    """A PETSc.Mat serves as it is. Any other is copied to one of this process alone, with the block size that a BSR matrix has."""
    if isinstance(given, PETSc.Mat):
        handle(given)
        return given
    import scipy.sparse

    if not scipy.sparse.issparse(given) and not isinstance(given, (np.ndarray, list)):
        raise TypeError(f"PCFMM needs the entries of the matrix; give a sparse one or a PETSc.Mat, and not a {type(given).__name__}")
    if np.ndim(given) != 2 or np.shape(given)[0] != np.shape(given)[1] or not np.shape(given)[0]:
        raise ValueError(f"The matrix has the shape {np.shape(given)}; give a square one that is not empty")
    rows = scipy.sparse.csr_matrix(given, copy=True)
    rows.data = numbers(rows.data, "entries of the matrix")
    rows.check_format()
    rows.sum_duplicates()
    integer(max(rows.nnz, rows.shape[0]))
    block = getattr(given, "blocksize", (1, 1))
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    with plain_errors():
        return PETSc.Mat().createAIJ(rows.shape, block[0] if block[0] == block[1] else 1, csr=csr, comm=PETSc.COMM_SELF)


def configure(pc: PETSc.PC, coordinates: ArrayLike | None, settings: dict[str, Any]) -> PCFMM:
    with on_all_ranks(pc.comm) as alike:
        points, rows = None if coordinates is None else coordinates_of(coordinates, "nodes"), pc.getOperators()[1].getLocalSize()[0]
        if points is not None and (rows % len(points) if len(points) else rows):
            raise ValueError(f"There are {len(points)} nodes for {rows} rows; give one for each row, or for each block of rows")
        alike.update({name: value for name, value in settings.items() if name != "pressure_mass"})
    fmm = PCFMM(pc, **settings)
    if points is not None:
        pc.setCoordinates(points)
    return fmm


def set_up(pc: PETSc.PC) -> None:
    """A failure becomes an error, with its cause."""
    call("PCSetErrorIfFailure", handle(pc), ctypes.c_int(1))
    call("PCSetUp", handle(pc))
    call("PCSetErrorIfFailure", handle(pc), ctypes.c_int(0))


class Preconditioner(Operator):
    """See preconditioner(). `pc` is the PETSc.PC, and `settings` its PCFMM."""

    def __init__(self, mat: PETSc.Mat, settings: PCFMM) -> None:
        self.pc, self.settings = settings.pc, settings
        super().__init__(mat, ((mat.getLocalSize()[0],),) * 2)

    def _action(self, transpose: bool) -> Any:
        handle(self.pc)
        return self.pc.applyTranspose if transpose else self.pc.apply


def preconditioner(A: Any, *, coordinates: ArrayLike | None = None, **settings: Any) -> Preconditioner:
    """An approximate inverse of a sparse matrix or a PETSc.Mat, for the argument M of SciPy's Krylov methods.

    It is linear, and symmetric and definite if the matrix is. `coordinates` are needed only if the matrix is not that of a grid. Other
    keywords are the properties of PCFMM.
    """
    mat = matrix_of(A)
    with plain_errors():
        pc = PETSc.PC().create(mat.comm)
        pc.setOperators(mat)
        fmm = configure(pc, coordinates, settings)
        set_up(pc)
    return Preconditioner(mat, fmm)


class Report(NamedTuple):
    """Of a solve. `residual` is the norm of b - A x over that of b, and `seconds` include the set-up.

    It has converged if the KSP says so, in `reason`, and that residual is within ten times the tolerance.
    """

    converged: bool
    reason: str
    iterations: int
    residual: float
    seconds: float


def report_on(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, seconds: float) -> Report:
    code, residual = ksp.getConvergedReason(), b.duplicate()
    names = [name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper() and value == code]
    ksp.getOperators()[0].mult(x, residual)
    residual.axpy(-1, b)
    relative = residual.norm() / (b.norm() or 1)
    return Report(code > 0 and relative <= DRIFT * ksp.rtol, (names or [str(code)])[-1], ksp.getIterationNumber(), relative, seconds)


def solve(A: Any, b: Any, *, rtol: float = 1e-8, maxiter: int = 1000, method: str = "fgmres", coordinates: ArrayLike | None = None,
          **settings: Any) -> tuple[Any, Report]:
    """Solves A x = b, and returns x with a report. It warns if the solve has not converged.

    A and the other keywords are as for preconditioner(). b is an array or a PETSc.Vec, and x is like it. `method` is any KSP type; "cg"
    is somewhat faster if A is symmetric and definite. PETSc's options, such as -ksp_view, apply.
    """
    start, mat = time.perf_counter(), matrix_of(A)
    x, load = mat.createVecs()
    with on_all_ranks(mat.comm) as alike:
        if isinstance(b, PETSc.Vec):
            handle(b)
        given: Array = shaped(b.array_r if isinstance(b, PETSc.Vec) else b, "values of b", (load.local_size,), (load.local_size, 1))
        load.array[:] = given.ravel()
        alike.update(rtol=rtol, maxiter=maxiter, method=method)
    # The squares of b must neither overflow nor vanish.
    unit = load.norm(PETSc.NormType.INFINITY) or 1
    load.array[:] /= unit
    with plain_errors():
        ksp = PETSc.KSP().create(mat.comm)
        ksp.setOperators(mat)
        ksp.setType(method)
        if method in RESIDUAL_ON_REQUEST:
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setGMRESRestart(100)
        ksp.setTolerances(rtol=rtol, atol=0, max_it=maxiter)
        configure(ksp.getPC(), coordinates, settings)
        ksp.setFromOptions()
        set_up(ksp.getPC())
        ksp.solve(load, x)
        report = report_on(ksp, load, x, time.perf_counter() - start)
        ksp.destroy()
        x.scale(unit)
    if not report.converged:
        warnings.warn(f"The relative residual is still {report.residual:.2g}; the KSP ended as {report.reason}", RuntimeWarning, 2)
    return x if isinstance(b, PETSc.Vec) else np.array(x.array_r).reshape(given.shape), report
