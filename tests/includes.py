"""Checks that includes point one way: each folder of src/ may use itself and those listed for it here."""
import re
import sys
from pathlib import Path

SOURCES = Path(__file__).resolve().parent.parent / "src"

# A name stands for a folder with those below it, or for one source file with its header. compat.h is open to all.
MAY_USE = {
    "fmm/util": [],
    "fmm/green": ["fmm/util"],
    "fmm/simd": ["fmm/util", "fmm/green"],
    "fmm/periodic": ["fmm/util", "fmm/green"],
    "fmm/waves": ["fmm/util", "fmm/green", "fmm/simd"],
    "fmm/operators": ["fmm/util", "fmm/green", "fmm/simd", "fmm/waves"],
    "fmm/tree": ["fmm/util", "fmm/green", "fmm/simd", "fmm/waves", "fmm/operators"],
    "fmm/leaves": ["fmm/util", "fmm/green", "fmm/simd", "fmm/operators"],
    "fmm/split": ["fmm/util", "fmm/simd"],
    "mat": ["fmm"],
    "bem": ["fmm/util"],
    "dm/matrix": ["fmm/util"],
    "dm/flip": ["fmm/util", "dm/matrix"],
    "dm/reflect": ["dm/matrix"],
    "dm/search": ["fmm/util", "dm/matrix"],
    "dm/lattice": ["fmm/util", "bem/rows", "dm/matrix", "dm/search", "dm/mesh/coordinates"],
    "dm/layers": ["fmm/util", "dm/lattice"],
    "dm/model": ["fmm/util", "fmm/green", "fmm/split/axis", "bem/rows", "dm/matrix", "dm/lattice", "dm/layers"],
    "dm/separable": ["fmm/util", "fmm/split", "bem/rows", "dm/matrix", "dm/lattice", "dm/model"],
    "dm/choice": ["fmm/util", "dm/model", "dm/separable"],
    "dm/mesh": ["fmm/util", "fmm/green", "dm/matrix"],
    "dm/saddle": ["fmm/util", "dm/matrix"],
    "solver/demand": [],
    "solver/method": ["dm", "solver/demand"],
    "solver/green": ["fmm", "mat", "bem", "dm"],
    "solver/corrections": ["fmm/util", "dm", "solver/method"],
    "solver/grid": ["fmm", "bem", "dm", "solver/method", "solver/green", "solver/corrections"],
    "solver/mesh": ["fmm", "bem", "dm", "solver/method", "solver/green", "solver/corrections"],
    "solver/choice": ["dm", "solver"],
    "pc": ["fmm", "mat", "bem", "dm", "solver"],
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
            if not any(within(used, name) for name in [own, *MAY_USE[own]]):
                yield f"src/{path} may not include {used}"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
