"""Placing a bag's readings by its tf and pose topics, in order of stamp and in bounded memory."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing

from dkf_ros.inputs.decode import Decoded
from dkf_ros.inputs.frames import tf_topics
from dkf_ros.inputs.items import RawPose, Refusal
from dkf_ros.inputs.place import Placer, Raw
from dkf_ros.inputs.poses import POSE_AGE
from dkf_ros.inputs.throttle import once
from dkf_ros.inputs.tree import KEPT, TransformTree, links_in
from dkf_ros.models.sensors import Reading
from dkf_ros.recordings import layout
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.recordings.bags.clock import BagClock
from dkf_ros.recordings.spool import Spool
from dkf_ros.scenario.spec import Scenario, SensorSpec

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
# Each comes out this early, so that whatever needs one finds the next as well as the last.
_POSE_LEAD = 2 * POSE_AGE
_TF_LEAD = _POSE_LEAD + KEPT
_START = -(2**63)


def tf_topics_in(bag: Bag, sensors: Iterable[SensorSpec], namespace: str) -> list[str]:
    """Those that these sensors would listen to, the static ones too."""
    names = {layout.absolute(name, namespace) for sensor in sensors for name in tf_topics(sensor)}
    twins = (name + ending for name in sorted(names) for ending in ("", "_static"))
    return [topic for topic in twins if bag.topics.get(topic) in TF_TYPES]


class BagFrames:
    """The second stage for a bag. It reads tf only if some reading turns out to need it."""

    def __init__(
        self,
        bag: Bag,
        clock: BagClock,
        scenario: Scenario,
        sensors: Sequence[SensorSpec],
        namespace: str,
        warn: Callable[[str], None],
    ) -> None:
        self._bag, self._clock, self._namespace = bag, clock, namespace
        self._sensors = {sensor.index: sensor for sensor in sensors}
        self._warn = once(warn)
        self._placer = Placer(scenario, sensors, self._warn, self._trees_of, foresees=True)
        self._trees: dict[str, TransformTree] = {}

    def _trees_of(self, topics: Sequence[str]) -> list[TransformTree]:
        names = dict.fromkeys(layout.absolute(topic, self._namespace) for topic in topics)
        return [self._trees[name] for name in names if name in self._trees]

    def placed(self, decoded: Iterable[Decoded]) -> Iterator[Reading | Refusal]:
        """First what needs neither tf nor a pose, in the bag's order, and then the rest."""
        with closing(Spool()) as waiting:
            in_need: set[int] = set()
            for raw in decoded:
                if isinstance(raw, Refusal):
                    yield raw
                    continue
                if needs_tf := self._placer.needs_tf(raw):
                    in_need.add(raw.sensor)
                if not needs_tf and self._sensors[raw.sensor].pose_topic is None:
                    yield from self._place(raw)
                    continue
                lead = _POSE_LEAD if isinstance(raw, RawPose) else 0
                waiting.extend([(raw.stamp - lead, raw)])
            sensors = [self._sensors[index] for index in in_need]
            if topics := tf_topics_in(self._bag, sensors, self._namespace):
                waiting.extend(self._links(topics))
            for _, item in waiting:
                if type(item) is tuple:
                    topic, is_static, link = item
                    self._trees[topic].add(*link, static=is_static)
                else:
                    yield from self._place(item)

    def _place(self, raw: Raw) -> Iterator[Reading | Refusal]:
        if (item := self._placer.place(raw)) is not None:
            yield item

    def _links(self, topics: Collection[str]) -> Iterator[tuple[int, object]]:
        """A frame's first static transform holds from the start, and a later one on arrival."""
        for name in (topic.removesuffix("_static") for topic in topics):
            self._trees[name] = TransformTree(name, self._warn, _TF_LEAD + KEPT)
        fixed: set[tuple[str, str]] = set()
        for topic, arrival, message in self._clock.messages(topics):
            name, is_static = topic.removesuffix("_static"), topic.endswith("_static")
            for link in links_in(message, arrival, topic, self._warn):
                key = link.stamp - _TF_LEAD
                if is_static:
                    key = arrival if (name, link.child) in fixed else _START
                    fixed.add((name, link.child))
                yield key, (name, is_static, link)
