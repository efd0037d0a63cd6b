"""Timing whole processes, and printing a line."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from dkf_ros.scenario.load import dump_scenario, load_scenario

DATA = Path(os.environ.get("DKF_DATA", "../shared/data"))
RELEASE = os.environ.get("DKF_RELEASE_PYTHON")  # Of an environment that has release 0.1
# The ROS wheels set these, and another environment's would then load the wrong libraries.
_OF_THIS_ENVIRONMENT = ("AMENT_PREFIX_PATH", "LD_LIBRARY_PATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE")


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    result: Any


def _peak_megabytes(pid: int) -> float:
    """Of a process and its workers. The pages that they share count once for each.

    From /proc, since the kernel's own account of a child includes its parent before the fork.
    """
    try:
        found = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
        workers = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:  # It has just ended.
        return 0
    return (int(found[1]) / 1024 if found else 0) + sum(map(_peak_megabytes, map(int, workers)))


def run_python(*words: object, python: str = sys.executable) -> Cost:
    """A whole process that prints JSON."""
    own = () if python == sys.executable else _OF_THIS_ENVIRONMENT
    environment = {key: value for key, value in os.environ.items() if key not in own}
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as log:
        began, peak = time.perf_counter(), 0.0
        command = [python, *map(str, words)]
        child = subprocess.Popen(command, stdout=output, stderr=log, env=environment)
        while child.poll() is None:
            peak = max(peak, _peak_megabytes(child.pid))
            time.sleep(0.02)
        seconds = time.perf_counter() - began
        output.seek(0)
        log.seek(0)
        if child.returncode:
            raise RuntimeError(f"{words} failed:\n{log.read().decode()}")
        return Cost(seconds, peak, json.load(output))


def run_dkf(*words: object, python: str = sys.executable) -> Cost:
    # -I keeps the working directory's dkf_ros from standing in for the installed one.
    return run_python("-I", "-m", "dkf_ros", *words, "--json", python=python)


def children_seconds() -> float:
    """The CPU time of all the child processes that have ended."""
    times = os.times()
    return times.children_user + times.children_system


def quickest(*works: Callable[[], Cost], runs: int = 5) -> list[Cost]:
    """The best of some runs of each. They take turns, so that a slow spell hits all alike."""
    turns = [[work() for work in works] for _ in range(runs)]
    return [min(costs, key=lambda cost: cost.seconds) for costs in zip(*turns, strict=True)]


def ring_file(folder: str, nodes: int, period: float = 0.1) -> Path:
    """ring20's pattern of sensors, on a ring of any multiple of four."""
    document = dict(load_scenario("ring20").document)
    document["sensors"] = [
        sensor | {"nodes": list(range(sensor["nodes"][0], nodes, 4))}
        for sensor in document["sensors"]
    ]
    document |= {"graph": {"type": "ring", "nodes": nodes}, "period": period}
    path = Path(folder, f"ring{nodes}-{period}.yaml")
    path.write_text(dump_scenario(load_scenario(document)))
    return path


def line(work: str, ours: str, peer: str, ratio: str, target: str, holds: bool | None) -> None:
    verdict = {True: "holds", False: "MISSED", None: ""}[holds]
    text = f"  {work:<50}{ours:>11}  {peer:<42}{ratio:>8}  {target:<13}{verdict}"
    print(text.rstrip(), flush=True)
