"""New numbers for a running node's own sensors, from a scenario that has been changed."""

from dataclasses import replace

from dkf_ros.errors import InputError
from dkf_ros.models.team import Team
from dkf_ros.runtime.node_runtime import NodeRuntime
from dkf_ros.scenario.nodes import node_config
from dkf_ros.scenario.spec import Scenario, SensorSpec

# Keys of the scenario whose values end up in a node's own sensors, and go no further.
_OWN_KEYS = {"sensors", "gate", "transforms"}


def with_sensors_of(changed: Scenario, running: Scenario, node: int) -> Scenario:
    """The running scenario, with the numbers that `changed` has for this node's sensors.

    Raises InputError unless those are the same sensors, on the same topics.
    """
    if running.traits.fixed_gain:
        raise InputError(
            f"{running.filter.type} designs its gain from all the nodes' sensors as it starts. "
            "Restart every node, or use flooding"
        )
    for key in ("frame", "period", "datum"):
        if getattr(changed, key) != getattr(running, key):
            raise InputError(f"{key}: has changed, which needs a restart")
    if bool(changed.team) != bool(running.team):
        raise InputError("sensors: odometry is new or gone, which needs a restart")
    if changed.model.state_names != running.model.state_names:
        raise InputError("model: has other states, which needs a restart")
    own = {sensor.label: sensor for sensor in running.sensors_heard_by(node)}
    heard = changed.sensors_heard_by(changed.node_index(running.namespaces[node]))
    new = {sensor.label: sensor for sensor in heard}
    for label in sorted(own.keys() | new.keys()):
        if label not in own or label not in new or _wiring(own[label]) != _wiring(new[label]):
            raise InputError(
                f"{label}: is new, is gone, or has another type or topic, which needs a restart"
            )
        new[label].model.check_place_known(label)
    sensors = tuple(
        replace(new[old.label], index=old.index, node=old.node) if old.label in own else old
        for old in running.sensors
    )
    team = running.team
    if team and changed.team:
        indices = {own[label].index: sensor.index for label, sensor in new.items()}
        team = _retuned_team(team, changed.team, indices)
    return replace(running, sensors=sensors, transforms=changed.transforms, team=team)


def _retuned_team(running: Team, changed: Team, indices: dict[int, int]) -> Team:
    """`indices` has, for each of the node's sensors, its index in the changed scenario."""
    robots = {
        name: old._replace(odometer=changed.robots[name].odometer) if old.sensor in indices else old
        for name, old in running.robots.items()
    }
    sighters = {
        index: changed.sighters[indices[index]] if index in indices else old
        for index, old in running.sighters.items()
    }
    return replace(running, robots=robots, sighters=sighters)


def keys_left_out(changed: Scenario, running: Scenario) -> list[str]:
    """Those that differ, and that `with_sensors_of` does not take."""
    keys = {*changed.document, *running.document} - _OWN_KEYS
    return sorted(key for key in keys if changed.document.get(key) != running.document.get(key))


def retune(runtime: NodeRuntime, scenario: Scenario, node: int) -> None:
    """From the next reading on. Those that came before keep the numbers that they had."""
    config = replace(
        runtime.config, sensors=node_config(scenario, node).sensors, team=scenario.team
    )
    runtime.intake.retune(config)
    runtime.advisor.retune(config)
    runtime.config = config


def _wiring(sensor: SensorSpec) -> tuple[object, ...]:
    model = sensor.model
    return sensor.type, sensor.topic, sensor.pose_topic, model.components, sensor.scanning is None
