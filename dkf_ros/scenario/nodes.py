"""One node's share of a scenario."""

import hashlib
from functools import partial

import numpy as np

from dkf_ros.estimators.record import source_key
from dkf_ros.protocol.catalogue import new_sharing
from dkf_ros.protocol.config import PROTOCOL, NodeConfig, OwnSensor
from dkf_ros.protocol.sharing.flooding import window_steps
from dkf_ros.protocol.timing import Timing
from dkf_ros.scenario.spec import Scenario, SensorSpec


def timing_of(scenario: Scenario) -> Timing:
    rounds = scenario.setting.options.rounds
    return Timing(scenario.period_ns, scenario.measurement_wait_ns, rounds)


def setup_of(scenario: Scenario) -> str:
    """What neighbours must agree on: filter|model|period|rounds|frame.

    The model is a digest. It covers the datum too, and the nodes' order, which packets count on
    unless the graph is open.
    """
    options, model = scenario.filter, scenario.model
    name = "hcmci" if options.type == "icf" else options.type
    defaults = type(options)()
    for key in scenario.traits.option_names:
        if (value := getattr(options, key)) != getattr(defaults, key):
            name += f" {key}={value}"
    if scenario.targets is not None:
        name += " for targets " + ",".join(map(str, scenario.targets))
    # Ten digits, so that two machines' matrix exponentials agree.
    numbers = [f"{value + 0.0:.9e}" for value in np.append(model.A, model.Q)]
    nodes = "open" if scenario.network.is_open else scenario.network.ids
    text = repr((numbers, model.positions, nodes, scenario.datum))
    digest = hashlib.sha256(text.encode()).hexdigest()[:8]
    return f"{name} {PROTOCOL}|{digest}|{scenario.period!r}|{options.rounds}|{scenario.frame}"


def _own_sensor(scenario: Scenario, sensor: SensorSpec) -> OwnSensor:
    may_be_silent = sensor.view is not None or scenario.targets is not None
    may_be_silent &= not sensor.model.is_odometry
    topic = sensor.topic.name
    return OwnSensor(sensor.label, sensor.model, sensor.gate, sensor.scanning, topic, may_be_silent)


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
        mirrored=scenario.mirror.for_good,
        fixed_gain=scenario.traits.fixed_gain,
        targets=scenario.targets,
        team=scenario.team,
        new_sharing=partial(new_sharing, scenario.setting, node, seed, fixed_rows),
    )
