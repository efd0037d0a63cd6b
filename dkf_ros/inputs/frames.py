"""Where a frame lies in the scenario's at some time: one lookup, for bags and live nodes."""

from collections.abc import Sequence

from dkf_ros.errors import RefusedError
from dkf_ros.inputs.poses import POSE_AGE
from dkf_ros.inputs.rigid import STILL, Motion
from dkf_ros.inputs.tree import KEPT, TransformTree, tree_that_places
from dkf_ros.models.steps import SECOND
from dkf_ros.scenario.messages import FIX_MESSAGE, OWN_MESSAGES
from dkf_ros.scenario.spec import Scenario, SensorSpec, Transform
from dkf_ros.scenario.wording import shown, some

_LISTED = 8


class NotYetError(RefusedError):
    """A transform that is missing, and may still come."""


def tf_topics(sensor: SensorSpec) -> tuple[str, ...]:
    """Where a sensor's transforms may be: under each namespace of its topics and of its node,
    innermost first, and then on /tf. Each has a twin that ends in `_static`."""
    node = sensor.own_topic.rpartition("/")[0]
    if given := sensor.feed.tf_topic:
        return (given if given.startswith("/") else f"{node}/{given}",)
    names = []
    for topic in filter(None, (sensor.topic, sensor.pose_topic)):
        parts = topic.name.split("/")
        names += ["/".join([*parts[:count], "tf"]) for count in range(len(parts) - 1, 0, -1)]
    own = [name for name in names if name != "/tf"]
    return tuple(dict.fromkeys([*own, f"{node}/tf", "tf", "/tf"]))


def is_known(frame: str, scenario: Scenario) -> bool:
    """Whether the scenario itself says where the frame is."""
    return not frame or frame == scenario.frame or frame in scenario.transforms


class Frames:
    """The scenario's `transforms`, and then these trees: the first that knows a frame decides."""

    def __init__(self, scenario: Scenario, trees: Sequence[TransformTree], hold: int = 0) -> None:
        """`hold` is how long a frame's last transform stands once no more come."""
        self._scenario, self._trees, self._hold = scenario, trees, hold

    def lookup(self, frame: str, stamp: int, *, final: bool = True) -> Transform | None:
        """None for the scenario's own frame. Unless `final`, later transforms may still come.

        Raises RefusedError, as a NotYetError where those could mend it.
        """
        scenario = self._scenario
        if is_known(frame, scenario):
            return scenario.transforms.get(frame)
        above = self._ancestry(frame, stamp, to_known=True)
        anchor, motion = above[-1], None
        if is_known(anchor, scenario):
            motion = self._chain(above, frame, stamp, final=final)
        else:
            for anchor in (scenario.frame, *scenario.transforms):
                if (motion := self._across(above, anchor, stamp, final=final)) is not None:
                    break
        if motion is None:
            raise NotYetError("wrong_frame", self._unconnected(above, stamp))
        inner = motion.transform()
        if (outer := scenario.transforms.get(anchor)) is None:
            return inner
        translation = outer.rotation @ inner.translation + outer.translation
        return Transform(outer.rotation @ inner.rotation, translation)

    def _across(self, above: list[str], anchor: str, stamp: int, *, final: bool) -> Motion | None:
        """Up to the first frame that is above the anchor too, and down from there."""
        other = self._ancestry(anchor, stamp)
        if (shared := next((name for name in above if name in other), None)) is None:
            return None
        up, down = (
            self._chain(chain[: chain.index(shared) + 1], above[0], stamp, final=final)
            for chain in (above, other)
        )
        return down.inverse().after(up)

    def _tree_of(self, child: str) -> TransformTree | None:
        return tree_that_places(child, self._trees)

    def _parent(self, child: str, stamp: int) -> str | None:
        tree = self._tree_of(child)
        return tree.parent(child, stamp) if tree else None

    def _ancestry(self, frame: str, stamp: int, *, to_known: bool = False) -> list[str]:
        """The frame, its parent and so on, up to the root or once round a loop."""
        chain = {frame: None}
        while (parent := self._parent(frame, stamp)) and parent not in chain:
            chain[frame := parent] = None
            if to_known and is_known(parent, self._scenario):
                break
        return list(chain)

    def _chain(self, frames: list[str], wanted: str, stamp: int, *, final: bool) -> Motion:
        """Where the first of these frames lies in the last."""
        motion = STILL
        for child in frames[:-1]:
            try:
                motion = self._motion(child, stamp, final=final).after(motion)
            except RefusedError as gap:
                raise type(gap)(
                    gap.cause,
                    f"{shown(wanted)} cannot be placed in {shown(self._scenario.frame)} at "
                    f"{stamp / SECOND:.3f} s: the transform from "
                    f"{shown(self._parent(child, stamp))} to {shown(child)} {gap}",
                ) from None
        return motion

    def _motion(self, child: str, stamp: int, *, final: bool) -> Motion:
        tree = self._tree_of(child)
        assert tree is not None
        if child in tree.static:
            return tree.static[child].motion
        before, after = tree.moving[child].around(stamp)
        if before is None:
            assert after is not None
            wait = (after[0] - stamp) / SECOND
            raise RefusedError("no_transform", f"is known only from {wait:.3g} s later")
        (start, link), age = before, stamp - before[0]
        is_quiet = after[0] - start > 2 * POSE_AGE if after else final or age > POSE_AGE
        if not age or (is_quiet and age <= self._hold):
            return link.motion
        if after and after[0] - start <= KEPT:
            if after[1].parent != link.parent:
                return link.motion
            return link.motion.towards(after[1].motion, age / (after[0] - start))
        raise (RefusedError if after else NotYetError)(
            "no_transform",
            f"was last given {age / SECOND:.3g} s before. Is its publisher running, on the "
            "sensor's clock? If it stops because the robot does, set `hold_pose`",
        )

    def _unconnected(self, above: list[str], stamp: int) -> str:
        frame, own, root = above[0], self._scenario.frame, above[-1]
        text = f"its frame is {shown(frame)}, and the scenario's is {shown(own)}. "
        if parent := self._parent(root, stamp):
            loop = " > ".join([*above[above.index(parent) :][::-1], root][: _LISTED + 1])
            return f"{text}tf has a loop above it ({loop}); stop one of those transforms"
        if not any(tree.static or tree.moving for tree in self._trees):
            topics = " or ".join(tree.topic for tree in self._trees) or "/tf"
            text += f"No transform has come on {topics}"
        elif len(above) > 1:
            top = self._ancestry(own, stamp)[-1]
            text += f"tf leads from it up to {shown(root)}, and nothing joins that to {shown(top)}"
        else:
            known = sorted({name for tree in self._trees for name in (*tree.static, *tree.moving)})
            text += f"tf gives it no parent, and places only {some(known, _LISTED)}"
        return (
            f"{text}. Publish the missing transform, add {shown(root)} to the scenario's "
            "transforms, or make it the scenario's frame"
        )


def may_need_tf(sensor: SensorSpec, scenario: Scenario) -> bool:
    """Whether tf is likely to be wanted, as far as the scenario can tell before any message."""
    if sensor.pose_topic is not None:
        return True
    if sensor.model.is_odometry:
        return False
    if sensor.model.is_placed and not sensor.model.moves:
        return False
    if sensor.feed.frame:
        return not is_known(sensor.feed.frame, scenario)
    return sensor.topic.message not in (*OWN_MESSAGES, FIX_MESSAGE)
