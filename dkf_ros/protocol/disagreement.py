"""How a neighbour's set-up differs from a node's own, in words."""

import re
from collections.abc import Mapping

from dkf_ros.protocol.config import PROTOCOL, SETUP_PARTS

_MOST_TERMS = 1000
_MOST_NAMED = 4
_LONGEST_SHOWN = 160


class Disagreement:
    """A set-up has only a digest of most terms. The terms themselves follow in remarks."""

    def __init__(self, setup: str, terms: Mapping[str, str]) -> None:
        self._setup, self._terms = setup, terms
        self._their_setup = ""
        self._theirs: dict[str, str] = {}
        self._total = 0
        self.text = ""

    def note(self, setup: str, terms: Mapping[str, str], total: int) -> None:
        if setup != self._their_setup:
            self._their_setup, self._theirs, self._total = setup, {}, 0
        elif not terms:
            return
        if terms and len(self._theirs) < _MOST_TERMS:
            self._theirs |= terms
            self._total = total
        self.text = self._release() or "; ".join(self._keys()) + ". Give both the same scenario"

    def _release(self) -> str:
        theirs = self._their_setup
        if theirs.count("|") == self._setup.count("|") and "(protocol" not in theirs:
            return "it runs dkf_ros 0.1, whose messages this release cannot use. Upgrade it"
        if PROTOCOL not in theirs and (version := re.search(r"\(protocol [0-9]{1,9}\)", theirs)):
            return f"its release of dkf_ros {version[0]} is not ours {PROTOCOL}. Upgrade the older"
        return ""

    def _keys(self) -> list[str]:
        ours, theirs = self._terms, self._theirs
        keys = [key for key in ours if key in theirs]
        if theirs and len(theirs) >= self._total:
            keys += sorted(ours.keys() ^ theirs.keys())
        pairs = [(key, theirs.get(key, "not set"), ours.get(key, "not set")) for key in keys]
        if not (differing := [(key, a, b) for key, a, b in pairs if a != b]):
            parts = self._their_setup.split("|"), self._setup.split("|")
            shown = zip(SETUP_PARTS, *parts, strict=False)
            differing = [
                (key, repr(a), repr(b)) for key, a, b in shown if a != b and key != "model"
            ]
        return [
            f"its {_shown(key)} is {_shown(a)} and ours is {b}"
            for key, a, b in differing[:_MOST_NAMED]
        ] or ["its scenario is not ours, and it has yet to say in which key"]


def _shown(text: str) -> str:
    return (text if text.isprintable() else repr(text))[:_LONGEST_SHOWN]
