"""One settled step of a whole network as a linear map, read off the filters themselves."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dkf_ros.analysis.scope import with_options
from dkf_ros.filters.base import Payload
from dkf_ros.filters.information import ConsensusOnMeasurements
from dkf_ros.filters.modified import ModifiedCM
from dkf_ros.filters.setting import Setting
from dkf_ros.models.gaussian import Belief, Evidence
from dkf_ros.models.linalg import Array, invert, symmetrize
from dkf_ros.models.riccati import steady_covariance
from dkf_ros.protocol.lockstep import Lockstep
from dkf_ros.scenario.spec import Scenario

_MOST_STEPS = 20_000
_STEPS_BEFORE_JUMP = 200
_SETTLED = 1e-11
_NEARLY_SETTLED = 1e-8
# A variance that decays for ever, since no noise reaches its state, settles here instead.
_LEAST_VARIANCE = 1e-60
# Columns go through in batches of this many values, which keeps CBDF's payloads in the cache.
_BATCH_VALUES = 400_000


class LinearStep(NamedTuple):
    """x+ = F x + G y, for all estimates and all whitened measurements, stacked by node."""

    F: Array  # (N n, N n)
    G: Array  # (N n, r)
    reported: Array  # (N, n, n): the covariances that the nodes publish


def linear_step(scenario: Scenario) -> LinearStep:
    """The direct and stochastic methods are taken at their common limit, the exact one."""
    setting = with_options(scenario, covariance="exact").setting
    network = Lockstep(setting)
    reported = _settle(network, setting)
    return _read_map(network, setting, reported)


def _identity_inputs(setting: Setting) -> tuple[Array, Array]:
    """Estimates (N, n, T) and measurements (N, m, T) that together are the identity matrix."""
    assert setting.rows is not None
    nodes, width, size = setting.padded_rows.shape
    real = np.arange(width) < np.array([len(rows) for rows in setting.rows])[:, None]
    identity = np.eye(nodes * size + real.sum())
    values = np.zeros((nodes, width, len(identity)))
    values[real] = identity[nodes * size :]
    return identity[: nodes * size].reshape(nodes, size, -1), values


def _read_map(network: Lockstep, setting: Setting, covariance: Array) -> LinearStep:
    means, values = _identity_inputs(setting)
    nodes, size, columns = means.shape
    batch = max(1, _BATCH_VALUES // (nodes * max(size, columns - nodes * size)))
    parts = []
    for start in range(0, columns, columns if network.filter.averages else batch):
        chosen = slice(start, None if network.filter.averages else start + batch)
        network.filter.belief = Belief(means[..., chosen], covariance)
        network.filter.predict()
        parts.append(network.update(Evidence(setting.padded_rows, values[..., chosen])).mean)
    stacked = np.concatenate(parts, axis=-1).reshape(nodes * size, columns)
    F, G = stacked[:, : nodes * size], stacked[:, nodes * size :]
    return LinearStep(F, G, network.filter.belief.covariance)


def _settle(network: Lockstep, setting: Setting) -> Array:
    """The covariances once they have stopped changing. They do not depend on the data."""
    running = network.filter
    if not running.has_covariance:
        return running.belief.covariance
    rows, floor = setting.padded_rows, _LEAST_VARIANCE * np.eye(running.size)
    nothing = Evidence(rows, np.zeros((*rows.shape[:-1], 1)))
    running.belief = Belief(np.zeros_like(running.belief.mean), running.belief.covariance)
    for step in range(_MOST_STEPS):
        if step == _STEPS_BEFORE_JUMP and isinstance(running, ConsensusOnMeasurements | ModifiedCM):
            running.belief = Belief(running.belief.mean, _riccati_limits(network, setting))
        before = running.belief.covariance
        running.belief = running.belief._replace(covariance=before + floor)
        running.predict()
        after = network.update(nothing).covariance
        variances = after.diagonal(axis1=1, axis2=2)
        scale = np.sqrt(variances + 1e-20 * variances.max(axis=1, keepdims=True))
        change = (np.abs(after - before) / scale[:, :, None] / scale[:, None, :]).max()
        if change < _SETTLED:
            return after
    if change > _NEARLY_SETTLED:
        logging.getLogger(__name__).warning(
            "the covariances of %s still change by %.1g a step after %d steps, so its steady "
            "state is approximate",
            *(setting.options.type, change, _MOST_STEPS),
        )
    return after


def _riccati_limits(network: Lockstep, setting: Setting) -> Array:
    """Where nodes share only measurements, each is a Kalman filter whose limit can be solved for.

    That saves the many steps that a node takes to settle on a faint, distant sensor.
    """
    assert setting.rows is not None
    step = _read_map(network, setting, network.filter.belief.covariance)
    limits = np.array(step.reported)
    information = invert(limits) @ (step.G @ np.vstack(setting.rows)).reshape(limits.shape)
    for node, own in enumerate(symmetrize(information)):
        with suppress(np.linalg.LinAlgError, ValueError), np.errstate(invalid="ignore"):
            solved = steady_covariance(setting.model.A, setting.model.Q, own)
            if np.isfinite(solved).all() and np.linalg.eigvalsh(solved)[0] > 0:
                limits[node] = solved
    return limits


def transition_by_rounds(scenario: Scenario) -> Callable[[int], Array]:
    """F against the rounds, for a fixed-gain filter whose design does not depend on them.

    A call goes on from the rounds of the call before, or from where that one started.
    """
    setting = with_options(scenario, rounds=1).setting
    network = Lockstep(setting)
    means, values = _identity_inputs(setting)
    states = means.shape[0] * means.shape[1]
    network.filter.belief = Belief(means[..., :states], network.filter.belief.covariance)
    network.filter.predict()
    first = network.filter.begin(Evidence(setting.padded_rows, values[..., :states]))
    saved: dict[int, Payload] = {0: first}

    def transition(rounds: int) -> Array:
        nonlocal saved
        start = max(done for done in saved if done <= rounds)
        payload = saved[start]
        for _ in range(rounds - start):
            payload = network.run_rounds(payload)
        saved = {0: first, start: saved[start], rounds: payload}
        return network.filter.finish(payload).mean.reshape(states, states)

    return transition
