"""When each message of a bag arrived, on the clock that its stamps are on."""

from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from typing import Any

from dkf_ros.inputs.headers import header_of
from dkf_ros.inputs.paths import field_names
from dkf_ros.inputs.times import OTHER_CLOCK
from dkf_ros.recordings.bags.bag import Bag

_LOOK_AHEAD = 1000
_STAMPED_ARRAYS = ("transforms", "markers", "detections")


class BagClock:
    """The log time, moved onto the stamps' clock where the recorder had another one than every
    stamp, as it has beside a simulator."""

    def __init__(self, bag: Bag, *witnesses: Mapping[str, int]) -> None:
        """Each of `witnesses` has topics whose stamps are trusted, with their `time_offset`.
        The first that has any stamps counts."""
        self._bag, self._first_lag = bag, 0
        self._witnesses: Mapping[str, int] = {}
        for topics in filter(None, witnesses):
            start = islice(bag.messages(topics), _LOOK_AHEAD)
            lags = (_lag(time - topics[topic], message) for topic, time, message in start)
            known = (lag for lag in lags if lag is not None)
            if (first := next(known, None)) is not None:
                if first and all(known):
                    self._first_lag, self._witnesses = first, topics
                return

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """The topic, the time of arrival and the message, in the bag's order."""
        lag = self._first_lag
        for topic, log_time, message in self._bag.messages({*topics, *self._witnesses}):
            if topic in self._witnesses:
                latest = _lag(log_time - self._witnesses[topic], message)
                lag = lag if latest is None else latest
            if topic in topics:
                yield topic, min(max(log_time - lag, -(2**62)), 2**62), message


def _lag(log_time: int, message: Any) -> int | None:
    """How far the recorder's clock is ahead of the stamps', or None if this does not tell."""
    arrays = [getattr(message, name) for name in _STAMPED_ARRAYS if name in field_names(message)]
    try:
        stamp, _ = header_of((*(array[0] for array in arrays if len(array)), message))
    except (AttributeError, TypeError):
        return None
    if not stamp:
        return None
    return log_time - stamp if abs(log_time - stamp) > OTHER_CLOCK else 0
