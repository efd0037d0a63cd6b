"""`dkf simulate`, `dkf analyze` and `dkf replay`, as whole processes."""

import os
from functools import partial
from tempfile import TemporaryDirectory

from benchmarks import peers
from benchmarks.common import DATA, Cost, line, quickest, ring_file, run_dkf, run_python
from dkf_ros.scenario.load import find_scenario


def simulate() -> None:
    cost, filterpy, simdkalman = quickest(
        partial(run_dkf, "simulate", "ring20", "--trials", 10_000, "--steps", 250),
        lambda: Cost(peers.filterpy_step_seconds(), 0, None),
        lambda: Cost(peers.simdkalman_step_seconds(), 0, None),
    )
    ours, cores = cost.seconds / (10_000 * 250 * 20), len(os.sched_getaffinity(0))
    for name, theirs, target in (
        ("FilterPy predict and update", filterpy.seconds, 600),
        ("simdkalman", simdkalman.seconds, 12),
    ):
        line(
            f"simulate ring20 on {cores} cores, per node and step",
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
    small, large = quickest(
        *(partial(run_dkf, "simulate", ring_file(folder, n), "--trials", 100) for n in (100, 1000))
    )
    _growth("simulate 1000 nodes, time", large.seconds, small.seconds, "s", "100 nodes", 15)
    _growth("simulate 1000 nodes, memory", large.megabytes, small.megabytes, "MB", "100 nodes", 15)
    small, large = quickest(
        *(partial(run_dkf, "analyze", each) for each in ("ring20", ring_file(folder, 100)))
    )
    _growth("analyze 100 nodes", large.seconds, small.seconds, "s", "ring20", 10)


def replay() -> None:
    measurements = DATA / "uwb8" / "measurements.csv"
    if not measurements.exists():
        print("  replay uwb8: skipped, as it is not in the folder that DKF_DATA names")
        return
    filterpy = partial(run_python, "-m", "benchmarks.peers", find_scenario("uwb8"), measurements)
    costs = quickest(
        partial(
            run_dkf, "replay", "uwb8", measurements, "--truth", measurements.with_name("truth.csv")
        ),
        partial(filterpy, "all"),
        partial(filterpy, "own"),
    )
    ours, on_all, on_own = (cost.seconds for cost in costs)
    for theirs, peer, target in (
        (on_all, "8 FilterPy EKFs, all the data", "> 1x"),
        (on_own, "8 FilterPy EKFs, one anchor each", ""),
    ):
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
