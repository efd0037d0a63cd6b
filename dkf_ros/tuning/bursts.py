"""Fewer readings of fast sensors, so that a fit takes less time than its recording did.

They are kept in bursts. Every tenth reading would not show that one is like the next, and one part
of the recording would not show the slow errors, nor the target in all its places.
"""

from collections import Counter
from collections.abc import Sequence
from math import ceil

from dkf_ros.estimators.record import Record

_MOST_STAMPS_A_SECOND = 100
_FEW_STAMPS = 3000  # So many take only seconds to fit.
_BURST = 250_000_000  # Nanoseconds
_FAST = 15  # Readings a second
_SPARSEST = 10  # One burst in so many. In longer pauses the target might be lost.


def in_bursts(records: Sequence[Record]) -> Sequence[Record]:
    """Of records in the order of their stamps. Those of slow sensors are all kept."""
    stamps = len({(record.stamp, record.target) for record in records})
    if stamps <= _FEW_STAMPS:
        return records
    seconds = (records[-1].stamp - records[0].stamp) / 1e9
    every = min(ceil(stamps / max(_MOST_STAMPS_A_SECOND * seconds, _FEW_STAMPS)), _SPARSEST)
    counts = Counter((record.source, record.target) for record in records)
    return [
        record
        for record in records
        if counts[record.source, record.target] < _FAST * seconds
        or record.stamp // _BURST % every == 0
    ]
