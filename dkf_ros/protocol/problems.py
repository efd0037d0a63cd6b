"""Something that is wrong with a node, a sensor or a link, and how grave it is."""

from enum import IntEnum
from typing import NamedTuple


class Level(IntEnum):
    """The levels of ROS's diagnostics."""

    OK = 0
    WARN = 1
    ERROR = 2
    STALE = 3


# Any other code is a warning.
_LEVELS = {
    "silent": Level.STALE,
    "unheard": Level.ERROR,
    "outvoted": Level.ERROR,
    "searching": Level.ERROR,
    "target_lost": Level.ERROR,
    "mismatch": Level.ERROR,
    "absent": Level.STALE,
}


class Problem(NamedTuple):
    code: str  # One word, the same for all problems of its sort
    text: str  # What is wrong, and what to do

    @property
    def level(self) -> Level:
        return _LEVELS.get(self.code, Level.WARN)
