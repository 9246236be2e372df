"""The C test programs. They are silent on success, and -malloc_dump makes a leak speak."""
from functools import partial

from harness import run


def silent(build, name, options, ranks):
    output = run(build.path / "tests" / name, f"-malloc_dump -fp_trap {options}", ranks)
    assert not output.strip(), output[-3000:]


def tests(build):
    cases = [("fmm", "-last 13", 1), ("contract", "", 2), ("refusals", "", 1), ("property", "-count 30", 3), ("waves", "-steps 2", 2),
             ("truth", "", 2), ("recovery", "", 2), ("staggered", "", 2), ("clouds", "", 2), ("meshes", "-sizes 24,0,9,0", 2),
             ("boundary", "", 3), ("pools", "", 3), ("elements", "", 3), ("fields", "", 2),
             ("advice", "", 2), ("fallback", "", 3), ("grids", "", 3), ("numbering", "", 3), ("masks", "", 3),
             ("turned", "", 3), ("scalings", "", 2), ("separable", "", 2), ("matrices", "-sizes 47,0,17,0", 1),
             ("linearity", "", 2), ("steps", "", 3), ("domains", "", 2), ("verdicts", "", 1), ("composites", "-count 12", 3),
             ("volumes", "-last 19" if build.usual else "-first 9 -last 12", 2)]
    if build.usual:
        cases += [("linearity", "", 1), ("steps", "", 1), ("green", "", 1), ("boundary", "", 1), ("numbering", "", 1), ("numbering", "", 4),
                  ("masks", "-count 300 -large", 1), ("elements", "", 1), ("elements", "-count 150", 1),
                  ("elements", "-seed 150 -count 30", 4), ("fields", "", 1), ("grids", "-seed 100 -count 60", 1),
                  ("fmm", "", 3), ("contract", "", 1), ("refusals", "", 5), ("matrices", "", 1),
                  ("matrices", "-sizes 47,0,0,0 -only stretched", 4), ("matrices", "-sizes 47,0,0,0 -only singular", 4),
                  ("property", "-seed 100 -count 500", 1), ("property", "-seed 600 -count 80", 7),
                  *(("composites", f"-seed {seed} -count 1", 1) for seed in (1689, 3762, 6166, 6922, 7345, 8073, 9870, 12813, 21052)),
                  *(("property", f"-seed {seed} -count 1", 1) for seed in (4088, 5694, 7197, 7977, 8008, 31763)),
                  ("composites", "-seed 100 -count 500", 1), ("composites", "-seed 600 -count 30", 4), ("verdicts", "", 4),
                  ("waves", "", 1), ("staggered", "", 1), ("sums", "", 1), ("sums", "-digits 3", 5),
                  ("jets", "", 1), ("jets", "-first 8 -last 10", 3), ("periodic", "", 1), ("periodic", "-first 9", 3),
                  ("clouds", "", 1), ("meshes", "", 1), ("volumes", "-first 20 -random 15,0 -rough 24,1", 1)]
    else:
        cases += [("sums", "-digits 3", 2), ("jets", "-first 9 -last 9", 2), ("periodic", "-first 11 -last 12", 2)]
    if build.complex:
        cases += [("fmm", "-first 14", 1), ("sums", "-first 15", 1), ("jets", "-first 14", 1),
                  ("oscillations", "", 1), ("oscillations", "-last 7", 3), ("oscillations", "-first 7", 7),
                  ("composites", "-seed 700 -count 150", 1), ("layers", "", 1), ("layers", "", 3), ("volumes", "-first 29", 1)]
    for name, options, ranks in cases:
        yield f"{name} {options} on {ranks}", partial(silent, build, name, options, ranks)
