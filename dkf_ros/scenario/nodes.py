"""One node's share of a scenario."""

import hashlib
from functools import partial

import numpy as np

from dkf_ros.filters.catalogue import node_filter
from dkf_ros.protocol.config import NodeConfig, OwnSensor
from dkf_ros.protocol.timing import Timing
from dkf_ros.scenario.spec import Scenario


def timing_of(scenario: Scenario) -> Timing:
    rounds = scenario.setting.options.rounds
    return Timing(scenario.period_ns, scenario.measurement_wait_ns, rounds)


def setup_of(scenario: Scenario) -> str:
    """What neighbours must agree on: filter|model|period|rounds|frame.

    The model is a digest. It covers the nodes' order too, since tags count on it, and the datum.
    """
    options, model = scenario.filter, scenario.model
    name = "hcmci" if options.type == "icf" else options.type
    defaults = type(options)()
    for key in scenario.traits.option_names:
        if (value := getattr(options, key)) != getattr(defaults, key):
            name += f" {key}={value}"
    # Ten digits, so that two machines' matrix exponentials agree.
    numbers = [f"{value + 0.0:.9e}" for value in np.append(model.A, model.Q)]
    text = repr((numbers, model.positions, scenario.network.ids, scenario.datum))
    digest = hashlib.sha256(text.encode()).hexdigest()[:8]
    return f"{name}|{digest}|{scenario.period!r}|{options.rounds}|{scenario.frame}"


def node_config(scenario: Scenario, node: int, seed: int = 0) -> NodeConfig:
    network = scenario.setting.network
    senders = network.senders_to(node)
    return NodeConfig(
        name=scenario.namespaces[node],
        setup=setup_of(scenario),
        timing=timing_of(scenario),
        model=scenario.model,
        prior=scenario.prior,
        sensors={
            sensor.index: OwnSensor(sensor.label, sensor.model, sensor.gate)
            for sensor in scenario.sensors_heard_by(node)
        },
        senders={sender: scenario.namespaces[sender] for sender in senders},
        has_one_way_receiver=network.sends_one_way(node),
        fixed_gain=scenario.traits.fixed_gain,
        new_filter=partial(node_filter, scenario.setting, node, seed),
    )
