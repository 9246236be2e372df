"""Checks that includes point one way: each folder of src/ may use itself and those listed for it here."""
import re
import sys
from pathlib import Path

SOURCES = Path(__file__).resolve().parent.parent / "src"

# A name stands for a folder with those below it, or for one source file with its header. A file belongs to the first name that holds it.
# compat.h is open to all, and the folder of a model to no other.
MAY_USE = {
    "fmm/util": [],
    "fmm/green": ["fmm/util"],
    "fmm/simd": ["fmm/util", "fmm/green"],
    "fmm/periodic": ["fmm/util", "fmm/green", "fmm/simd"],
    "fmm/waves": ["fmm/util", "fmm/green", "fmm/simd"],
    "fmm/operators": ["fmm/util", "fmm/green", "fmm/simd", "fmm/waves"],
    "fmm/tree": ["fmm/util", "fmm/green", "fmm/simd", "fmm/waves", "fmm/operators"],
    "fmm/leaves": ["fmm/util", "fmm/green", "fmm/simd", "fmm/operators"],
    "fmm/split": ["fmm/util", "fmm/simd"],
    "points": ["fmm"],
    "volume": ["fmm", "points"],
    "open": ["fmm"],
    "mat": ["fmm/util", "points", "volume", "open", "dm/dmda"],
    "dm/dmda": ["fmm/util"],
    "ksp": ["fmm/util"],
    "bem": ["fmm/util", "ksp"],
    "dm/matrix": ["fmm/util"],
    "dm/coordinates": ["fmm/util", "dm/matrix"],
    "dm/search": ["fmm/util", "dm/matrix"],
    "dm/grid": ["fmm/util", "bem/rows", "dm/matrix", "dm/coordinates", "dm/dmda", "dm/search", "dm/elements/elements"],
    "dm/elements": ["fmm/util", "dm/coordinates", "dm/search", "dm/grid/finders"],
    "dm": ["fmm/util", "fmm/green", "bem/rows"],
    "model/impls/lattice": ["fmm", "bem", "dm", "model/modelimpl"],
    "model/impls/separable": ["fmm/util", "fmm/split", "dm", "model/modelimpl"],
    "model/impls/line": ["model/modelimpl"],
    "model/impls/continuum": ["fmm/util", "fmm/green", "mat", "model/modelimpl"],
    "model": ["fmm/util", "ksp/ledger", "bem", "dm"],
    "solver": ["fmm/util", "fmm/simd", "ksp", "dm", "model/model", "model/givens", "model/cost"],
    "pc": ["fmm/util", "fmm/simd", "ksp", "mat", "dm", "solver"],
    "fortran": [],
}


def within(path, name):
    return re.match(rf"{name}[/.]", path) is not None


def faults():
    for file in sorted(SOURCES.glob("*/**/*.[ch]")):
        path = file.relative_to(SOURCES).as_posix()
        own = next((name for name in MAY_USE if within(path, name)), None)
        if own is None:
            yield f"src/{path} is in no folder that {Path(__file__).name} knows"
            continue
        for used in re.findall(r'#\s*include "([^"]+/[^"]+)"', file.read_text()):
            private = within(used, "model/impls") and not within(own + "/", "model/impls")
            if private or not any(within(used, name) for name in [own, *MAY_USE[own]]):
                yield f"src/{path} may not include {used}"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
