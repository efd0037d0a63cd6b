"""The largest live ring of `flooding` nodes with few late rounds. It needs an idle machine.

DKF_COMPARED_PYTHON may name the interpreter of an environment with release 0.2.
"""

import os
import sys
from tempfile import TemporaryDirectory

from benchmarks.common import line, ring_file, run_dkf
from benchmarks.processes import isolate

SECONDS, MOST_LATE = 10, 0.01
SIZES = (20, 28, 40, 48, 60, 80, 100, 120, 160, 200)


def largest_ring(python: str) -> int:
    held = 0
    with TemporaryDirectory() as folder:
        for nodes in SIZES:
            words = "run", ring_file(folder, nodes), "--filter", "flooding", "--duration", SECONDS
            result = run_dkf(*words, python=python).result
            published = min(node["estimates"] for node in result["nodes"]) / result["steps"]
            print(f"    {nodes} nodes: {result['late_rounds']:.2%} late", flush=True)
            if result["late_rounds"] >= MOST_LATE or published < 1 - MOST_LATE or result["refused"]:
                break
            held = nodes
    return held


def main() -> None:
    isolate()
    work, ours = "nodes of a live flooding ring, under 1% late", largest_ring(sys.executable)
    if compared := os.environ.get("DKF_COMPARED_PYTHON"):
        theirs = largest_ring(compared)
        ratio = f"{ours / theirs:.2f}x" if theirs else ""
        line(work, str(ours), f"release 0.2: {theirs}", ratio, ">= 2x", ours >= 2 * theirs > 0)
    else:
        line(work, str(ours), "", "", "", None)
