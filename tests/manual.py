"""The options page against -help and the public header."""
import re
from functools import partial

from harness import ROOT


def options_page(build):
    page = (ROOT / "docs/options.md").read_text()
    shown = build.tutorial("poisson", "-help -n 9") + build.tutorial("nbody", "-help -n 9")
    shown += build.tutorial("volume", "-help -mat_fmm_tol 0.01 -contrast 0")
    pattern = r"-(?:pc|mat)_fmm_(?!boundary|fallback_(?!pc_type))\w+"
    assert set(re.findall(pattern, page)) == set(re.findall(pattern, shown))
    pattern = r"\b((?:PCFMM|MatFMM)[SG]et\w+|MatFMM(?:Sample|Evaluate|View\w+)|MatCreateFMM\w*|PetscFMM\w+)\b"
    assert set(re.findall(pattern, page)) == set(re.findall(pattern, (ROOT / "include/petscfmm.h").read_text()))


def links(_):
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} points to {target}"


def tests(build):
    for check in (options_page, links) if build.usual else ():
        yield f"manual {check.__name__}", partial(check, build)
