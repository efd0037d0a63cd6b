"""Messages lost on each link, from the nodes' totals on /diagnostics."""

from collections.abc import Iterator
from typing import NamedTuple

from dkf_ros.inputs.items import stamp_ns
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.report.gathering.sources import Sources

_TOPIC, _MESSAGE = "/diagnostics", "diagnostic_msgs/msg/DiagnosticArray"


class LinkCount(NamedTuple):
    sender: str  # A namespace within the network's
    receiver: str
    expected: int
    received: int

    @property
    def loss(self) -> float:
        """A node expects nothing of a neighbour that it has never heard."""
        if not self.expected:
            return float(not self.received)
        return max(0.0, 1 - self.received / self.expected)


def link_counts(bag: Bag, sources: Sources, first_stamp: int, last_stamp: int) -> list[LinkCount]:
    """What the totals rose by over the run. They are sent once a second, and start before it."""
    before: dict[tuple[str, str], tuple[int, int]] = {}
    sums: dict[tuple[str, str], tuple[int, int]] = {}
    for stamp, link, totals in _totals(bag, sources):
        if stamp > last_stamp and link in sums:
            continue
        if stamp > first_stamp and link in before:
            # Totals fall only when their node has been started again.
            base = before[link] if totals >= before[link] else (0, 0)
            expected, received = sums.get(link, (0, 0))
            sums[link] = expected + totals[0] - base[0], received + totals[1] - base[1]
        before[link] = totals
    return [LinkCount(*link, *counts) for link, counts in sums.items()]


def _totals(bag: Bag, sources: Sources) -> Iterator[tuple[int, tuple[str, str], tuple[int, int]]]:
    if bag.topics.get(_TOPIC) != _MESSAGE:
        return
    receivers = {
        f"{sources.namespace}/{name}".lstrip("/"): name for name in sources.scenario.namespaces
    }
    for _, _, message in bag.messages([_TOPIC]):
        for status in message.status:
            receiver, _, sender = status.name.partition(": neighbour ")
            if sender and receiver in receivers:
                values = {entry.key: entry.value for entry in status.values}
                expected, received = values.get("expected", ""), values.get("received", "")
                if expected.isdecimal() and received.isdecimal():
                    link = sender, receivers[receiver]
                    yield stamp_ns(message.header.stamp), link, (int(expected), int(received))
