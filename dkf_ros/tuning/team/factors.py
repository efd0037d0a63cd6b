"""Odometry and sightings as functions of the robots' keyframes and of the scenario's numbers.

A number is named by its entry of `sensors` and its key, such as (1, "R.range"). Those of noise are
variances, each with the matrices that it multiplies.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.team.sensing import misses
from dkf_ros.models.linalg import Array, transpose
from dkf_ros.models.odometer import FASTEST_TURN, OdometryNoise
from dkf_ros.models.sensors import Sensor
from dkf_ros.models.sensors.observation import stack
from dkf_ros.models.sensors.tangent import wrap
from dkf_ros.models.steps import SECOND
from dkf_ros.models.team import WIDEST_DEPTH, Team
from dkf_ros.tuning.team.excerpt import Excerpt, Seen

Name = tuple[int, str]
Values = Mapping[Name, float]
NO_COLUMN = -1
# Of an odometry factor, so that a noise which is held at zero divides nothing.
_LEAST_VARIANCE = 1e-12
# The filter weighs down a wild sighting, but takes all odometry as it is. So a wheel's slips must
# count towards its noise, and only a gross fault is left out.
_SOUND_SIGHTING, _SOUND_ODOMETRY = 6, 400


class FactorBlock(NamedTuple):
    """k factors of m values, each of which depends on c columns of the paths."""

    miss: Array  # (k, m)
    slopes: Array  # (k, m, c)
    columns: Array  # (k, c)
    bases: dict[Name, Array]  # (k, m, m) each
    rest: Array  # (k, m, m): noise that no number of this block scales
    sound: float  # Squared deviations beyond which a factor is weighed down

    def covariance(self, numbers: Values) -> Array:
        return self.rest + sum(numbers[name] * basis for name, basis in self.bases.items())


class Reckoning(NamedTuple):
    """One robot's dead reckoning, at the times of its odometry."""

    times: Array
    totals: Array  # (5, k): x, y, heading, distance driven and angle turned

    def at(self, times: Array) -> Array:
        return np.array([np.interp(times, self.times, total) for total in self.totals])


def reckon(odometry: Array, entry: int, numbers: Values) -> Reckoning:
    """`Odometer.calibrated`, for a whole recording at once."""
    if len(odometry) < 2:
        return Reckoning(np.zeros(1), np.zeros((5, 1)))
    times, x, y, heading = odometry.T
    counted, turn = np.diff(x + 1j * y) * np.exp(-1j * heading[:-1]), wrap(np.diff(heading))
    rate = np.minimum(np.abs(turn) / np.maximum(np.diff(times), 1 / SECOND), FASTEST_TURN)
    motion = counted * np.exp(-numbers[entry, "slip"] * rate) / numbers[entry, "scale"]
    turn = turn / numbers[entry, "turn_scale"] - numbers[entry, "veer"] * counted.real
    steps = motion * np.exp(1j * (np.cumsum(turn) - turn))
    pieces = np.array([steps.real, steps.imag, turn, np.abs(motion), np.abs(turn)])
    return Reckoning(
        times + numbers[entry, "time_offset"], np.pad(pieces, ((0, 0), (1, 0))).cumsum(axis=1)
    )


class Paths:
    """The unknowns are each keyframe's poses in turn, and then the unknown landmarks."""

    def __init__(self, excerpt: Excerpt, entries: Sequence[int]) -> None:
        """`entries` are those of each robot's odometry."""
        self.excerpt, self.entries = excerpt, entries
        self.times = excerpt.spacing * np.arange(len(excerpt.poses))
        self.columns = np.arange(excerpt.poses.size).reshape(excerpt.poses.shape)
        self.driven = excerpt.runs[:-1] == excerpt.runs[1:]  # (keyframes - 1, robots)
        self.guess = np.concatenate([excerpt.poses.ravel(), *excerpt.landmarks.values()])

    def reckoned(self, numbers: Values) -> list[Reckoning]:
        pairs = zip(self.excerpt.odometry, self.entries, strict=True)
        return [reckon(odometry, entry, numbers) for odometry, entry in pairs]

    def odometry(self, unknowns: Array, robot: int, path: Reckoning) -> FactorBlock:
        """Between consecutive keyframes, along the robot's axes halfway."""
        (legs,) = np.nonzero(self.driven[:, robot])
        columns = np.hstack([self.columns[legs, robot], self.columns[legs + 1, robot]])
        poses, totals = unknowns[columns].T, path.at(self.times)
        east, north, turn, distance, turned = np.diff(totals)[:, legs]
        counted = (east + 1j * north) * np.exp(-1j * (totals[2, legs] + turn / 2))
        back = np.exp(-1j * (poses[2] + turn / 2))
        moved = (poses[3] - poses[0] + 1j * (poses[4] - poses[1])) * back
        miss = counted - moved
        plane = np.column_stack([-back, -1j * back, -1j * moved, back, 1j * back, 0 * back])
        slopes = np.stack(
            [plane.real, plane.imag, np.broadcast_to([0, 0, -1, 0, 0, 1], plane.shape)], 1
        )
        # An error of heading arises anywhere on the way, and swings the rest of it.
        swing = np.column_stack([-counted.imag, counted.real, np.ones(len(legs))])
        heading = _outer(swing) * [[1 / 3, 1 / 3, 1 / 2], [1 / 3, 1 / 3, 1 / 2], [1 / 2, 1 / 2, 1]]
        distance, turned = distance[:, None, None], turned[:, None, None]
        bases = (
            *(distance * np.diag([1, 0, 0]), distance * np.diag([0, 1, 0])),
            *(distance * heading, turned * heading),
            self.excerpt.spacing * (heading + np.diag([1, 1, 0])),
        )
        names = [(self.entries[robot], f"noise.{key}") for key in OdometryNoise._fields]
        misses_ = np.column_stack([miss.real, miss.imag, wrap(turn - poses[5] + poses[2])])
        least = np.tile(_LEAST_VARIANCE * np.eye(3), (len(legs), 1, 1))
        return FactorBlock(
            misses_, slopes, columns, dict(zip(names, bases, strict=True)), least, _SOUND_ODOMETRY
        )


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None, :]


class _Between(NamedTuple):
    """Robots' poses between keyframes. A sighting with no robot at one end has zeros there."""

    poses: Array  # (k, 3)
    slopes: Array  # (k, 3, 6)
    columns: Array  # (k, 6)
    variances: Array  # (k, 3): of what the two keyframes leave open


class SightingFactors:
    """Some of one entry of `sensors`, all of one form."""

    def __init__(
        self, seen: Sequence[Seen], entry: int, sensor: Sensor, team: Team, paths: Paths
    ) -> None:
        self.entry, self.sensor, self._paths = entry, sensor, paths
        excerpt, robots = paths.excerpt, {name: index for index, name in enumerate(team.robots)}
        sightings = [each.sighting for each in seen]
        self.observation = stack([each.record.observation for each in sightings])
        self.times = np.array([each.stamp - excerpt.start for each in sightings]) / SECOND
        self._ends = np.array(
            [(robots.get(s.observer, -1), robots.get(s.subject, -1)) for s in sightings]
        ).T
        self._arms = np.array([complex(*each.arm) for each in sightings])
        self._places = np.array([team.landmarks.get(each.subject) or (0, 0) for each in sightings])
        first = {name: excerpt.poses.size + 2 * i for i, name in enumerate(excerpt.landmarks)}
        east = np.array([first.get(each.subject, NO_COLUMN) for each in sightings])
        self._landmarks = np.column_stack([east, np.where(east < 0, NO_COLUMN, east + 1)])
        self._raw = np.array([each.reading.values.ravel() for each in seen])
        self._own_noise = np.array([each.reading.covariance is not None for each in seen])

    def block(self, unknowns: Array, paths: Sequence[Reckoning], numbers: Values) -> FactorBlock:
        entry, sensor = self.entry, self.sensor
        times = self.times + numbers[entry, "time_offset"]
        observer, subject = (
            self._between(unknowns, end, times, paths, numbers) for end in self._ends
        )
        arms = self._arms * np.exp(1j * subject.poses[:, 2])
        points = subject.poses[:, :2] + np.column_stack([arms.real, arms.imag]) + self._places
        points += np.append(unknowns, 0)[self._landmarks]
        at_rest = np.zeros_like(points)
        miss, slopes = misses(
            self.observation, np.hstack([observer.poses, points, at_rest]), at_rest
        )
        lengths = np.zeros_like(miss)
        if sensor.is_placed:
            miss, slopes, lengths = self._calibrated(miss, slopes, numbers)
        by_point = slopes[..., 3:5]
        swing = by_point[..., 1] * arms.real[:, None] - by_point[..., 0] * arms.imag[:, None]
        ends = (slopes[..., :3], observer), (np.dstack([by_point, swing]), subject)
        own, unit = self._own_noise[:, None, None], np.eye(sensor.size)
        bases = {
            (entry, f"R.{name}"): ~own * np.diag(row)
            for name, row in zip(sensor.components, unit, strict=True)
        }
        bases[entry, "covariance_factor"] = own * self.observation.R
        bases[entry, "noise_per_metre"] = unit * lengths[:, None, :] ** 2
        return FactorBlock(
            miss,
            np.dstack([*(by_pose @ end.slopes for by_pose, end in ends), by_point]),
            np.hstack([observer.columns, subject.columns, self._landmarks]),
            bases,
            np.add(*((by * end.variances[:, None]) @ transpose(by) for by, end in ends)),
            _SOUND_SIGHTING + 2 * sensor.size,
        )

    def _calibrated(
        self, miss: Array, slopes: Array, numbers: Values
    ) -> tuple[Array, Array, Array]:
        """The misses and the slopes for a sensor that errs as these numbers say, and the lengths
        that it would read. The predictions are changed, since the readings' noise must stay."""
        scale, offset = (
            np.array([numbers[self.entry, f"{key}.{value}"] for value in self.sensor.components])
            for key in ("scale", "offset")
        )
        predicted, gains = self.observation.values[..., 0] - miss, np.tile(scale, (len(miss), 1))
        if depth := numbers[self.entry, "depth"]:
            aside = wrap(self._raw[:, 1] - miss[:, 1]).clip(-WIDEST_DEPTH, WIDEST_DEPTH)
            gains[:, 0] *= np.cos(aside) ** depth
            slopes[:, 0] -= (depth * np.tan(aside) * predicted[:, 0])[:, None] * slopes[:, 1]
        miss = miss - (gains - 1) * predicted - offset
        return miss, slopes * gains[..., None], gains * predicted * self.sensor.lengths

    def _between(
        self,
        unknowns: Array,
        robots: Array,
        times: Array,
        paths: Sequence[Reckoning],
        numbers: Values,
    ) -> _Between:
        """Dead reckoning from the keyframe before and from the one after, blended."""
        grid, count = self._paths, len(times)
        found = _Between(
            np.zeros((count, 3)),
            np.zeros((count, 3, 6)),
            np.full((count, 6), NO_COLUMN),
            np.zeros((count, 3)),
        )
        for robot in np.unique(robots[robots >= 0]):
            (rows,) = np.nonzero(robots == robot)
            before = (self.times[rows] // grid.excerpt.spacing).astype(int)
            later = ((times[rows] - grid.times[before]) / grid.excerpt.spacing).clip(0, 1)
            then, totals = paths[robot].at(times[rows]), paths[robot].at(grid.times)
            headings = []
            for side, share in enumerate((1 - later, later)):
                columns, total = grid.columns[before + side, robot], totals[:, before + side]
                x, y, heading = unknowns[columns].T
                way = (then[0] - total[0] + 1j * (then[1] - total[1])) * np.exp(
                    1j * (heading - total[2])
                )
                found.poses[rows, :2] += (share * [x + way.real, y + way.imag]).T
                headings.append(heading + then[2] - total[2])
                lever = np.tile(np.eye(3), (len(rows), 1, 1))
                lever[:, 0, 2], lever[:, 1, 2] = -way.imag, way.real
                found.slopes[rows, :, 3 * side : 3 * side + 3] = share[:, None, None] * lever
                found.columns[rows, 3 * side : 3 * side + 3] = columns
            found.poses[rows, 2] = headings[0] + later * wrap(headings[1] - headings[0])
            forward, sideways, heading, turn, floor = (
                numbers[grid.entries[robot], f"noise.{key}"] for key in OdometryNoise._fields
            )
            distance, turned = np.diff(totals[3:])[:, before]
            place, angle = distance * (forward + sideways) / 2, distance * heading + turned * turn
            whole = np.array([place, place, angle]) + floor * grid.excerpt.spacing
            found.variances[rows] = (later * (1 - later) * whole).T
        return found
