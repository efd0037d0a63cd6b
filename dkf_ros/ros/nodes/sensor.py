"""The sensor node: the runtime's node, wired to topics, services and the ROS clock."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.items import Refusal, stamp_ns
from dkf_ros.models.sensors import Reading
from dkf_ros.models.steps import step_of
from dkf_ros.protocol.faults import Faults, FaultyInbox
from dkf_ros.protocol.messages import Estimate, Message, Output
from dkf_ros.recordings.layout import START
from dkf_ros.ros.nodes import topics
from dkf_ros.ros.nodes.alarm import Alarm
from dkf_ros.ros.nodes.base import ScenarioNode, best_effort, reliable
from dkf_ros.ros.nodes.delivery import Courier
from dkf_ros.ros.nodes.inputs import Inputs
from dkf_ros.ros.nodes.links import ChangingLinks
from dkf_ros.ros.nodes.outputs import Outputs
from dkf_ros.ros.nodes.reporter import Reporter, node_log
from dkf_ros.ros.nodes.services import offer_services
from dkf_ros.ros.nodes.tf import TfListener
from dkf_ros.ros.parameters import scenario_of
from dkf_ros.ros.processes.uplink import Outvoted, Published
from dkf_ros.runtime.node_runtime import NodeRuntime
from dkf_ros.runtime.retuning import keys_left_out, retune, with_sensors_of
from dkf_ros.scenario.spec import Scenario
from dkf_ros.wire import cdr

_LOOKING_TOGETHER = 10  # Nodes. Each look costs far less right after another.
_DEPTH = 200  # Under flooding a round may have many packets.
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
        self._runtime = NodeRuntime(scenario, node, values["seed"], node_log(self))
        config, advisor = self._runtime.config, self._runtime.advisor
        advisor.awaits_start = values["simulated"]
        advisor.shares_clock = self.get_parameter("use_sim_time").value and not values["delay"]
        self._alarm = Alarm(self, self.guarded(self._on_alarm))
        faults = Faults(values["loss"], values["delay"], packet_loss=values["packet_loss"])
        # On an open graph, this node's own topic is everyone's.
        senders = [node] if config.is_open else list(config.senders)
        self._faulty = (
            None if faults == Faults() else FaultyInbox(faults, values["seed"], senders, node)
        )
        self._changing = ChangingLinks.of(self, config.name)

        # A payload that comes late is of no use, so none is ever sent again.
        depth = min(2 * config.timing.rounds + 10, _DEPTH) if config.window is None else _DEPTH
        rounds_qos = best_effort(_OPEN_DEPTH if config.is_open else depth)
        self._shared = self.publisher(topics.shared_estimate(scenario, node), rounds_qos)
        self._outputs = Outputs(self, self._runtime, node)
        for sender in senders:
            subscription = self.subscribe(
                topics.shared_estimate(scenario, sender),
                self.guarded(partial(self._on_shared, sender)),
                rounds_qos,
                raw=True,
            )
            self.courier.add(subscription, self.guarded(partial(self._on_payload, sender)))
        overhear = localizer.note_message if (localizer := self._outputs.localizer) else None
        self._inputs = Inputs(self, node, tf or TfListener(), self._alarm.now, self._take, overhear)
        offer_services(self, self._runtime, self._reload)
        outputs = {"round": self._shared, "estimate": self._outputs.estimates}
        phase = (node - node % _LOOKING_TOGETHER) / len(scenario.network)
        inputs = self._inputs.subscriptions
        self.reporter = Reporter(self, self._runtime, self._alarm.now, inputs, outputs, phase)
        self.subscribe(START, self.guarded(self._on_start), reliable())

    def _reload(self) -> list[str]:
        """Raises InputError, and then nothing has changed. Gives the keys that it left out."""
        changed = scenario_of(self.values)
        scenario = with_sensors_of(changed, self.scenario, self._index)
        converter = self._inputs.converter_for(scenario)
        retune(self._runtime, scenario, self._index)
        self._inputs.use(converter)
        self.scenario = scenario
        return keys_left_out(changed, scenario)

    def _take(self, items: list[Reading | Refusal], now: int) -> None:
        self._runtime.take(items, now or None)
        for item in items:
            if isinstance(item, Reading):
                self.reporter.status.note_reading(item)
                if self._outputs.localizer:
                    self._outputs.localizer.note_reading(item)

    def _on_shared(self, sender: int, data: bytes) -> None:
        try:
            message = cdr.decode(data)
        except RefusedError as refusal:
            self._runtime.on_unreadable(sender, refusal)
        else:
            self._on_payload(sender, message)

    def _on_payload(self, sender: int, message: Message) -> None:
        now = self._alarm.now()
        crossed_a_link = message.sender != self._runtime.config.name
        if self._changing and crossed_a_link:
            if not self._changing.passes(message.sender, message.sent):
                return
            self._changing.note(message.sender)
        if self._faulty and crossed_a_link:
            self._faulty.add(sender, message, now)
            self._send(self._release(now))
        elif outputs := self._runtime.on_message(sender, message, now):
            self._send(outputs)

    def _release(self, now: int) -> list[Output]:
        outputs: list[Output] = []
        for sender, message in self._faulty.release(now) if self._faulty else ():
            outputs += self._runtime.on_message(sender, message, now)
        return outputs

    def _on_start(self, header: Any) -> None:
        step = step_of(stamp_ns(header.stamp), self.scenario.period_ns)
        self._runtime.start_at(step)
        if self._changing:
            self._changing.on_start(step)
        self._send([])

    def _on_alarm(self, _: None) -> None:
        now, outputs = self._alarm.now(), []
        try:
            self._inputs.release()
            outputs = self._release(now) + self._runtime.advance(now)
        finally:  # A step that raised an error must not be the last.
            self._send(outputs)

    def _on_estimate(self, estimate: Estimate) -> None:
        self._outputs.publish(estimate)
        self.reporter.status.note_estimate(estimate)
        self.tell(Published(self._index, estimate))
        for sensor in self._runtime.health.sensors.values():
            if sensor.suspect:
                self.tell(Outvoted(sensor.label))
        if self._changing:
            self._changing.end_step(estimate.step)

    def _send(self, outputs: list[Output]) -> None:
        for output in outputs:
            if isinstance(output, Estimate):
                self._on_estimate(output)
            else:
                self.courier.send(self._shared, output)
        if self._runtime.started:
            wake = self._runtime.wake_time
            self._alarm.set(min(wake, self._faulty.next_arrival) if self._faulty else wake)
