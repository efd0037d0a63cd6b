"""What the figures show of each sensor, gathered step by step in memory that does not grow."""

from collections.abc import Iterable

import numpy as np

from dkf_ros.estimators.base import Verdict
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading
from dkf_ros.models.sensors.points import point_of
from dkf_ros.models.tracks import Tracks, is_unknown
from dkf_ros.report.gathering.series import Samples
from dkf_ros.scenario.spec import Scenario, SensorSpec

_MOST_POINTS, _ALL_SENSORS_POINTS = 1500, 40_000


class SensorHistory:
    """Each row starts with a stamp.

    Attributes:
        used: Innovations in deviations: signed for a sensor of one value, and else their length.
        refused: The same, of the readings that the gate refused.
        points: The x and y at which each reading puts the target.
        path: The x and y of a sensor that moves; of odometry, its heading too.
    """

    def __init__(self, sensor: SensorSpec, most: int) -> None:
        self.sensor = sensor
        self.used, self.refused, self.points, self.path = (Samples(most) for _ in range(4))
        self.degrees = sensor.model.size


class ReadingHistories:
    def __init__(self, scenario: Scenario) -> None:
        most = int(np.clip(_ALL_SENSORS_POINTS // max(len(scenario.sensors), 1), 20, _MOST_POINTS))
        self.sensors = [SensorHistory(sensor, most) for sensor in scenario.sensors]
        self._positions = list(scenario.model.positions)
        self._has_map = scenario.targets is None and len(self._positions) > 1

    def add_step(
        self,
        readings: Iterable[Reading],
        verdicts: Iterable[tuple[int, Verdict]],
        tracks: Tracks,
    ) -> None:
        """The estimate supplies what a reading leaves open, such as the direction of a range."""
        for index, verdict in verdicts:
            history, normalized = self.sensors[index], verdict.normalized
            if len(normalized):
                history.degrees = len(normalized)
                value = normalized[0] if len(normalized) == 1 else float(np.linalg.norm(normalized))
                (history.used if verdict.weight else history.refused).add(verdict.stamp, value)
        estimate = None
        if self._has_map:
            estimate = np.zeros(3)
            known = np.where(is_unknown(tracks.covariances[0]), np.nan, tracks.means[0])
            estimate[: len(self._positions)] = known[self._positions]
        with np.errstate(all="ignore"):
            for reading in readings:
                history = self.sensors[reading.sensor]
                if estimate is not None:
                    self._place(reading, estimate)
                elif history.sensor.model.is_odometry and len(reading.values) == 3:
                    history.path.add(reading.stamp, *reading.values)

    def _place(self, reading: Reading, estimate: Array) -> None:
        history = self.sensors[reading.sensor]
        sensor, model = history.sensor, history.sensor.model
        if len(reading.values) != model.size or (model.moves and reading.pose is None):
            return
        seen = model.observe(reading.values.reshape(-1, 1), np.eye(model.size), reading.pose)
        if model.is_placed:
            if model.moves:
                history.path.add(reading.stamp, *seen.geometry[:2, 0])
            history.points.add(reading.stamp, *point_of(seen, estimate))
        elif model.type.is_point and {0, 1} & set(sensor.axes):
            point = estimate.copy()
            point[list(sensor.axes)] = seen.values[:, 0]
            history.points.add(reading.stamp, *point[:2])
