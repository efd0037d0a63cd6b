"""What a Tracker and a Node have in common: readings go in, and estimates for any time come out."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable

from numpy.typing import ArrayLike

from dkf_ros.errors import InputError
from dkf_ros.inputs.items import Refusal
from dkf_ros.models.gaussian import UNKNOWN_VARIANCE, Belief
from dkf_ros.models.sensors import Pose, Reading
from dkf_ros.models.tracks import SINGLE_TARGET, Estimated, Tracks, as_tracks
from dkf_ros.protocol.advice.node import WarningThrottle
from dkf_ros.runtime.arguments import ReadingMaker, nanoseconds, target_name
from dkf_ros.scenario.spec import Scenario, SensorSpec

_log = logging.getLogger("dkf_ros.runtime")


def log_warning(key: str, text: str) -> None:
    _log.warning("%s", text)


class StreamFilter(ABC):
    """It never reads a clock or blocks, and is for one thread at a time.

    Attributes:
        scenario: The one that it runs.
        sensors: The labels of the sensors that `add` takes.
    """

    def __init__(self, scenario: Scenario, sensors: Iterable[SensorSpec], owner: str) -> None:
        sensors = tuple(sensors)
        self.scenario, self.sensors = scenario, tuple(sensor.label for sensor in sensors)
        self._period, tell = scenario.period_ns, WarningThrottle(log_warning).tell
        self._maker = ReadingMaker(scenario, sensors, owner, lambda text: tell(text, text))
        model = scenario.model
        self._located = model.positions or range(model.size)

    def add(
        self,
        sensor: str,
        time: float,
        values: ArrayLike,
        covariance: ArrayLike | None = None,
        target: str | int | None = None,
        pose: ArrayLike | Pose | None = None,
    ) -> None:
        """Take one reading, in any order within the window.

        A bad argument raises InputError, and changes no estimate. A reading that is a repeat,
        `invalid`, or older than the window is left out and counted.

        Args:
            sensor: Its label, `NODE/NAME`.
            time: When it was taken, in seconds. The sensor's `time_offset` is added.
            values: In the order of the sensor's CSV columns; metres and radians unless it has
                `units`. Positions are in the scenario's frame, or in a team the robot's own.
                With anonymous targets: one detection, a row for each, or `[]` for an empty scan.
            covariance: In place of the scenario's `R`: a variance, one for each value, or a matrix.
            target: The tag, robot or landmark that it is of.
            pose: Of the robot that carries a moving sensor: `[x, y, heading]` in the plane, or
                `[x, y, z, heading]`.

        Example:
            tracker.add("door/position", 12.3, [4.0, 1.5], covariance=0.01)
        """
        for item in self._maker.readings(sensor, time, values, covariance, target, pose):
            if isinstance(item, Reading):
                self._add(item, sensor)
            else:
                self._refuse(item)

    def estimate(self, time: float, target: str | int | None = None) -> Belief | None:
        """The estimate at a time, from all the readings held that were taken by then.

        Args:
            time: In seconds, from the latest step's on. Asking changes no later estimate.
            target: Which track or robot, unless the scenario has a single target.

        Returns:
            Its `mean`, (n,), and `covariance`, (n, n); None while its place is unknown.

        Example:
            if estimate := tracker.estimate(12.35):
                x, y, vx, vy = estimate.mean
        """
        targets = self.scenario.targets
        name = SINGLE_TARGET if target is None else target_name(target)
        if targets is None and name != SINGLE_TARGET:
            raise InputError(f"target: {self.scenario.name} has one, and no {name!r}. Leave it out")
        if target is None and targets is not None and targets.type != "single":
            raise InputError(f"target: {self.scenario.name} has several. Name one, or use tracks()")
        return self.tracks(time).get(name)

    def tracks(self, time: float) -> dict[str, Belief]:
        """What `estimate` gives, for every known target and robot, by name.

        A single target is named `target`. A robot's mean is its x, y and heading.

        Example:
            for name, track in tracker.tracks(12.35).items():
                print(name, track.mean[:2])
        """
        stamp, earliest = nanoseconds(time, self._period), self._latest_step()
        if earliest is not None and stamp < earliest * self._period:
            raise InputError(
                f"time: {time!r} is before the latest step, at {earliest * self._period / 1e9} s. "
                "For the past, replay a recording with smooth=True"
            )
        return self._by_name(as_tracks(self._estimated(stamp)))

    def _by_name(self, tracks: Tracks) -> dict[str, Belief]:
        added = self.scenario.model.added_covariance
        found = {}
        for index, name in enumerate(tracks.names):
            mean, covariance = tracks.means[index].copy(), tracks.covariances[index].copy()
            variances = covariance.diagonal().tolist()
            if all(variances[axis] <= UNKNOWN_VARIANCE / 100 for axis in self._located):
                found[name] = Belief(mean, covariance if added is None else covariance + added)
        if (robots := tracks.robots) is not None:
            for name, *pose in zip(robots.names, robots.means, robots.covariances, strict=True):
                found[name] = Belief(*(part.copy() for part in pose))
        return found

    @abstractmethod
    def _add(self, reading: Reading, label: str) -> None: ...

    @abstractmethod
    def _refuse(self, refusal: Refusal) -> None: ...

    @abstractmethod
    def _latest_step(self) -> int | None: ...

    @abstractmethod
    def _estimated(self, time: int) -> Estimated:
        """Without the model's added covariance."""
