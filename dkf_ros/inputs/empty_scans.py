"""The empty scans of a detector that sends no message when it sees nothing."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.inputs.items import Content, RawReading
from dkf_ros.models.steps import SECOND
from dkf_ros.scenario.spec import Scenario, SensorSpec

_SILENT_INTERVALS = 10  # A gap of so many usual intervals is no mere lost message.
_USUAL_SHARE = 0.1  # Of the latest interval, in the running mean


class _Latest(NamedTuple):
    raw: RawReading
    arrival: int
    filled: int = 0  # The number of empty scans since


class EmptyScans:
    """For the sensors that have a `detection.period`. Messages are noted in order of arrival."""

    def __init__(
        self, scenario: Scenario, sensors: Sequence[SensorSpec], warn: Callable[[str], None]
    ) -> None:
        self._sensors = {sensor.index: sensor for sensor in sensors if sensor.scanning}
        self._warn = warn
        # By then every track has ended, and the detector may as well be dead.
        self._longest = scenario.targets.silence * scenario.period_ns if scenario.targets else 0
        self._latest: dict[int, _Latest] = {}
        self._intervals: dict[int, float] = {}
        self._sends_empty: set[int] = set()

    def note(self, decoded: Iterable[object], arrival: int) -> None:
        for raw in decoded if self._sensors else ():
            if isinstance(raw, RawReading) and raw.sensor in self._sensors:
                self._note(raw, arrival)

    def _note(self, raw: RawReading, arrival: int) -> None:
        if not len(raw.content.values):
            self._sends_empty.add(raw.sensor)
        if (latest := self._latest.get(raw.sensor)) and raw.stamp > latest.raw.stamp:
            self._note_interval(self._sensors[raw.sensor], raw.stamp - latest.raw.stamp)
        self._latest[raw.sensor] = _Latest(raw, arrival)

    def _note_interval(self, sensor: SensorSpec, interval: int) -> None:
        usual = self._intervals.get(sensor.index, interval)
        self._intervals[sensor.index] = usual + _USUAL_SHARE * (interval - usual)
        is_told = sensor.feed.scan_period or sensor.index in self._sends_empty
        if not is_told and interval > max(_SILENT_INTERVALS * usual, SECOND):
            self._sends_empty.add(sensor.index)  # So that it is said once
            self._warn(
                f"{sensor.label}: sent nothing for {interval / SECOND:.3g} s, and never an empty "
                "scan, so tracks that have left its view linger. If it is silent when it sees "
                f"nothing, set `detection: {{period: {usual / SECOND:.2g}}}`"
            )

    def due(self, now: int) -> Iterator[RawReading]:
        """Those that would have come half a period ago, had they been as late as the last."""
        for index, (raw, arrival, filled) in self._latest.items():
            if not (period := self._sensors[index].feed.scan_period):
                continue
            missed = min((now - arrival - period // 2) // period, self._longest // period + 1)
            if missed > filled:
                self._latest[index] = _Latest(raw, arrival, missed)
            nobody = Content(np.zeros(0), pose=raw.content.pose)
            for count in range(filled + 1, missed + 1):
                stamp, came = raw.stamp + count * period, arrival + count * period
                yield RawReading(index, stamp, raw.frame, nobody, "", came)
