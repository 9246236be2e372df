"""A build of the library, and the running of programs against it."""
import collections
import contextlib
import os
import re
import shlex
import subprocess
import tempfile
import threading
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# Open MPI is let run on more ranks than cores, and in containers, where the user is often root.
ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # the same for Open MPI 5
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OPENBLAS_NUM_THREADS": "1",
    **os.environ,
}


class Skip(Exception):
    """The test needs something that this machine or this PETSc lacks."""


def digest(output):
    boilerplate = "Configure op|-----|See http|Petsc Rel| named "
    return "\n".join(line[:300] for line in output.splitlines()[:14] if not re.search(boilerplate, line))


def call(*words, fails=False, cwd=ROOT, **variables):
    """The output of a command that must succeed, or must fail."""
    command = [str(word) for word in words]
    # Open MPI jobs that share a scratch directory may remove it from under each other.
    with tempfile.TemporaryDirectory() as scratch:
        environment = {**ENVIRONMENT, "OMPI_MCA_orte_tmpdir_base": scratch, **variables}
        done = subprocess.run(command, cwd=cwd, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT, text=True, errors="replace", timeout=600)
    assert (done.returncode != 0) == fails, f"{shlex.join(command)} returned {done.returncode}\n{digest(done.stdout)}"
    return done.stdout


CORES, QUEUE, WAITED = threading.Semaphore(2), threading.Lock(), collections.defaultdict(float)


def clock():
    """Seconds, without those that this thread has waited for cores."""
    return time.monotonic() - WAITED[threading.get_ident()]


@contextlib.contextmanager
def cores(count):
    """Two tests run at a time, but ranks that wait for each other crawl unless they have both cores."""
    start = time.monotonic()
    with QUEUE:
        for _ in range(count):
            CORES.acquire()
    WAITED[threading.get_ident()] += time.monotonic() - start
    try:
        yield
    finally:
        CORES.release(count)


def run(program, options="", ranks=1, **settings):
    launcher = [*shlex.split(os.environ.get("MPIEXEC", "mpiexec")), "-n", ranks] if ranks > 1 else []
    with cores(min(ranks, 2)):
        return call(*launcher, program, *shlex.split(options), **settings)


def figure(output, label):
    match = re.search(rf"{label}\s+([-+.\de]+)", output)
    assert match, f"no {label} in\n{output[-3000:]}"
    return float(match[1])


class Build:
    def __init__(self, path, petsc_pc):
        self.path = path
        self.petsc_pc = petsc_pc
        self.library = path / "lib" / "libpetscfmm.so"
        self.petsc_dir = Path(self.pkg_config("--variable=libdir")[0]).parent
        self.configuration = (self.petsc_dir / "include" / "petscconf.h").read_text()
        self.complex = self.has("USE_COMPLEX")
        self.name = ("complex" if self.complex else "real") + ("64" if self.has("USE_64BIT_INDICES") else "")
        # Tests that do not depend on PETSc's types run on the usual PETSc alone.
        self.usual = self.name == "real"

    def pkg_config(self, *flags):
        return shlex.split(call("pkg-config", *flags, self.petsc_pc))

    def has(self, feature):
        return f"#define PETSC_{feature} " in self.configuration

    def tutorial(self, name, options="", ranks=1, **settings):
        return run(self.path / "tutorials" / name, options, ranks, **settings)

    def converges(self, name, options, most, ranks=1, residual=1.05e-6):
        """Runs a tutorial, checks its iterations and true residual, and returns its output."""
        output = self.tutorial(name, options, ranks)
        assert "(CONVERGED" in output and figure(output, "iterations") <= most, f"{options}\n{output}"
        assert figure(output, "residual") <= residual, f"{options}\n{output}"
        return output
