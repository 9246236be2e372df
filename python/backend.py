"""What pip calls to build the package (PEP 517). The wheel holds the Python files and the library that `make install` makes."""
from __future__ import annotations

import base64
import hashlib
import os
import re
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import zipfile
from pathlib import Path

VERSION = ".".join(re.findall(r"define PETSCFMM_VERSION_[MS]\w+ +(\d+)", Path("include/petscfmm.h").read_text()))
NAME = f"petscfmm-{VERSION}"

# petsc4py is not listed, since pip would build one with a PETSc of its own, which the library does not fit.
METADATA = f"""Metadata-Version: 2.1
Name: petscfmm
Version: {VERSION}
Summary: A fast multipole preconditioner and kernel sums, over petsc4py
License: BSD-2-Clause
Requires-Python: >=3.8
Requires-Dist: numpy
"""


def choice_of_petsc() -> list[str]:
    """pip hides the installed packages from a build, so petsc4py is asked in a process that sees them."""
    if os.environ.get("PETSC_DIR"):
        return []
    usual = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONNOUSERSITE")}
    question = "import petsc4py\nfor name in 'PETSC_DIR', 'PETSC_ARCH': print(name + '=' + petsc4py.get_config()[name])"
    return subprocess.run([sys.executable, "-c", question], env=usual, capture_output=True, text=True).stdout.splitlines()


def record(path: str, data: bytes) -> str:
    return f"{path},sha256={base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip('=')},{len(data)}\n"


def build_wheel(wheel_directory: str, config_settings: object = None, metadata_directory: object = None) -> str:
    with tempfile.TemporaryDirectory() as prefix:
        subprocess.run(["make", f"-j{os.cpu_count() or 1}", "install", f"PREFIX={prefix}", "DESTDIR=", *choice_of_petsc()], check=True)
        installed = [*Path(prefix, "lib/petscfmm").iterdir(), *Path(prefix, "lib").glob("libpetscfmm.so.*")]
        files = {f"petscfmm/{path.name}": path.read_bytes() for path in installed}
    tag, info = "py3-none-" + re.sub("[-.]", "_", sysconfig.get_platform()), f"{NAME}.dist-info"
    files[f"{info}/METADATA"] = METADATA.encode()
    files[f"{info}/LICENSE"] = Path("LICENSE").read_bytes()
    files[f"{info}/WHEEL"] = f"Wheel-Version: 1.0\nGenerator: petscfmm\nRoot-Is-Purelib: false\nTag: {tag}\n".encode()
    files[f"{info}/RECORD"] = ("".join(record(*file) for file in files.items()) + f"{info}/RECORD,,\n").encode()
    with zipfile.ZipFile(Path(wheel_directory, f"{NAME}-{tag}.whl"), "w", zipfile.ZIP_DEFLATED) as wheel:
        for path, data in files.items():
            wheel.writestr(path, data)
    return f"{NAME}-{tag}.whl"


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    with tarfile.open(Path(sdist_directory, f"{NAME}.tar.gz"), "w:gz") as archive, tempfile.TemporaryDirectory() as folder:
        for path in ("LICENSE", "README.md", "makefile", "petscfmm.pc.in", "pyproject.toml", "include", "src", "python"):
            archive.add(path, f"{NAME}/{path}")
        Path(folder, "PKG-INFO").write_text(METADATA)
        archive.add(Path(folder, "PKG-INFO"), f"{NAME}/PKG-INFO")
    return f"{NAME}.tar.gz"
