"""Simulated time for nodes in other processes, which moves on only once they have nothing to do.

So what they compute does not depend on how fast or how busy the machine is.
"""

from contextlib import suppress
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from rig import SECOND

from dkf_ros.msg import Estimate
from dkf_ros.scenario.nodes import timing_of

# Work can pass from a thread that a scan has yet to read to one that it has read.
QUIET_SCANS = 3


def threads_of(pid):
    """The /proc folders of a process's threads, and of its children's."""
    found = []
    with suppress(OSError):
        found += Path(f"/proc/{pid}/task").iterdir()
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            found += threads_of(child)
    return found


def is_working(thread):
    """Also true while it waits for a core."""
    try:
        return (thread / "stat").read_bytes().rpartition(b")")[2][1:2] in b"RD"
    except OSError:
        return False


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

    def settle(self):
        threads = [thread for process in self.processes for thread in threads_of(process.pid)]
        self.bench.wait(
            lambda: not any(is_working(each) for _ in range(QUIET_SCANS) for each in threads)
        )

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
            for when in sorted([begin, feed, *deadlines, *halves]):
                self.bench.publish_clock(when)
                self.settle()
        self.step += steps
        return self.step

    def run_until_end(self, process):
        self.bench.wait(lambda: self.run(1) and process.poll() is not None, 180)
