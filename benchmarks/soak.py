"""Ten minutes of ring20 with 30% loss, while some of its nodes are killed and restarted.

Two networks run side by side, modified_ci and flooding. In each, nodes 0-17 live throughout.
"""

import time

import numpy as np

from benchmarks.common import line
from benchmarks.processes import Child, ending, isolate, node_command, resident_megabytes, start

FILTERS = ("modified_ci", "flooding")
MINUTES, RESTART_SECONDS = 10, 20
_FLAT_MEGABYTES = 1


def launch(name: str, executable: str, **parameters: object) -> Child:
    command = node_command(executable, filter=name, **parameters)
    return start([*command, "-r", f"__ns:=/{name}"])


def main() -> None:
    isolate()
    samples = []
    with (
        ending(
            [launch(name, "sensor_group", nodes="0-17", loss=0.3) for name in FILTERS]
        ) as living,
        ending(
            [launch(name, "sensor_group", nodes="18-19", loss=0.3) for name in FILTERS]
        ) as dying,
        ending([launch(name, "simulator") for name in FILTERS]) as simulators,
    ):
        for _ in range(MINUTES * 60 // RESTART_SECONDS):
            time.sleep(RESTART_SECONDS)
            if any(child.poll() is not None for child in (*living, *dying, *simulators)):
                raise RuntimeError("a process ended by itself")
            samples.append([resident_megabytes(child) for child in living])
            for number, name in enumerate(FILTERS):
                dying[number].kill()
                dying[number].wait()
                dying[number] = launch(name, "sensor_group", nodes="18-19", loss=0.3)
    each_minute = 60 // RESTART_SECONDS
    for name, memory in zip(
        FILTERS, np.transpose(samples)[:, each_minute - 1 :: each_minute], strict=True
    ):
        # It rises for some minutes first, and a leak would go on.
        growth = memory[-1] - memory[MINUTES // 2 - 1]
        work, target = f"{name}, growth in the second half", f"< {_FLAT_MEGABYTES} MB"
        line(
            work,
            f"{growth:.1f} MB",
            f"{len(samples)} restarts",
            "",
            target,
            growth < _FLAT_MEGABYTES,
        )
        print("    MB of 18 nodes, each minute:", *(f"{value:.1f}" for value in memory))
