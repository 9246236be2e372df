"""Draws docs/problems.png from the tutorials: pictures.py COMPLEX_BUILD OUTPUT.png"""
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt  # type: ignore
import numpy as np
from numpy.typing import NDArray

from runner import output_of

SIDE = 257


def solution(build: Path, tutorial: str, options: str) -> NDArray[np.float64]:
    """The real part, by row, column and field. PETSc's binary format is big-endian, after a header of two integers."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "solution"
        output_of(build / "tutorials" / tutorial, f"-n {SIDE} {options} -ksp_view_solution binary:{file}")
        return np.fromfile(file, ">c16", offset=8).real.reshape(SIDE, SIDE, -1)


def main() -> None:
    build = Path(sys.argv[1])
    figure, (channel, cavity, waves) = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
    pressure = solution(build, "poisson", "-fd -obstacles 4")[:, :, 0]
    channel.contourf(np.where(pressure == 0, np.nan, pressure), 24)
    flow = solution(build, "stokes", "")
    cavity.streamplot(np.arange(SIDE), np.arange(SIDE), flow[:, :, 0], flow[:, :, 1], color="#4477aa", linewidth=0.7)
    waves.contourf(solution(build, "helmholtz", "-problem scatter -walls pml")[:, :, 0], 12, cmap="RdBu")
    for axes, title in ((channel, "Pressure past obstacles"), (cavity, "Stokes cavity"), (waves, "Scattered wave")):
        axes.set(title=title, xticks=[], yticks=[], xlim=(0, SIDE - 1), ylim=(0, SIDE - 1), aspect="equal")
    figure.savefig(sys.argv[2], dpi=90)


if __name__ == "__main__":
    main()
