"""Volume potentials, and potentials on a grid, through their tutorials."""
import math
import re
import tempfile
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

from harness import figure


def probes(build):
    for alpha, tol, x, ranks in ((160, 1e-6, (0.03, -0.02, 0.05), 2), (2000, 1e-4, (0.01, 0, 0), 1), (4, 1e-5, (0.6, 0.2, 0), 1)):
        output = build.tutorial("volume", f"-alpha {alpha} -mat_fmm_tol {tol} -probe {','.join(map(str, x))}", ranks)
        exact = math.exp(-alpha * sum(t * t for t in x))
        assert abs(figure(output, "\nu =") - exact) <= tol, output
        assert abs(figure(output, "gradient") + 2 * alpha * x[0] * exact) <= 30 * tol * math.sqrt(alpha), output
        errors = [float(error) for error in re.findall(r"error\s+(\S+)", output)]
        assert len(errors) == 2 and max(errors) <= tol and figure(output, "iterations") <= 7, output


def rows(piece, name):
    array = piece.find(f".//DataArray[@Name='{name}']")
    array = piece.find(f".//DataArray[@Name='{name}_real']") if array is None else array
    return [[float(word) for word in line.split()] for line in array.text.strip().splitlines()]


def paraview(build):
    """The cells fill the box, with their corners in VTK's order, and the points have the solution."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "volume.vtu"
        build.tutorial("volume", f"-mat_fmm_tol 1e-3 -contrast 0 -output {path}", 3)
        pieces = ElementTree.parse(path).findall("UnstructuredGrid/Piece")
    volume = 0
    for piece in pieces:
        points, corners = rows(piece, "position"), [int(i) for row in rows(piece, "connectivity") for i in row]
        assert len(points) == int(piece.get("NumberOfPoints")) and len(corners) == 8 * int(piece.get("NumberOfCells"))
        assert rows(piece, "offsets")[-1] == [len(corners)] and rows(piece, "types")[0] == [11]
        for first in range(0, len(corners), 8):
            volume += math.prod(points[corners[first + (1 << a)]][a] - points[corners[first]][a] for a in range(3))
        for x, (f,), (u,), gradient in zip(points, *(rows(piece, name) for name in ("source", "potential", "gradient"))):
            s = 160 * sum(t * t for t in x)
            assert abs(u - math.exp(-s)) < 1e-3 and abs(f - 160 * (6 - 4 * s) * math.exp(-s)) < 10, x
            assert all(abs(gradient[a] + 320 * x[a] * math.exp(-s)) < 0.2 for a in range(3)), x
    assert abs(volume - 1) < 1e-12


def open_space(build):
    """The error of the cloud's potential is of second order. A sphere of radius r holds 4 pi r times its voltage, and its nodes less."""
    coarse, fine = (build.tutorial("open", f"-n {n} -voltage 2", ranks) for n, ranks in ((25, 2), (49, 1)))
    assert "(CONVERGED" in fine and 3.8 < figure(coarse, "error") / figure(fine, "error") < 4.6, coarse + fine
    assert 0.9 < figure(build.tutorial("open", "-n 41 -cloud 0 -voltage 2"), "charge") / (2 * math.pi) < 1


def tests(build):
    for check in (probes, paraview, open_space) if build.usual else ():
        yield f"volume {check.__name__}", partial(check, build)
