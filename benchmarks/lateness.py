"""Late rounds at the highest rates. It needs a machine that is doing nothing else."""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import line, ring_file, run_dkf
from benchmarks.processes import isolate

SECONDS, MOST_LATE = 15, 0.01


def rate(work: str, scenario: Path, runs: int) -> None:
    results = [run_dkf("run", scenario, "--duration", SECONDS).result for _ in range(runs)]
    late = max(result["late_rounds"] for result in results)
    published = min(
        node["estimates"] / result["steps"] for result in results for node in result["nodes"]
    )
    line(
        f"{work}, late rounds in the worst of {runs}",
        f"{late:.2%}",
        f"each node published {published:.1%} of steps",
        f"{late / MOST_LATE:.2f}x",
        f"< {MOST_LATE:.0%}",
        late < MOST_LATE,
    )


def main() -> None:
    isolate()
    with TemporaryDirectory() as folder:
        rate("ring20 at 50 Hz", ring_file(folder, 20, 0.02), 6)
        rate("200 nodes at 10 Hz", ring_file(folder, 200), 2)
