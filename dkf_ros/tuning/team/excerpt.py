"""A team's recording as arrays, with the filter's own poses as the first guess at the paths."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.team.estimator import TeamEstimator
from dkf_ros.estimators.team.joint import COMMON_FRAME, Role
from dkf_ros.estimators.team.records import Sighting
from dkf_ros.estimators.team.state import TeamState
from dkf_ros.models.linalg import Array
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import SECOND
from dkf_ros.protocol.intake import Intake
from dkf_ros.recordings.reader import Recording
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.simulation.stepping import by_step
from dkf_ros.tuning.readings import intake_of

_KEYFRAME_SECONDS = 1.0
_MOST_POSES = 7500  # Of all the robots together
_MOST_SIGHTINGS = 100_000


class Seen(NamedTuple):
    """A sighting of a robot or a landmark, with no calibration."""

    sensor: int
    reading: Reading
    sighting: Sighting


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Times are seconds since the first keyframe."""

    start: int  # That keyframe's stamp
    spacing: float
    poses: Array  # (keyframes, robots, 3)
    runs: Array  # (keyframes, robots): of the odometry; NaN where a robot has no pose
    odometry: list[Array]  # For each robot, (k, 4): time, x, y and heading
    landmarks: dict[str, Array]  # Where the filter put the unknown ones
    seen: list[Seen]
    is_whole: bool


def take_excerpt(scenario: Scenario, recording: Recording) -> Excerpt:
    assert scenario.team is not None
    team, period = scenario.team, scenario.period_ns
    stride = max(round(_KEYFRAME_SECONDS / scenario.period), 1)
    bare, names = intake_of(_uncalibrated(scenario).pooled()), list(team.robots)
    counts: dict[int, list[tuple[int, Array]]] = defaultdict(list)
    keyframes: list[Array] = []
    seen: list[Seen] = []
    start, is_whole, landmarks = None, True, {}
    for step, readings, estimator, state in _filtered(scenario, recording):
        start = step * period if start is None else start
        is_full = len(keyframes) * len(names) >= _MOST_POSES or len(seen) >= _MOST_SIGHTINGS
        if is_full or step * period > start + len(keyframes) * stride * period:
            is_whole = False
            break
        for reading in readings:
            if reading.sensor not in team.sighters:
                counts[reading.sensor].append((reading.stamp, reading.values))
            elif (sighting := _record(bare, reading)) is not None:
                seen.append(Seen(reading.sensor, reading, sighting))
        if (step - start // period) % stride == 0:
            keyframes.append(_keyframe(estimator, state, names))
            landmarks = {
                name: state.joint.marginal((role, name))[0]
                for role, name in state.joint.variables.within(COMMON_FRAME)
                if role == Role.LANDMARK
            }
    assert start is not None
    table = np.array(keyframes)
    odometry = [
        np.reshape(
            [((stamp - start) / SECOND, *pose) for stamp, pose in counts[each.sensor]], (-1, 4)
        )
        for each in team.robots.values()
    ]
    placed = {*names, *landmarks, *(name for name, place in team.landmarks.items() if place)}
    seen = [each for each in seen if each.sighting.subject in placed]
    spacing = stride * scenario.period
    return Excerpt(
        start, spacing, table[..., :3], table[..., 3], odometry, landmarks, seen, is_whole
    )


def _filtered(
    scenario: Scenario, recording: Recording
) -> Iterator[tuple[int, list[Reading], TeamEstimator, TeamState]]:
    """Each step's sound readings, and the state after them."""
    assert scenario.team is not None
    assert scenario.targets is not None
    no_targets = scenario.targets._replace(type="none")
    estimator = TeamEstimator(scenario.team, scenario.model, scenario.prior, no_targets)
    intake, state = intake_of(scenario.pooled()), estimator.start()
    for step, items in by_step(scenario, recording.inputs(), recording.start_step):
        made = [(item, _record(intake, item)) for item in items if isinstance(item, Reading)]
        sound = [(reading, record) for reading, record in made if record is not None]
        state = estimator.advance(state, step, intake.gathered(record for _, record in sound))
        yield step, [reading for reading, _ in sound], estimator, state


def _keyframe(estimator: TeamEstimator, state: TeamState, names: list[str]) -> Array:
    robots, rows = estimator.belief(state).robots, np.tile([0, 0, 0, np.nan], (len(names), 1))
    assert robots is not None
    for name, pose in zip(robots.names, robots.means, strict=True):
        if (leg := state.legs[name]).reaches(state.stamp):
            rows[names.index(name)] = *pose, leg.odometry.run / SECOND
    return rows


def _record(intake: Intake, reading: Reading) -> "Sighting | None":
    try:
        return intake.record(reading)  # type: ignore[return-value]
    except RefusedError:
        return None


def _uncalibrated(scenario: Scenario) -> Scenario:
    assert scenario.team is not None

    def bare(spec: SensorSpec) -> SensorSpec:
        model = replace(spec.model, covariance_factor=1)
        if model.is_placed:
            model = replace(model, offset=0 * model.offset).scaled(np.ones_like(model.offset))
        return replace(spec, model=model)

    sighters = {
        index: each._replace(depth=False, noise_per_metre=0.0)
        for index, each in scenario.team.sighters.items()
    }
    team = replace(scenario.team, sighters=sighters)
    return replace(scenario, sensors=tuple(map(bare, scenario.sensors)), team=team)
