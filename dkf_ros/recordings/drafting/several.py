"""Whether a recording is of a team of robots, of tagged targets, or of anonymous ones."""

from collections import Counter
from dataclasses import replace
from itertools import combinations

from dkf_ros.models.odometer import ODOMETRY
from dkf_ros.recordings.drafting.agreement import MOST_COMPARED, agree
from dkf_ros.recordings.drafting.candidate import Candidate
from dkf_ros.recordings.drafting.choice import Choice
from dkf_ros.recordings.drafting.inventory import WHERE_IT_STANDS
from dkf_ros.recordings.drafting.proposals import WORLD_FRAMES
from dkf_ros.scenario.wording import some

_RARE = 0.02  # An id with less than this share of the commonest one's readings may be a false one.
_KEYS_OF_A_PLACE = ("position", "pose_topic", "pose_message", "hold_pose")


def choose_robots(choice: Choice, pool: list[Candidate]) -> bool:
    """Robots that have odometry and see things with names, where nothing else places them."""
    sightings = [each for each in pool if each.parts and each.is_seen and not each.is_tf]
    sightings = [each for each in sightings if not each.is_truth]
    odometries = {each.robot: each for each in pool if each.is_odometry}
    wheels = {each.robot: each for each in pool if each.is_wheels and each.is_point and each.robot}
    unplaced = {each.robot for each in sightings if each.root not in WORLD_FRAMES}
    if not odometries and len(unplaced & wheels.keys()) > 1:
        odometries = {name: _as_odometry(each) for name, each in wheels.items()}
    sightings = [each for each in sightings if each.robot in odometries]
    if not sightings:
        return False
    choice.sensors = [*map(_on_its_robot, (*odometries.values(), *map(_with_ids, sightings)))]
    seen = dict.fromkeys(name for each in sightings for name in each.parts)
    choice.targets, choice.landmarks = "robots", [name for name in seen if name not in odometries]
    choice.leave_out(pool, "is neither a robot's odometry nor its sighting of a name")
    return True


def _as_odometry(wheels: Candidate) -> Candidate:
    keys = {key: each for key, each in wheels.keys.items() if key in ("topic", "message", "stamp")}
    return replace(wheels, kind=ODOMETRY, keys=keys)


def _on_its_robot(sensor: Candidate) -> Candidate:
    keys = {key: each for key, each in sensor.keys.items() if key not in _KEYS_OF_A_PLACE}
    doubts = [each for each in sensor.doubts if each != WHERE_IT_STANDS]
    return replace(
        sensor, keys=keys, node=sensor.robot or "robot", root="", blanks=[], doubts=doubts
    )


def _tags(whole: Candidate) -> list[Candidate]:
    return [each for each in whole.parts.values() if not each.is_frame]


def _with_ids(whole: Candidate) -> Candidate:
    """The sensor that reads all its tags, and says which is which."""
    keys, tags = dict(whole.keys), _tags(whole)
    if whole.target_field != "target" or "topic" in keys:
        keys["fields"] = keys.get("fields", {}) | {"target": whole.target_field}
    if whole.is_tf:
        keys["where"] = {whole.target_field: [each.target for each in tags]}
    return replace(whole, keys=keys, root=Counter(each.root for each in tags).most_common(1)[0][0])


def choose_tags(choice: Choice, pool: list[Candidate]) -> bool:
    """Ids make tagged targets, unless a stream with no ids follows just one of them."""
    named = [each for each in pool if _tags(each) and not (each.is_truth or _has_classes(each))]
    plain = [each for each in pool if not each.parts and each.is_point and each.moves]
    usual = [tags for tags in map(_usual_tags, named) if len(tags) > 1 and not _are_one(tags)]
    moving = (tag for tags in usual for tag in tags if tag.is_point and tag.moves)
    if not usual or any(agree(tag, other) for tag in moving for other in plain):
        return False
    choice.targets, choice.sensors = "tagged", [*map(_with_ids, named)]
    names = some(dict.fromkeys(tag.target for each in named for tag in _tags(each)), 8)
    choice.doubts.append(f"each id is a target: {names}. To follow one, give it to --target")
    if any("class" in each.target_field or "label" in each.target_field for each in named):
        choice.doubts.append(
            "its ids may be classes. If two things share one, make targets anonymous"
        )
    choice.leave_out(pool, "has no id that stands for one target")
    return True


def _has_classes(whole: Candidate) -> bool:
    """Whether an id such as `person` stands for several things at a time."""
    return any(each.is_crowded for each in _usual_tags(whole)[:1])


def _usual_tags(whole: Candidate) -> list[Candidate]:
    tags = sorted(_tags(whole), key=lambda each: -len(each.times))[:MOST_COMPARED]
    return [each for each in tags if len(each.times) >= _RARE * len(tags[0].times)]


def _are_one(tags: list[Candidate]) -> bool:
    """Whether the ids are those of sensors. On tf, each camera has its own name for a tag."""
    alike = (a.is_point and a.moves and agree(a, b) for a, b in combinations(tags, 2))
    return any(alike) if tags[0].is_tf else all(alike)


def choose_anonymous(choice: Choice, pool: list[Candidate]) -> bool:
    points = [each for each in pool if each.is_point and not each.is_truth]
    points = [each for each in points if each.is_one_track or _has_classes(each)]
    forms = {(each.kind, each.keys.get("message")) for each in points if each.is_crowded}
    if not forms:
        return False
    choice.targets = "anonymous"
    choice.sensors = [each for each in points if (each.kind, each.keys.get("message")) in forms]
    choice.doubts.append("there are several readings at a time, and no ids. Is each a target?")
    choice.leave_out(pool, "holds no detections like the others'")
    return True
