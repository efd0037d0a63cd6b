"""`dkf run`: start the plan's processes without `launch`, watch them, and end them in order."""

import ctypes
import gc
import json
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any

from dkf_ros.errors import RunError
from dkf_ros.ros.processes.plan import FEEDERS, Process, RunOptions
from dkf_ros.ros.processes.runtime import (
    STOP_SIGNALS,
    keep_discovery_local,
    ros_context,
    spinning,
    stop_on_signals,
)
from dkf_ros.scenario.spec import Scenario

_log = logging.getLogger(__name__)
_PATIENCE_SECONDS = 20
_MOST_LOCAL_PROCESSES = 31
_PR_SET_PDEATHSIG = 1


def _prepare_child() -> None:
    # Signals wait until the child has its handlers, and it ends with us even if we are killed.
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _spawn(process: Process, parameter_file: Path) -> subprocess.Popen[bytes]:
    # JSON is YAML in which any text stays text.
    document = {"/**": {"ros__parameters": process.parameters}}
    parameter_file.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
    command = [sys.executable, "-m", "dkf_ros.ros.main", process.executable, "--ros-args"]
    command += ["-r", f"__ns:=/{process.namespace}", "--params-file", str(parameter_file)]
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=2,
        cwd=parameter_file.parent,  # Or a source folder there might hide the installed package.
        start_new_session=True,  # Ctrl-C comes to us alone, and we choose the order.
        preexec_fn=_prepare_child,  # noqa: PLW1509  ROS has started no thread yet.
    )


class _Children:
    def __init__(self) -> None:
        self.running: list[tuple[Process, subprocess.Popen[bytes]]] = []

    def finished(self) -> bool:
        """Whether the run is over. A sensor's process may die; the others may not."""
        for process, child in list(self.running):
            if (status := child.poll()) is None:
                continue
            self.running.remove((process, child))
            if process.executable in FEEDERS and status == 0:
                return True
            name = process.namespace or process.executable
            if not process.executable.startswith("sensor"):
                raise RunError(f"the {name} ended with status {status}")
            if not any(other.executable.startswith("sensor") for other, _ in self.running):
                raise RunError(f"{name} ended with status {status}, and no node is left")
            _log.warning("%s ended with status %d; the others go on", name, status)
        return False

    def end(self) -> None:
        """The recorder goes last, so that it hears everything."""
        for last in (False, True):
            group = [
                child for each, child in self.running if (each.executable == "recorder") == last
            ]
            for child in group:
                child.terminate()
            deadline = time.monotonic() + _PATIENCE_SECONDS
            for child in group:
                try:
                    child.wait(max(deadline - time.monotonic(), 0))
                except subprocess.TimeoutExpired:
                    child.kill()
                    child.wait()


def supervise(
    scenario: Scenario,
    processes: list[Process],
    options: RunOptions,
    progress: Callable[[int], object],
) -> dict[str, Any]:
    """Run until the feeder ends, the time is up or a signal comes. `progress` counts steps."""
    if options.feeder:
        keep_discovery_local()
    local = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
    if local and len(processes) > _MOST_LOCAL_PROCESSES:
        _log.warning(
            "discovery on one host finds about %d processes at most; lower --processes",
            _MOST_LOCAL_PROCESSES,
        )
    stop, children = stop_on_signals(), _Children()
    with TemporaryDirectory(prefix="dkf-") as folder:
        try:
            for number, process in enumerate(processes):
                if not stop.is_set():
                    children.running.append(
                        (process, _spawn(process, Path(folder, f"{number}.yaml")))
                    )
            os.nice(10)  # Scoring can wait for a free core, and rounds cannot.
            with ros_context([]):
                from dkf_ros.ros.nodes.monitor import Monitor

                monitor = Monitor(scenario, options.feeder, options.nodes, options.speed)
                gc.freeze()
                with spinning([monitor], stop):
                    _watch(children, monitor, options, stop, progress)
                return monitor.result()
        finally:
            children.end()


def _watch(
    children: _Children,
    monitor: Any,
    options: RunOptions,
    stop: Event,
    progress: Callable[[int], object],
) -> None:
    timed = options.duration and not options.feeder
    began = time.monotonic() + 10  # In case no step ever comes.
    while not stop.wait(0.1):
        if children.finished():
            stop.wait(0.3)  # The last estimates are still on their way.
            return
        progress(monitor.steps_seen)
        if monitor.steps_seen:
            began = min(began, time.monotonic())
        if timed and time.monotonic() - began > options.duration:
            return
