"""The names and types of a network's topics, live and in this package's bags."""

from dkf_ros.scenario.messages import ODOMETRY_MESSAGE
from dkf_ros.scenario.spec import Scenario, Topic

ESTIMATE_MESSAGE = "dkf_ros/msg/Estimate"
TRACKS_MESSAGE = "dkf_ros/msg/Tracks"

# Relative to the network's namespace.
SCENARIO = Topic("scenario", "std_msgs/msg/String")
TRUTH = Topic("target/truth", ESTIMATE_MESSAGE)
TRUTH_ODOMETRY = Topic("target/odometry", ODOMETRY_MESSAGE)
TRUE_TRACKS = Topic("target/tracks", TRACKS_MESSAGE)
STATUS = Topic("network_status", "dkf_ros/msg/NodeStatus")
TRUE_ROBOTS = Topic("target/robots", TRACKS_MESSAGE)
START = Topic("target/start", "std_msgs/msg/Header")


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


def robots(node: str) -> Topic:
    """The robots' x, y and heading, as the node with this namespace estimates them."""
    return Topic(f"{node}/robots", TRACKS_MESSAGE)


def robot_pose(node: str) -> Topic:
    """The pose of the robot with this namespace, as it estimates that itself."""
    return Topic(f"{node}/robot_pose", "geometry_msgs/msg/PoseWithCovarianceStamped")


def odometry(node: str) -> Topic:
    """Its estimate of one target, with the velocity and the covariances."""
    return Topic(f"{node}/odometry", ODOMETRY_MESSAGE)


def estimate_pose(node: str) -> Topic:
    """Its estimate of one target, in the type that every viewer draws."""
    return Topic(f"{node}/estimate_pose", "geometry_msgs/msg/PoseStamped")


def true_pose(node: str) -> Topic:
    """Where the simulator has put the robot with this namespace."""
    return Topic(f"{node}/true_pose", "geometry_msgs/msg/PoseStamped")


def absolute(topic: str, namespace: str) -> str:
    """As ROS resolves it: only a relative name goes under the namespace."""
    if topic.startswith("/"):
        return topic
    return "/".join(["", *filter(None, namespace.split("/")), topic])
