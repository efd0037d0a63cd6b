"""A node's status, worded for /diagnostics."""

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from dkf_ros.protocol.status import NodeStatus, PartStatus
from dkf_ros.ros.nodes import topics
from dkf_ros.ros.nodes.base import ScenarioNode, reliable
from dkf_ros.ros.nodes.conversion import header

# diagnostic_aggregator takes a status for stale after five seconds.
_LOOKS_BETWEEN_SOUND_NEIGHBOURS = 4


class Diagnostics:
    """Most statuses are of neighbours. While all is well with one, it goes out less often."""

    def __init__(self, node: ScenarioNode) -> None:
        self._node = node
        self.publisher = node.publisher(topics.DIAGNOSTICS, reliable(10))
        self._audience = self._looks = 0
        self._sound: set[str] = set()  # The neighbours that were, at the last look

    def publish(self, status: NodeStatus, now: int) -> None:
        audience, self._audience = self._audience, self.publisher.get_subscription_count()
        self._looks = 0 if self._audience > audience else self._looks + 1
        is_whole = self._looks % _LOOKS_BETWEEN_SOUND_NEIGHBOURS == 0
        sound = {each.name for each in status.neighbours if not each.problems}
        left_out, self._sound = set() if is_whole else sound & self._sound, sound
        neighbours = [each for each in status.neighbours if each.name not in left_out]
        self.publish_parts([status.filter, *status.sensors, *neighbours], now)

    def publish_parts(self, parts: list[PartStatus], now: int) -> None:
        """The first is the node's own."""
        if self.publisher.get_subscription_count():
            entries = [self._entry(part, parts[0].name) for part in parts]
            stamp = header(self._node.scenario, now)
            self.publisher.publish(DiagnosticArray(header=stamp, status=entries))

    def _entry(self, part: PartStatus, node: str) -> DiagnosticStatus:
        namespace = self._node.get_namespace()
        return DiagnosticStatus(
            level=getattr(DiagnosticStatus, part.level.name),
            name=f"{namespace.lstrip('/')}: {_title(part, node)}",
            message="; ".join(problem.text for problem in part.problems) or "ok",
            hardware_id=namespace,
            values=[
                KeyValue(key=key, value=str(value) if isinstance(value, int) else f"{value:.4g}")
                for key, value in part.values.items()
            ],
        )


def _title(part: PartStatus, node: str) -> str:
    """Among the parts of this node: "filter", "sensor NAME" or "neighbour NAME"."""
    if part.kind == "filter":
        return part.kind
    return f"{part.kind} {part.name.removeprefix(f'{node}/')}"
