"""The scans that a CSV file leaves out: a sensor with no row at its time saw nobody."""

from collections.abc import Iterable, Iterator

import numpy as np

from dkf_ros.models.detector import needs_pose
from dkf_ros.models.sensors import Reading
from dkf_ros.recordings.spool import Item
from dkf_ros.scenario.spec import Scenario


def empty_scans(items: Iterable[Item], scenario: Scenario) -> Iterator[Reading]:
    """From items in order of their stamps. There are none before a sensor's first row, and none of
    a sensor that moves, since nothing says where it was."""
    assert scenario.targets is not None
    periods = {
        sensor.index: sensor.scanning.period
        for sensor in scenario.sensors
        if sensor.scanning and not needs_pose(sensor.model, sensor.scanning)
    }
    longest = scenario.targets.silence * scenario.period_ns  # By then every track has ended.
    due: dict[int, int] = {}
    now = None
    for item in items:
        if item.stamp != now:
            now = item.stamp
            for sensor, first in due.items():
                # A scan that is less than half a period late may still come.
                missed = range(first, now - periods[sensor] // 2, periods[sensor])
                due[sensor] = first + len(missed) * periods[sensor]
                for stamp in missed[: longest // periods[sensor] + 1]:
                    yield Reading(sensor, stamp, np.zeros(0))
        if item.sensor in periods:
            due[item.sensor] = item.stamp + periods[item.sensor]
    yield from (
        Reading(sensor, stamp, np.zeros(0)) for sensor, stamp in due.items() if stamp == now
    )
