"""`dkf run`: start the plan's processes without `launch`, watch them, and end them in order."""

import ctypes
import gc
import json
import logging
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any

from dkf_ros.errors import RunError
from dkf_ros.ros import main
from dkf_ros.ros.discovery import is_confined, keep_discovery_local
from dkf_ros.ros.processes.plan import FEEDERS, Process, RunOptions
from dkf_ros.ros.processes.runtime import STOP_SIGNALS, ros_context, spinning, stop_on_signals
from dkf_ros.ros.processes.scorer import Scorer
from dkf_ros.ros.processes.uplink import Downlinks, News, Uplink
from dkf_ros.scenario.spec import Scenario
from dkf_ros.watch.server import ViewServer

_log = logging.getLogger(__name__)
_PATIENCE_SECONDS = 20
_LAST_STEP_SECONDS = 3  # How long nodes that lag may take over it
_WATCH_SECONDS, _GLANCE_SECONDS = 0.25, 0.02
_MOST_LOCAL_PROCESSES = 31
_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15
# A forked child has our imports already, and they are most of what a start costs.
_PROCESSES: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def _be_child(process: Process, arguments: list[str], parent: int, pipe: Connection) -> None:
    os.setsid()  # Ctrl-C comes to the parent alone, which chooses the order.
    os.dup2(2, 1)  # Standard output is for the parent's result.
    if sys.platform == "linux":
        prctl = ctypes.CDLL(None).prctl
        prctl(_PR_SET_NAME, process.name.encode())  # For `top` and `ps`
        prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)  # It ends with the parent, even a killed one.
    if os.getppid() == parent:
        with closing(Uplink(pipe)) as uplink:
            sys.exit(main.run(process.executable, arguments, uplink.tell))


class _Children:
    def __init__(self, take: Callable[[News], None]) -> None:
        """`take` gets their news, during the waits."""
        self.running: list[tuple[Process, BaseProcess]] = []
        self.links, self._take = Downlinks(), take

    def start(self, processes: list[Process], folder: Path, extra: Sequence[str]) -> None:
        """Call it before ROS starts, whose threads a fork would not copy."""
        from dkf_ros.ros.nodes.creation import node_class

        for process in processes:
            node_class(process.executable)  # Imported once, for all the children
        gc.freeze()  # Or their collections would copy the memory that they share.
        # Until each process has its handlers, a signal waits.
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        for number, process in enumerate(processes):
            # JSON is YAML in which any text stays text.
            document = {"/**": {"ros__parameters": process.parameters}}
            file = folder / f"{number}.yaml"
            file.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
            words = ["--ros-args", "-r", f"__ns:=/{process.namespace}"]
            for each in (str(file), *process.parameter_files):
                words += ["--params-file", each]
            with self.links.new_pipe() as pipe:
                arguments = process, [*words, *extra], os.getpid(), pipe
                child = _PROCESSES.Process(target=_be_child, args=arguments)
                child.start()
            self.running.append((process, child))

    def wait(self, seconds: float) -> None:
        """It returns early if a process ends."""
        wait([child.sentinel for _, child in self.running], seconds)
        self._read()

    def read_to_end(self) -> None:
        """After `end`."""
        self._read()
        while self.links.is_open:
            self._read()

    def _read(self) -> None:
        for news in self.links.waiting():
            self._take(news)

    def finished(self) -> bool:
        """Whether the run is over. A sensor's process may die; the others may not."""
        for process, child in list(self.running):
            if (status := child.exitcode) is None:
                continue
            self.running.remove((process, child))
            if process.executable in FEEDERS and status == 0:
                return True
            if not process.executable.startswith("sensor"):
                raise RunError(f"the {process.name} ended with status {status}")
            if not any(other.executable.startswith("sensor") for other, _ in self.running):
                raise RunError(f"{process.name} ended with status {status}, and no node is left")
            _log.warning("%s ended with status %d; the others go on", process.name, status)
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
                while child.exitcode is None and time.monotonic() < deadline:
                    child.join(_GLANCE_SECONDS)
                    self._read()  # Its last news may not fit in the pipe.
                if child.exitcode is None:
                    child.kill()
                    child.join()


def supervise(
    scenario: Scenario,
    processes: list[Process],
    options: RunOptions,
    progress: Callable[[int], object],
    view: ViewServer | None = None,
) -> dict[str, Any]:
    """Run until the feeder ends, the time is up or a signal comes. `progress` counts steps."""
    if options.feeder:
        keep_discovery_local()
    if is_confined() and len(processes) > _MOST_LOCAL_PROCESSES:
        _log.warning(
            "discovery on one host finds about %d processes at most; lower --processes",
            _MOST_LOCAL_PROCESSES,
        )
    scorer = Scorer(scenario, options)
    children = _Children(scorer.take)
    with TemporaryDirectory(prefix="dkf-") as folder:
        try:
            children.start(processes, Path(folder), options.ros_arguments)
            stop = stop_on_signals()
            if sys.platform == "linux":
                # Scoring then never interrupts a round, yet a busy machine cannot starve it.
                with suppress(OSError):
                    os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            with _listening(scenario, options, children.links.tell, view, stop):
                _watch(children, scorer, options, stop, progress)
                children.end()  # First, so that the truth of their last steps is still heard.
            children.read_to_end()
            return scorer.result()
        finally:
            children.end()


@contextmanager
def _listening(
    scenario: Scenario,
    options: RunOptions,
    tell: Callable[[News], None],
    view: ViewServer | None,
    stop: Event,
) -> Iterator[None]:
    """The parent's own nodes: for a truth that others publish, and for the view."""
    if options.feeder and not view:
        yield
        return
    from dkf_ros.ros.nodes.monitor import Monitor
    from dkf_ros.ros.nodes.watcher import Watcher

    with ros_context([]):
        nodes: list[Any] = [] if options.feeder else [Monitor(scenario, tell)]
        nodes += [Watcher(view.networks, "/", draws=True)] if view else []
        with spinning(nodes, stop), view.serving() if view else nullcontext():
            yield


def _watch(
    children: _Children,
    scorer: Scorer,
    options: RunOptions,
    stop: Event,
    progress: Callable[[int], object],
) -> None:
    timed = options.duration and not options.feeder
    began = time.monotonic() + 10  # In case no step ever comes.
    while not stop.is_set():
        children.wait(_WATCH_SECONDS)
        if children.finished():
            deadline = time.monotonic() + _LAST_STEP_SECONDS
            while not (scorer.is_complete() or stop.is_set() or time.monotonic() > deadline):
                children.wait(_GLANCE_SECONDS)
            return
        scorer.catch_up()
        progress(scorer.steps_seen)
        if scorer.steps_seen:
            began = min(began, time.monotonic())
        if timed and time.monotonic() - began > options.duration:
            return
