"""A node's own topics, relative to the network's namespace."""

from dkf_ros.recordings.layout import absolute
from dkf_ros.scenario.messages import ODOMETRY_MESSAGE
from dkf_ros.scenario.spec import Scenario, Topic

DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")
CLOCK = Topic("/clock", "rosgraph_msgs/msg/Clock")
MARKERS = Topic("markers", "visualization_msgs/msg/MarkerArray")


def shared_estimate(scenario: Scenario, node: int) -> Topic:
    """On an open graph, all nodes share one."""
    owner = "" if scenario.network.is_open else f"{scenario.namespaces[node]}/"
    return Topic(f"{owner}shared_estimate", "dkf_ros/msg/SharedEstimate")


def predicted(node: str) -> Topic:
    return Topic(f"{node}/predicted", ODOMETRY_MESSAGE)


def estimate_poses(node: str) -> Topic:
    return Topic(f"{node}/estimate_poses", "geometry_msgs/msg/PoseArray")


def initial_pose(node: str) -> Topic:
    """With no node, the network's own."""
    return Topic(f"{node}/initialpose".lstrip("/"), "geometry_msgs/msg/PoseWithCovarianceStamped")


def simulated_frames(node: str, root: str) -> tuple[str, str]:
    """A simulated robot's odom and base frames. All share /tf, so each has its own names."""
    owner = absolute(node, root).lstrip("/")
    return f"{owner}/odom", f"{owner}/base_link"
