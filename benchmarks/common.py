"""Timing whole processes, and printing a line."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from dkf_ros.scenario.load import dump_scenario, load_scenario


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    result: Any


def run_python(*words: object, repeats: int = 3) -> Cost:
    """The quickest of a few runs of a whole process that prints JSON."""
    costs = []
    for _ in range(repeats):
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as log:
            began = time.perf_counter()
            child = subprocess.Popen([sys.executable, *map(str, words)], stdout=output, stderr=log)
            _, status, usage = os.wait4(child.pid, 0)
            seconds, child.returncode = time.perf_counter() - began, status
            output.seek(0)
            log.seek(0)
            if status:
                raise RuntimeError(f"{words} failed:\n{log.read().decode()}")
            costs.append(Cost(seconds, usage.ru_maxrss / 1024, json.load(output)))
    return min(costs, key=lambda cost: cost.seconds)


def run_dkf(*words: object, repeats: int = 3) -> Cost:
    return run_python("-m", "dkf_ros", *words, "--json", repeats=repeats)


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
