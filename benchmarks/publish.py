"""Puts what the benchmark has measured into the manual."""
import re
import shutil
import subprocess
import sys
from pathlib import Path

from runner import progress

HERE = Path(__file__).resolve().parent
DEBIAN_PYTHON = "/usr/bin/python3"
PAGES = {"report.md": "measurements.md", "headline.png": "benchmark.png", "growth.png": "growth.png", "catalogue.png": "catalogue.png",
         "scaling.md": "scaling.md", "scaling.png": "scaling.png"}


def plot(script: str, *arguments: Path) -> None:
    """Debian's matplotlib serves Debian's Python, which may not be the one running."""
    for python in (sys.executable, DEBIAN_PYTHON):
        if Path(python).exists() and not subprocess.run([python, "-c", "import matplotlib"], stderr=subprocess.DEVNULL).returncode:
            subprocess.run([python, "-B", HERE / script, *arguments], check=True)
            return
    progress(f"No plots: matplotlib is missing. Install python3-matplotlib, and run benchmarks/{script} {' '.join(map(str, arguments))}")


def copy(results: Path, docs: Path, *names: str) -> None:
    for name in names:
        if (results / name).exists():
            shutil.copy(results / name, docs / PAGES[name])


def replace_rows(page: Path, rows: dict[str, list[str]]) -> None:
    """Gives new cells to those rows of the page's tables whose first cell is a key."""
    def replaced(row: re.Match[str]) -> str:
        return "| " + " | ".join([row[1], *rows[row[1]]]) + " |" if row[1] in rows else row[0]

    page.write_text(re.sub(r"^\| (.*?) \|.*", replaced, page.read_text(encoding="utf-8"), flags=re.M), encoding="utf-8")
