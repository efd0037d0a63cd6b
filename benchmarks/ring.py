"""The largest live ring of `flooding` nodes with few late rounds. It needs an idle machine.

DKF_COMPARED_PYTHON may name the interpreter of an environment with release 0.2.
"""

import os
import sys
from itertools import takewhile
from tempfile import TemporaryDirectory

from benchmarks.common import line, ring_file, run_dkf
from benchmarks.processes import isolate

SECONDS, MOST_LATE = 10, 0.01
MOST_MSE = 0.5  # A broken exchange looks fast. A sound one has 0.27 on ring20, and no more on any.
SIZES = (20, 40, 48, 56, 64, 80, 88, 96, 104, 112, 128, 160, 200)


def holds(python: str, nodes: int) -> bool:
    with TemporaryDirectory() as folder:
        words = "run", ring_file(folder, nodes), "--filter", "flooding", "--duration", SECONDS
        result = run_dkf(*words, python=python).result
    published = min(node["estimates"] for node in result["nodes"]) / result["steps"]
    late, mse = result["late_rounds"], result["mse"]
    print(f"    {nodes} nodes: {late:.2%} late, {published:.0%} published, MSE {mse:.2f}")
    return bool(late < MOST_LATE and published >= 1 - MOST_LATE and mse <= MOST_MSE)


def largest_ring(python: str) -> int:
    """Each size gets a second try, as the machine may have had a slow spell."""
    held = takewhile(lambda nodes: holds(python, nodes) or holds(python, nodes), SIZES)
    return max(held, default=0)


def main() -> None:
    isolate()
    work, ours = "nodes of a live flooding ring, under 1% late", largest_ring(sys.executable)
    if compared := os.environ.get("DKF_COMPARED_PYTHON"):
        theirs = largest_ring(compared)
        ratio = f"{ours / theirs:.2f}x" if theirs else ""
        line(work, str(ours), f"release 0.2: {theirs}", ratio, ">= 2x", ours >= 2 * theirs > 0)
    else:
        line(work, str(ours), "", "", "", None)
