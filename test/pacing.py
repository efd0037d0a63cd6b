"""Simulated time for nodes in other processes, which moves on only once they have nothing to do.

So what they compute does not depend on how fast or how busy the machine is.
"""

import os
import re
import signal
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from rig import SECOND

from dkf_ros.msg import Estimate
from dkf_ros.scenario.nodes import timing_of

# Work can pass from a thread that a scan has yet to read to one that it has read.
QUIET_SCANS = 3
TIMERS = re.compile(rb"\(dds\.(ev|tls|shm\.wdog)")  # Fast DDS's threads that only keep house


def threads_of(pid):
    """The /proc folders of a process's threads, and of its children's."""
    found = []
    with suppress(OSError):
        found += Path(f"/proc/{pid}/task").iterdir()
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            found += threads_of(child)
    return found


@contextmanager
def status_files(pids):
    """Of the threads that carry or handle messages. They stay open, to be read many times."""
    with ExitStack() as stack:
        files = []
        for thread in (each for pid in pids for each in threads_of(pid)):
            with suppress(OSError):
                file = stack.enter_context((thread / "stat").open("rb", buffering=0))
                if not TIMERS.search(status(file)):
                    files.append(file)
        yield files


def status(file):
    """A thread's id, its name in brackets and its state. Nothing once it has ended."""
    try:
        return os.pread(file.fileno(), 32, 0)
    except OSError:
        return b""


def is_working(file):
    """Also true while the thread waits for a core."""
    return status(file).rpartition(b") ")[2][:1] in (b"R", b"D")


def hold_back(player, nodes):
    """For a player, which keeps its own clock: stop it whenever the nodes' process has work."""
    with status_files([nodes]) as threads, suppress(ProcessLookupError):
        while True:
            time.sleep(0.005)
            if any(map(is_working, threads)):
                os.kill(player, signal.SIGSTOP)
                while any(map(is_working, threads)):
                    time.sleep(0.001)
            os.kill(player, signal.SIGCONT)


class Pacer:
    """Make it before the processes start, give them use_sim_time, and list them in `processes`.

    With `between`, the clock also stops between deadlines, for messages that are being delayed.
    """

    def __init__(self, bench, scenario, roots=("",), between=False):
        self._between = between
        self.bench, self.timing, self.processes = bench, timing_of(scenario), []
        self.step = 700 * SECOND // self.timing.period
        self._truths = [bench.listen(Estimate, f"{root}/target/truth") for root in roots]
        self._reports = bench.listen(DiagnosticArray, "/diagnostics")
        self._nodes = len(scenario.network) * len(roots)

    def _settle(self, threads):
        # On a busy machine, discovery keeps some thread waiting. But each scan sees the work
        # through at least one hand-over, of which a round has two: to DDS's thread, and the node's.
        quiet = 0
        for _ in range(2 * self.timing.rounds + 4):
            quiet += 1
            for thread in threads:
                while is_working(thread):
                    quiet = 0
                    self.bench.spin(0.001)
            if quiet == QUIET_SCANS:
                break
        self.bench.spin(0.001)

    def wait_for_start(self):
        """The clock stands until every node has it, and then runs until the simulators do."""

        def all_have_the_time():
            self.bench.tick(self.timing.begin(self.step) / SECOND)
            self.bench.spin(0.02)
            timed = {each.status[0].hardware_id for each in self._reports if each.header.stamp.sec}
            return len(timed) == self._nodes

        self.bench.wait(all_have_the_time, 180)
        self.bench.wait(lambda: self.run(1) and all(self._truths), 180)

    def run(self, steps):
        """Tick whenever a node or a simulator has something to do. Gives the next step."""
        timing = self.timing
        for step in range(self.step, self.step + steps):
            begin = timing.begin(step)
            feed = begin + (timing.period // 2 - begin) % timing.period
            deadlines = [timing.deadline(step, round_) for round_ in range(timing.rounds)]
            halves = [each - timing.slot // 2 for each in deadlines if self._between]
            with status_files(each.pid for each in self.processes) as threads:
                for when in sorted([begin, feed, *deadlines, *halves]):
                    self.bench.publish_clock(when)
                    self._settle(threads)
        self.step += steps
        return self.step

    def run_until_end(self, process):
        self.bench.wait(lambda: self.run(1) and process.poll() is not None, 180)
