"""What all the package's nodes share: parameters, topic names, QoS and throttled warnings."""

import time
from collections.abc import Callable, Mapping
from threading import Event
from typing import Any, ClassVar

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

from dkf_ros.recordings.layout import absolute
from dkf_ros.ros.nodes.conversion import message_class
from dkf_ros.ros.nodes.spinner import Timeout
from dkf_ros.ros.parameters import PARAMETERS, PARAMETERS_OF, coerce
from dkf_ros.scenario.spec import Scenario, Topic

_THROTTLE_SECONDS = 10
_OVERRIDABLE = QoSOverridingOptions(
    (
        QoSPolicyKind.HISTORY,
        QoSPolicyKind.DEPTH,
        QoSPolicyKind.RELIABILITY,
        QoSPolicyKind.DURABILITY,
    )
)


def reliable(depth: int = 100) -> QoSProfile:
    return QoSProfile(depth=depth)


def best_effort(depth: int = 100) -> QoSProfile:
    """As a subscriber, it hears reliable publishers too."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def declare_parameters(node: Node, executable: str) -> dict[str, Any]:
    values = {"use_sim_time": node.get_parameter("use_sim_time").value}
    for name in PARAMETERS_OF[executable]:
        default, description = PARAMETERS[name]
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        given = node.declare_parameter(name, default, descriptor).value
        values[name] = default if given is None else coerce(name, given, default)
    return values


class ScenarioNode(Node):
    """A node of the network that lives under `root`. Topic names are relative to `root`."""

    executable: ClassVar[str]

    def __init__(
        self, name: str, scenario: Scenario, root: str, values: Mapping[str, Any], within: str = ""
    ) -> None:
        namespace = absolute(within, root).rstrip("/") or "/"
        super().__init__(
            name,
            # A node's own rules come before the process's, which name only one node.
            cli_args=["--ros-args", "-r", f"__ns:={namespace}", "-r", f"__node:={name}"],
            parameter_overrides=[Parameter(key, value=value) for key, value in values.items()],
        )
        self.scenario, self.root = scenario, root
        self.values = declare_parameters(self, self.executable)
        self._warned_at: dict[str, float] = {}
        self.timeouts: list[Timeout] = []

    def add_timeout(self, callback: Callable[[], None], after: int) -> Timeout:
        self.timeouts.append(Timeout(callback, after))
        return self.timeouts[-1]

    def run(self, stop: Event) -> None:
        """The node's own work, beside its callbacks. The process ends when this returns."""
        while not stop.wait(0.5):
            pass

    def publisher(self, topic: Topic, qos: QoSProfile) -> Any:
        name = absolute(topic.name, self.root)
        kind = message_class(topic.message)
        return self.create_publisher(kind, name, qos, qos_overriding_options=_OVERRIDABLE)

    def subscribe(
        self, topic: Topic, callback: Callable[[Any], None], qos: QoSProfile, *, raw: bool = False
    ) -> Any:
        name, kind = absolute(topic.name, self.root), message_class(topic.message)
        return self.create_subscription(
            kind, name, callback, qos, qos_overriding_options=_OVERRIDABLE, raw=raw
        )

    def warn(self, key: str, text: str) -> None:
        """Log the text, unless one with the same key was logged lately."""
        now = time.monotonic()
        if now - self._warned_at.get(key, -_THROTTLE_SECONDS) >= _THROTTLE_SECONDS:
            self._warned_at[key] = now
            self.get_logger().warning(text)

    def warn_once(self, text: str) -> None:
        """For a caller that never repeats itself."""
        self.get_logger().warning(text)
