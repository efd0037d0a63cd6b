"""How many numbers cross a link in a step, in one direction, with no loss."""

from math import ceil
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.record import Record, source_key
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import stack_evidence
from dkf_ros.models.linalg import Array
from dkf_ros.protocol.catalogue import new_sharing
from dkf_ros.protocol.estimation import window_steps
from dkf_ros.protocol.health import Health
from dkf_ros.protocol.sharing.base import Sharing
from dkf_ros.protocol.sharing.consensus import ConsensusNode
from dkf_ros.protocol.sharing.converged import refresh_steps
from dkf_ros.scenario.spec import Scenario, SensorSpec
from dkf_ros.wire.message import Message

# Beyond this many crossings of a link by a record, evenly spaced sensors stand for the others.
_MOST_CROSSINGS = 200_000


class Traffic(NamedTuple):
    """Values and integers, without the header and any handover: the long-run mean over links."""

    numbers: float  # As the scenario is set
    sending_converged: float  # With `send_converged: true`
    omitting_converged: float  # With `send_converged: false`


def traffic(scenario: Scenario) -> Traffic | None:
    """For linear sensors that each measure once a step. None where nothing crosses a link."""
    setting = scenario.setting
    if not len(setting.network.links.senders):
        return None
    if scenario.filter.type == "flooding":
        return Traffic(*[_flooding_numbers(scenario)] * 3)
    full, short = _consensus_numbers(setting)
    if "send_converged" not in scenario.traits.option_names:
        return Traffic(full, full, full)
    chosen = scenario.filter.send_converged
    sends = scenario.traits.sends_converged if chosen is None else chosen
    return Traffic(full if sends else short, full, short)


def _node(setting: Setting, node: int) -> Sharing:
    return new_sharing(setting, node, 0, {}, 0, 0, Health({}, {}, lambda *_: None))


def _consensus_numbers(setting: Setting) -> tuple[float, float]:
    """Sizes come from a real node's first packet, to which each round adds the rows in reach."""
    assert setting.rows is not None
    node, nothing = _node(setting, 0), stack_evidence([], setting.prior)
    assert isinstance(node, ConsensusNode)
    node.begin([], set())
    payload, rounds, size = node.filter.begin(nothing), setting.options.rounds, setting.model.size
    # Entry (i, j): in how many of a step's rounds node i's packet holds something from node j.
    rounds_with = np.maximum(rounds - setting.network.hops(), 0)
    full = np.full(len(rounds_with), float(rounds * len(node.packet(0).values)))
    if payload.by_origin is not None:
        full += rounds_with @ np.minimum([len(rows) for rows in setting.rows], size) * (size + 1)
    changing: Array = np.zeros(len(full))
    if node.filter.draws_random_numbers:
        # Its samples never converge, nor does the covariance that modified_ci then sends.
        changing = rounds_with[:, np.array(setting.sensing)].max(axis=1) / rounds
        changing = changing if setting.options.type == "modified_cm" else np.ones(len(full))
    vectors = rounds * payload.vectors.size
    refresh = [refresh_steps(one_way=setting.network.sends_one_way(i)) for i in range(len(full))]
    short = vectors + (full - vectors) * (changing + (1 - changing) / np.array(refresh))
    senders = setting.network.links.senders
    return float(full[senders].mean()), float(short[senders].mean())


def _flooding_numbers(scenario: Scenario) -> float:
    """Parcels travel independently, so a step's traffic is all that one step's parcels cause.

    It is in 64-bit words.
    """
    setting = scenario.setting
    network, sensing = setting.network, np.flatnonzero(setting.sensing)
    links = len(network.links.senders)
    origins = set(sensing[:: ceil(len(sensing) * links / _MOST_CROSSINGS)].tolist())
    nodes = [_node(setting, node) for node in range(len(network))]
    heard = [set(network.senders_to(node)) for node in range(len(network))]
    for index, node in enumerate(nodes):
        sensors = scenario.sensors_by_node[index] if index in origins else ()
        node.begin([_record(sensor, scenario.period_ns) for sensor in sensors], heard[index])
    numbers, busy = 0, np.zeros((setting.options.rounds, len(network)), dtype=bool)
    for round_ in range(window_steps(setting) * setting.options.rounds):
        packets = [node.packets(round_, live) for node, live in zip(nodes, heard, strict=True)]
        if not any(sending := [bool(each[0].integers) for each in packets]):
            break
        busy[round_ % len(busy)] |= sending
        for node, live in zip(nodes, heard, strict=True):
            for sender in live:
                for packet in packets[sender]:
                    node.absorb(sender, node.accept(sender, Message("", 1, 0, 0, 0, "", *packet)))
                numbers += sum(len(packet.integers) for packet in packets[sender]) - sending[sender]
    # A packet has one word of counts, whichever steps its parcels are of.
    counts = busy[:, network.links.senders].sum()
    return float(numbers * len(sensing) / len(origins) + counts) / links


def _record(sensor: SensorSpec, stamp: int) -> Record:
    model = sensor.model
    assert model.R is not None
    seen = model.observe(np.zeros((model.size, 1)), model.R)
    errors = model.observed_drift, "", model.position_deviation
    record = Record(stamp, source_key(sensor.label), seen, sensor.gate, *errors)
    return record.repeated(stamp, "", seen.values.tobytes(), b"")
