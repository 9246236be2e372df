"""The options page against -help and the public header, the links, and the commands of the pages for newcomers."""
import re
import shlex
import tempfile
from functools import partial
from pathlib import Path

from harness import ROOT, Skip, run
from installed import install_under
from petsc_tutorials import compile_tutorial


def options_page(build):
    page = (ROOT / "docs/options.md").read_text()
    shown = build.tutorial("poisson", "-help -n 9") + build.tutorial("nbody", "-help -n 9")
    shown += build.tutorial("volume", "-help -mat_fmm_tol 0.01 -contrast 0")
    pattern = r"-(?:pc|mat)_fmm_(?!boundary|fallback_(?!pc_type))\w+"
    assert set(re.findall(pattern, page)) == set(re.findall(pattern, shown))
    pattern = r"\b((?:PCFMM|MatFMM)[SG]et\w+|MatFMM(?:Sample|Evaluate|View\w+)|MatCreateFMM\w*|PetscFMM\w+)\b"
    assert set(re.findall(pattern, page)) == set(re.findall(pattern, (ROOT / "include/petscfmm.h").read_text()))


def anchors(page):
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"^#+ (.*)", page.read_text(), re.M)}


def links(_):
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for path, anchor in re.findall(r"\]\(([^)#: ]*)#?([\w-]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists() and (not anchor or anchor in anchors(target)), f"{page.name} points to {path}#{anchor}"


def commands(build):
    """The blocks of a page run in one shell. Their comments are what they print."""
    if not build.has("HAVE_HYPRE"):
        raise Skip("this PETSc has no hypre")
    with tempfile.TemporaryDirectory() as folder:
        install_under(build, f"{folder}/petscfmm")
        compile_tutorial(build, "ksp/ksp/tutorials/ex29.c", folder).rename(Path(folder) / "ex29")
        (Path(folder) / "ring.c").write_text(re.search(r"```c\n(.*?)```", (ROOT / "docs/sums.md").read_text(), re.S)[1])
        for page in ("start.md", "sums.md"):
            script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S))
            output = run("sh", f"-ec {shlex.quote(script)}", cwd=folder, HOME=folder)
            printed = re.findall(r"^# (.*)", script, re.M)
            assert printed and all(output.count(line) >= printed.count(line) for line in printed), output


def tests(build):
    for check in (options_page, links) if build.usual else ():
        yield f"manual {check.__name__}", partial(check, build)
    if build.usual:
        yield "manual commands, once installed", partial(commands, build)
