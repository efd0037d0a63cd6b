"""Six nodes with ten tags at 10 Hz, apart for 6 s, that lose a tenth of all packets."""

import sys
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import line
from dkf_ros.wire import datagram

# The tests' set-up, and their network namespaces.
sys.path.append(str(Path(__file__).parent.parent / "test"))
meeting = import_module("meeting")

MOST_BYTES, MOST_RATIO, SEEDS = 30_000, 1.2, 5
STEPS, RECOVERED = meeting.MEETING + 6 * meeting.RATE, meeting.MEETING + 2 * meeting.RATE


def report(where: str, peak: float, mean: float, ratio: float) -> None:
    work, note = f"{where}: a node's busiest second", f"mean: {mean / 1e3:.1f} kB/s"
    line(work, f"{peak / 1e3:.1f} kB", note, "", "<= 30 kB", peak <= MOST_BYTES)
    work = f"{where}: worst variance from 2 s after"
    line(work, f"{ratio:.2f}x", "centralized", "", f"<= {MOST_RATIO}x", ratio <= MOST_RATIO)


def simulated() -> None:
    def size(message: datagram.Message) -> int:
        return datagram.size(message) + datagram.TRANSPORT_HEADERS

    runs = [meeting.Meeting(STEPS, seed=seed) for seed in range(SEEDS)]
    report(
        f"simulated, {SEEDS} seeds",
        max(run.busiest_second(size) for run in runs),
        float(np.mean([run.bytes_by_step(size) for run in runs])) * meeting.RATE,
        max(run.ratios[step] for run in runs for step in range(RECOVERED, STEPS + 1)),
    )


def on_dds() -> None:
    """Fast DDS sends each peer a copy of its own, so a link carries a fifth of the whole."""
    with TemporaryDirectory() as folder:
        found = import_module("live_meeting").live_meeting(folder, STEPS)
    sent, packets, large = np.transpose(found["sent"])
    to_each = sent / (meeting.NODES - 1)
    report(
        "on DDS, to each peer", to_each.max(), to_each.mean(), max(found["ratios"][RECOVERED - 1 :])
    )
    print(
        f"  To all its peers a node sent up to {sent.max() / 1e3:.0f} kB a second.\n"
        f"  {found['dropped']:.1%} were dropped. {large.sum()} of {packets.sum():,} packets were "
        f"over {datagram.LARGEST_PACKET:,} bytes. While apart the variance was "
        f"{found['ratios'][meeting.MEETING - 1]:.2f}x."
    )


def main() -> None:
    simulated()
    skipped = import_module("pytest").skip.Exception
    try:
        import_module("hosts").require_namespaces()
        on_dds()
    except skipped as reason:
        print(f"  Not on DDS: {reason}")
