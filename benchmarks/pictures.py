"""Draws the pictures of the manual that are no measurements: pictures.py COMPLEX_BUILD FOLDER"""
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


def draw_problems(build: Path, file: Path) -> None:
    figure, (channel, cavity, waves) = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
    pressure = solution(build, "poisson", "-fd -obstacles 4")[:, :, 0]
    channel.contourf(np.where(pressure == 0, np.nan, pressure), 24)
    flow = solution(build, "stokes", "")
    cavity.streamplot(np.arange(SIDE), np.arange(SIDE), flow[:, :, 0], flow[:, :, 1], color="#4477aa", linewidth=0.7)
    waves.contourf(solution(build, "helmholtz", "-problem scatter -walls pml")[:, :, 0], 12, cmap="RdBu")
    for axes, title in ((channel, "Pressure past obstacles"), (cavity, "Stokes cavity"), (waves, "Scattered wave")):
        axes.set(title=title, xticks=[], yticks=[], xlim=(0, SIDE - 1), ylim=(0, SIDE - 1), aspect="equal")
    figure.savefig(file, dpi=90)


def draw_cylinder(build: Path, file: Path) -> None:
    """The cells are those of the tutorial's defaults."""
    width = (35 ** (2 / (0.8 * SIDE))) ** np.maximum(abs(np.arange(SIDE) - (SIDE - 1) / 2) - 0.1 * SIDE, 0)
    faces = np.append(0, np.cumsum(width)) / sum(width)
    centres = (faces[1:] + faces[:-1]) / 2
    potential = solution(build, "cylinder", "")[:, :, 0]
    figure, panels = plt.subplots(1, 2, figsize=(7.4, 3.8), layout="constrained")
    for axes, half, title in zip(panels, (0.5, 0.045), ("Every fourth line of the grid", "The potential near the cylinder")):
        axes.contourf(centres, centres, np.where(potential == 0, np.nan, potential), 24, cmap="RdBu")
        for lines in (axes.vlines, axes.hlines):
            lines(faces[::4], 0, 1, color="black", linewidth=0.3, alpha=0.4)
        axes.set(title=title, xticks=[], yticks=[], xlim=(0.5 - half, 0.5 + half), ylim=(0.5 - half, 0.5 + half), aspect="equal")
    figure.savefig(file, dpi=90)


def draw_flow(build: Path, file: Path) -> None:
    """The pressure is on every other node."""
    flow = solution(build, "elements", f"-cells {SIDE // 2},{SIDE // 2} -block held")
    x = np.linspace(0, 1, SIDE)
    figure, axes = plt.subplots(figsize=(4.2, 4), layout="constrained")
    axes.contourf(x[::2], x[::2], np.where(flow[::2, ::2, 2] == 0, np.nan, flow[::2, ::2, 2]), 20, cmap="RdBu")
    axes.streamplot(x, x, flow[:, :, 0], flow[:, :, 1], color="black", linewidth=0.6)
    axes.set(title="Q2-Q1 flow past a block, and its pressure", xticks=[], yticks=[], aspect="equal")
    figure.savefig(file, dpi=90)


def draw_method(file: Path) -> None:
    """The three lines of the method, with dense matrices. G is the 5-point lattice's, by the midpoint rule for its Fourier integral."""
    side, angles = 15, np.pi * (np.arange(800) + 0.5) / 800
    waves, symbol = np.cos(np.outer(np.arange(side), angles)), 4 - 2 * np.add.outer(np.cos(angles), np.cos(angles))
    table = waves @ (1 / symbol) @ waves.T / len(angles) ** 2
    y, x = np.divmod(np.arange(side * side), side)
    green = table[abs(x[:, None] - x), abs(y[:, None] - y)] - table[-1, -1]
    boundary = (x % (side - 1) == 0) | (y % (side - 1) == 0) | ((abs(x - 9) < 2) & (abs(y - 6) < 2))
    source = 1.0 * ~boundary
    sigma = np.zeros_like(source)
    sigma[boundary] = np.linalg.solve(green[boundary][:, boundary], -(green @ source)[boundary])
    figure, panels = plt.subplots(1, 3, figsize=(9, 2.9), layout="constrained")
    steps = {"1. w = G f": green @ source, "2. σ on the boundary rows": np.where(boundary, sigma, np.nan),
             "3. z = G (f + Rᵀσ)": green @ (source + sigma)}
    for axes, (title, values) in zip(panels, steps.items()):
        figure.colorbar(axes.imshow(values.reshape(side, side), origin="lower"), shrink=0.85)
        axes.plot(x[boundary], y[boundary], "o", color="white", markeredgecolor="black", markersize=4)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(file, dpi=90)


def main() -> None:
    build, folder = Path(sys.argv[1]), Path(sys.argv[2])
    draw_problems(build, folder / "problems.png")
    draw_cylinder(build, folder / "cylinder.png")
    draw_flow(build, folder / "flow.png")
    draw_method(folder / "method.png")


if __name__ == "__main__":
    main()
