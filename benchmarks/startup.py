"""How long the shortest live run takes, beside two bare rclpy processes."""

import sys
import time
from statistics import median

from benchmarks.common import line, run_dkf
from benchmarks.processes import ending, isolate, start

TURNS, MOST = 7, 5


def bare_pair_seconds() -> float:
    command, began = [sys.executable, "-m", "benchmarks.bare_pair"], time.perf_counter()
    with ending([start([*command, *names]) for names in ("ab", "ba")]) as pair:
        if any(child.wait() for child in pair):
            raise RuntimeError("a bare rclpy process failed")
    return time.perf_counter() - began


def main() -> None:
    isolate()
    turns = [
        (run_dkf("run", "ring20", "--duration", 0.2).seconds, bare_pair_seconds())
        for _ in range(TURNS)
    ]
    ours, theirs = map(median, zip(*turns, strict=True))
    line(
        "dkf run ring20 --duration 0.2",
        f"{ours:.2f} s",
        f"two bare rclpy processes: {theirs:.2f} s",
        f"{ours / theirs:.1f}x",
        f"<= {MOST}x",
        ours / theirs <= MOST,
    )
