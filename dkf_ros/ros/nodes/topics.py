"""A node's own topics, relative to the network's namespace."""

from dkf_ros.recordings.layout import estimates
from dkf_ros.scenario.messages import ODOMETRY_MESSAGE
from dkf_ros.scenario.spec import Scenario, Topic

DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")
CLOCK = Topic("/clock", "rosgraph_msgs/msg/Clock")
MARKERS = Topic("markers", "visualization_msgs/msg/MarkerArray")


def shared_estimate(scenario: Scenario, node: int) -> Topic:
    """On an open graph, all nodes share one."""
    owner = "" if scenario.network.is_open else f"{scenario.namespaces[node]}/"
    return Topic(f"{owner}shared_estimate", "dkf_ros/msg/SharedEstimate")


def estimate(scenario: Scenario, node: int) -> Topic:
    return estimates(scenario, node)


def odometry(scenario: Scenario, node: int) -> Topic:
    return Topic(f"{scenario.namespaces[node]}/odometry", ODOMETRY_MESSAGE)


def predicted(node: str) -> Topic:
    return Topic(f"{node}/predicted", ODOMETRY_MESSAGE)


def estimate_poses(node: str) -> Topic:
    return Topic(f"{node}/estimate_poses", "geometry_msgs/msg/PoseArray")
