"""How many numbers cross a link in a step, in one direction, with no loss."""

from math import ceil
from typing import NamedTuple

import numpy as np

from dkf_ros.filters.catalogue import node_filter
from dkf_ros.filters.consensus_node import ConsensusNode
from dkf_ros.filters.converged import refresh_steps
from dkf_ros.filters.flooding import window_steps
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Evidence, stack_evidence
from dkf_ros.models.linalg import Array
from dkf_ros.scenario.spec import Scenario

# Beyond this many crossings of a link by a record, evenly spaced sensors stand for the others.
_MOST_CROSSINGS = 200_000


class Traffic(NamedTuple):
    """Values and tags, without the header: the long-run mean over the links."""

    numbers: float  # As the scenario is set
    sending_converged: float  # With `send_converged: true`
    omitting_converged: float  # With `send_converged: false`


def traffic(scenario: Scenario) -> Traffic | None:
    """For linear sensors that each measure once a step. None where nothing crosses a link."""
    setting = scenario.setting
    if not len(setting.network.links.senders):
        return None
    if scenario.filter.type == "flooding":
        return Traffic(*[_flooding_numbers(setting)] * 3)
    full, short = _consensus_numbers(setting)
    if "send_converged" not in scenario.traits.option_names:
        return Traffic(full, full, full)
    chosen = scenario.filter.send_converged
    sends = scenario.traits.sends_converged if chosen is None else chosen
    return Traffic(full if sends else short, full, short)


def _consensus_numbers(setting: Setting) -> tuple[float, float]:
    """Sizes come from a real node's first packet, to which each round adds the rows in reach."""
    assert setting.rows is not None
    node, nothing = node_filter(setting, 0, seed=0, life=0), stack_evidence([], setting.prior)
    assert isinstance(node, ConsensusNode)
    node.begin(nothing)
    payload, rounds, size = node.filter.begin(nothing), setting.options.rounds, setting.model.size
    # Entry (i, j): in how many of a step's rounds node i's packet holds something from node j.
    rounds_with = np.maximum(rounds - setting.network.hops(), 0)
    full = np.full(len(rounds_with), float(rounds * len(node.packet(0, set()).values)))
    if payload.tagged is not None:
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


def _flooding_numbers(setting: Setting) -> float:
    """Records travel independently, so a step's traffic is all that one step's records cause."""
    assert setting.rows is not None
    network, sensing = setting.network, np.flatnonzero(setting.sensing)
    links = len(network.links.senders)
    origins = sensing[:: ceil(len(sensing) * links / _MOST_CROSSINGS)]
    nodes = [node_filter(setting, node, seed=0, life=0) for node in range(len(network))]
    heard = [set(network.senders_to(node)) for node in range(len(network))]
    for node in nodes:
        node.predict()
    for origin in origins:
        rows = setting.rows[origin]
        nodes[origin].begin(Evidence(rows, np.zeros((len(rows), 1))))
    numbers = 0
    for round_ in range(window_steps(setting) * setting.options.rounds):
        packets = [node.packet(round_, live) for node, live in zip(nodes, heard, strict=True)]
        if not any(packet.tags for packet in packets):
            break
        for node, live in zip(nodes, heard, strict=True):
            node.combine({sender: packets[sender] for sender in live})
            numbers += sum(len(packets[j].values) + len(packets[j].tags) for j in live)
    return numbers / links * len(sensing) / len(origins)
