"""Messages to readings as they arrive, with a bounded wait for their transforms."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from dkf_ros.inputs.decode import Decoded, Decoder
from dkf_ros.inputs.empty_scans import EmptyScans
from dkf_ros.inputs.frames import NotYetError, may_need_tf
from dkf_ros.inputs.items import RawPose, Refusal
from dkf_ros.inputs.place import Placer, Raw, Trees
from dkf_ros.inputs.throttle import once
from dkf_ros.models.sensors import Reading
from dkf_ros.scenario.spec import Scenario, SensorSpec

_MOST_WAITING = 10_000


class Converter:
    """Turns the messages for some sensors into readings in the scenario's frame.

    Attributes:
        topics: The type of each topic to listen to, by its name in the scenario.
        unheard: The sensors that may need tf, and have not yet shown whether they do.
    """

    def __init__(
        self,
        scenario: Scenario,
        sensors: Sequence[SensorSpec],
        *,
        own_topics: bool = False,
        warn: Callable[[str], None],
        trees: Trees | None = None,
    ) -> None:
        """With `own_topics`, each sensor takes dkf_ros/Measurement on its node's `measurement`
        topic whatever the scenario names. Without `trees` there is no tf, and nothing waits."""
        warn = once(warn)
        self._decoder = Decoder(scenario, sensors, warn, own_topics=own_topics)
        self.sensors, self.topics = self._decoder.sensors, self._decoder.topics
        self._placer = Placer(scenario, self.sensors, warn, trees)
        self._empty_scans = EmptyScans(scenario, self.sensors, warn)
        self._wait = scenario.tf.wait if trees else 0
        self._posed = {
            sensor.index
            for sensor in self.sensors
            if sensor.pose_topic and not sensor.feed.robot_frame
        }
        self.unheard = {s.index: s for s in self.sensors if may_need_tf(s, scenario)}
        # In order of arrival for each sensor and frame, so only the first of each needs a look.
        self._waiting: dict[tuple[int, str], deque[tuple[int, Raw]]] = {}
        self._count = 0

    def check(self, topic: str, blank: Any) -> None:
        """Raises InputError if an empty message of the topic's type lacks a sensor's field."""
        self._decoder.check(topic, blank)

    def convert(self, topic: str, message: Any, arrival: int) -> list[Reading | Refusal]:
        """What each sensor on the topic makes of a message, unless that waits. Never raises."""
        items = self._take(self._empty_scans.due(arrival), arrival)
        decoded = self._decoder.decode(topic, message, arrival)
        self._empty_scans.note(decoded, arrival)
        return items + self._take(decoded, arrival) + self.release(arrival)

    def _take(self, decoded: Iterable[Decoded], arrival: int) -> list[Reading | Refusal]:
        items: list[Reading | Refusal | None] = []
        for raw in decoded:
            if isinstance(raw, Refusal):
                items.append(raw)
                continue
            if self._wait and self._placer.needs_tf(raw) and self._count < _MOST_WAITING:
                self._waiting.setdefault((raw.sensor, raw.frame), deque()).append((arrival, raw))
                self._count += 1
            else:
                items.append(self._placer.place(raw))
            # A sensor that its pose topic places shows its need of tf in a pose, not a reading.
            if self.unheard and isinstance(raw, RawPose) == (raw.sensor in self._posed):
                self.unheard.pop(raw.sensor, None)
        return [item for item in items if item is not None]

    def release(self, now: int) -> list[Reading | Refusal]:
        """What has waited and now has its transform, or has waited long enough, and the empty
        scans of detectors that have fallen silent."""
        items = self._take(self._empty_scans.due(now), now)
        for key, queue in list(self._waiting.items()):
            while queue:
                arrival, raw = queue[0]
                try:
                    item = self._placer.place(raw, final=not 0 <= now - arrival < self._wait)
                except NotYetError:
                    break
                queue.popleft()
                self._count -= 1
                if item is not None:
                    items.append(item._replace(arrival=now) if isinstance(item, Reading) else item)
            if not queue:
                del self._waiting[key]
        return items
