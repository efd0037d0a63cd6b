"""One node of a scenario, as the ROS node, a simulated network and the public `Node` all run it."""

from collections.abc import Iterable
from functools import cached_property
from operator import attrgetter

import numpy as np

from dkf_ros.errors import RefusedError
from dkf_ros.estimators.tagged import by_tag
from dkf_ros.inputs.items import Refusal
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import step_of
from dkf_ros.models.tracks import Estimated, Tracks
from dkf_ros.protocol.agent import Agent
from dkf_ros.protocol.config import NodeConfig
from dkf_ros.protocol.estimation import estimator_for_targets, estimator_of
from dkf_ros.protocol.health import Warn
from dkf_ros.protocol.messages import Output
from dkf_ros.protocol.sharing.flooding import FloodingNode
from dkf_ros.protocol.status import NodeStatus, StatusWatch
from dkf_ros.runtime.prediction import Predictor, predicted
from dkf_ros.scenario.nodes import node_config
from dkf_ros.scenario.spec import Scenario
from dkf_ros.wire.datagram import from_bytes

_STRANGER = -1  # No neighbour's index


class NodeRuntime(Agent):
    """Times are nanoseconds. A `config` stands in for the scenario's own."""

    def __init__(
        self, scenario: Scenario, node: int, seed: int, warn: Warn, config: NodeConfig | None = None
    ) -> None:
        super().__init__(config or node_config(scenario, node, seed), warn)
        self._scenario, self._watch = scenario, StatusWatch(self)
        self._senders = {name: index for index, name in self.config.senders.items()}

    def take(self, items: Iterable[Reading | Refusal], now: int | None) -> None:
        """`now` is None while the clock has not started."""
        for item in items:
            if isinstance(item, Reading):
                self.on_reading(item, now)
            else:
                self.on_refusal(item.sensor, item.cause, item.detail)

    def on_packet(self, packet: bytes, now: int) -> list[Output]:
        """A radio hears more than the graph's links, and those messages are passed over."""
        try:
            message = from_bytes(packet)
        except RefusedError as refusal:
            self.on_unreadable(_STRANGER, refusal)
            return []
        if self.config.is_open or message.sender in self._senders:
            return self.on_message(self._senders.get(message.sender, _STRANGER), message, now)
        if message.sender not in self._scenario.namespaces:
            detail = f"it is from {message.sender[:40]!r}, which is no node of this scenario"
            self.on_unreadable(_STRANGER, RefusedError("stranger", detail))
        return []

    def status(self, now: int) -> NodeStatus:
        return self._watch.status(now)

    def estimate_at(self, time: int) -> Estimated:
        """From all the readings held that were taken by then, without the added covariance.

        The time is the latest finished step's or later.
        """
        with np.errstate(all="ignore"):
            if not self.started:
                return self._before_start(time)
            if isinstance(self.sharing, FloodingNode):
                return self._from_log(self.sharing, time)
            return self._from_consensus(time)

    @cached_property
    def _predictor(self) -> Predictor:
        estimator = self._scenario.setting.design(estimator_for_targets)
        return Predictor(self._scenario, estimator, self.health)

    def _before_start(self, time: int) -> Estimated:
        records, predictor = self.intake.waiting(), self._predictor
        first = min([time, *(record.stamp for record in records)])
        step = step_of(first, self._timing.period) - bool(records)
        return predictor.estimate(predictor.estimator.start(), step, records, time)

    def _from_log(self, sharing: FloodingNode, time: int) -> Estimated:
        log, period = sharing.log, self._timing.period
        oldest = (sharing.oldest_open_step - 1) * period
        own = [record for record in self.intake.waiting() if record.stamp > oldest]
        first = min([step_of(record.stamp, period) - 1 for record in own[:1]], default=log.step)
        step = max(min(first, log.step, time // period), log.settled)
        # A neighbour that is a little ahead may have sent records of the next steps.
        later = range(step + 1, min(step_of(time, period), log.step + 2) + 1)
        records = [*(record for each in later for record in log.records(each)), *own]
        records.sort(key=attrgetter("stamp", "source"))
        return self._predictor.estimate(log.state(step), step, records, time)

    def _from_consensus(self, time: int) -> Estimated:
        """The last step's result, and then the node's own readings by a plain Kalman filter."""
        scenario, (step, last) = self._scenario, self.latest
        if scenario.traits.fixed_gain or not scenario.traits.has_covariance:
            return predicted(scenario.model, last, step, time)
        held = (*self.in_rounds, *self.intake.waiting())
        records = [record for record in held if record.stamp > step * self._timing.period]
        single = scenario.setting.design(estimator_of)
        predictor = Predictor(scenario, single, self.health)
        if isinstance(last, Belief):
            return predictor.estimate(single.start(last), step, records, time)
        known = {
            name: Belief(mean[:, None], covariance)
            for name, mean, covariance in zip(last.names, last.means, last.covariances, strict=True)
        }
        read = by_tag(records)
        beliefs = {
            name: predictor.estimate(single.start(known.get(name)), step, read.get(name, ()), time)
            for name in sorted(known.keys() | read.keys())
        }
        return Tracks.of(beliefs, scenario.model.size)  # type: ignore[arg-type]
