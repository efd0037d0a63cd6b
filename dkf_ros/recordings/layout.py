"""The topics of this package's bags, and finding a network's topics in any bag."""

from collections import Counter
from collections.abc import Collection, Iterable

from dkf_ros.errors import InputError
from dkf_ros.recordings.bags.bag import Bag
from dkf_ros.scenario.spec import Scenario, Topic

ESTIMATE_MESSAGE = "dkf_ros/msg/Estimate"
ODOMETRY_MESSAGE = "nav_msgs/msg/Odometry"
TRACKS_MESSAGE = "dkf_ros/msg/Tracks"

# Relative to the network's namespace.
SCENARIO = Topic("scenario", "std_msgs/msg/String")
TRUTH = Topic("target/truth", ESTIMATE_MESSAGE)
TRUTH_ODOMETRY = Topic("target/odometry", ODOMETRY_MESSAGE)
TRUE_TRACKS = Topic("target/tracks", TRACKS_MESSAGE)
START = Topic("target/start", "std_msgs/msg/Header")

_LISTED = 60


def estimates(scenario: Scenario, node: int) -> Topic:
    if scenario.targets is None:
        return Topic(f"{scenario.namespaces[node]}/estimate", ESTIMATE_MESSAGE)
    return Topic(f"{scenario.namespaces[node]}/tracks", TRACKS_MESSAGE)


def truth(scenario: Scenario) -> Topic:
    return TRUTH if scenario.targets is None else TRUE_TRACKS


def has_odometry(scenario: Scenario) -> bool:
    """Whether the estimates and the truth are also published as odometry."""
    return bool(scenario.model.positions) and scenario.targets is None


def neighbours(node: str) -> Topic:
    """Whom the node with this namespace heard, where links come and go."""
    return Topic(f"{node}/neighbours", "dkf_ros/msg/Neighbours")


def true_pose(node: str) -> Topic:
    """Where the simulator has put the robot with this namespace."""
    return Topic(f"{node}/true_pose", "geometry_msgs/msg/PoseStamped")


def absolute(topic: str, namespace: str) -> str:
    """As ROS resolves it: only a relative name goes under the namespace."""
    if topic.startswith("/"):
        return topic
    return "/".join(["", *filter(None, namespace.split("/")), topic])


def find_namespace(bag: Bag, names: Iterable[str]) -> str:
    """The namespace under which the bag has the most of these relative topics; "" for none."""
    wanted = {name for name in names if not name.startswith("/")}
    votes = Counter(
        topic[:index]
        for topic in bag.topics
        for index, letter in enumerate(topic)
        if letter == "/" and topic[index + 1 :] in wanted
    )
    most = max(votes.values(), default=0)
    best = sorted(namespace for namespace, count in votes.items() if count == most)
    if len(best) > 1 and best[0]:
        raise InputError(
            f"{bag.path}: holds this network under several namespaces ({', '.join(best)}). "
            "Name absolute topics in the scenario, or keep one network in the bag"
        )
    return best[0] if best else ""


def has(bag: Bag, topic: Topic, namespace: str) -> bool:
    return bag.topics.get(absolute(topic.name, namespace)) == topic.message


def missing_topics(bag: Bag, names: Collection[str], mend: str) -> InputError:
    present = [
        f"{name} ({kind.replace('/msg/', '/')})" for name, kind in sorted(bag.topics.items())
    ]
    return InputError(
        f"{bag.path}: has no topic {some(list(names), 5)}. {mend}. "
        f"The bag has {some(present, _LISTED)}"
    )


def some(names: list[str], limit: int) -> str:
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more
