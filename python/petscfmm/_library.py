"""The C library through ctypes: its loading, its types, its errors, and the objects that pass between it and petsc4py."""
from __future__ import annotations

import contextlib
import ctypes
import operator
from pathlib import Path
from typing import Any, Callable, Iterator, Sequence

import numpy as np
from petsc4py import PETSc

SONAME = "libpetscfmm.so.0"
COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"
Int: Any = ctypes.c_int64 if np.dtype(PETSc.IntType).itemsize == 8 else ctypes.c_int32
Real = ctypes.c_double
Pointer = ctypes.c_void_p


class Complex(ctypes.Structure):
    """It is passed as C passes a complex number."""

    _fields_ = [("real", Real), ("imag", Real)]


class Error(ValueError):
    """A refusal by the library or by PETSc. `code` is PETSc's error code."""

    def __init__(self, message: str, code: int = 0) -> None:
        super().__init__(message)
        self.code = code


def load() -> ctypes.CDLL:
    """pip puts the library in the package, and `make install` beside it."""
    here = Path(__file__).resolve().parent
    found = [path for path in (here / SONAME, here.parent / SONAME) if path.exists()]
    if not found:
        raise ImportError(f"{SONAME} is neither in {here} nor beside it; install the package by `make install` or by pip")
    loaded, started = ctypes.CDLL(str(found[0])), ctypes.c_int(0)
    loaded.PetscInitialized(ctypes.byref(started))
    if not started.value:
        raise ImportError(f"{found[0]} was built for another PETSc than that of petsc4py; install it again, with that one's PETSC_DIR")
    return loaded


library = load()

# What a user's function has raised within C, until the call that ran it returns.
raised: list[BaseException] = []


def last_error(code: int) -> BaseException:
    if raised:
        return raised.pop()
    general, specific = ctypes.c_char_p(), ctypes.c_char_p()
    library.PetscErrorMessage(code, ctypes.byref(general), ctypes.byref(specific))
    message = (specific.value or general.value or b"PETSc failed").decode(errors="replace")
    return Error(message + (". In Python, give coordinates= or fallback=" if "PCSetCoordinates" in message else ""), code)


def call(name: str, *arguments: Any) -> None:
    code = library[name](*arguments)
    if code:
        raise last_error(code)


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Gives the errors of petsc4py's own calls the form of ours."""
    try:
        yield
    except PETSc.Error as error:
        raise last_error(error.ierr) from None


def callback(function: Callable[..., None], *types: Any) -> Any:
    """A C function with these arguments and an unused context. An exception becomes an error code, and is raised again outside."""

    def guarded(*arguments: Any) -> int:
        try:
            function(*arguments[:-1])
        except BaseException as error:
            raised[:] = [error]
            return 1
        return 0

    return ctypes.CFUNCTYPE(ctypes.c_int, *types, Pointer)(guarded)


def from_petsc4py(name: str, result: Any, argument: Any) -> Any:
    """A function of petsc4py's C interface."""
    api, capsule = ctypes.pythonapi, PETSc.__pyx_capi__[name]
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
    address = ctypes.PYFUNCTYPE(Pointer, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))(capsule, label)
    return ctypes.PYFUNCTYPE(result, argument)(address)


def wrap(kind: str, pointer: Pointer) -> Any:
    """The petsc4py object of a Mat, Vec or PC. It takes a reference of its own."""
    return from_petsc4py(f"PyPetsc{kind}_New", ctypes.py_object, Pointer)(pointer)


def handle(item: Any) -> Pointer:
    if not item.handle:
        raise ValueError(f"The {type(item).__name__} has been destroyed, or was never created")
    return Pointer(item.handle)


def communicator(comm: PETSc.Comm) -> Pointer:
    return Pointer(from_petsc4py("PyPetscComm_Get", Pointer, ctypes.py_object)(comm))


def create_matrix(name: str, *arguments: Any) -> PETSc.Mat:
    pointer = Pointer()
    call(name, *arguments, ctypes.byref(pointer))
    mat = wrap("Mat", pointer)
    call("MatDestroy", ctypes.byref(pointer))
    return mat


def integer(value: int) -> Any:
    """ctypes would wrap a large number around."""
    if Int(operator.index(value)).value != value:
        raise ValueError(f"{value} is too large for the integers of this PETSc")
    return Int(value)


def scalar(value: complex) -> Any:
    value = complex(value)
    if value.imag and not COMPLEX:
        raise TypeError(f"{value} is complex, and this PETSc is real; use a PETSc with complex scalars")
    return Complex(value.real, value.imag) if COMPLEX else Real(value.real)


def choose(names: Sequence[str], name: str) -> ctypes.c_int:
    """The value of an enum whose members are those names, in order."""
    if name not in names:
        raise ValueError(f"{name!r} is none of {', '.join(names)}")
    return ctypes.c_int(names.index(name))


def setting(setter: str, getter: str, kind: Any, count: int = 1) -> Any:
    """A property of an object that has a `_handle()`. `kind` is Int, Real or the names of an enum; more than one value make a tuple."""
    is_enum = isinstance(kind, tuple)

    def read(self: Any) -> Any:
        cells = [ctypes.c_int() if is_enum else kind() for _ in range(count)]
        call(getter, self._handle(), *map(ctypes.byref, cells))
        values = tuple(kind[cell.value] if is_enum else cell.value for cell in cells)
        return values if count > 1 else values[0]

    def write(self: Any, given: Any) -> None:
        values = tuple(given) if count > 1 else (given,)
        if len(values) != count:
            raise ValueError(f"{setter} takes {count} values, and not {len(values)}")
        call(setter, self._handle(), *(choose(kind, v) if is_enum else Real(v) if kind is Real else integer(v) for v in values))

    return property(read, write, doc=f"See {setter}() in the manual.")


try:
    call("PetscFMMInitializePackage")
except Error as refusal:
    raise ImportError(str(refusal)) from None
