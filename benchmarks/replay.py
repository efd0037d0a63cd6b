"""`dkf replay` of two real recordings beside release 0.1, and its memory as a recording grows.

DKF_RELEASE_PYTHON names the Python of an environment in which that release is installed.
"""

import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import DATA, RELEASE, Cost, children_seconds, line, quickest, run_dkf

_RUNS = 3
_MEMORY_NOISE = 1.02  # The allocator's share, from run to run


def _replay(python: str, folder: Path, scenario: object) -> Cost:
    """Its seconds are CPU time."""
    files = folder / "measurements.csv", "--truth", folder / "truth.csv"
    before = children_seconds()
    cost = run_dkf("replay", scenario, *files, "--filter", "flooding", python=python)
    return cost._replace(seconds=children_seconds() - before)


def speed(folder: Path, scenario: object, most: float) -> None:
    work, target = f"replay {folder.name} with flooding, CPU", f"<= {most:g}x"
    ours = partial(_replay, sys.executable, folder, scenario)
    if not RELEASE:
        skipped = "skipped: DKF_RELEASE_PYTHON is not set"
        line(work, f"{ours().seconds:.2f} s", skipped, "", target, None)
        return
    new, old = quickest(ours, partial(_replay, RELEASE, folder, scenario), runs=_RUNS)
    ratio, peer = new.seconds / old.seconds, f"release 0.1: {old.seconds:.2f} s"
    line(work, f"{new.seconds:.2f} s", peer, f"{ratio:.2f}x", target, ratio <= most)


def memory(folder: Path, scenario: object) -> None:
    with TemporaryDirectory() as tenth:
        for name in ("measurements.csv", "truth.csv"):
            header, *rows = (folder / name).read_text().splitlines(keepends=True)
            Path(tenth, name).write_text(header + "".join(rows[: len(rows) // 10]))
        whole, short = (
            _replay(sys.executable, each, scenario).megabytes for each in (folder, Path(tenth))
        )
    line(
        f"replay {folder.name} with flooding, memory",
        f"{whole:.1f} MB",
        f"its first tenth: {short:.1f} MB",
        f"{whole / short:.2f}x",
        f"<= {_MEMORY_NOISE}x",
        whole <= _MEMORY_NOISE * short,
    )


def main() -> None:
    for name, scenario, most in (
        ("uwb8", "uwb8", 1),
        ("plaza1", DATA / "plaza1/scenario.yaml", 0.5),
    ):
        if (DATA / name / "measurements.csv").exists():
            speed(DATA / name, scenario, most)
            memory(DATA / name, scenario)
        else:
            print(f"  replay {name}: skipped, as it is not in the folder that DKF_DATA names")
