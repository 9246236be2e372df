"""Runs a tutorial and reads its report."""
import os
import re
import shlex
import statistics
import subprocess
import sys
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Optional

ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # the same for Open MPI 5
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OPENBLAS_NUM_THREADS": "1",
    **os.environ,
}


@dataclass
class Result:
    unknowns: float
    iterations: float
    expected: float
    residual: float
    setup: float
    solve: float
    again: float
    memory: float
    total: float


def output_with(variables: dict[str, str], program: Path, options: str, ranks: int = 1) -> str:
    """With these added to the environment."""
    launcher = [*shlex.split(os.environ.get("MPIEXEC", "mpiexec")), "-n", str(ranks)] if ranks > 1 else []
    done = subprocess.run([*launcher, str(program), *shlex.split(options)], env={**ENVIRONMENT, **variables}, stdin=subprocess.DEVNULL,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace")
    return done.stdout


def output_of(program: Path, options: str, ranks: int = 1) -> str:
    return output_with({}, program, options, ranks)


def figures_of(output: str) -> dict[str, float]:
    """The lines that are a label and a number."""
    return {label.replace("-", ""): float(value) for label, value in re.findall(r"^([a-z-]+) +([-+]?\d[-+.\de]*)", output, re.M)}


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def measure(program: Path, options: str, ranks: int = 1) -> Optional[Result]:
    """None if the solver failed, or this PETSc lacks it."""
    output = output_of(program, options, ranks)
    if "(CONVERGED" not in output:
        return None
    figures = figures_of(output)
    figures["total"] = figures["setup"] + figures["solve"]
    return Result(**{field.name: figures.get(field.name, 0) for field in fields(Result)})


def median(results: list[Result]) -> Result:
    return Result(**{field.name: statistics.median(getattr(result, field.name) for result in results) for field in fields(Result)})


def table(header: list[str], rows: list[list[str]]) -> str:
    """Markdown, aligned for the terminal too."""
    widths = [max(len(row[column]) for row in [header, *rows]) for column in range(len(header))]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(cell.ljust(width) for cell, width in zip(line, widths)) + " |" for line in lines)
