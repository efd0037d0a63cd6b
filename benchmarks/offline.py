"""`dkf simulate`, `dkf analyze` and `dkf replay`, as whole processes."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import peers
from benchmarks.common import line, ring_file, run_dkf, run_python
from dkf_ros.scenario.load import find_scenario


def simulate() -> None:
    cost = run_dkf("simulate", "ring20", "--trials", 10_000, "--steps", 250)
    ours = cost.seconds / (10_000 * 250 * 20)
    for name, measure, target in (
        ("FilterPy predict and update", peers.filterpy_step_seconds, 200),
        ("simdkalman", peers.simdkalman_step_seconds, 12),
    ):
        theirs = min(measure() for _ in range(3))
        line(
            "simulate ring20, per node and step",
            f"{ours * 1e9:.0f} ns",
            f"{name}: {theirs * 1e9:.0f} ns",
            f"{theirs / ours:.1f}x",
            f">= {target}x",
            theirs / ours >= target,
        )
    line(
        "simulate ring20, memory",
        f"{cost.megabytes:.0f} MB",
        "",
        "",
        "< 500 MB",
        cost.megabytes < 500,
    )


def _growth(work: str, large: float, small: float, unit: str, peer: str, most: int) -> None:
    ratio = large / small
    ours, theirs = f"{large:.3g} {unit}", f"{peer}: {small:.3g} {unit}"
    line(work, ours, theirs, f"{ratio:.1f}x", f"<= {most}x", ratio <= most)


def scaling(folder: str) -> None:
    small, large = (run_dkf("simulate", ring_file(folder, n), "--trials", 100) for n in (100, 1000))
    _growth("simulate 1000 nodes, time", large.seconds, small.seconds, "s", "100 nodes", 15)
    _growth("simulate 1000 nodes, memory", large.megabytes, small.megabytes, "MB", "100 nodes", 15)
    small, large = run_dkf("analyze", "ring20"), run_dkf("analyze", ring_file(folder, 100))
    _growth("analyze 100 nodes", large.seconds, small.seconds, "s", "ring20", 10)


def replay() -> None:
    measurements = Path(os.environ.get("DKF_DATA", "../shared/data"), "uwb8", "measurements.csv")
    if not measurements.exists():
        print("  replay uwb8: skipped, as it is not in the folder that DKF_DATA names")
        return
    ours = run_dkf("replay", "uwb8", measurements).seconds
    for hearing, peer, target in (
        ("all", "8 FilterPy EKFs, all the data", "> 1x"),
        ("own", "8 FilterPy EKFs, one anchor each", ""),
    ):
        words = "-m", "benchmarks.peers", find_scenario("uwb8"), measurements, hearing
        theirs = run_python(*words).seconds
        holds = theirs > ours if target else None
        line(
            "replay uwb8",
            f"{ours:.2f} s",
            f"{peer}: {theirs:.2f} s",
            f"{theirs / ours:.2f}x",
            target,
            holds,
        )


def main() -> None:
    simulate()
    with TemporaryDirectory() as folder:
        scaling(folder)
    replay()
