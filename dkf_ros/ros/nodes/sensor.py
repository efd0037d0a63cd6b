"""The sensor node: the protocol's state machine, wired to topics, services and the ROS clock."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.convert import Converter
from dkf_ros.inputs.items import Refusal, stamp_ns
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import step_of
from dkf_ros.models.tracks import SINGLE_TARGET, Tracks
from dkf_ros.protocol.agent import Agent
from dkf_ros.protocol.faults import Faults, FaultyInbox
from dkf_ros.protocol.messages import Estimate, Message, Output
from dkf_ros.recordings.layout import START, has_odometry
from dkf_ros.ros.nodes import topics
from dkf_ros.ros.nodes.alarm import Alarm
from dkf_ros.ros.nodes.base import ScenarioNode, best_effort, reliable
from dkf_ros.ros.nodes.conversion import message_class, state_publisher
from dkf_ros.ros.nodes.delivery import Courier
from dkf_ros.ros.nodes.latched import subscribe_to_input
from dkf_ros.ros.nodes.links import ChangingLinks
from dkf_ros.ros.nodes.reporter import Reporter, node_log
from dkf_ros.ros.nodes.services import offer_services
from dkf_ros.ros.nodes.tf import TfClient, TfListener, TransformPublisher
from dkf_ros.ros.processes.uplink import Published
from dkf_ros.scenario.nodes import node_config
from dkf_ros.scenario.spec import Scenario, Topic
from dkf_ros.wire import cdr

_LOOKING_TOGETHER = 10  # Nodes. Each look costs far less right after another.
_OPEN_DEPTH = 2000  # A few rounds of the most peers


class SensorNode(ScenarioNode):
    executable = "sensor_node"

    def __init__(
        self,
        scenario: Scenario,
        root: str,
        values: Mapping[str, Any],
        node: int,
        name: str = "filter",
        courier: Courier | None = None,
        tf: TfListener | None = None,
    ) -> None:
        """Nodes that share a `courier` may hand their payloads straight to each other."""
        values = {**values, "node": str(scenario.network.ids[node])}
        super().__init__(name, scenario, root, values, scenario.namespaces[node])
        values, self.courier, self._index = self.values, courier or Courier(), node
        config = node_config(scenario, node, values["seed"])
        self._agent = Agent(config, node_log(self))
        self._agent.advisor.awaits_start = values["simulated"]
        on_sim_time = self.get_parameter("use_sim_time").value
        self._agent.advisor.shares_clock = on_sim_time and not values["delay"]
        self._tf = TfClient(self, tf or TfListener(), self._guarded(self._on_tf))
        self._converter = Converter(
            scenario,
            scenario.sensors_heard_by(node),
            own_topics=values["simulated"],
            warn=self.warn_once,
            trees=self._tf.trees,
        )
        for topic, kind in self._converter.topics.items():
            self._converter.check(topic, message_class(kind)())
        self._tf.follow(self._converter)
        self._transform = None
        if scenario.tf.is_published(scenario.namespaces[node]):
            self._transform = TransformPublisher(self, scenario.namespaces[node])
        faults = Faults(values["loss"], values["delay"])
        # On an open graph, this node's own topic is everyone's.
        senders = [node] if config.is_open else list(config.senders)
        self._faulty = (
            None if faults == Faults() else FaultyInbox(faults, values["seed"], senders, node)
        )
        self._changing = ChangingLinks.of(self, config.name)

        # A payload that comes late is of no use, so none is ever sent again.
        rounds_qos = best_effort(
            _OPEN_DEPTH if config.is_open else min(2 * config.timing.rounds + 10, 200)
        )
        self._shared = self.publisher(topics.shared_estimate(scenario, node), rounds_qos)
        located = has_odometry(scenario)
        estimates = self.publisher(topics.estimate(scenario, node), reliable())
        self._state = state_publisher(
            scenario,
            estimates,
            self.publisher(topics.odometry(scenario, node), reliable()) if located else None,
        )
        for sender in senders:
            subscription = self.subscribe(
                topics.shared_estimate(scenario, sender),
                self._guarded(partial(self._on_shared, sender)),
                rounds_qos,
                raw=True,
            )
            self.courier.add(subscription, self._guarded(partial(self._on_payload, sender)))
        inputs = [
            self._listen(
                Topic(topic, kind),
                partial(self._on_input, topic),
                reliable() if values["simulated"] else best_effort(),
            )
            for topic, kind in self._converter.topics.items()
        ]
        offer_services(self, self._agent)
        outputs = {"round": self._shared, "estimate": estimates}
        phase = (node - node % _LOOKING_TOGETHER) / len(scenario.network)
        self.reporter = Reporter(self, self._agent, inputs, outputs, phase)
        self._alarm = Alarm(self, self._guarded(self._on_alarm))
        self._listen(START, self._on_start, reliable())

    def _listen(self, topic: Topic, callback: Callable[[Any], None], qos: Any) -> Any:
        return subscribe_to_input(self, topic, self._guarded(callback), qos)

    def _guarded(self, callback: Callable[..., None]) -> Callable[..., None]:
        """The last line of defence: an exception would end the executor and all its nodes."""

        def guarded(message: Any = None) -> None:
            try:
                callback(message)
            except Exception as error:  # noqa: BLE001
                if self.context.ok():
                    self.warn("internal", f"dropped an event that raised {error!r}")

        return guarded

    def _on_input(self, topic: str, message: Any) -> None:
        now = self._alarm.now()
        self._take(self._converter.convert(topic, message, now), now)
        self._tf.follow(self._converter)

    def _on_tf(self, _: None) -> None:
        now = self._alarm.now()
        self._take(self._converter.release(now), now)

    def _take(self, items: list[Reading | Refusal], now: int) -> None:
        for item in items:
            if isinstance(item, Reading):
                self._agent.on_reading(item, now or None)
                self.reporter.status.note_reading(item)
            else:
                self._agent.on_refusal(item.sensor, item.cause, item.detail)

    def _on_shared(self, sender: int, data: bytes) -> None:
        try:
            message = cdr.decode(data)
        except RefusedError as refusal:
            self._agent.on_unreadable(sender, refusal)
        else:
            self._on_payload(sender, message)

    def _on_payload(self, sender: int, message: Message) -> None:
        now = self._alarm.now()
        crossed_a_link = message.sender != self._agent.config.name
        if self._changing and crossed_a_link:
            if not self._changing.passes(message.sender, message.sent):
                return
            self._changing.note(message.sender)
        if self._faulty and crossed_a_link:
            self._faulty.add(sender, message, now)
            self._send(self._release(now))
        elif outputs := self._agent.on_message(sender, message, now):
            self._send(outputs)

    def _release(self, now: int) -> list[Output]:
        outputs: list[Output] = []
        for sender, message in self._faulty.release(now) if self._faulty else ():
            outputs += self._agent.on_message(sender, message, now)
        return outputs

    def _on_start(self, header: Any) -> None:
        step = step_of(stamp_ns(header.stamp), self.scenario.period_ns)
        self._agent.start_at(step)
        if self._changing:
            self._changing.on_start(step)
        self._send([])

    def _on_alarm(self, _: None) -> None:
        now = self._alarm.now()
        self._take(self._converter.release(now), now)
        self._send(self._release(now) + self._agent.advance(now))

    def _send(self, outputs: list[Output]) -> None:
        for output in outputs:
            if isinstance(output, Estimate):
                self._state.publish_estimate(*output)
                belief = output.belief
                if not isinstance(belief, Tracks):
                    belief = Tracks.of({SINGLE_TARGET: belief}, self.scenario.model.size)
                self.reporter.status.note_estimate(output.step, belief)
                self.tell(Published(self._index, *output))
                if self._transform:
                    self._transform.publish(output.step, output.belief[0])
                if self._changing:
                    self._changing.end_step(output.step)
            else:
                self.courier.send(self._shared, output)
        if self._agent.started:
            wake = self._agent.wake_time
            self._alarm.set(min(wake, self._faulty.next_arrival) if self._faulty else wake)
