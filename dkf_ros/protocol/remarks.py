"""What a node now and then adds to a message, beside the filter's payload, as a JSON object.

`terms` are some of the scenario's keys on which neighbours must agree, with their values, and
`of` is how many there are. `leads` says by how many nanoseconds the neighbours' clocks lead.
"""

import json
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from dkf_ros.models.steps import SECOND
from dkf_ros.protocol.health import NeighbourHealth

_MOST_BYTES = 320
# A node that is heard over a one-way link never learns that its terms are wanted.
_UNASKED_SECONDS = 10
_LEAST_LEAD = 2_000_000


class Remarks:
    """Attributes:
    waiting: Those to be sent, each with the next message that has room for it.
    """

    def __init__(self, terms: Mapping[str, str], period: int) -> None:
        self._terms = [_text(terms=some, of=len(terms)) for some in _portions(terms)]
        self._steps_a_second = max(SECOND // period, 1)
        self.waiting: deque[str] = deque()
        self._steps = 0
        self._told_at: int | None = None
        self._asked = False

    def on_mismatch(self) -> None:
        self._asked = True

    def next_step(self, neighbours: Iterable[NeighbourHealth]) -> None:
        self._steps += 1
        if self.waiting:
            return
        pause = self._steps_a_second * (1 if self._asked else _UNASKED_SECONDS)
        if self._told_at is None or self._steps - self._told_at >= pause:
            self._told_at, self._asked = self._steps, False
            self.waiting += self._terms
        if self._steps % self._steps_a_second == 0:
            leads = {each.name: max(each.leads, default=0) for each in neighbours}
            ahead = {name: lead for name, lead in leads.items() if lead >= _LEAST_LEAD}
            self.waiting += [_text(leads=some) for some in _portions(ahead)]


def read_remarks(text: str) -> tuple[dict[str, str], int, dict[str, int]]:
    """The terms, how many there are in all, and the leads. What makes no sense is left out."""
    found: Any = None
    if len(text) <= 4 * _MOST_BYTES:
        with suppress(json.JSONDecodeError, RecursionError):
            found = json.loads(text)
    if not isinstance(found, dict):
        return {}, 0, {}
    total = found["of"] if isinstance(found.get("of"), int) else 0
    leads = {name: lead for name, lead in _only(int, found.get("leads")).items() if lead < 2**63}
    return _only(str, found.get("terms")), total, leads


def _only(kind: type, found: Any) -> dict[str, Any]:
    items = found.items() if isinstance(found, dict) else ()
    return {key: value for key, value in items if isinstance(value, kind)}


def _text(**parts: Any) -> str:
    return json.dumps(parts, separators=(",", ":"))


def _portions(items: Mapping[str, Any]) -> list[dict[str, Any]]:
    portions: list[dict[str, Any]] = []
    for key, value in items.items():
        if not portions or len(_text(terms=portions[-1] | {key: value})) > _MOST_BYTES:
            portions.append({})
        portions[-1][key] = value
    return portions
