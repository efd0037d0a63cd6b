"""One node's share of a scenario."""

from functools import partial

from dkf_ros.estimators.record import source_key
from dkf_ros.protocol.catalogue import new_sharing
from dkf_ros.protocol.config import NodeConfig, OwnSensor
from dkf_ros.protocol.estimation import window_steps
from dkf_ros.protocol.timing import Timing
from dkf_ros.scenario.agreement import setup_of, terms_of
from dkf_ros.scenario.spec import Scenario, SensorSpec


def timing_of(scenario: Scenario) -> Timing:
    rounds = scenario.setting.options.rounds
    return Timing(scenario.period_ns, scenario.measurement_wait_ns, rounds)


def _own_sensor(scenario: Scenario, sensor: SensorSpec) -> OwnSensor:
    may_be_silent = sensor.view is not None or scenario.targets is not None
    may_be_silent &= not sensor.model.is_odometry
    topic = sensor.topic.name
    own = OwnSensor(sensor.label, sensor.model, sensor.gate, sensor.scanning, topic, may_be_silent)
    return own._replace(time_offset=sensor.feed.time_offset)


def node_config(scenario: Scenario, node: int, seed: int = 0) -> NodeConfig:
    network = scenario.setting.network
    senders = network.senders_to(node)
    fixed_rows = {
        source_key(sensor.label): sensor.model.rows
        for sensor in scenario.sensors_by_node[node]
        if scenario.traits.fixed_gain and sensor.model.is_linear
    }
    logs = scenario.filter.type in ("flooding", "centralized")
    return NodeConfig(
        name=scenario.namespaces[node],
        setup=setup_of(scenario),
        terms=terms_of(scenario),
        timing=timing_of(scenario),
        model=scenario.model,
        prior=scenario.prior,
        sensors={
            sensor.index: _own_sensor(scenario, sensor)
            for sensor in scenario.sensors_heard_by(node)
        },
        senders={sender: scenario.namespaces[sender] for sender in senders},
        is_open=network.is_open,
        window=scenario.setting.design(window_steps) if logs else None,
        mirrored=scenario.mirror.always_ambiguous,
        fixed_gain=scenario.traits.fixed_gain,
        targets=scenario.targets,
        team=scenario.team,
        new_sharing=partial(new_sharing, scenario.setting, node, seed, fixed_rows),
    )
