"""Draws headline.png, growth.png and catalogue.png beside the medians that compare.py saved, or scaling.png beside those of scaling.py."""
import argparse
import json
from pathlib import Path
from typing import Any

from cases import AVX2, DEFAULT, FALLBACK, FFT, FMM, OURS, SEPARABLE
from runner import progress

try:
    from matplotlib.figure import Figure  # type: ignore[import]
except ImportError:
    raise SystemExit("The plots need matplotlib: Debian's package is python3-matplotlib")

Comparison = dict[str, Any]
COLOURS = {FMM: "#0b62c4", DEFAULT: "#6fa8e8", "BoomerAMG": "#e08a1e", "PCMG": "#3a9a6e", "PFMG": "#9a6fb8"}
GREY = "#a9afb6"
UNDRAWN = {AVX2, SEPARABLE, FFT}


def draw_bars(axes: Any, comparison: Comparison, slots: int) -> None:
    totals = {solver: result["total"] for solver, result in comparison["results"].items() if result and solver not in UNDRAWN}
    bars = axes.barh(list(totals), list(totals.values()), height=0.72, color=[COLOURS[each] if each in OURS else GREY for each in totals])
    axes.bar_label(bars, [f"{seconds:.3g} s" if seconds >= 1 else f"{seconds:.2g} s" for seconds in totals.values()], padding=3)
    axes.set(xlim=(0, 1.25 * max(totals.values(), default=1)), ylim=(slots - 0.5, -0.5), xticks=[])
    axes.set_title(comparison["case"]["name"], loc="left", fontsize=11, fontweight="bold")
    axes.tick_params(length=0)
    for spine in axes.spines.values():
        spine.set_visible(False)


def headline(comparisons: list[Comparison]) -> Any:
    """Each problem has its own linear scale, so that lengths are ratios."""
    rows = [comparisons[first:first + 2] for first in range(0, len(comparisons), 2)]
    slots = [max(len(set(each["results"]) - UNDRAWN) for each in row) for row in rows]
    figure = Figure(figsize=(8.4, 0.5 + 0.24 * sum(slots) + 0.4 * len(rows)), layout="constrained")
    grid = figure.add_gridspec(len(rows), 2, height_ratios=slots, hspace=0.06)
    for index, comparison in enumerate(comparisons):
        draw_bars(figure.add_subplot(grid[index]), comparison, slots[index // 2])
    figure.suptitle("Set-up and solve on one core: shorter is better")
    return figure


def draw_lines(axes: Any, family: list[Comparison]) -> None:
    for solver, colour in COLOURS.items():
        points = sorted((result["unknowns"], result["total"]) for each in family if (result := each["results"].get(solver)))
        if len(points) > 1:
            axes.loglog(*zip(*points), "o-", color=colour, label=solver, markersize=4, linewidth=2.2 if solver == FMM else 1.2)
        if len(points) > 1 and solver == FMM:
            (least, _), (most, seconds) = points[0], points[-1]
            axes.loglog([least, most], [seconds * least / most, seconds], ":", color="black", linewidth=1, label="linear growth")
    axes.set(title=family[0]["case"]["family"], xlabel="unknowns", ylabel="set-up and solve, s")
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)


def growth(families: list[list[Comparison]]) -> Any:
    figure = Figure(figsize=(8.4, 3.6), layout="constrained")
    for index, family in enumerate(families):
        draw_lines(figure.add_subplot(1, len(families), index + 1), family)
    return figure


def families_of(comparisons: list[Comparison]) -> list[list[Comparison]]:
    """The problems that were run at several sizes."""
    names = sorted({each["case"]["family"] for each in comparisons} - {""})
    families = [[each for each in comparisons if each["case"]["family"] == name] for name in names]
    return [family for family in families if len(family) > 1]


def catalogue(comparisons: list[Comparison]) -> Any:
    """Bars grow from a ratio of 1, so losses point to the left."""
    series: dict[str, dict[str, float]] = {FMM: {}, DEFAULT: {}, FALLBACK: {}}
    for each in comparisons:
        peers = [result["total"] for solver, result in each["results"].items() if result and solver not in series]
        for solver in series if peers and each["results"][FMM] else ():
            if each["results"][solver]:
                series[solver][each["case"]["name"]] = min(peers) / each["results"][solver]["total"]
    ratios = series[DEFAULT]
    names = sorted(series[FMM], key=lambda name: ratios.get(name, 0))
    figure = Figure(figsize=(8.4, 0.9 + 0.24 * len(names)), layout="constrained")
    axes = figure.add_subplot()
    axes.barh(names, [ratios.get(name, 1) - 1 for name in names], left=1,
              color=[COLOURS[DEFAULT if ratios.get(name, 1) >= 1 else "BoomerAMG"] for name in names])
    axes.secondary_yaxis("right").set_ticks(range(len(names)), [f"{ratios[name]:.2g}" if name in ratios else "failed" for name in names])
    for solver, marker, size, face, label in ((FMM, "o", 6, "white", "under CG or FGMRES"),
                                              (FALLBACK, "D", 2.5, "black", "the same, with BoomerAMG as the fallback")):
        axes.plot(list(series[solver].values()), list(series[solver]), marker, color="black", markerfacecolor=face, markersize=size,
                  label=label)
    axes.legend(frameon=False, loc="lower right", fontsize="small")
    axes.set(xscale="log", ylim=(-0.7, len(names) - 0.3), title="Times faster than tuned BoomerAMG, under PETSc's default KSP")
    axes.set_xticks([0.125, 0.25, 0.5, 1, 2, 4, 8, 16, 32], ["1/8", "1/4", "1/2", "1", "2", "4", "8", "16", "32"])
    axes.minorticks_off()
    axes.axvline(1, color="black", linewidth=0.8)
    return figure


def scaling(problems: dict[str, dict[str, list[tuple[int, float]]]]) -> Any:
    figure = Figure(figsize=(8.4, 3.6), layout="constrained")
    for index, (name, solvers) in enumerate(problems.items()):
        axes = figure.add_subplot(1, len(problems), index + 1)
        for solver, points in solvers.items():
            axes.loglog(*zip(*points), "o-", color=COLOURS[solver], label=solver, markersize=4, linewidth=2.2 if solver == FMM else 1.2)
        ranks, alone = [p for p, _ in solvers[FMM]], solvers[FMM][0][1]
        axes.loglog(ranks, [alone / p for p in ranks], ":", color="black", linewidth=1, label="perfect scaling")
        axes.set(title=name, xlabel="ranks", ylabel="set-up and solve, s")
        axes.set_xticks(ranks, map(str, ranks))
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        axes.grid(alpha=0.25)
        axes.legend(frameon=False)
    figure.suptitle("Strong scaling, modelled: the critical path on shared cores, plus a network")
    return figure


def save(figure: Any, path: Path) -> None:
    figure.savefig(path, dpi=120)
    progress(f"Drew {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("medians", type=Path, help="BUILD/bench/medians.json")
    medians = parser.parse_args().medians
    saved = json.loads(medians.read_text())
    if "scaling" in saved:
        save(scaling(saved["scaling"]), medians.with_name("scaling.png"))
        return
    serial = [each for each in saved["comparisons"] if each["ranks"] == 1]
    if saved["catalogue"]:
        save(catalogue(saved["catalogue"]), medians.with_name("catalogue.png"))
    if chosen := [each for each in serial if each["case"]["headline"]]:
        save(headline(chosen), medians.with_name("headline.png"))
    if families := families_of(serial):
        save(growth(families), medians.with_name("growth.png"))


if __name__ == "__main__":
    main()
