"""Batches of trials that advance a step at a time: as arrays, or through the nodes' protocol.

A batch has `patterns` x `columns` trials. Trials side by side in columns share their covariances,
and so their lost messages too.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from dkf_ros.estimators.record import Record
from dkf_ros.filters.base import Filter
from dkf_ros.filters.own_evidence import loosen
from dkf_ros.models.gaussian import Belief, Evidence, stack_evidence
from dkf_ros.models.linalg import Array, inverse_root, pad_rows
from dkf_ros.models.observation import Observation, linearize, slack
from dkf_ros.models.sensors import LinearSensor, Reading
from dkf_ros.network.contacts import LinkRule
from dkf_ros.protocol.estimation import estimator_of
from dkf_ros.protocol.faults import Faults
from dkf_ros.protocol.lockstep import Lockstep
from dkf_ros.scenario.spec import Scenario
from dkf_ros.simulation.stepping import SteppedNetwork
from dkf_ros.simulation.world import World, random_generator


class Batch(NamedTuple):
    patterns: int
    columns: int
    seed: int


class StepErrors(NamedTuple):
    """Means are errors, (patterns x nodes, n, columns), beside the covariance reported for them."""

    nodes: Belief
    centralized: Belief
    late_rounds: float = 0.0


def _errors(belief: Belief, truth: Array, patterns: int) -> Belief:
    size, columns = belief.mean.shape[-2:]
    by_pattern = belief.mean.reshape(patterns, -1, size, columns) - _split(truth, patterns)[:, None]
    return Belief(by_pattern.reshape(belief.mean.shape), belief.covariance)


def _split(array: Array, patterns: int) -> Array:
    """(k, patterns x columns) as (patterns, k, columns)."""
    return array.reshape(len(array), patterns, -1).swapaxes(0, 1)


def _interleave(per_node: list[Array], rows: int) -> Array:
    """Each node's (patterns, m, k) as (patterns x nodes, rows, k)."""
    stacked = np.stack([pad_rows(array, rows) for array in per_node], axis=1)
    return stacked.reshape(-1, *stacked.shape[2:])


class _LinearSensing:
    """All the sensors as one: a product and one draw of noise give every whitened measurement."""

    def __init__(self, scenario: Scenario, world: World, batch: Batch) -> None:
        self._world, self._batch = world, batch
        self.reference = Lockstep(scenario.pooled().setting, batch.patterns)
        _widen(self.reference, batch.columns)
        rows, true_rows, noises = [], [], []
        for sensor in (sensor for own in scenario.sensors_by_node for sensor in own):
            nominal, true = sensor.model, sensor.true_model
            assert isinstance(nominal, LinearSensor)
            assert isinstance(true, LinearSensor)
            rows.append(nominal.rows)
            true_rows.append(nominal.whitener @ true.C)
            noises.append(nominal.whitener @ np.linalg.inv(true.whitener))
        self._true_rows = np.vstack(true_rows)
        self._noise = None
        if any(sensor.true_model.R is not sensor.model.R for sensor in scenario.sensors):
            from scipy.sparse import block_diag

            self._noise = block_diag(noises, "csr")
        setting = scenario.setting
        assert setting.rows is not None
        self._pooled_rows = np.tile(np.vstack(rows), (batch.patterns, 1, 1))
        self._rows = np.tile(setting.padded_rows, (batch.patterns, 1, 1))
        width = setting.padded_rows.shape[1]
        self._places = np.concatenate(
            [node * width + np.arange(len(own)) for node, own in enumerate(setting.rows)]
        )
        self._values = np.zeros((batch.patterns, len(setting.rows) * width, batch.columns))

    def step(self, run: Filter) -> tuple[Evidence, Belief]:
        """Predicts. Gives the nodes' evidence, and the centralized estimate."""
        run.predict()
        values = self._world.unit_noise(len(self._true_rows))
        if self._noise is not None:
            values = self._noise @ values
        values += self._true_rows @ self._world.state
        values = _split(values, self._batch.patterns)
        self._values[:, self._places] = values
        padded = self._values.reshape(len(self._rows), -1, self._batch.columns)
        self.reference.filter.predict()
        return Evidence(self._rows, padded), self.reference.update(
            Evidence(self._pooled_rows, values)
        )


class _GeneralSensing:
    """Sensor by sensor, each linearized at its node's prediction: one pattern for each trial.

    The reference is the estimator itself, trial by trial, since it may have to search.
    """

    def __init__(self, scenario: Scenario, world: World, batch: Batch) -> None:
        self._scenario, self._world, self._patterns = scenario, world, batch.patterns
        self._estimator = estimator_of(scenario.setting)
        self._states = [self._estimator.start()] * batch.patterns
        self._step = 0

    def step(self, run: Filter) -> tuple[Evidence, Belief]:
        self._step += 1
        scenario, stride = self._scenario, len(self._scenario.network)
        stamp = self._step * scenario.period_ns
        observations = [self._observe(reading) for reading in self._world.read(stamp)]
        self._loosen(run, observations)
        nodes = run.predict()
        per_node = [
            self._evidence(
                [observations[sensor.index] for sensor in own],
                Belief(nodes.mean[node::stride], nodes.covariance[node::stride]),
            )
            for node, own in enumerate(scenario.sensors_by_node)
        ]
        width = max(part.rows.shape[-2] for part in per_node)
        padded = Evidence(*(_interleave(list(each), width) for each in zip(*per_node, strict=True)))
        for trial, state in enumerate(self._states):
            records = [
                Record(stamp, source, each._replace(values=each.values[trial]))
                for source, each in enumerate(observations)
            ]
            self._states[trial] = self._estimator.advance(state, self._step, records)
        means, covariances = zip(*map(self._estimator.belief, self._states), strict=True)
        return padded, Belief(np.stack(means), np.stack(covariances))

    def _loosen(self, run: Filter, observations: list[Observation]) -> None:
        model, stride = self._scenario.model, len(self._scenario.network)
        (mean, covariance), rows = model.predict(run.belief), model.kinematic_rows
        loosened = run.belief.covariance.copy()
        for node, own in enumerate(self._scenario.sensors_by_node):
            near = Belief(mean[node::stride], covariance[node::stride])
            polar = [observations[each.index] for each in own if not each.model.is_linear]
            slacks = [slack(each, near, rows) for each in polar]
            loosened[node::stride] = loosen(loosened[node::stride], slacks, rows[:3])
        run.belief = Belief(run.belief.mean, loosened)

    def _observe(self, reading: Reading) -> Observation:
        sensor = self._scenario.sensors[reading.sensor].model
        assert sensor.R is not None
        return sensor.observe(_split(reading.values, self._patterns), sensor.R, reading.pose)

    def _evidence(self, observations: list[Observation], near: Belief) -> Evidence:
        parts = []
        for observation in observations:
            C, y, R = linearize(observation, near, self._scenario.model.kinematic_rows)
            scale = inverse_root(R)
            rows = np.broadcast_to(scale @ C, (*y.shape[:-1], C.shape[-1]))
            parts.append(Evidence(rows, scale @ y))
        return stack_evidence(parts, near)


def _widen(run: Lockstep, columns: int) -> None:
    mean, covariance = run.filter.belief
    run.filter.belief = Belief(np.repeat(mean, columns, axis=-1), covariance)


def _may_recentre(scenario: Scenario) -> bool:
    """An unstable target outgrows float64. With a right, linear model only errors matter, so the
    origin can follow it."""
    return (
        np.array_equal(scenario.model.A, scenario.true_model.A)
        and np.abs(np.linalg.eigvals(scenario.model.A)).max() > 1 + 1e-4
        and all(
            np.array_equal(sensor.model.coverage(), sensor.true_model.coverage())
            for sensor in scenario.sensors
        )
    )


def array_trials(scenario: Scenario, batch: Batch, loss: float) -> Iterator[StepErrors]:
    world = World(scenario, random_generator(batch.seed), batch.patterns * batch.columns)
    links = random_generator(batch.seed, 1)
    arrivals = (lambda shape: links.random(shape) >= loss) if loss else None
    nodes = Lockstep(scenario.setting, batch.patterns, arrivals, batch.seed)
    linear = scenario.setting.rows is not None
    sensing = (_LinearSensing if linear else _GeneralSensing)(scenario, world, batch)
    recentre = _may_recentre(scenario)
    _widen(nodes, batch.columns)
    while True:
        world.move()
        truth = world.state
        own, centralized = sensing.step(nodes.filter)
        errors = StepErrors(
            _errors(nodes.update(own), truth, batch.patterns),
            _errors(centralized, truth, batch.patterns),
            nodes.late_rounds,
        )
        if recentre and isinstance(sensing, _LinearSensing):
            nodes.filter.belief, sensing.reference.filter.belief = errors.nodes, errors.centralized
            world.state = np.zeros_like(truth)
        yield errors


def protocol_trials(
    scenario: Scenario, batch: Batch, faults: Faults, links: LinkRule | None
) -> Iterator[StepErrors]:
    """One pattern of faults, through the state machines that live nodes run."""
    world = World(scenario, random_generator(batch.seed), batch.columns)
    mean, covariance = scenario.prior
    wide = replace(
        scenario,
        prior=Belief(np.repeat(mean, batch.columns, axis=1), covariance),
        filter=replace(scenario.filter, learn=False),
        sensors=tuple(replace(sensor, gate=None) for sensor in scenario.sensors),
    )
    networks = [
        SteppedNetwork(wide, faults, batch.seed, links=links),
        SteppedNetwork(wide.pooled()),
    ]
    for step in count(1):
        world.move()
        readings = world.read(step * scenario.period_ns)
        results = [network.step(step, readings) for network in networks]
        nodes, centralized = (
            Belief(
                np.stack([each.belief.mean - world.state for each in estimates]),
                np.stack([each.belief.covariance for each in estimates]),
            )
            for estimates in results
        )
        late = sum(each.late_rounds for each in results[0]) / len(results[0]) / wide.filter.rounds
        yield StepErrors(nodes, centralized, late)
