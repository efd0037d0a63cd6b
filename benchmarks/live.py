"""Live nodes: CPU beside FilterPy and beside a bare ring, and latency."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any

import numpy as np
from rclpy.node import Node

from benchmarks.common import RELEASE, children_seconds, line, ring_file, run_dkf
from benchmarks.peers import filterpy_step_seconds
from benchmarks.processes import cpu_seconds, ending, isolate, node_command, start, wait_for
from dkf_ros.msg import Estimate
from dkf_ros.ros.nodes.base import reliable
from dkf_ros.ros.processes.runtime import ros_context, spinning
from dkf_ros.scenario.load import load_scenario
from dkf_ros.scenario.nodes import timing_of

NODES, STEPS, TURNS = 20, 60, 3
MOST = 0.6  # Of the bare ring's CPU time
# At a shorter period, twenty processes fill two cores, and the rings no longer finish their steps.
PERIOD_IN_PEER_STEPS = 6000
PEER_STEPS = 10_000  # In one call of filterpy_step_seconds


@contextmanager
def listening() -> Iterator[tuple[list[int], list[tuple[int, int]]]]:
    """The steps of the truth so far, and each estimate's step and time of arrival."""
    truths: list[int] = []
    arrivals: list[tuple[int, int]] = []

    def on_estimate(message: Any) -> None:
        arrivals.append((message.step, time.time_ns()))

    with ros_context([]):
        node = Node("benchmark")
        node.create_subscription(Estimate, "target/truth", lambda m: truths.append(m.step), 10)
        for number in range(NODES):
            node.create_subscription(Estimate, f"sensor_{number}/estimate", on_estimate, reliable())
        with spinning([node], Event()):
            yield truths, arrivals


def our_ring(file: Path, *, together: bool) -> tuple[float, np.ndarray]:
    """CPU seconds per node and step, and the seconds from each step's begin to its estimates."""
    scenario, command = load_scenario(file), partial(node_command, scenario=file)
    commands = [command("sensor_node", node=node) for node in range(NODES)]
    with (
        ending(
            [start(each) for each in ([command("sensor_group")] if together else commands)]
        ) as nodes,
        ending([start(command("simulator"))]),
        listening() as (truths, arrivals),
    ):
        wait_for(lambda: len(truths) > 30)
        before, first = cpu_seconds(nodes), len(arrivals)
        time.sleep(STEPS * scenario.period)
        used, measured = cpu_seconds(nodes) - before, arrivals[first:]
    timing = timing_of(scenario)
    return used / len(measured), np.array([at - timing.begin(step) for step, at in measured]) / 1e9


def bare_ring(period: float, *, together: bool) -> float:
    shares = [range(NODES)] if together else [[node] for node in range(NODES)]
    command = [sys.executable, "-m", "benchmarks.bare_ring", str(period)]
    with ending(
        [start([*command, *map(str, share)], stdout=subprocess.PIPE) for share in shares]
    ) as nodes:
        assert nodes[0].stdout is not None
        counts = map(int, nodes[0].stdout)
        first = next(count for count in counts if count >= 30)
        before = cpu_seconds(nodes)
        last = next(count for count in counts if count >= first + STEPS)
        return (cpu_seconds(nodes) - before) / (last - first) / NODES


def whole_run(python: str) -> float:
    """CPU seconds per node and step of every process of `dkf run`, without their start."""
    totals = [children_seconds()]
    for duration in (2, 32):
        run_dkf("run", "ring20", "--duration", duration, python=python)
        totals.append(children_seconds())
    short, long = np.diff(totals)
    return float(long - short) / (NODES * 300)


def filterpy_cpu_seconds() -> float:
    began = time.process_time()
    filterpy_step_seconds()
    return (time.process_time() - began) / PEER_STEPS


def whole_runs() -> None:
    """All take turns, as the machine's speed drifts."""
    runs, peers, released = [], [filterpy_cpu_seconds()], []
    for _ in range(TURNS):
        runs.append(whole_run(sys.executable))
        peers.append(filterpy_cpu_seconds())
        released += [whole_run(RELEASE)] if RELEASE else []
    ours, peer = median(runs), median(peers)
    work, cost = "CPU per node and step, all of dkf run ring20", f"{ours * 1e6:.0f} us"
    named = f"FilterPy predict and update: {peer * 1e6:.1f} us"
    line(work, cost, named, f"{ours / peer:.1f}x", "<= 22x", ours / peer <= 22)
    if released:
        old = median(released)
        line(work, cost, f"release 0.1: {old * 1e6:.0f} us", f"{ours / old:.2f}x", "", None)


def rings(folder: str) -> None:
    period = max(0.1, round(PERIOD_IN_PEER_STEPS * filterpy_cpu_seconds(), 1))
    file = ring_file(folder, NODES, period)
    print(f"  The rings below have a period of {period} s.")
    for layout, together in (("a process each", False), ("one process", True)):
        ours, latencies = our_ring(file, together=together)
        theirs = bare_ring(period, together=together)
        line(
            f"CPU per node and step, {layout}",
            f"{ours * 1e6:.0f} us",
            f"bare rclpy ring: {theirs * 1e6:.0f} us",
            f"{ours / theirs:.2f}x",
            f"<= {MOST}x",
            ours / theirs <= MOST,
        )
        middle, worst = np.percentile(latencies, [50, 99]) * 1e3
        note = f"99th percentile: {worst:.1f} ms"
        line(f"step's begin to estimate, {layout}", f"{middle:.1f} ms", note, "", "", None)


def main() -> None:
    isolate()
    whole_runs()
    with TemporaryDirectory() as folder:
        rings(folder)
