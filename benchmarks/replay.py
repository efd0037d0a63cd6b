"""`dkf replay` of two real recordings beside release 0.1, and its memory as a recording grows.

DKF_RELEASE_PYTHON names the Python of an environment in which that release is installed.
"""

import os
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import Cost, line, quickest, run_python

_RUNS = 3
_MEMORY_NOISE = 1.02  # The allocator's share, from run to run


def _children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _replay(python: str, folder: Path, scenario: object) -> Cost:
    """Its seconds are CPU time."""
    files = folder / "measurements.csv", "--truth", folder / "truth.csv"
    before = _children_seconds()
    # -I keeps the working directory's dkf_ros from standing in for the installed one.
    words = "-I", "-m", "dkf_ros", "replay", scenario, *files, "--filter", "flooding", "--json"
    cost = run_python(*words, python=python)
    return cost._replace(seconds=_children_seconds() - before)


def speed(folder: Path, scenario: object, most: float) -> None:
    work, target = f"replay {folder.name} with flooding, CPU", f"<= {most:g}x"
    ours = partial(_replay, sys.executable, folder, scenario)
    if not (release := os.environ.get("DKF_RELEASE_PYTHON")):
        skipped = "skipped: DKF_RELEASE_PYTHON is not set"
        line(work, f"{ours().seconds:.2f} s", skipped, "", target, None)
        return
    new, old = quickest(ours, partial(_replay, release, folder, scenario), runs=_RUNS)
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
    data = Path(os.environ.get("DKF_DATA", "../shared/data"))
    for name, scenario, most in (
        ("uwb8", "uwb8", 1),
        ("plaza1", data / "plaza1/scenario.yaml", 0.5),
    ):
        if (data / name / "measurements.csv").exists():
            speed(data / name, scenario, most)
            memory(data / name, scenario)
        else:
            print(f"  replay {name}: skipped, as it is not in the folder that DKF_DATA names")
