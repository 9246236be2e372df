"""Runs the tests of one or more builds: run.py [--only WORD] [--tier quick|slow|all] BUILD PETSC_PC [BUILD PETSC_PC ...]"""
import argparse
import concurrent.futures
import re
import sys
import traceback
from pathlib import Path

import bindings
import choices
import cliffs
import estimates
import helmholtz
import installed
import integrals
import manual
import petsc_tutorials
import poisson
import programs
import ranks
import scattered
import stokes
import stretched
import volume
from harness import Build, Skip, clock

MODULES = [programs, choices, cliffs, estimates, poisson, stretched, stokes, helmholtz, scattered, integrals, volume, manual,
           petsc_tutorials, ranks, installed, bindings]

# The tests that take long or need more than the build: many ranks, large sizes, other compilers and other programs.
SLOW = re.compile(r"on [4-9]$|fmm  on 3|contract  on 1|(matrices|waves|meshes|sums|clouds|green|staggered|boundary|numbering)  on 1|"
                  r"(jets|periodic)  on 1|-random|"
                  r"-count 500|large|uneven|any.ranks|flat|at (129|257)|mixed cluster|crystals on 3|bodies|"
                  r"PETSc's|install|portability|mismatch|lifetime")


def is_chosen(name, only, tier):
    """A word picks from all tiers."""
    return only in name if only else tier == "all" or (tier == "slow") == bool(SLOW.search(name))


def ranks_last(test):
    """A test on several ranks takes both cores, so a long one on one rank just before it would leave a core idle."""
    return 0 if test[0].endswith(" on 1") else 2 if re.search(r" on \d+$", test[0]) else 1


def attempt(name, test):
    start = clock()
    try:
        test()
        outcome, detail = "passed", ""
    except Skip as reason:
        outcome, detail = "skipped", f": {reason}"
    except Exception:
        outcome, detail = "failed", "\n" + traceback.format_exc(limit=-2)
    print(f"{outcome:8}{clock() - start:6.1f} s  {name}{detail}", flush=True)
    return outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the tests whose names hold this")
    parser.add_argument("--tier", choices=["quick", "slow", "all"], default="all")
    parser.add_argument("builds", nargs="+")
    args = parser.parse_args()
    builds = [Build(Path(path).resolve(), pc) for path, pc in zip(args.builds[::2], args.builds[1::2])]
    tests = [(f"{build.name}: {name}", test) for build in builds for module in MODULES for name, test in module.tests(build)]
    chosen = sorted((pair for pair in tests if is_chosen(pair[0], args.only, args.tier)), key=ranks_last)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(lambda pair: attempt(*pair), chosen))
    print(f"{outcomes.count('passed')} passed, {outcomes.count('failed')} failed")
    return "failed" in outcomes or "passed" not in outcomes


if __name__ == "__main__":
    sys.exit(main())
