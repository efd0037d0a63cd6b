"""Subsets of many sensors, whose likelihoods add up to a composite one.

With N sensors there are about 5 N numbers to nudge, and the filter has N drifts. So a reading would
cost N³. Each subset's likelihood has its optimum at the true numbers too, and costs what a few
sensors do.
"""

from collections import Counter

import numpy as np

from dkf_ros.tuning.readings import Readings

_MOST_AT_ONCE = 12  # Sensors that may read at about the same time before they are split
_SUBSET = 8  # Of those that read at the same time
_SAME_TIME = 10**9  # Nanoseconds


def subsets_of(readings: Readings) -> list[list[int]]:
    """Of sources. Each gets its share of every type, from all over the scenario's list."""
    entries = sorted(readings.entries, key=lambda entry: (entry.type, entry.sensor.components))
    sources = [source for entry in entries for source in entry.sources]
    heard = {
        (record.stamp // _SAME_TIME, record.target, record.source)
        for entry in entries
        for record in entry.records
    }
    at_once = np.median([*Counter((time, target) for time, target, _ in heard).values()] or [0])
    count = round(at_once / _SUBSET) if at_once > _MOST_AT_ONCE else 1
    return [sources[first::count] for first in range(count)]
