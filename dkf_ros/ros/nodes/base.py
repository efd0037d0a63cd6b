"""What all the package's nodes share: parameters, topic names, QoS and throttled warnings."""

import time
from collections.abc import Callable, Mapping
from copy import copy
from threading import Event
from typing import Any, ClassVar

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.exceptions import InvalidParameterTypeException
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

from dkf_ros.errors import InputError
from dkf_ros.recordings.layout import absolute
from dkf_ros.ros.nodes.conversion import message_class
from dkf_ros.ros.nodes.spinner import Timeout
from dkf_ros.ros.parameters import PARAMETERS, PARAMETERS_OF, coerce
from dkf_ros.ros.processes.uplink import News
from dkf_ros.scenario.messages import TF_MESSAGE, is_ros2_topic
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


def latched(depth: int) -> QoSProfile:
    """Messages are kept for latecomers."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def named(namespace: str, name: str) -> list[str]:
    """A node's own remappings. They come before the process's, which can name only one node."""
    return ["--ros-args", "-r", f"__ns:={namespace.rstrip('/') or '/'}", "-r", f"__node:={name}"]


class ScenarioNode(Node):
    """A node of the network that lives under `root`. Topic names are relative to `root`.

    `values` are the process's parameters. Those given under the node's own name come first.
    """

    executable: ClassVar[str]

    def __init__(
        self, name: str, scenario: Scenario, root: str, values: Mapping[str, Any], within: str = ""
    ) -> None:
        # A sensor node's place is settled by now, whatever a section for several nodes says.
        settled = [key for key in ("use_sim_time", "node") if values.get(key)]
        super().__init__(
            name,
            cli_args=named(absolute(within, root), name),
            parameter_overrides=[Parameter(key, value=values[key]) for key in settled],
        )
        self.scenario, self.root = scenario, root
        self.values = {key: self._declare(key, values) for key in PARAMETERS_OF[self.executable]}
        self._warned_at: dict[str, float] = {}
        self.timeouts: list[Timeout] = []
        self.tell: Callable[[News], None] = lambda _: None  # To `dkf run`, if that started it

    def _declare(self, name: str, values: Mapping[str, Any]) -> Any:
        default, description = PARAMETERS[name]
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        given = self.declare_parameter(name, values.get(name, default), descriptor).value
        return default if given is None else coerce(name, given, default)

    def add_timeout(self, callback: Callable[[], None], after: int) -> Timeout:
        self.timeouts.append(Timeout(callback, after))
        return self.timeouts[-1]

    def run(self, stop: Event) -> None:
        """The node's own work, beside its callbacks. The process ends when this returns."""
        while not stop.wait(0.5):
            pass

    def publisher(self, topic: Topic, qos: QoSProfile) -> Any:
        return self._connect(self.create_publisher, topic, qos, qos_overriding_options=_OVERRIDABLE)

    def tf_publisher(self, topic: str = "/tf") -> Any:
        """One for each topic, however many parts of the node publish there."""
        name = absolute(topic, self.root)
        found = (each for each in self.publishers if each.topic_name == name)
        return next(found, None) or self.publisher(Topic(name, TF_MESSAGE), reliable())

    def subscribe(
        self,
        topic: Topic,
        callback: Callable[[Any], None],
        qos: QoSProfile,
        *,
        raw: bool = False,
        overridable: bool = True,
    ) -> Any:
        options = {"qos_overriding_options": _OVERRIDABLE} if overridable else {}
        return self._connect(
            self.create_subscription, topic, qos, callback=callback, raw=raw, **options
        )

    def _connect(
        self, create: Callable[..., Any], topic: Topic, qos: QoSProfile, **options: Any
    ) -> Any:
        name, kind = absolute(topic.name, self.root), message_class(topic.message)
        if not is_ros2_topic(name):
            raise InputError(
                f"{name}: ROS 2 allows no such topic name, though a bag may have it. Each part "
                "must start with a letter, and have only letters, digits and underscores"
            )
        try:
            # rclpy writes the overrides into the profile, which other topics may share.
            return create(kind, name, qos_profile=copy(qos), **options)
        except (InvalidParameterTypeException, RuntimeError, TypeError, ValueError) as error:
            raise InputError(
                f"{name}: cannot be set up. Check its qos_overrides: {error}"
            ) from None

    def guarded(self, callback: Callable[[Any], None]) -> Callable[..., None]:
        """The last line of defence: an exception would end the executor and all its nodes."""

        def guarded(message: Any = None) -> None:
            try:
                callback(message)
            except Exception as error:  # noqa: BLE001
                if self.context.ok():
                    self.warn("internal", f"dropped an event that raised {error!r}")

        return guarded

    def warn(self, key: str, text: str) -> None:
        """Log the text, unless one with the same key was logged lately."""
        now = time.monotonic()
        if now - self._warned_at.get(key, -_THROTTLE_SECONDS) >= _THROTTLE_SECONDS:
            self._warned_at[key] = now
            self.get_logger().warning(text)

    def warn_once(self, text: str) -> None:
        """For a caller that never repeats itself."""
        self.get_logger().warning(text)
