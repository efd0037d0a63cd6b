"""A team of robots: the sections `robots` and `landmarks`, and which sensors ride on whom."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from dkf_ros.estimators.tags import LONGEST_NAME, is_tag_name
from dkf_ros.models.odometer import OdometrySensor
from dkf_ros.models.planar import ORIGIN
from dkf_ros.models.team import (
    MOST_ROBOTS,
    MOST_UNKNOWN_LANDMARKS,
    Member,
    Sighter,
    Start,
    Team,
)
from dkf_ros.models.tracks import Targets
from dkf_ros.scenario.messages import FIX_MESSAGE
from dkf_ros.scenario.odometry import MOUNT_KEYS, SIGHTING_KEYS
from dkf_ros.scenario.robots import SIMULATION_KEYS
from dkf_ros.scenario.section import Section
from dkf_ros.scenario.sensors import SENSOR_KEYS
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.scenario.wording import shown, some

TEAM_KEYS = ("robots", "landmarks")
START_KEYS = ("start", "start_covariance")
# A team with no targets still has a model, which moves nothing.
NO_MODEL = {"type": "constant_velocity", "acceleration_noise": 1}
SELF = "self"  # As a sensor's `target`: the robot on which it rides
_START_VARIANCE = 0.01
_LIFETIME = 2.0  # Seconds. A camera's or a radio's error changes as the robots move.
_NEVER = 2**40  # Steps of silence
_NEEDS_A_ROBOT = "is for a team of robots. Give each robot's node a sensor of type odometry"


def entries(top: Section, scenario: Scenario) -> Iterator[tuple[Section, list[SensorSpec]]]:
    """Each entry of `sensors`, with the sensors that it made."""
    first = 0
    for number, entry in enumerate(top.items("sensors") if scenario.sensors else ()):
        section = Section(f"sensors[{number}]", entry, SENSOR_KEYS)
        last = first + len(section.items("nodes"))
        yield section, list(scenario.sensors[first:last])
        first = last


def with_team(top: Section, scenario: Scenario) -> Scenario:
    """The scenario with its team, if any node has odometry."""
    members = _read_members(top, scenario)
    if not members:
        _refuse_team_keys(top, scenario)
        return scenario
    targets, landmarks = _read_targets(top, scenario), _read_landmarks(top, members)
    robot_of = {member.node: name for name, member in members.items()}
    sensors, sighters = [], {}
    for section, specs in entries(top, scenario):
        for spec in specs:
            robot = robot_of.get(scenario.namespaces[spec.node], "")
            if not spec.model.is_odometry:
                robot = robot if spec.model.is_linear or spec.model.moves else ""
                sighters[spec.index] = _read_sighter(section, spec, robot, targets)
                _check_sighter(section, spec, robot, scenario)
            sensors.append(replace(spec, robot=robot))
    has_frame = (
        any(member.start for member in members.values())
        or any(landmarks.values())
        or any(not each.robot or each.is_fix for each in sighters.values())
    )
    team = Team(members, sighters, landmarks, "" if has_frame else next(iter(members)))
    simulation = top.section("simulation", SIMULATION_KEYS, {})
    simulated = _read_landmarks(simulation, members)
    for name in simulated.keys() - landmarks.keys():
        raise simulation.error(f"landmarks.{name}", "is not under `landmarks`; add it there")
    return replace(
        scenario, sensors=tuple(sensors), targets=targets, team=team, simulated_landmarks=simulated
    )


def _refuse_team_keys(top: Section, scenario: Scenario) -> None:
    for key in (key for key in TEAM_KEYS if key in top):
        raise top.error(key, _NEEDS_A_ROBOT)
    if "landmarks" in top.section("simulation", SIMULATION_KEYS, {}):
        raise top.error("simulation.landmarks", _NEEDS_A_ROBOT)
    for section, (spec, *_) in entries(top, scenario):
        for key in (*SIGHTING_KEYS, *(MOUNT_KEYS if spec.model.is_linear else ())):
            if key in section:
                raise section.error(key, _NEEDS_A_ROBOT)


def _read_members(top: Section, scenario: Scenario) -> dict[str, Member]:
    members: dict[str, Member] = {}
    for spec in sorted(scenario.sensors, key=lambda spec: spec.node):
        if isinstance(spec.model, OdometrySensor):
            name, node = str(scenario.network.ids[spec.node]), scenario.namespaces[spec.node]
            if name in members:
                raise top.error("sensors", f"{name} has two odometry sensors; keep the better one")
            if not is_tag_name(name):
                raise top.error("sensors", f"a robot's name has at most {LONGEST_NAME} characters")
            members[name] = Member(node, spec.index, spec.model.odometer, None)
    if len(members) > MOST_ROBOTS:
        raise top.error("sensors", f"more than the limit of {MOST_ROBOTS} robots have odometry")
    for name, entry in _named(top, "robots").items() if members else ():
        if name not in members:
            problem = f"has no odometry sensor. The robots are {some(members, 30)}"
            raise top.error(f"robots.{name}", problem)
        start = _read_start(Section(f"robots.{name}", entry or {}, START_KEYS))
        members[name] = members[name]._replace(start=start)
    return members


def _named(top: Section, key: str) -> dict[str, object]:
    given = top.get(key, {})
    if not isinstance(given, Mapping):
        raise top.error(key, f"expected a mapping from names, not {shown(given)}")
    return {str(name).strip(): value for name, value in given.items()}


def _read_start(section: Section) -> Start | None:
    if not section.values:
        return None
    x, y, heading = section.vector("start", [3]).tolist()
    covariance = _START_VARIANCE * np.eye(3)
    if "start_covariance" in section:
        covariance = section.covariance("start_covariance", 3, singular_ok=True)
    return Start((x, y, heading), covariance)


def _read_landmarks(
    top: Section, members: Mapping[str, Member]
) -> dict[str, tuple[float, float] | None]:
    landmarks: dict[str, tuple[float, float] | None] = {}
    for name, place in _named(top, "landmarks").items():
        if name in members or not is_tag_name(name):
            problem = f"needs a name of 1 to {LONGEST_NAME} bytes that is not a robot's"
            raise top.error(f"landmarks.{name[:80]}", problem)
        if str(place).strip().lower() == "unknown":
            landmarks[name] = None
        elif place is None or isinstance(place, str):
            raise top.error(f"landmarks.{name}", f"expected [x, y] or unknown, not {shown(place)}")
        else:
            x, y = Section(top.path("landmarks"), {name: place}, [name]).vector(name, [2]).tolist()
            landmarks[name] = x, y
    if sum(place is None for place in landmarks.values()) > MOST_UNKNOWN_LANDMARKS:
        raise top.error("landmarks", f"more than the limit of {MOST_UNKNOWN_LANDMARKS} are unknown")
    return landmarks


def _read_targets(top: Section, scenario: Scenario) -> Targets:
    if "model" not in top:
        for key in (key for key in ("targets", "prior", "true_model") if key in top):
            raise top.error("model", f"is missing, and `{key}` is about targets, which need one")
        return Targets("none", 0, 0)
    model = scenario.model
    if (len(model.positions), len(model.velocities)) != (2, 2):
        problem = "must have two positions and two velocities, as robots are estimated in the plane"
        raise top.error("model", problem)
    if scenario.targets is not None and scenario.targets.type == "anonymous":
        raise top.error("targets", "robots cannot follow anonymous targets. Use tagged ones")
    return scenario.targets or Targets("single", _NEVER, 1)


def _read_sighter(section: Section, spec: SensorSpec, robot: str, targets: Targets) -> Sighter:
    target, is_point = section.text("target", ""), spec.model.type.is_point
    on_earth = spec.topic.message == FIX_MESSAGE or "latitude" in spec.feed.fields
    if robot and (target == SELF or (on_earth and not target)):
        target = robot
    is_fix = bool(robot) and target == robot
    if is_point and not target and targets.type != "single":
        target = robot
    mount = ORIGIN
    if is_point:
        x, y = section.vector("mount", (2, 3), [0, 0]).tolist()[:2]
        mount = x, y, section.number("heading", 0)
    return Sighter(
        robot,
        target,
        is_fix,
        section.number("lifetime", None, 0, 1e6) if "lifetime" in section else None,
        _LIFETIME if robot and spec.model.drift is None else 0.0,
        section.number("noise_per_metre", 0, 0, 10),
        section.flag("depth", default=False),
        mount,
    )


def _check_sighter(section: Section, spec: SensorSpec, robot: str, scenario: Scenario) -> None:
    sensor, model = spec.model, scenario.model
    if "depth" in section and not (spec.model.reads_distance and any(spec.model.angles)):
        raise section.error("depth", "is only for a range_bearing sensor")
    if "noise_per_metre" in section and (sensor.is_linear or not any(sensor.lengths)):
        raise section.error("noise_per_metre", "is only for a sensor that reads a range")
    if sensor.position_unknown:
        raise section.error("position", "cannot be surveyed in a team of robots; give it")
    if robot and "pose_topic" in section:
        raise section.error("pose_topic", f"is not needed, as the pose of {robot} is estimated")
    if not sensor.is_linear:
        return
    if robot and not sensor.type.is_point:
        problem = (
            f"a {spec.type} sensor cannot ride on the robot {robot}. Give it a node of its own"
        )
        raise section.error("type", problem)
    for key in (key for key in MOUNT_KEYS if key in section and not robot):
        raise section.error(key, f"is for a sensor on a robot, and {spec.label} is on none")
    if np.delete(sensor.coverage(), [*model.positions, *model.velocities], axis=1).any():
        raise section.error("C", "may read only positions and velocities in a team of robots")
