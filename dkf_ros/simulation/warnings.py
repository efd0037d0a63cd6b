"""The nodes' warnings over a whole replay: one line for each kind, the gravest first."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

from dkf_ros.scenario.wording import some

# Causes come before their effects. Kinds that are not listed, such as refusals, go in the gap.
_FIRST = (
    *("ahead", "late", "sparse", "outvoted", "stuck", "undecided", "searching", "lost"),
    *("unheard", "silent"),
)
_LAST = ("large", "spike", "slower", "small", "delayed")
# Stamps that are ahead move a sensor's readings in time, and these follow from that alone.
_EFFECTS_OF_AHEAD = ("lost", "large", "spike", "silent", "unheard")
# Of one sensor, each of these explains those after it.
_MISFITS = ("outvoted", "stuck", "undecided", "lost", "large")
_MOST_NAMED = 5


class _Warning(NamedTuple):
    time: int
    text: str


def _rank(kind: str) -> int:
    order = (*_FIRST, "", *_LAST)
    return order.index(kind if kind in order else "")


class Warnings:
    """A key is a sensor's or a node's name, if any, and then a kind."""

    def __init__(self) -> None:
        self._by_kind: dict[str, dict[str, _Warning]] = {}

    def add(self, time: int, key: str, text: str) -> None:
        name, _, kind = key.rpartition(" ")
        self._by_kind.setdefault(kind, {}).setdefault(name, _Warning(time, text))

    def lines(self, received: Mapping[str, int]) -> Iterator[str]:
        """`received` counts each sensor's messages. One that did speak in the end was only slow."""
        found = {kind: dict(named) for kind, named in self._by_kind.items()}
        for label, count in received.items():
            if count > 1:
                found.get("unheard", {}).pop(label, None)
        for graver, lesser in combinations(_MISFITS, 2):
            for label in found.get(graver, ()):
                found.get(lesser, {}).pop(label, None)
        for kind in _EFFECTS_OF_AHEAD if "ahead" in found else ():
            found.pop(kind, None)
        for kind in sorted(filter(found.get, found), key=_rank):
            (_, (time, text)), *others = found[kind].items()
            line = f"at {time / 1e9:.3f} s: {text}"
            if others:
                line += f". Likewise {some((name for name, _ in others), _MOST_NAMED)}"
            yield line
